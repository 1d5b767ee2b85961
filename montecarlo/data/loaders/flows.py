"""Bilateral trade once it has been read."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd

from montecarlo.data.countries import country_key
from montecarlo.data.loaders.duplicates import has_duplicates
from montecarlo.data.loaders.products import TOTAL, Parents, ancestors, is_covered
from montecarlo.data.tables.column import map_rows, relabel, row_keys
from solvers.interface.arrays import Array
from solvers.interface.errors import InputError

ONLY_SECTOR = "TOTAL"  # the name of the one sector of a table without any
MAX_FLOWS = 50_000_000
SIDES = ("exporter", "importer")


def flow_keys(rows: pd.DataFrame) -> list[pd.Categorical]:
    """What tells one flow from another, apart from its product."""
    return [rows[key].array for key in ("year", *SIDES) if key in rows]


@dataclass(frozen=True, eq=False)
class TradeFlows:
    """Rows of exporter, importer, sector and value, and perhaps of year, product and currency."""

    name: str
    rows: pd.DataFrame  # all but the value are categorical
    notes: tuple[str, ...]
    unit: float | None = None  # such as 1e3, if the file says
    parents: Parents = field(default_factory=dict)  # of products, or else of sectors
    groups: Mapping[str, Sequence[str]] = field(default_factory=dict)  # other names for sectors
    # For each side, the years and countries that report from it; None if the file does not say.
    reporters: Mapping[str, Collection[tuple[int, str]]] | None = None

    @cached_property
    def countries(self) -> tuple[str, ...]:
        """Every exporter and importer, in alphabetical order."""
        return tuple(sorted({name for side in SIDES for name in self.rows[side].cat.categories}))

    @cached_property
    def sectors(self) -> tuple[str, ...]:
        """In the file's order."""
        return tuple(self.rows["sector"].unique())

    @cached_property
    def years(self) -> tuple[int, ...]:
        """Empty if the file has no years."""
        return tuple(sorted(self.rows["year"].cat.categories)) if "year" in self.rows else ()

    @cached_property
    def omits_zeros(self) -> bool:
        """Whether the file lists no zero, so that an absent row is likely to be one."""
        return not (self.rows["value"] == 0).any()

    @cached_property
    def total_sector(self) -> str | None:
        """A sector named like the sum of the others, unless its code shows that it is."""
        if len(self.sectors) == 1 or any(map(TOTAL.fullmatch, self.parents.values())):
            return None
        return next(filter(TOTAL.fullmatch, self.sectors), None)

    def among(self, key: str, labels: Collection[object]) -> Array:
        """Which rows have one of `labels` as their `key`; all, if the file has no such key."""
        if key not in self.rows:
            return np.ones(len(self.rows), dtype=bool)
        return map_rows(self.rows[key].array, set(labels).__contains__)

    def reported(self, years: Sequence[int], countries: Sequence[str]) -> Array:
        """Whether the exporter or the importer reports at all, as [year, origin, destination]."""
        years = years if self.years else [0]
        sells, buys = (
            np.array([[(y, c) in self.reporters[side] for c in countries] for y in years])
            if self.reporters
            else np.ones((len(years), len(countries)), dtype=bool)
            for side in SIDES
        )
        return sells[:, :, None] | buys[:, None, :]

    def renamed(self, name: Callable[[str], str]) -> "TradeFlows":
        """With other names for countries. Those that get the same one are not yet added up."""
        rows = self.rows.assign(**{side: relabel(self.rows[side].array, name) for side in SIDES})
        reporters = self.reporters and {
            side: {(year, name(country)) for year, country in pairs}
            for side, pairs in self.reporters.items()
        }
        return replace(self, rows=rows, reporters=reporters)

    def with_iso3(self) -> "TradeFlows":
        """With countries by their ISO3 codes."""
        return self.renamed(country_key)

    def of_sectors(self, sectors: Collection[str]) -> "TradeFlows":
        """One row for each flow in `sectors`. Nested products count once, under the widest."""
        if not self.parents and "product" not in self.rows:
            chosen = self.among("sector", sectors)
            return self if chosen.all() else replace(self, rows=self.rows[chosen])
        rows = self.rows[self.among("sector", sectors)]
        if self.parents:
            products = rows.get("product", rows["sector"]).array
            sector_of = dict(rows.groupby(products, observed=True)["sector"].first())
            widest = {
                code: next(
                    sector_of[c]
                    for c in [code, *ancestors(self.parents, code)][::-1]
                    if c in sector_of
                )
                for code in sector_of
            }
            parts = is_covered(self.parents, products, flow_keys(rows), rows["value"].to_numpy())
            sector = relabel(products.remove_unused_categories(), widest.get)
            rows = rows.assign(sector=sector)[~parts]
        return replace(
            self, rows=rows.drop(columns="product", errors="ignore"), parents={}
        ).summed()

    def without_overlaps(self) -> "TradeFlows":
        """All sectors, without any that is the total of the others or part of another."""
        parts = [sector for sector in self.sectors if sector != self.total_sector]
        return self.of_sectors(parts)

    def summed(self) -> "TradeFlows":
        """With the rows of each flow added up; missing only if all are."""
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
        """The values as they are, [year, origin, destination, sector]; NaN for an empty cell.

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
