"""Bilateral trade: a long table, with or without years, sectors and domestic flows."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from montecarlo.data.loaders.columns import Fields
from montecarlo.data.loaders.periods import column_years
from solvers.interface.arrays import Array
from solvers.interface.errors import InputError
from sweeps.files import InputFile

ONLY_SECTOR = "TOTAL"  # the name of the one sector of a table without any
MOST_FLOWS = 50_000_000


@dataclass(frozen=True, eq=False)
class Trade:
    """Rows of exporter, importer, sector, value and, if the file has one, year."""

    name: str
    rows: pd.DataFrame
    notes: tuple[str, ...]

    @cached_property
    def countries(self) -> tuple[str, ...]:
        """Every exporter and importer, in alphabetical order."""
        return tuple(sorted({*self.rows["exporter"].unique(), *self.rows["importer"].unique()}))

    @cached_property
    def sectors(self) -> tuple[str, ...]:
        """In the file's order."""
        return tuple(self.rows["sector"].unique())

    @cached_property
    def years(self) -> tuple[int, ...]:
        """Empty if the file has no years."""
        return tuple(np.unique(self.rows["year"]).tolist()) if "year" in self.rows else ()

    @cached_property
    def omits_zeros(self) -> bool:
        """Whether the file lists no zero, so that an absent row is likely to be one."""
        return not (self.rows["value"] == 0).any()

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
        if np.prod(shape, dtype=float) > MOST_FLOWS:
            raise InputError(
                f"{self.name}: {' x '.join(map(str, shape))} flows are over the limit of "
                f"{MOST_FLOWS:,}; choose fewer years, countries or sectors"
            )
        places = np.array([pd.Index(axes[key]).get_indexer(self.rows[key]) for key in axes])
        wanted = (places >= 0).all(axis=0)
        flows = np.full(shape, absent)
        flows[tuple(places[:, wanted])] = self.rows["value"].to_numpy()[wanted]
        return flows if self.years else flows[None]


def read_trade(file: InputFile, columns: Mapping[str, str] | None = None) -> Trade:
    """Read and check a trade table; `columns` maps fields to unusual column names."""
    fields = Fields.read(file, ("year", "exporter", "importer", "sector", "value"), columns)
    fields.require("exporter", "importer", "value")
    keys = pd.DataFrame({role: fields.countries(role) for role in ("exporter", "importer")})
    if "year" in fields:
        keys["year"] = column_years(fields.table, fields.column["year"])
    if "sector" in fields:
        keys["sector"] = fields.labels("sector")
    fields.check_unique(keys)
    rows = keys.assign(sector=keys.get("sector", ONLY_SECTOR), value=fields.numbers("value"))
    return Trade(file.name, rows, fields.notes)
