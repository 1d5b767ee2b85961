"""What every format is read into: a few rows to find the header in, and the rest on demand."""

import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field

from montecarlo.data.tables.column import Column
from montecarlo.data.tables.numbers import looks_numeric
from solvers.interface.arrays import Array

Rows = dict[int, list[str]]  # trimmed cells by line number

COMMENT_START = "^(?:[#%]|```)"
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
    """Whether the row is a comment of Stan, R or MATLAB. "#N/A" or "% of GDP" may start data."""
    if re.match(r"#+\s|```", row[0]):
        return True
    return bool(re.match(r"[#%]+(\s|$)", row[0])) and not any(map(looks_numeric, row))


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
