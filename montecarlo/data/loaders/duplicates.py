"""Rows with duplicate keys: which columns distinguish them, and which rows to keep."""

import re
from collections.abc import Mapping

import numpy as np
import pandas as pd

from montecarlo.data.advice import Fix, FixableError
from montecarlo.data.loaders.columns import Fields
from montecarlo.data.loaders.measures import by_suitability
from montecarlo.data.loaders.names import LABEL_FIELDS
from montecarlo.data.loaders.options import quoted, selecting
from montecarlo.data.loaders.units import is_measure
from solvers.interface.arrays import Array
from solvers.interface.errors import InputError
from sweeps.tables.column import map_rows, row_keys
from sweeps.tables.numbers import is_value

# Labels of a row that the others break down (by mode of transport, say) or only annotate.
_TOTAL_ROW = re.compile(r"total( mot| cpc)?|_t|all modes.*|world|w00|value", re.IGNORECASE)
_MAX_CODES = 50  # a column with more distinct numbers holds measurements, not codes
_MAX_NAMED = 3
_MAX_CHOICES = 4

Keys = Mapping[str, pd.Categorical]


def has_duplicates(keys: Array) -> bool:
    """Whether any of the non-negative integer `keys` occurs twice."""
    size = keys.max(initial=0) + 1
    if size <= keys.nbytes:  # a tally is quicker than sorting
        seen = np.zeros(size, dtype=bool)
        seen[keys] = True
        return int(np.count_nonzero(seen)) < len(keys)
    ordered = np.sort(keys)
    return bool((ordered[1:] == ordered[:-1]).any())


def deduplicate(fields: Fields, keys: Keys) -> tuple[Fields, dict[str, pd.Categorical]]:
    """Keep totals and drop their breakdowns; any other duplicate keys are an error."""
    keys = dict(keys)
    while has_duplicates(row_keys(keys.values())):
        _, first, group = np.unique(row_keys(keys.values()), return_index=True, return_inverse=True)
        originals = first[group]
        duplicates = np.flatnonzero(originals != np.arange(len(originals)))
        columns = _distinguishing_columns(fields, duplicates, originals[duplicates])
        for column in columns:
            is_total = map_rows(fields.table[column].labels, _TOTAL_ROW.fullmatch)
            if not is_total.all() and np.bincount(group, is_total).all():
                label = fields.table[column][is_total.argmax()]
                note = f"only rows whose {column} is {label!r} count."
                fields = fields.take(is_total).with_note(note)
                keys = {name: labels[is_total] for name, labels in keys.items()}
                break
        else:
            raise _duplicate_error(fields, keys, duplicates, originals[duplicates[0]], columns)
    return fields, keys


def _distinguishing_columns(fields: Fields, duplicates: Array, originals: Array) -> list[str]:
    """The columns that differ between rows with equal keys, in order of how often they do."""
    table = fields.table
    measured = {column for field, column in fields.column.items() if field not in LABEL_FIELDS}
    scores = {}
    for column in table:
        sample = table[column].sample
        numeric = all(map(is_value, sample))
        fractions = numeric and any(re.search(r"\d[.,]\d", text) for text in sample)
        if column not in measured and not fractions and not (numeric and len(sample) > _MAX_CODES):
            codes = table[column].labels.codes
            if count := np.count_nonzero(codes[duplicates] != codes[originals]):
                scores[column] = (-count, numeric)
    return sorted(scores, key=scores.__getitem__)


def _duplicate_error(
    fields: Fields, keys: Keys, duplicates: Array, original: int, columns: list[str]
) -> InputError:
    table = fields.table
    row = duplicates[0]
    what = ", ".join(f"{name} {labels[row]}" for name, labels in keys.items())
    lines = table.lines[original], table.lines[row]
    where = f"lines {lines[0]} and {lines[1]}" if lines[0] != lines[1] else f"line {lines[0]}"
    problem = f"{table.name}, {where}: duplicate rows for {what} ({len(duplicates):,} in all)"
    if not columns:
        return InputError(f"{problem}, and no column tells them apart; keep one of each")
    differences = "; ".join(
        f"{column!r} ({quoted(table[column].labels.categories)})" for column in columns[:_MAX_NAMED]
    )
    fixes = [fix for column in columns[:_MAX_NAMED] for fix in _choices(fields, column, row)]
    if fields.role == "trade" and not any(_holds_alternatives(fields, c) for c in columns):
        # One mode of transport, say, is not the whole flow.
        fixes = [Fix(fix.arguments, "each is a measure of the whole flow") for fix in fixes]
        field = "product" if "sector" in fields else "sector"
        fixes.insert(
            0, Fix({"columns": {f"trade.{field}": columns[0]}}, "they are parts to add up")
        )
    return FixableError(f"{problem}. They differ in {differences}", fixes)


def _holds_alternatives(fields: Fields, column: str) -> bool:
    return is_measure(column) or column == fields.column.get("flow")


def _choices(fields: Fields, column: str, row: int) -> list[Fix]:
    """The selections that keep one value of `column`, the likeliest first."""
    labels = fields.table[column].labels
    if column == fields.column.get("flow"):  # keep the other direction
        return [selecting(fields.role, column, f"-{labels[row]}")]
    fixes = []
    for label in by_suitability(labels.categories, fields.column)[:_MAX_CHOICES]:
        fixes.append(selecting(fields.role, column, label or "-"))
        if fields.role == "accounts":  # dropping its rivals keeps the rows of other variables
            rivals = "|".join(f"-{other}" for other in labels.categories if other != label)
            fixes.append(selecting(fields.role, column, rivals))
    return fixes
