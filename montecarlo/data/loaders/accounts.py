"""National accounts: one row for each country, or for each country and year."""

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


@dataclass(frozen=True, eq=False)
class Accounts:
    """Rows of country, the variables that were read and, if the file has one, year."""

    name: str
    rows: pd.DataFrame
    notes: tuple[str, ...]

    def __contains__(self, variable: str) -> bool:
        return variable in self.rows

    @cached_property
    def countries(self) -> tuple[str, ...]:
        """In alphabetical order."""
        return tuple(sorted(self.rows["country"].unique()))

    @cached_property
    def years(self) -> tuple[int, ...]:
        """Empty if the file has no years."""
        return tuple(np.unique(self.rows["year"]).tolist()) if "year" in self.rows else ()

    def values(self, variable: str, years: Sequence[int], countries: Sequence[str]) -> Array:
        """A positive variable as [year, country], NaN where missing.

        A file without years gives the same values for each of `years`.
        """
        rows = self.rows[self.rows["country"].isin(countries)]
        if self.years:
            rows = rows[rows["year"].isin(years)]
        if (wrong := rows[variable] <= 0).any():
            line = wrong.idxmax()
            raise InputError(
                f"{self.name}, line {line}: {variable} of {rows['country'][line]} is "
                f"{rows[variable][line]:g}, but must be positive; if unknown, leave it empty"
            )
        if not self.years:
            once = rows.set_index("country")[variable].reindex(list(countries))
            return np.tile(once.to_numpy(), (len(years), 1))
        wide = rows.pivot(index="year", columns="country", values=variable)
        return wide.reindex(index=list(years), columns=list(countries)).to_numpy(float, copy=True)


def read_accounts(
    file: InputFile,
    variables: Sequence[str],
    columns: Mapping[str, str] | None = None,
    *,
    optional: Sequence[str] = (),
) -> Accounts:
    """Read `variables` (gdp_usd, pop, or any other column) and those of `optional` that exist."""
    fields = Fields.read(file, ("year", "country", *variables, *optional), columns)
    fields.require("country", *variables)
    keys = pd.DataFrame({"country": fields.countries("country")})
    if "year" in fields:
        keys["year"] = column_years(fields.table, fields.column["year"])
    fields.check_unique(keys)
    values = {name: fields.numbers(name) for name in (*variables, *optional) if name in fields}
    return Accounts(file.name, keys.assign(**values), fields.notes)
