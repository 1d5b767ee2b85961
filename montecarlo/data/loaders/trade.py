"""Reading bilateral trade, with or without years, sectors, directions and domestic flows."""

import re
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import numpy as np
import pandas as pd

from montecarlo.data.countries import aggregates_among, country_key
from montecarlo.data.loaders.columns import Fields, read_what_is_used
from montecarlo.data.loaders.direction import melt_directions, read_reports, reconcile_mirrors
from montecarlo.data.loaders.duplicates import deduplicate, has_duplicates
from montecarlo.data.loaders.names import LETTERS
from montecarlo.data.loaders.options import TableOptions
from montecarlo.data.loaders.periods import one_frequency
from montecarlo.data.loaders.products import TOTAL, Parents, ancestors, find_parents, is_covered
from montecarlo.data.loaders.reshape import PAIR_FIELDS, with_pair_values, with_pairs
from montecarlo.data.loaders.subannual import PART, period_keys, sum_to_years, with_parts_of_years
from montecarlo.data.loaders.sums import find_sums
from montecarlo.data.loaders.units import read_amounts
from montecarlo.data.selection import choose_sectors
from solvers.interface.arrays import Array
from solvers.interface.errors import InputError
from sweeps.files import InputFile
from sweeps.tables.column import Column, map_rows, relabel, row_keys
from sweeps.tables.layout import stem

ONLY_SECTOR = "TOTAL"  # the name of the one sector of a table without any
MAX_FLOWS = 50_000_000
SIDES = ("exporter", "importer")
_CLASSIFIED = re.compile(rf"(cmd|commodity|product|hs|sitc).*|{LETTERS['sector']}")


def flow_keys(rows: pd.DataFrame) -> list[pd.Categorical]:
    """The columns that identify a flow, apart from its sector and product."""
    return [rows[key].array for key in ("year", *SIDES) if key in rows]


