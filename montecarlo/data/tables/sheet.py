"""What every format is read into: a few rows to find the header in, and the rest on demand."""

import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field

from montecarlo.data.tables.column import Column
from solvers.interface.arrays import Array

Rows = dict[int, list[str]]  # trimmed cells by line number

COMMENT = r"^(?:[#%]+(?:\s|$)|```)"  # "#N/A" and "#1" are cells
_TOP_ROWS = 100


@dataclass(frozen=True, eq=False)
class Body:
    """The rows below a header. `ragged` are those with more or fewer cells than `columns`."""

    columns: list[Column]
    lines: Array
    ragged: Rows = field(default_factory=dict)


@dataclass(frozen=True)
class Sheet:
    """`body(line, width)` reads from that line on. Only delimited text has a `separator`."""

    name: str
    top: Rows
    body: Callable[[int, int], Body]
    separator: str | None = None


def is_comment(row: Sequence[str]) -> bool:
    """Whether the row starts like a comment of Stan, R or MATLAB."""
    return bool(re.match(COMMENT, row[0]))


def top_rows(rows: Iterable[tuple[int, list[str]]]) -> Rows:
    """The first rows that hold anything; comments do not count towards their number."""
    top, count = {}, 0
    for line, row in rows:
        if any(row):
            top[line] = row
            count += not is_comment(row)
        if count == _TOP_ROWS:
            break
    return top
