"""Finding the table among titles, notes and empty columns."""

import re
from collections import Counter
from collections.abc import Collection
from itertools import islice

import pandas as pd

from montecarlo.data.tables.formats import Rows, Sheet
from montecarlo.data.tables.numbers import looks_numeric
from solvers.interface.errors import InputError

_ROWS_SEARCHED = 100
_FOOTNOTE = re.compile(r"[#*]|(sources?|notes?)\b|data (extracted|from)|last updated", re.I)


def plain(name: str) -> str:
    """A column's name without letter case, spaces or punctuation."""
    return re.sub(r"[\W_]", "", name.casefold())


def find_table(
    name: str, sheets: list[Sheet], header_hints: Collection[str]
) -> tuple[Sheet, pd.DataFrame]:
    """The sheet with the table, and the table's cells under their column names, by line."""
    hints = {plain(hint) for hint in header_hints}
    headers = [_header(sheet.rows, hints) for sheet in sheets]
    best = max(matches for matches, _ in headers)
    found = [(s, line) for s, (n, line) in zip(sheets, headers, strict=True) if n == best]
    if len(found) > 1:
        found = [(s, line) for s, line in found if _has_numbers(s.rows)] or found
    if len(found) > 1:
        raise InputError(f"{name} has {len(found)} sheets that could be the table; keep only one")
    sheet, line = found[0]
    return sheet, _cells(name, sheet, line)


def _header(rows: Rows, hints: Collection[str]) -> tuple[int, int]:
    """How many hints the header holds, and its line: the first full row with most hints."""
    top = dict(islice(rows.items(), _ROWS_SEARCHED))
    filled = {line: sum(map(bool, row)) for line, row in top.items()}
    usual = sorted(filled.values())[3 * len(filled) // 4]

    def merit(line: int) -> tuple[int, bool]:
        row = top[line]
        matches = sum(plain(cell) in hints for cell in row) if 2 * filled[line] >= usual else 0
        blank_corner = not row[0] and filled[line] > 1
        return matches, filled[line] + blank_corner >= usual

    line = max(top, key=merit)
    return merit(line)[0], line


def _has_numbers(rows: Rows) -> bool:
    top = islice(rows.values(), _ROWS_SEARCHED)
    return any(looks_numeric(cell) for row in top for cell in row)


def _cells(name: str, sheet: Sheet, header_line: int) -> pd.DataFrame:
    header = sheet.rows[header_line]
    if all(looks_numeric(cell) for cell in header if cell) and header[0]:
        raise InputError(f"{name}, line {header_line}: expected column names, but found numbers")
    body = {line: row for line, row in sheet.rows.items() if line > header_line}
    while body and _is_footnote(body[last := next(reversed(body))]):
        del body[last]
    if not body:
        raise InputError(f"{name} has no rows below its column names")
    if sheet.separator:
        _check_widths(name, header, body)

    cells = pd.DataFrame(list(body.values()), index=pd.Index(body, name="line"), dtype=object)
    cells = cells.reindex(columns=range(max(len(header), cells.shape[1])), fill_value="")
    cells = cells.where(cells.notna(), "")
    given = dict(enumerate(header))
    names = {i: given.get(i) or f"column {i + 1}" for i in cells if given.get(i) or cells[i].any()}
    if repeated := [n for n, count in Counter(names.values()).items() if count > 1]:
        raise InputError(f"{name}, line {header_line}: two columns are named {repeated[0]!r}")
    return cells[list(names)].rename(columns=names)


def _is_footnote(row: list[str]) -> bool:
    return bool(_FOOTNOTE.match(row[0])) and not any(map(looks_numeric, row))


def _check_widths(name: str, header: list[str], body: Rows) -> None:
    """Refuse a row whose cells may have slipped into the wrong columns."""
    named = max(i for i, cell in enumerate(header, start=1) if cell)
    for line, row in body.items():
        if len(row) < named or any(row[named:]):
            fix = (
                "a missing value still needs its separator"
                if len(row) < named
                else "name every column, and put quotes round a value that holds the separator"
            )
            raise InputError(
                f"{name}, line {line}: {len(row)} cells under {named} column names "
                f"(the row starts with {row[0][:40]!r}); {fix}"
            )
