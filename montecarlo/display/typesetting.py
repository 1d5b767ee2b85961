"""Tables for a page of a given width, and as LaTeX. Users' text stays text."""

import re
import textwrap
import unicodedata

from montecarlo.display.tables import Cell, Symbol, Table, cells_of, numeric_columns, shown, split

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
_LETTERS = {name: char for char, name in _GREEK.items()}
_LETTERS |= {f"var{name}": _LETTERS[name] for name in ("epsilon", "theta", "rho", "pi", "phi")}
_LETTERS["varsigma"] = "\u03c2"
_LETTERS |= {name.capitalize(): char.upper() for name, char in _LETTERS.items()}
_ACCENTS = {"bar": "\u0304", "hat": "\u0302", "tilde": "\u0303"}

# In points, at a font size of ten.
ARTICLE = 345.0  # the text width of LaTeX's own class, which is narrower than most
_PADDING = 12.0
_MAX_TEXT_WIDTH = 105.0
_HEADING = 10  # characters in a line of a heading


def escape_latex(text: str) -> str:
    """Escape text, so that LaTeX prints it as it stands."""
    return "".join(_LATEX.get(char, char) for char in text)


def plain_symbol(latex: str) -> str | None:
    """Spell a symbol in Unicode for running text; None if it needs more than Greek and accents."""
    text = re.sub(r"\\(?:mathrm|text|mathit)\b", "", latex)
    text = re.sub(r"\\([A-Za-z]+) ?", lambda name: _LETTERS.get(name[1], name[0]), text)
    text = re.sub(r"\\(bar|hat|tilde)[ {]*(\w)", lambda match: match[2] + _ACCENTS[match[1]], text)
    return None if "\\" in text else re.sub("[{} ]", "", text)


def _length(text: str) -> float:
    """Estimate the width of text in points, a little above what Computer Modern takes."""
    return sum(
        3.4 if c in " .,:;il'()" else 8.3 if c.isupper() or c in "mw%-=<>" else 5.4 for c in text
    )


def _heading(title: str) -> list[str]:
    return textwrap.wrap(title, _HEADING, break_long_words=False, break_on_hyphens=False) or [""]


def fitted(table: Table, room: float) -> list[Table]:
    """Split a table into parts that are at most `room` points wide."""
    columns = ([*_heading(title), *cells_of(table, k)] for k, title in enumerate(table.header))
    widths = [min(_MAX_TEXT_WIDTH, max(map(_length, texts))) + _PADDING for texts in columns]
    return split(table, widths, room)


def as_latex(table: Table, room: float = ARTICLE) -> str:
    """Write one booktabs `tabular`, or several one below another, for a float to \\input."""
    parts = "\\par\\bigskip\\noindent\n".join(map(_tabular, fitted(table, room)))
    return f"% {' '.join(escape_latex(table.caption).split())}\n{parts}"


def _tabular(table: Table) -> str:
    def cell(value: Cell) -> str:
        if isinstance(value, Symbol):
            return f"${value.latex}$"
        if isinstance(value, str):
            return _boxed(value)
        return escape_latex(shown(value, table.digits)).replace("-", "$-$").replace("\u2013", "--")

    def heading(title: str, side: str) -> str:
        lines = _heading(title)
        if len(lines) == 1 or max(map(_length, lines)) > _MAX_TEXT_WIDTH:
            return _boxed(title)
        stacked = r"\\".join(map(escape_latex, lines))
        return rf"\begin{{tabular}}[b]{{@{{}}{side}@{{}}}}{stacked}\end{{tabular}}"

    sides = ["r" if numeric else "l" for numeric in numeric_columns(table)]
    rows = [map(heading, table.header, sides), *(map(cell, row) for row in table.rows)]
    head, *body = (" & ".join(row) + r" \\" for row in rows)
    start = [rf"\begin{{tabular}}{{{''.join(sides)}}}", r"\toprule", head, r"\midrule"]
    return "\n".join([*start, *body, r"\bottomrule", r"\end{tabular}", ""])


def _boxed(text: str) -> str:
    """Escape text, and wrap it if it is long, if need be within a name."""
    if _length(text) <= _MAX_TEXT_WIDTH:
        return escape_latex(text)
    pieces = (
        re.findall(r"[^_\[,]{1,14}[_\[,]?|.", word) if word[14:] else [word]
        for word in text.split()
    )
    words = (r"\allowbreak{}".join(map(escape_latex, word)) for word in pieces)
    return rf"\parbox[t]{{{_MAX_TEXT_WIDTH:g}pt}}{{\raggedright {' '.join(words)}\strut}}"