@dataclass(frozen=True, eq=False)
class TradeFlows:
    """Bilateral trade: exporter, importer, sector, value, and perhaps year, product, currency."""

    name: str
    rows: pd.DataFrame  # all but the value are categorical
    notes: tuple[str, ...]
    unit: float | None = None  # such as 1e3, if the file says
    parents: Parents = field(default_factory=dict)  # of products, or else of sectors
    groups: Mapping[str, Sequence[str]] = field(default_factory=dict)  # other names for sectors
    # The (year, country) pairs that report as exporter and as importer; None if not stated.
    reporters: Mapping[str, Collection[tuple[int, str]]] | None = None
    described_as_aggregates: Collection[str] = ()  # codes, by their names in another column

    @cached_property
    def sums(self) -> dict[str, set[str]]:
        """The members of each unknown label whose trade is the sum of some countries'."""
        return find_sums(self.rows, self.countries)

    @cached_property
    def aggregates(self) -> tuple[str, ...]:
        """The labels that would count countries twice, or that are not a place."""
        found = {*aggregates_among(self.countries), *self.described_as_aggregates, *self.sums}
        return tuple(label for label in self.countries if label in found)

    @cached_property
    def countries(self) -> tuple[str, ...]:
        """Every exporter and importer, in alphabetical order."""
        return tuple(sorted({name for side in SIDES for name in self.rows[side].cat.categories}))

    @cached_property
    def sectors(self) -> tuple[str, ...]:
        """The sectors, in the file's order."""
        return tuple(self.rows["sector"].unique())

    @cached_property
    def years(self) -> tuple[int, ...]:
        """The years in order; empty if the file has none."""
        return tuple(sorted(self.rows["year"].cat.categories)) if "year" in self.rows else ()

    @cached_property
    def total_sector(self) -> str | None:
        """A sector that is named like the total, unless the codes already nest the others in it."""
        if len(self.sectors) == 1 or any(map(TOTAL.fullmatch, self.parents.values())):
            return None
        return next(filter(TOTAL.fullmatch, self.sectors), None)

    def among(self, key: str, labels: Collection[object]) -> Array:
        """A mask of the rows whose `key` is in `labels`; all, if there is no such column."""
        if key not in self.rows:
            return np.ones(len(self.rows), dtype=bool)
        return map_rows(self.rows[key].array, set(labels).__contains__)

    def reported(self, years: Sequence[int], countries: Sequence[str]) -> Array:
        """Whether the exporter or the importer reports at all, as [year, origin, destination]."""
        years = years if self.years else [0]
        if not self.reporters:
            return np.ones((len(years), len(countries), len(countries)), dtype=bool)
        sells, buys = (
            np.array([[(y, c) in self.reporters[side] for c in countries] for y in years])
            for side in SIDES
        )
        return sells[:, :, None] | buys[:, None, :]

    def renamed(self, name: Callable[[str], str]) -> "TradeFlows":
        """Rename the countries. Rows that then coincide are not summed."""
        rows = self.rows.assign(**{side: relabel(self.rows[side].array, name) for side in SIDES})
        reporters = self.reporters and {
            side: {(year, name(country)) for year, country in pairs}
            for side, pairs in self.reporters.items()
        }
        return replace(self, rows=rows, reporters=reporters)

    def with_iso3(self) -> "TradeFlows":
        """A copy with countries named by their ISO3 codes."""
        return self.renamed(country_key)

    def of_sectors(self, sectors: Collection[str]) -> "TradeFlows":
        """Select `sectors`, with one row a flow. Nested products count once, under the widest."""
        if not self.parents and "product" not in self.rows:
            chosen = self.among("sector", sectors)
            return self if chosen.all() else replace(self, rows=self.rows[chosen])
        rows = self.rows[self.among("sector", sectors)]
        if self.parents:
            products = rows.get("product", rows["sector"]).array
            sector_of = dict(rows.groupby(products, observed=True)["sector"].first())
            widest = {}
            for code in sector_of:
                chain = [c for c in (code, *ancestors(self.parents, code)) if c in sector_of]
                widest[code] = sector_of[chain[-1]]
            parts = is_covered(self.parents, products, flow_keys(rows), rows["value"].to_numpy())
            sector = relabel(products.remove_unused_categories(), widest.get)
            rows = rows.assign(sector=sector)[~parts]
        rows = rows.drop(columns="product", errors="ignore")
        return replace(self, rows=rows, parents={}).summed()

    def summed(self) -> "TradeFlows":
        """Sum the rows of each flow; the sum is missing only if all of them are."""
        kinds = [self.rows[key].array for key in ("sector", "product") if key in self.rows]
        keys = row_keys([*flow_keys(self.rows), *kinds])
        if not has_duplicates(keys):
            return self
        sums = self.rows["value"].groupby(keys, sort=False).sum(min_count=1).to_numpy()
        return replace(self, rows=self.rows[~pd.Index(keys).duplicated()].assign(value=sums))

    def flows(
        self,
        years: Sequence[int],
        countries: Sequence[str],
        sectors: Sequence[str],
        *,
        absent: float = np.nan,
    ) -> Array:
        """The values as an array [year, origin, destination, sector], NaN for an empty cell.

        A flow without a row is `absent`. A file without years gives one layer, whatever `years`.
        """
        axes = {"year": years, "exporter": countries, "importer": countries, "sector": sectors}
        axes = {key: labels for key, labels in axes.items() if key in self.rows}
        shape = [len(labels) for labels in axes.values()]
        if np.prod(shape, dtype=float) > MAX_FLOWS:
            raise InputError(
                f"{self.name}: {' x '.join(map(str, shape))} flows are over the limit of "
                f"{MAX_FLOWS:,}; choose fewer years, countries or sectors"
            )
        rows = self.rows[np.logical_and.reduce([self.among(key, axes[key]) for key in axes])]
        places = [
            pd.Index(labels)
            .get_indexer(rows[key].cat.categories)
            .astype(np.int32)[rows[key].array.codes]
            for key, labels in axes.items()
        ]
        flows = np.full(shape, absent)
        flows[tuple(places)] = rows["value"].to_numpy()
        return flows if self.years else flows[None]


def read_trade(file: InputFile, options: TableOptions | None = None) -> TradeFlows:
    """Read and check a trade table, with one row for each flow and product."""
    return read_what_is_used(partial(_read_trade, file), options)


