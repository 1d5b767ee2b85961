"""Rows with the same keys: what tells them apart, and which to keep."""

import re
from collections.abc import Mapping

import numpy as np
import pandas as pd

from montecarlo.data.loaders.columns import Fields
from montecarlo.data.loaders.names import LABEL_FIELDS
from montecarlo.data.loaders.rows import select_option, shown
from montecarlo.data.loaders.units import is_doubtful
from montecarlo.data.tables.column import row_keys, spread
from montecarlo.data.tables.numbers import is_value
from solvers.interface.arrays import Array
from solvers.interface.errors import InputError

# The row that the others break down, by mode of transport say, or that they only annotate.
_MAIN_ROW = re.compile(r"total( mot| cpc)?|_t|all modes.*|world|w00|value", re.IGNORECASE)
_MAX_CODES = 50  # a column of more numbers than this is a measurement, and tells nothing apart
_MAX_NAMED = 3

Keys = Mapping[str, pd.Categorical]


def has_repeats(keys: Array) -> bool:
    """Whether any number occurs twice."""
    if (size := keys.max(initial=0) + 1) <= keys.nbytes:  # a tally is quicker than sorting
        seen = np.zeros(size, dtype=bool)
        seen[keys] = True
        return int(np.count_nonzero(seen)) < len(keys)
    ordered = np.sort(keys)
    return bool((ordered[1:] == ordered[:-1]).any())


def one_row_each(fields: Fields, keys: Keys) -> tuple[Fields, dict[str, pd.Categorical]]:
    """The table and its keys, with totals in place of breakdowns. Other repeats are refused."""
    keys = dict(keys)
    while has_repeats(numbers := row_keys(keys.values())):
        _, first, group = np.unique(numbers, return_index=True, return_inverse=True)
        twins = first[group]
        repeats = np.flatnonzero(twins != np.arange(len(twins)))
        telling = _telling_apart(fields, repeats, twins[repeats])
        for column in telling:
            main = spread(fields.table[column].labels, lambda x: bool(_MAIN_ROW.fullmatch(x)))
            if not main.all() and np.bincount(group, main).all():
                label = fields.table[column][main.argmax()]
                fields = fields.take(main).noting(f"only rows whose {column} is {label!r} count.")
                keys = {name: labels[main] for name, labels in keys.items()}
                break
        else:
            raise _refusal(fields, keys, repeats, twins[repeats[0]], telling)
    return fields, keys


def _telling_apart(fields: Fields, repeats: Array, twins: Array) -> list[str]:
    """The columns that differ between rows of equal keys, those that do so most often first."""
    table = fields.table
    measured = {column for field, column in fields.column.items() if field not in LABEL_FIELDS}
    merit = {}
    for column in table:
        sample = table[column].sample
        numeric = all(map(is_value, sample))
        fractions = numeric and any(re.search(r"\d[.,]\d", text) for text in sample)
        if column not in measured and not fractions and not (numeric and len(sample) > _MAX_CODES):
            codes = table[column].labels.codes
            if count := np.count_nonzero(codes[repeats] != codes[twins]):
                merit[column] = (-count, numeric)
    return sorted(merit, key=merit.__getitem__)


def _refusal(
    fields: Fields, keys: Keys, repeats: Array, twin: int, telling: list[str]
) -> InputError:
    table, row = fields.table, repeats[0]
    what = ", ".join(f"{name} {labels[row]}" for name, labels in keys.items())
    lines = table.lines[twin], table.lines[row]
    where = f"lines {lines[0]} and {lines[1]}" if lines[0] != lines[1] else f"line {lines[0]}"
    problem = f"{table.name}, {where}: duplicate rows for {what} ({len(repeats):,} in all)"
    if not telling:
        return InputError(f"{problem}, and no column tells them apart; keep one of each")
    differences = "; ".join(
        f"{column!r} ({shown(table[column].labels.categories)})" for column in telling[:_MAX_NAMED]
    )
    labels = table[telling[0]].labels
    if telling[0] == fields.column.get("flow"):  # keep the other direction
        choice = f"-{labels[row]}"
    else:
        choice = min(labels.categories, key=lambda x: is_doubtful(x, fields.column)) or "-"
    option = select_option(fields.role, telling[0], choice)
    return InputError(f"{problem}. They differ in {differences}. Choose rows, as with {option}")
