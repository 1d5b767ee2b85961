"""Tables with periods across the top, as statistical offices lay them out for reading.

Their headings may take two rows and span columns of flags, a legend may follow, and one sheet may
hold several of them.
"""

import re
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from sweeps.tables.column import Column
from sweeps.tables.numbers import is_value, looks_numeric

_PERIOD = re.compile(r"(?:(?:Q[1-4]|[A-Z][a-z]{2})[- ])?((?:19|20)\d\d)(?:[- ]?[QM]\d\d?|-\d\d)?")


def first_period(row: Sequence[str]) -> int | None:
    """The column at which the row's run of consecutive periods starts; None if it has none."""
    periods = {k: match for k, cell in enumerate(row) if (match := _PERIOD.fullmatch(cell))}
    if len(periods) < 2 or 0 in periods or len({row[k] for k in periods}) < len(periods):
        return None
    years = [int(match[1]) for match in periods.values()]
    has_values = any(looks_numeric(cell) for k, cell in enumerate(row) if k not in periods)
    if has_values or any(abs(later - year) > 1 for year, later in pairwise(years)):
        return None
    return min(periods)


def split_stacked(rows: Sequence[list[str]]) -> list[range]:
    """The rows of each table in a sheet, with its titles. Each repeats the first one's header."""
    header = next((row for row in rows[:100] if first_period(row)), None)
    if header is None:
        return [range(len(rows))]
    starts = [0]
    for line in [k for k, row in enumerate(rows) if row == header][1:]:
        while line > starts[-1] and sum(map(bool, rows[line - 1])) < _filled(header):
            line -= 1
        starts.append(line)
    return [range(*ends) for ends in pairwise([*starts, len(rows)])]


def _filled(header: list[str]) -> int:
    """How many cells a row of data fills at least, and a title does not."""
    return max(3, sum(bool(_PERIOD.fullmatch(cell)) for cell in header))


def under_headings(header: Sequence[str], columns: Sequence[Column]) -> list[Column]:
    """Move each period's values under its heading, and blank the columns of flags beside them.

    If the first heading spans two columns, the second names the members of a group.
    """
    start = first_period(header) or len(header)
    named = [k for k, cell in enumerate(header) if cell]
    arranged = list(columns)
    blank = Column.of([""]).take(np.zeros(len(columns[0].codes), np.int8))
    for first, end in pairwise([*named, len(columns)]):
        span = range(first, end)
        if first >= start and len(span) == 2:
            values = max(span, key=lambda k: sum(map(is_value, columns[k].sample)))
            arranged[first : first + 2] = columns[values], blank
        elif first == 0 and len(span) == 2 and end <= start and not columns[0].filled.all():
            rows = np.arange(len(blank.codes))
            inner = np.where(columns[1].filled, rows + len(rows), rows)
            arranged[:2] = Column.concat(columns[:2]).take(inner), blank
    return arranged
