"""Reading bilateral trade, with or without years, sectors, directions and domestic flows."""

import re

import numpy as np
import pandas as pd

from montecarlo.data.loaders.columns import Fields
from montecarlo.data.loaders.direction import read_reports, reconcile, stack_directions
from montecarlo.data.loaders.duplicates import has_repeats, one_row_each
from montecarlo.data.loaders.flows import ONLY_SECTOR, SIDES, Trade, axes_of
from montecarlo.data.loaders.names import LETTERS, stem
from montecarlo.data.loaders.options import OptionsLike
from montecarlo.data.loaders.pairs import PAIR_FIELDS, with_numbers, with_pairs
from montecarlo.data.loaders.periods import column_years
from montecarlo.data.loaders.products import find_parents
from montecarlo.data.loaders.units import read_amounts
from montecarlo.data.tables.column import row_keys
from solvers.interface.arrays import Array
from sweeps.files import InputFile

_CLASSIFIED = re.compile(rf"(cmd|commodity|product|hs|sitc).*|{LETTERS['sector']}")


def read_trade(file: InputFile, options: OptionsLike = None) -> Trade:
    """Read and check a trade table, with one row for each flow and product."""
    fields = Fields.read(file, "trade", (*PAIR_FIELDS, "sector", "value"), options)
    fields = stack_directions(with_pairs(fields).finding("sector", "product", "broad_sector"))
    reports = read_reports(with_numbers(fields, "value"))
    fields, keys = one_row_each(
        reports.fields, _keys(reports.fields, reports.turned, reports.imports)
    )
    amounts = read_amounts(fields, "value")
    notes = [*fields.notes, *amounts.notes]

    by = keys.pop("reported by", None)
    one_sector = pd.Categorical.from_codes(np.zeros(len(amounts.values), np.int8), [ONLY_SECTOR])
    factor = fields.options.scale.get("trade")
    values = amounts.values * factor if factor else amounts.values
    columns = {"sector": one_sector, **keys, "value": values}
    if amounts.currency is not None:
        columns["currency"] = amounts.currency
    rows, reporters = pd.DataFrame(columns, copy=False), None
    if by is not None:
        imports = by.codes == 1
        reporters = _reporters(rows, imports)
        keep, more = reconcile(file.name, _identity(keys, by), values, imports)
        rows, notes = rows[keep], notes + more

    product = "product" if "product" in keys else "sector"
    coded = bool(_CLASSIFIED.fullmatch(stem(fields.column.get(product, ""))))
    parents, doubt = find_parents(
        rows[product].array, axes_of(rows), rows["value"].to_numpy(), coded=coded
    )
    if doubt:
        notes.append(
            f"Warning: {file.name} has codes such as {doubt}, and one may contain the other. "
            "They are added up; if they are nested, choose one level with --sectors or --select."
        )
    return Trade(file.name, rows, tuple(notes), amounts.unit, parents, _groups(fields), reporters)


def _keys(fields: Fields, turned: Array | None, imports: Array | None) -> dict[str, pd.Categorical]:
    first, second = fields.countries("exporter", "importer")
    if turned is not None:
        first, second = (
            pd.Categorical.from_codes(np.where(turned, b.codes, a.codes), dtype=a.dtype)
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
    found = {}
    for side, own in zip(SIDES, (~imports, imports), strict=True):
        who = rows.reindex(columns=["year", side], fill_value=0)[own & rows["value"].notna()]
        found[side] = set(who.drop_duplicates().itertuples(index=False, name=None))
    return found


def _identity(keys: dict[str, pd.Categorical], by: pd.Categorical) -> list[pd.Categorical]:
    """What makes two reports mirrors: reporters may word a product differently, not its code."""
    by_code = [labels for name, labels in keys.items() if name != "sector"]
    enough = "product" in keys and not has_repeats(row_keys([*by_code, by]))
    return by_code if enough else list(keys.values())


def _groups(fields: Fields) -> dict[str, list[str]]:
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
