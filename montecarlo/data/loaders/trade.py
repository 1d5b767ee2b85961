"""Reading bilateral trade, with or without years, sectors, directions and domestic flows."""

import re

import numpy as np
import pandas as pd

from montecarlo.data.loaders.columns import Fields
from montecarlo.data.loaders.direction import melt_directions, read_reports, reconcile_mirrors
from montecarlo.data.loaders.duplicates import deduplicate, has_duplicates
from montecarlo.data.loaders.flows import ONLY_SECTOR, SIDES, TradeFlows, flow_keys
from montecarlo.data.loaders.names import LETTERS, stem
from montecarlo.data.loaders.options import OptionsLike
from montecarlo.data.loaders.pairs import PAIR_FIELDS, with_pair_values, with_pairs
from montecarlo.data.loaders.periods import column_years
from montecarlo.data.loaders.products import find_parents
from montecarlo.data.loaders.units import read_amounts
from montecarlo.data.tables.column import row_keys
from solvers.interface.arrays import Array
from sweeps.files import InputFile

_CLASSIFIED = re.compile(rf"(cmd|commodity|product|hs|sitc).*|{LETTERS['sector']}")


def read_trade(file: InputFile, options: OptionsLike = None) -> TradeFlows:
    """Read and check a trade table, with one row for each flow and product."""
    fields = Fields.read(file, "trade", (*PAIR_FIELDS, "sector", "value"), options)
    fields = melt_directions(with_pairs(fields).find("sector", "product", "broad_sector"))
    reports = read_reports(with_pair_values(fields, "value"))
    fields, keys = deduplicate(
        reports.fields, _keys(reports.fields, reports.swapped, reports.imports)
    )
    amounts = read_amounts(fields, "value")
    notes = [*fields.notes, *amounts.notes]

    reported_by = keys.pop("reported by", None)
    one_sector = pd.Categorical.from_codes(np.zeros(len(amounts.values), np.int8), [ONLY_SECTOR])
    factor = fields.options.scale.get("trade")
    values = amounts.values * factor if factor else amounts.values
    columns = {"sector": one_sector, **keys, "value": values}
    if amounts.currency is not None:
        columns["currency"] = amounts.currency
    rows, reporters = pd.DataFrame(columns, copy=False), None
    if reported_by is not None:
        imports = reported_by.codes == 1
        reporters = _reporters(rows, imports)
        keep, more = reconcile_mirrors(file.name, _mirror_keys(keys, reported_by), values, imports)
        rows, notes = rows[keep], notes + more

    product = "product" if "product" in keys else "sector"
    coded = bool(_CLASSIFIED.fullmatch(stem(fields.column.get(product, ""))))
    parents, ambiguous = find_parents(
        rows[product].array, flow_keys(rows), rows["value"].to_numpy(), coded=coded
    )
    if ambiguous:
        notes.append(
            f"Warning: {file.name} has codes such as {ambiguous}, and one may contain the other. "
            "They are added up; if they are nested, choose one level with --sectors or --select."
        )
    return TradeFlows(
        file.name, rows, tuple(notes), amounts.unit, parents, _sector_groups(fields), reporters
    )


def _keys(
    fields: Fields, swapped: Array | None, imports: Array | None
) -> dict[str, pd.Categorical]:
    first, second = fields.countries("exporter", "importer")
    if swapped is not None:
        first, second = (
            pd.Categorical.from_codes(np.where(swapped, b.codes, a.codes), dtype=a.dtype)
            for a, b in ((first, second), (second, first))
        )
    keys = {"year": column_years(fields)} if "year" in fields else {}
    keys |= {"exporter": first, "importer": second}
    if "sector" in fields:
        keys["sector"] = fields.labels("sector")
    has_codes = "product" in fields and fields.table[fields.column["product"]].filled.all()
    if has_codes and fields.column["product"] != fields.column.get("sector"):
        keys["product"] = fields.labels("product")
    if imports is not None:
        sides = ["the exporter", "the importer"]
        keys["reported by"] = pd.Categorical.from_codes(imports.astype(np.int8), sides)
    return keys


def _reporters(rows: pd.DataFrame, imports: Array) -> dict[str, set[tuple[int, str]]]:
    reporters = {}
    for side, reports in zip(SIDES, (~imports, imports), strict=True):
        who = rows.reindex(columns=["year", side], fill_value=0)[reports & rows["value"].notna()]
        reporters[side] = set(who.drop_duplicates().itertuples(index=False, name=None))
    return reporters


def _mirror_keys(
    keys: dict[str, pd.Categorical], reported_by: pd.Categorical
) -> list[pd.Categorical]:
    """What makes two reports mirrors: reporters may word a product differently, not its code."""
    by_code = [labels for name, labels in keys.items() if name != "sector"]
    enough = "product" in keys and not has_duplicates(row_keys([*by_code, reported_by]))
    return by_code if enough else list(keys.values())


def _sector_groups(fields: Fields) -> dict[str, list[str]]:
    """The sectors that go by each broad sector or product code, unless another shares them."""
    groups: dict[str, list[str]] = {}
    for field in ("broad_sector", "product"):
        if "sector" in fields and fields.column.get(field) not in (None, fields.column["sector"]):
            group = fields.table[fields.column[field]].labels
            pairs = pd.DataFrame({"group": group, "sector": fields.labels("sector")})
            pairs = pairs.drop_duplicates().astype(object)
            shared = pairs["group"][pairs["sector"].duplicated(keep=False)]
            for name, sector in pairs[~pairs["group"].isin(shared)].itertuples(index=False):
                groups.setdefault(name, []).append(sector)
    return groups
