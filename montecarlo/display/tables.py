"""Tables, as text and as CSV. Users' text stays text in both."""

import csv
import io
import math
import re
import textwrap
from collections.abc import Collection, Iterator, Sequence
from dataclasses import astuple, dataclass, replace

from montecarlo.display import terminal
from montecarlo.display.mathematics import plain


@dataclass(frozen=True)
class Named:
    """A cell that shows `text`, such as a symbol, but has the plain `name` in CSV."""

    name: str
    text: str

    def __str__(self) -> str:
        return self.text


@dataclass(frozen=True)
class Interval:
    """An estimate with its 95% interval, if it has one. In CSV it takes three columns."""

    value: float
    low: float
    high: float


@dataclass(frozen=True)
class Marked:
    """A number with a footnote mark."""

    value: float
    mark: str


Cell = str | int | float | Named | Marked | Interval | None


@dataclass(frozen=True)
class Table:
    """A table, whose reals are shown with `digits` decimals, or three significant digits."""

    name: str
    caption: str
    header: Sequence[str]
    rows: Sequence[Sequence[Cell]]
    digits: int | None = None
    headline: bool = False  # whether the terminal shows it too
    tied: Collection[int] = ()  # columns that must stay beside the one before
    in_full: "Table | None" = None  # what the CSV holds, if that is more


def number(value: float, digits: int | None = None) -> str:
    """Format a real, with three significant digits, or `digits` decimals."""
    if not math.isfinite(value):
        return "\u2013"
    if digits is None and value and not 1e-4 <= abs(value) < 1e7:
        return f"{value:.2e}"
    if digits is None:
        digits = max(0, 2 - math.floor(math.log10(abs(float(f"{value:.3g}"))))) if value else 0
    return f"{value:z,.{digits}f}"


def shown(cell: Cell, digits: int | None) -> str:
    """Format a cell for display."""
    match cell:
        case None:
            return ""
        case Marked(value, mark):
            return number(value, digits) + mark
        case Interval(value, low, high):
            ends = f" [{number(low, digits)},\u00a0{number(high, digits)}]"
            return number(value, digits) + (ends if math.isfinite(low) else "")
        case float():
            return number(cell, digits)
        case int() if not isinstance(cell, bool):
            return f"{cell:,}"
    return str(cell)


def numeric_columns(table: Table) -> list[bool]:
    """Return which columns hold numbers, and so are aligned right."""
    return _columns_with(table, int, float, Marked, Interval)


def _columns_with(table: Table, *kinds: type) -> list[bool]:
    return [any(isinstance(row[k], kinds) for row in table.rows) for k in range(len(table.header))]


def escape_formula(text: str) -> str:
    """Escape text that a spreadsheet would take for a formula."""
    return f"'{text}" if re.match(r"\s*[=+\-@]|[\t\r]", text) else text


def as_csv(table: Table) -> str:
    """Write a table as CSV, with numbers in full; an undefined one is an empty cell."""

    def field(cell: Cell) -> object:
        value = cell.value if isinstance(cell, Marked) else cell
        if isinstance(value, float):
            return float(value) if math.isfinite(value) else None
        if isinstance(value, Named):
            return escape_formula(value.name)
        return escape_formula(plain(value)) if isinstance(value, str) else value

    def spread(row: Sequence[Cell], ends: tuple[Cell, Cell] = (None, None)) -> Iterator[Cell]:
        for cell, has_interval in zip(row, intervals, strict=True):
            if isinstance(cell, Interval):
                yield from astuple(cell)
            else:
                yield from (cell, *ends) if has_interval else (cell,)

    table = table.in_full or table
    intervals = _columns_with(table, Interval)
    text = io.StringIO()
    header = spread(table.header, ("95% low", "95% high"))
    rows = (map(field, row) for row in [header, *map(spread, table.rows)])
    csv.writer(text, lineterminator="\n").writerows(rows)
    return text.getvalue()


def split(table: Table, widths: Sequence[float], room: float) -> list[Table]:
    """Split a table into parts that fit in `room`, each with the columns that name the rows."""
    numeric = numeric_columns(table)
    texts = numeric.index(True) if any(numeric) else 1
    count = 1
    while count < texts and len({str(row[:count]) for row in table.rows}) < len(table.rows):
        count += 1
    keys = [*range(count)]
    groups: list[list[int]] = []
    for k in range(len(keys), len(widths)):
        if not (groups and k in table.tied):
            groups.append([])
        groups[-1].append(k)

    def packed(limit: float) -> list[list[int]]:
        parts = [keys]
        for group in groups:
            if len(parts[-1]) > len(keys) and sum(widths[k] for k in parts[-1] + group) > limit:
                parts.append(keys)
            parts[-1] = parts[-1] + group
        return parts

    # The narrowest parts that are no more in number, so that no column is left on its own.
    parts = packed(room)
    while 1 < len(parts) < len(groups) and len(packed(0.97 * room)) == len(parts):
        room *= 0.97
        parts = packed(room)
    tables = []
    for part in parts:
        rows = [[row[k] for k in part] for row in table.rows]
        tables.append(replace(table, header=[table.header[k] for k in part], rows=rows))
    return tables


def as_text(table: Table) -> str:
    """Align a table for the terminal; a header's words stack up to fit their column."""
    heads = _header_lines(table)
    widths = [2 + max(map(len, [*lines, *cells_of(table, k)])) for k, lines in enumerate(heads)]
    parts = "\n\n".join(map(_aligned, split(table, widths, terminal.WIDTH)))
    return f"{parts}\n{textwrap.fill(plain(table.caption), terminal.WIDTH)}"


def cells_of(table: Table, column: int) -> list[str]:
    """Format a column as plain text."""
    return [plain(shown(row[column], table.digits)) for row in table.rows]


def _header_lines(table: Table) -> list[list[str]]:
    columns = zip(map(plain, table.header), numeric_columns(table), strict=True)
    return [title.split(" ") if numeric else [title] for title, numeric in columns]


def _aligned(table: Table) -> str:
    body = [[plain(shown(cell, table.digits)) for cell in row] for row in table.rows]
    heads = _header_lines(table)
    depth = max(map(len, heads))
    lines = [*zip(*([""] * (depth - len(words)) + words for words in heads), strict=True), *body]
    left = [not numeric for numeric in numeric_columns(table)]
    return terminal.columns(lines, left)
