"""A table as text, CSV and LaTeX. Users' text stays text in each."""

import csv
import io
import math
import re
import textwrap
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass

from montecarlo.display import terminal

_LATEX = {
    **{char: f"\\{char}" for char in "&%$#_{}"},
    **{char: f"{{{char}}}" for char in "[]*"},  # they would extend the \\ of the row before
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': r"\texttt{\char34}",
    "\n": " ",
    "\u00d7": r"$\times$",
    "\u2020": r"\dag{}",
    "\u2264": r"$\leq$",
    "\u2265": r"$\geq$",
    "\u2212": "$-$",
}
_GREEK = {
    chr(code): unicodedata.name(chr(code)).split()[-1].lower().replace("lamda", "lambda")
    for code in range(0x3B1, 0x3CA)
}
_LATEX |= {char: f"$\\{name}$" for char, name in _GREEK.items() if name != "omicron"}
_LONG_TEXT = 45  # characters, past which a LaTeX column wraps


@dataclass(frozen=True)
class Symbol:
    """A table cell that LaTeX sets as mathematics."""

    name: str
    latex: str

    def __str__(self) -> str:
        return self.name


@dataclass(frozen=True)
class Marked:
    """A number with a footnote mark."""

    value: float
    mark: str


Cell = str | int | float | Symbol | Marked | None


@dataclass(frozen=True)
class Table:
    """Reals are shown with `digits` decimals, or else with three significant digits."""

    name: str
    caption: str
    header: Sequence[str]
    rows: Sequence[Sequence[Cell]]
    digits: int | None = None
    headline: bool = False  # whether the terminal shows it too


def number(value: float, digits: int | None = None) -> str:
    """A real as a reader wants it: three significant digits, or `digits` decimals."""
    if not math.isfinite(value):
        return "\u2013"
    if digits is None and value and not 1e-4 <= abs(value) < 1e7:
        return f"{value:.2e}"
    if digits is None:
        digits = max(0, 2 - math.floor(math.log10(abs(float(f"{value:.3g}"))))) if value else 0
    return f"{value:z,.{digits}f}"


def shown(cell: Cell, digits: int | None) -> str:
    """A cell as it is displayed."""
    match cell:
        case None:
            return ""
        case Marked(value, mark):
            return number(value, digits) + mark
        case float():
            return number(cell, digits)
        case int() if not isinstance(cell, bool):
            return f"{cell:,}"
    return str(cell)


def numeric_columns(table: Table) -> list[bool]:
    """Which columns hold numbers, and so are aligned right."""
    columns = range(len(table.header))
    return [any(isinstance(row[k], int | float | Marked) for row in table.rows) for k in columns]


def inert(text: str) -> str:
    """Text that a spreadsheet will not take for a formula."""
    return f"'{text}" if re.match(r"\s*[=+\-@]|[\t\r]", text) else text


def as_csv(table: Table) -> str:
    """Numbers in full; an undefined one is an empty cell."""

    def field(cell: Cell) -> object:
        value = cell.value if isinstance(cell, Marked) else cell
        if isinstance(value, float):
            return float(value) if math.isfinite(value) else None
        return inert(str(value)) if isinstance(value, str | Symbol) else value

    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(
        map(field, row) for row in [table.header, *table.rows]
    )
    return text.getvalue()


def escape_latex(text: str) -> str:
    """Text that LaTeX prints as it stands."""
    return "".join(_LATEX.get(char, char) for char in text)


def as_latex(table: Table) -> str:
    """A booktabs `tabular`, to be put in a float with \\input."""

    def cell(value: Cell) -> str:
        if isinstance(value, Symbol):
            return f"${value.latex}$"
        text = escape_latex(shown(value, table.digits))
        return text if isinstance(value, str) else text.replace("-", "$-$").replace("\u2013", "--")

    def line(row: list[Cell]) -> str:
        return " & ".join(map(cell, row)) + r" \\"

    widths = [
        max((len(shown(row[k], table.digits)) for row in table.rows), default=0)
        for k in range(len(table.header))
    ]
    columns = "".join(
        "r" if numeric else "l" if width <= _LONG_TEXT else r"p{0.35\linewidth}"
        for numeric, width in zip(numeric_columns(table), widths, strict=True)
    )
    body = [line(list(row)) for row in table.rows]
    head = [
        f"% {' '.join(escape_latex(table.caption).split())}",
        rf"\begin{{tabular}}{{{columns}}}",
        r"\toprule",
    ]
    return "\n".join(
        [*head, line(list(table.header)), r"\midrule", *body, r"\bottomrule", r"\end{tabular}", ""]
    )


def as_text(table: Table) -> str:
    """Aligned columns for the terminal; a header's words stack up to fit their column."""
    body = [[shown(cell, table.digits) for cell in row] for row in table.rows]
    heads = [
        title.split(" ") if numeric else [title]
        for title, numeric in zip(table.header, numeric_columns(table), strict=True)
    ]
    depth = max(map(len, heads))
    lines = [*zip(*([""] * (depth - len(words)) + words for words in heads), strict=True), *body]
    left = [not numeric for numeric in numeric_columns(table)]
    return f"{terminal.columns(lines, left)}\n{textwrap.fill(table.caption, 100)}"
