"""Sheets of cells, and finding the table among their titles, comments, notes and empty columns."""

import re
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np

from montecarlo.data.tables.column import Column
from montecarlo.data.tables.numbers import looks_numeric
from solvers.interface.arrays import Array
from solvers.interface.errors import InputError, listed

Rows = dict[int, list[str]]  # trimmed cells by line number

COMMENT_START = "^(?:[#%]|```)"
_TOP_ROWS = 100
_FOOTNOTE = re.compile(r"[#*]|(sources?|notes?)\b|data (extracted|from)|last updated", re.I)
_MIN_SENTENCE_WORDS = 5  # words


@dataclass(frozen=True, eq=False)
class Body:
    """The rows below a header. `ragged` holds those with more or fewer cells than `columns`."""

    columns: list[Column]
    lines: Array
    ragged: Rows = field(default_factory=dict)


@dataclass(frozen=True)
class Sheet:
    """What every format is read into: the `top` rows, to find the header in, and the rest.

    `body(line, width)` reads the rest from that line on. Only delimited text has a `separator`.
    """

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
    """The first rows that are not empty; comments do not count towards the limit."""
    top = {}
    count = 0
    for line, row in rows:
        if any(row):
            top[line] = row
            count += not is_comment(row)
        if count == _TOP_ROWS:
            break
    return top


@lru_cache(maxsize=4096)  # every column is compared with every alias
def name_key(name: str) -> str:
    """A name without case, spaces or punctuation, for matching it to others."""
    return re.sub(r"[\W_]", "", name.casefold())


def find_header(
    name: str, sheets: list[Sheet], header_hints: Collection[str], how_to_choose: str
) -> tuple[Sheet, int]:
    """Choose the sheet that holds the table, and return it with the line of the header."""
    hints = {name_key(hint) for hint in header_hints}
    headers = [_header(sheet.top, hints) for sheet in sheets]
    best = max(matches for matches, _ in headers)
    candidates = [(s, line) for s, (n, line) in zip(sheets, headers, strict=True) if n == best]
    if len(candidates) > 1:
        candidates = [(s, line) for s, line in candidates if _has_numbers(s.top)] or candidates
    if len(candidates) > 1:
        titles = listed((repr(sheet.name) for sheet, _ in candidates), 10, last=", ")
        problem = f"has {len(candidates)} sheets that could be the table ({titles})"
        raise InputError(f"{name} {problem}; {how_to_choose}")
    return candidates[0]


def _header(top: Rows, hints: Collection[str]) -> tuple[int, int]:
    """Find the header, the first full row with the most hints; return that count and its line."""
    filled = {line: sum(map(bool, row)) for line, row in top.items()}
    counts = sorted(filled[line] for line, row in top.items() if not is_comment(row)) or [0]
    typical = counts[3 * len(counts) // 4]

    def score(line: int) -> tuple[int, bool, bool]:
        row = top[line]
        matches = sum(name_key(cell) in hints for cell in row) if 2 * filled[line] >= typical else 0
        blank_corner = not row[0] and filled[line] > 1
        return matches, not is_comment(row), filled[line] + blank_corner >= typical

    line = max(top, key=score)
    return score(line)[0], line


def _has_numbers(rows: Rows) -> bool:
    return any(looks_numeric(cell) for row in rows.values() for cell in row)


def read_cells(
    name: str, sheet: Sheet, header_line: int
) -> tuple[dict[str, Column], Array, dict[int, str]]:
    """Return the named columns, the line of each row, and the skipped comments by line."""
    header = sheet.top[header_line]
    if all(looks_numeric(cell) for cell in header if cell) and header[0]:
        raise InputError(f"{name}, line {header_line}: expected column names, but found numbers")
    below = {n: row for n, row in sheet.top.items() if n > header_line and not is_comment(row)}
    no_rows = InputError(f"{name} has no rows below its column names")
    if not below:
        raise no_rows
    if sheet.separator:
        header = _align_header(header, list(below.values()))
    named = max(i for i, cell in enumerate(header, start=1) if cell)
    first = min(below)
    typical = Counter(map(len, below.values())).most_common(1)[0][0]
    body, comments = _data_rows(sheet.body(first, max(named, typical)))
    above = {n: row[0] for n, row in sheet.top.items() if n < first and is_comment(row)}
    above.pop(header_line, None)
    if not len(body.lines):
        raise no_rows
    if sheet.separator:
        _check_widths(name, named, body)

    given = dict(enumerate(header))
    names = {
        i: given.get(i) or f"column {i + 1}"
        for i, column in enumerate(body.columns)
        if given.get(i) or column.filled.any()
    }
    if repeated := [n for n, count in Counter(names.values()).items() if count > 1]:
        raise InputError(f"{name}, line {header_line}: two columns are named {repeated[0]!r}")
    return {n: body.columns[i] for i, n in names.items()}, body.lines, above | comments


def _align_header(header: list[str], rows: list[list[str]]) -> list[str]:
    """Line the header up: R gives row numbers no header cell, and NumPy puts a # first."""
    numbered = all(
        row[0] == str(number) and len(row) == len(header) + 1 and row[-1]
        for number, row in enumerate(rows, start=1)
    )
    if numbered and len(rows) > 1:
        return ["", *header]
    return header[1:] if header[0] in ("#", "%") and len(header) > len(rows[0]) else header


def _data_rows(body: Body) -> tuple[Body, dict[int, str]]:
    """The data rows in order, without blank rows and footnotes, and the comments by line."""
    comments = {n: row[0] for n, row in body.ragged.items() if re.match(COMMENT_START, row[0])}
    ragged = {n: row for n, row in body.ragged.items() if n not in comments}
    columns, lines = body.columns, body.lines
    if ragged:
        lines = np.concatenate([lines, list(ragged)])
        order = np.argsort(lines, kind="stable")
        padded = [row + [""] * len(columns) for row in ragged.values()]
        added = [Column.of([row[i] for row in padded]) for i in range(len(columns))]
        columns = [Column.concat(parts).take(order) for parts in zip(columns, added, strict=True)]
        lines = lines[order]

    keep = np.isin(lines, list(ragged)) if ragged else np.zeros(len(lines), dtype=bool)
    for column in columns:
        if not keep.all():
            keep |= column.filled
    for row in np.flatnonzero(columns[0].matches(COMMENT_START)).tolist():
        if is_comment([column[row] for column in columns]):
            comments[int(lines[row])] = columns[0][row]
            keep[row] = False
    for row in range(len(lines) - 1, -1, -1):
        cells = ragged.get(lines[row]) or [column[row] for column in columns]
        if keep[row] and not _is_footnote(cells, len(columns)):
            break
        keep[row] = False
        ragged.pop(lines[row], None)
    if not keep.all():
        columns = [column.take(keep) for column in columns]
        lines = lines[keep]
    return Body(columns, lines, ragged), comments


def _is_footnote(row: list[str], width: int) -> bool:
    lone_sentence = width > 2 and len(row[0].split()) >= _MIN_SENTENCE_WORDS and not any(row[1:])
    return bool(lone_sentence or _FOOTNOTE.match(row[0])) and not any(map(looks_numeric, row))


def _check_widths(name: str, named: int, body: Body) -> None:
    """Refuse a row whose cells may have slipped into the wrong columns."""
    suspects = dict(body.ragged)
    for column in body.columns[named:]:
        for place in np.flatnonzero(column.filled)[:1]:
            suspects.setdefault(int(body.lines[place]), [c[place] for c in body.columns])
    for line, row in sorted(suspects.items()):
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
