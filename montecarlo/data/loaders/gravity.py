"""What lies between two countries: distance, a border, a language, a past, an agreement."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from montecarlo.data.loaders.columns import Fields
from montecarlo.data.loaders.periods import column_years
from solvers.interface.arrays import Array
from solvers.interface.errors import InputError
from sweeps.files import InputFile

DUMMIES = ("border", "language", "colony", "rta")


@dataclass(frozen=True, eq=False)
class Gravity:
    """Arrays [year, origin, destination]; on the diagonal, distance is 1 and dummies are 0."""

    distance: Array
    dummies: Mapping[str, Array]
    notes: tuple[str, ...]

    @property
    def regressors(self) -> dict[str, Array]:
        """Those of Table A.1: a cubic in log distance, and the dummies."""
        x = np.log(self.distance)
        return {"log_distance": x, "log_distance_2": x**2, "log_distance_3": x**3, **self.dummies}


def read_gravity(
    file: InputFile,
    years: Sequence[int],
    countries: Sequence[str],
    columns: Mapping[str, str] | None = None,
) -> Gravity:
    """Read a table of pairs, with or without years; one direction stands for both."""
    fields = Fields.read(file, ("year", "exporter", "importer", "distance", *DUMMIES), columns)
    fields.require("exporter", "importer", "distance")
    keys = pd.DataFrame({role: fields.countries(role) for role in ("exporter", "importer")})
    if "year" in fields:
        keys.insert(0, "year", column_years(fields.table, fields.column["year"]))
    fields.check_unique(keys)
    axes = [years, countries, countries] if "year" in fields else [countries, countries]
    wanted, n = pd.MultiIndex.from_product(axes), len(countries)

    def spread(field: str, at_home: float) -> Array:
        values = fields.numbers(field).set_axis(pd.MultiIndex.from_frame(keys)).reindex(wanted)
        given = values.to_numpy().reshape(-1, n, n)
        both_ways = np.where(np.isnan(given), given.swapaxes(1, 2), given)
        return np.broadcast_to(np.where(np.eye(n), at_home, both_ways), (len(years), n, n))

    distance = spread("distance", 1)
    if not (distance > 0).all():
        t, j, i = np.argwhere(~(distance > 0))[0]
        when = f" in {years[t]}" if "year" in fields else ""
        raise InputError(
            f"{file.name} has no positive distance between {countries[j]} and {countries[i]}"
            f"{when}; add it, or leave one of them out of --countries"
        )
    dummies = {name: spread(name, 0) for name in DUMMIES if name in fields}
    notes = [
        f"{file.name}: {name} is missing for {count:,} of {n * (n - 1):,} pairs; taken as 0."
        for name, values in dummies.items()
        if (count := np.isnan(values).any(axis=0).sum())
    ]
    filled = {name: np.nan_to_num(values) for name, values in dummies.items()}
    return Gravity(distance, filled, (*fields.notes, *notes))
