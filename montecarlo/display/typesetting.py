"""Tables for a page of a given width, and as LaTeX. Users' text stays text."""

import re
from dataclasses import replace
from typing import NamedTuple

from montecarlo.display import mathematics
from montecarlo.display.mathematics import plain
from montecarlo.display.tables import (
    Cell,
    Interval,
    Named,
    Table,
    cells_of,
    numeric_columns,
    shown,
    split,
)

_LATEX = {
    **{char: f"${command}$" for char, command in mathematics.COMMANDS.items()},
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
    "\u00a0": "~",
    "\u2020": r"\dag{}",
}

# In points, at a font size of ten.
ARTICLE = 345.0  # the text width of LaTeX's own class, which is narrower than most
_HEADING = 10  # characters in a line of a heading
_SMALL = 8  # columns; a table with no more is never split


class _Setting(NamedTuple):
    """How tightly a table is set. Lengths are in points."""

    size: str = ""  # LaTeX's command for the font
    scale: float = 1.0  # of that font's letters
    padding: float = 12.0  # between columns
    text_width: float = 105.0  # beyond which a cell wraps, before scaling
    stacked: bool = False  # whether an interval stands below its estimate


_SETTINGS = (
    _Setting(text_width=200),
    _Setting(),
    _Setting(padding=8),
    _Setting(r"\footnotesize", 0.86, 6),
    _Setting(r"\footnotesize", 0.86, 6, 80, stacked=True),
    _Setting(r"\scriptsize", 0.8, 4, 60, stacked=True),
)


def escape_latex(text: str) -> str:
    """Escape text, so that LaTeX prints it as it stands, and sets its safe formulas."""
    return mathematics.typeset(text, lambda words: "".join(_LATEX.get(c, c) for c in words))


def _length(text: str) -> float:
    """Estimate the width of text in points, a little above what Computer Modern takes."""
    return sum(
        3.4 if c in " \u00a0.,:;il'()[]" else 8.3 if c.isupper() or c in "mw%-=<>" else 5.4
        for c in plain(text)
    )


def _heading(title: str) -> list[str]:
    return mathematics.wrap(title, _HEADING, break_long_words=False, break_on_hyphens=False)


def _lines(cell: Cell, digits: int | None, setting: _Setting) -> list[str]:
    text = shown(cell, digits)
    return text.split(" ") if setting.stacked and isinstance(cell, Interval) else [text]


def _widths(table: Table, setting: _Setting) -> list[float]:
    widths = []
    for k, title in enumerate(table.header):
        lines = [line for row in table.rows for line in _lines(row[k], table.digits, setting)]
        longest = max(map(_length, [*_heading(title), *lines]))
        is_wrapped = not numeric_columns(table)[k]
        width = min(setting.text_width, longest) if is_wrapped else longest
        widths.append(setting.scale * width + setting.padding)
    return widths


def fitted(table: Table, room: float) -> list[Table]:
    """Split a table into parts that are at most `room` points wide, unless it is small."""
    table = _without_empty_columns(table)
    is_small = len(table.header) <= _SMALL
    if is_small or sum(_widths(table, _SETTINGS[-1])) <= min(room, ARTICLE):
        return [table]
    return split(table, _widths(table, _Setting()), room)


def _without_empty_columns(table: Table) -> Table:
    kept = [k for k in range(len(table.header)) if any(cells_of(table, k))]
    if not kept or table.tied:
        return table
    rows = [[row[k] for k in kept] for row in table.rows]
    return replace(table, header=[table.header[k] for k in kept], rows=rows)


def as_latex(table: Table, room: float = ARTICLE) -> str:
    """Write one booktabs `tabular`, or several one below another, for a float to \\input."""
    parts = "\\par\\bigskip\\noindent\n".join(_tabular(part, room) for part in fitted(table, room))
    return f"% {' '.join(escape_latex(table.caption).split())}\n{parts}"


def _tabular(table: Table, room: float) -> str:
    setting = next((s for s in _SETTINGS if sum(_widths(table, s)) <= room), _SETTINGS[-1])

    def cell(value: Cell) -> str:
        if isinstance(value, str | Named):
            return _boxed(str(value), setting)
        lines = map(escape_latex, _lines(value, table.digits, setting))
        return _stack([x.replace("-", "$-$").replace("\u2013", "--") for x in lines], "t", "r")

    def heading(title: str, side: str) -> str:
        lines = _heading(title)
        if max(map(_length, lines)) > setting.text_width:
            return _boxed(title, setting)
        return _stack(list(map(escape_latex, lines)), "b", side)

    sides = ["r" if numeric else "l" for numeric in numeric_columns(table)]
    rows = [map(heading, table.header, sides), *(map(cell, row) for row in table.rows)]
    head, *body = (" & ".join(row) + r" \\" for row in rows)
    start = [rf"\begin{{tabular}}{{{''.join(sides)}}}", r"\toprule", head, r"\midrule"]
    text = "\n".join([*start, *body, r"\bottomrule", r"\end{tabular}"])
    if setting.padding != _Setting().padding:
        text = f"{{{setting.size}\\setlength{{\\tabcolsep}}{{{setting.padding / 2:g}pt}}%\n{text}}}"
    return f"{text}\n"


def _stack(lines: list[str], anchor: str, side: str) -> str:
    if len(lines) == 1:
        return lines[0]
    stacked = r"\\".join(lines)
    return rf"\begin{{tabular}}[{anchor}]{{@{{}}{side}@{{}}}}{stacked}\end{{tabular}}"


def _boxed(text: str, setting: _Setting) -> str:
    """Escape text, and wrap it if it is long, if need be within a name."""
    if _length(text) <= setting.text_width:
        return escape_latex(text)
    limit = int(setting.text_width / 7.5)

    def breakable(word: str) -> str:
        is_short = _length(word) <= 1.2 * setting.text_width  # the estimate errs on the wide side
        parts = [word] if is_short else re.findall(rf"[^_\[,]{{1,{limit}}}[_\[,]?|.", word)
        return r"\allowbreak{}".join("".join(_LATEX.get(c, c) for c in part) for part in parts)

    words = mathematics.typeset(text, lambda x: " ".join(map(breakable, re.split(r"[ \n]+", x))))
    width = setting.scale * setting.text_width
    return rf"\parbox[t]{{{width:.0f}pt}}{{\raggedright {words}\strut}}"