def _read_trade(file: InputFile, options: TableOptions) -> TradeFlows:
    fields = Fields.read(file, "trade", (*PAIR_FIELDS, "sector", "value"), options)
    fields = with_parts_of_years(with_pairs(fields)).find("sector", "product", "broad_sector")
    fields = one_frequency(with_pair_values(melt_directions(fields), "value"), "year")
    fields, by_importer, swapped = read_reports(_in_chosen_sectors(fields))
    fields, keys = deduplicate(fields, _keys(fields, by_importer, swapped))
    amounts = read_amounts(fields, "value")
    notes = [*fields.notes, *amounts.notes]

    one_sector = pd.Categorical.from_codes(np.zeros(len(amounts.values), np.int8), [ONLY_SECTOR])
    factor = fields.options.scale.get("trade")
    values = amounts.values * factor if factor else amounts.values
    columns = {"sector": one_sector, **keys, "value": values}
    if amounts.currency is not None:
        columns["currency"] = amounts.currency
    rows = pd.DataFrame(columns, copy=False)
    if PART in rows:
        rows, more = sum_to_years(file.name, rows)
        notes += more
    reporters = None
    if "reported by" in rows:
        reported_by = rows.pop("reported by").array
        imports = reported_by.codes == 1
        reporters = _reporters(rows, imports)
        flows = _mirror_keys({key: rows[key].array for key in keys if key in rows}, reported_by)
        keep, more = reconcile_mirrors(file.name, flows, rows["value"].to_numpy(), imports)
        rows = rows[keep]
        notes += more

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
    groups = _sector_groups(fields)
    aggregates = fields.described_as_aggregates(*SIDES)
    return TradeFlows(
        file.name, rows, tuple(notes), amounts.unit, parents, groups, reporters, aggregates
    )


def _in_chosen_sectors(fields: Fields) -> Fields:
    """If the options say to, cut each other sector to one empty row, so that it keeps its name."""
    requested = fields.options.scope.sectors
    if not fields.options.narrow or requested is None or "sector" not in fields:
        return fields
    sectors = fields.labels("sector")
    chosen = choose_sectors(
        requested, [*sectors.categories], fields.table.name, _sector_groups(fields)
    )
    used = map_rows(sectors, chosen.__contains__)
    column = fields.column["value"]
    rows = np.where(used, np.arange(len(used)), len(used))
    values = Column.concat([fields.table[column], Column.of([""])]).take(rows)
    fields = fields.with_fields(fields.table.with_columns({column: values}))
    return fields.take(used | ~pd.Index(sectors.codes).duplicated())


def _keys(
    fields: Fields, imports: Array | None, swapped: Array | None
) -> dict[str, pd.Categorical]:
    first, second = fields.countries("exporter", "importer")
    if swapped is not None:
        first, second = (
            pd.Categorical.from_codes(np.where(swapped, b.codes, a.codes), dtype=a.dtype)
            for a, b in ((first, second), (second, first))
        )
    keys = period_keys(fields) | {"exporter": first, "importer": second}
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
    """The keys that match mirror reports: by product code if possible, as wordings differ."""
    by_code = [labels for name, labels in keys.items() if name != "sector"]
    enough = "product" in keys and not has_duplicates(row_keys([*by_code, reported_by]))
    return by_code if enough else list(keys.values())


def _sector_groups(fields: Fields) -> dict[str, list[str]]:
    """Map each broad sector or product code to its sectors, unless another shares them."""
    groups: dict[str, list[str]] = {}
    for level in ("broad_sector", "product"):
        if "sector" in fields and fields.column.get(level) not in (None, fields.column["sector"]):
            group = fields.table[fields.column[level]].labels
            pairs = pd.DataFrame({"group": group, "sector": fields.labels("sector")})
            pairs = pairs.drop_duplicates().astype(object)
            shared = pairs["group"][pairs["sector"].duplicated(keep=False)]
            for name, sector in pairs[~pairs["group"].isin(shared)].itertuples(index=False):
                groups.setdefault(name, []).append(sector)
    return groups
