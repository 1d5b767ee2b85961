"""Gravity variables for pairs of countries: distance, border, language, colony, agreement."""

from collections.abc import Sequence
from functools import partial

import numpy as np
import pandas as pd

from montecarlo.data.countries import country_key
from montecarlo.data.loaders.columns import Fields, read_what_is_used
from montecarlo.data.loaders.duplicates import deduplicate
from montecarlo.data.loaders.options import TableOptions
from montecarlo.data.loaders.periods import column_years, one_frequency
from montecarlo.data.loaders.reshape import PAIR_FIELDS, with_pair_values, with_pairs
from montecarlo.data.loaders.trade import SIDES
from solvers.interface.arrays import Array
from solvers.interface.errors import InputError
from sweeps.files import InputFile
from sweeps.tables.column import relabel

DUMMIES = ("border", "language", "colony", "rta")


def read_gravity(
    file: InputFile,
    years: Sequence[int],
    countries: Sequence[str],
    options: TableOptions | None = None,
) -> tuple[dict[str, Array], list[str]]:
    """Read a table of pairs, with or without years; one direction stands for both.

    Return "distance" and the dummies as [year, origin, destination], and notes. On the diagonal,
    distance is 1 and dummies are 0.
    """
    return read_what_is_used(partial(_read_gravity, file, years, countries), options)


def _read_gravity(
    file: InputFile, years: Sequence[int], countries: Sequence[str], options: TableOptions
) -> tuple[dict[str, Array], list[str]]:
    fields = Fields.read(file, "gravity", (*PAIR_FIELDS, "distance", *DUMMIES), options)
    fields = with_pair_values(with_pairs(fields).find(*DUMMIES), "distance")
    fields, keys = _select_pairs(one_frequency(fields, "year"), years, countries)
    n = len(countries)
    places = tuple(labels.codes for labels in keys.values())

    def as_matrix(field: str, at_home: float) -> Array:
        values = np.full([len(labels.categories) for labels in keys.values()], np.nan)
        values[places] = fields.numbers(field)
        given = values.reshape(-1, n, n)
        both_ways = np.where(np.isnan(given), given.swapaxes(1, 2), given)
        return np.broadcast_to(np.where(np.eye(n), at_home, both_ways), (len(years), n, n))

    distance = as_matrix("distance", 1)
    if not (distance > 0).all():
        t, j, i = np.argwhere(~(distance > 0))[0]
        when = f" in {years[t]}" if "year" in fields else ""
        raise InputError(
            f"{file.name} has no positive distance between {countries[j]} and {countries[i]}"
            f"{when}; add it, or leave one of them out of --countries"
        )
    dummies = {name: as_matrix(name, 0) for name in DUMMIES if name in fields}
    notes = [
        f"{file.name}: {name} is missing for {count:,} of {n * (n - 1):,} pairs; taken as 0."
        for name, values in dummies.items()
        if (count := np.isnan(values).any(axis=0).sum())
    ]
    filled = {name: np.nan_to_num(values) for name, values in dummies.items()}
    return {"distance": distance, **filled}, [*fields.notes, *notes]


def _select_pairs(
    fields: Fields, years: Sequence[int], countries: Sequence[str]
) -> tuple[Fields, dict[str, pd.Categorical]]:
    """Select the rows of `years` and `countries`; their keys have just those as categories."""
    keys = {"year": column_years(fields).set_categories(years)} if "year" in fields else {}
    codes = list(map(country_key, countries))
    for side, labels in zip(SIDES, fields.countries(*SIDES), strict=True):
        keys[side] = relabel(labels, country_key).set_categories(codes)
    rows = np.logical_and.reduce([labels.codes >= 0 for labels in keys.values()])
    return deduplicate(fields.take(rows), {name: labels[rows] for name, labels in keys.items()})
