"""Sheets of cells, and finding the table among their titles, comments, notes and empty columns."""

import re
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from itertools import zip_longest
from typing import NamedTuple

import numpy as np

from solvers.interface.arrays import Array
from solvers.interface.errors import InputError, listed
from sweeps.tables.column import Column
from sweeps.tables.crosstab import first_period, under_headings
from sweeps.tables.numbers import looks_numeric

Rows = dict[int, list[str]]  # trimmed cells by line number

COMMENT_START = "^(?:[#%]|```)"
_TOP_ROWS = 100
_MAX_SLIPPED = 10_000  # rows; with more, the header is at fault
_FOOTNOTE = re.compile(r"[#*]|(sources?|notes?)\b|data (extracted|from)|last updated|legend", re.I)
_MIN_SENTENCE_WORDS = 5  # words


@dataclass(frozen=True, eq=False)
class Body:
    """The rows below a header. `ragged` holds those with more or fewer cells than `columns`."""

    columns: list[Column]
    lines: Array
    ragged: Rows = field(default_factory=dict)

    def take(self, keep: Array) -> "Body":
        """Select rows by a mask."""
        if keep.all():
            return self
        dropped = set(self.lines[~keep].tolist())
        ragged = {line: row for line, row in self.ragged.items() if line not in dropped}
        return Body([column.take(keep) for column in self.columns], self.lines[keep], ragged)


@dataclass(frozen=True)
class Sheet:
    """What every format is read into: the `top` rows, to find the header in, and the rest.

    `body(line, width)` reads the rest from that line on. Only delimited text has a `separator`.
    """

    name: str
    top: Rows
    body: Callable[[int, int], Body]
    separator: str | None = None
    named: bool = False  # by its author, as a workbook's sheets are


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


def stem(column: str) -> str:
    """A column's `name_key` without its unit or description, as in "Trade Value (US$)"."""
    return name_key(re.split(r"[(\[:,]| in ", column)[0])


class SeveralSheetsError(InputError):
    """More than one sheet could be the table. `titles` has what sets each apart, by name."""

    def __init__(self, file: str, titles: dict[str, str]) -> None:
        names = (
            f"{name!r} ({text[:120]})" if text else repr(name) for name, text in titles.items()
        )
        sheets = listed(names, 10, last=", ")
        super().__init__(f"{file} has {len(titles)} sheets that could be the table ({sheets})")
        self.titles = titles


def find_header(name: str, sheets: list[Sheet], header_hints: Collection[str]) -> tuple[Sheet, int]:
    """Choose the sheet that holds the table, and return it with the line of the header."""
    hints = {name_key(hint) for hint in header_hints}
    headers = [_header(sheet.top, hints) for sheet in sheets]
    best = max(matches for matches, _ in headers)
    candidates = [(s, line) for s, (n, line) in zip(sheets, headers, strict=True) if n == best]
    if len(candidates) > 1:
        candidates = [(s, line) for s, line in candidates if _has_numbers(s, line)] or candidates
    if len(candidates) > 1:
        titles = {s.name: _description(titles_above(s, line)) for s, line in candidates}
        shared = set.intersection(*map(set, titles.values()))
        own = {s: "; ".join(t for t in texts if t not in shared) for s, texts in titles.items()}
        raise SeveralSheetsError(name, own)
    return candidates[0]


def _description(titles: list[tuple[str, str]]) -> list[str]:
    return [text for key, text in titles if key] or [text for _, text in titles]


def titles_above(sheet: Sheet, header_line: int) -> list[tuple[str, str]]:
    """The lines above the header, each as a key, such as "Unit", and a text. The key may be ""."""
    lines = [list(filter(None, row)) for line, row in sheet.top.items() if line < header_line]
    if sheet.separator:  # its name is the file's, and its cells may be one sentence
        return [(c[0], c[1]) if len(c) == 2 else ("", ", ".join(c)) for c in lines]
    # What is left of the legend of a table above has a letter or a sign for its key.
    lines = [cells for cells in lines if len(cells[0]) > 2]
    return [(c[0], ", ".join(c[1:])) if len(c) > 1 else ("", c[0]) for c in lines]


def _header(top: Rows, hints: Collection[str]) -> tuple[int, int]:
    """Find the header, the first full row with the most hints; return that count and its line."""
    filled = {line: sum(map(bool, row)) for line, row in top.items()}
    counts = sorted(filled[line] for line, row in top.items() if not is_comment(row)) or [0]
    typical = counts[3 * len(counts) // 4]

    def score(line: int) -> tuple[int, bool, bool]:
        row = top[line]
        matches = sum(name_key(cell) in hints for cell in row) if 2 * filled[line] >= typical else 0
        matches += bool(hints and first_period(row))
        blank_corner = not row[0] and filled[line] > 1
        return matches, not is_comment(row), filled[line] + blank_corner >= typical

    line = max(top, key=score)
    return score(line)[0], line


def _has_numbers(sheet: Sheet, header_line: int) -> bool:
    below = (row for line, row in sheet.top.items() if line > header_line)
    return any(looks_numeric(cell) for row in below for cell in row)


class Cells(NamedTuple):
    """A sheet's columns by name, the line of each row, and what was found odd."""

    columns: dict[str, Column]
    lines: Array
    comments: dict[int, str]  # by line
    repeated: dict[str, str]  # for each column whose name is not its own, the error


def read_cells(
    name: str,
    sheet: Sheet,
    header_line: int,
    header_hints: Collection[str] = (),
    is_unused: Callable[[list[str]], bool] | None = None,
) -> Cells:
    """Read the rows below the header. A misshapen one is an error, unless it `is_unused`."""
    header = sheet.top[header_line]
    if all(looks_numeric(cell) for cell in header if cell) and header[0]:
        raise InputError(f"{name}, line {header_line}: expected column names, but found numbers")
    below = {n: row for n, row in sheet.top.items() if n > header_line and not is_comment(row)}
    periods_start = first_period(header) if header_hints else None
    if periods_start and below:
        stub = below[min(below)]
        hints = set(map(name_key, header_hints))
        if not any(stub[periods_start:]) and hints.intersection(map(stem, stub)):
            header = [*(stub + [""] * periods_start)[:periods_start], *header[periods_start:]]
            del below[min(below)]
    no_rows = InputError(f"{name} has no rows below its column names")
    if not below:
        raise no_rows
    if sheet.separator:
        header = _align_header(header, list(below.values()))
    named = max(i for i, cell in enumerate(header, start=1) if cell)
    first = min(below)
    typical = Counter(map(len, below.values())).most_common(1)[0][0]
    body, comments = _data_rows(sheet.body(first, max(named, typical)))
    if periods_start:
        body = _without_legend(body)
    above = {n: row[0] for n, row in sheet.top.items() if n < first and is_comment(row)}
    above.pop(header_line, None)
    if not len(body.lines):
        raise no_rows
    if sheet.separator:
        body = _check_widths(name, named, body, is_unused)
    elif periods_start:
        body = Body(under_headings(header, body.columns), body.lines)

    columns: dict[str, Column] = {}
    repeated: dict[str, str] = {}
    for i, (given, column) in enumerate(zip_longest(header[: len(body.columns)], body.columns)):
        if given in columns:
            again = f"{given} (column {i + 1})"
            columns[again] = column
            problem = f"{name}, line {header_line}: two columns are named {given!r}"
            repeated |= dict.fromkeys((given, again), problem)
        elif given or column.filled.any():
            columns[given or f"column {i + 1}"] = column
    return Cells(columns, body.lines, above | comments, repeated)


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


def _without_legend(body: Body) -> Body:
    """Cut off the rows without numbers that follow a blank row or a footnote at the end."""
    end = len(body.lines)
    for row in range(len(body.lines) - 1, 0, -1):
        cells = [column[row] for column in body.columns]
        if any(map(looks_numeric, cells)):
            break
        if body.lines[row] > body.lines[row - 1] + 1 or _is_footnote(cells, len(cells)):
            end = row
    return body.take(np.arange(len(body.lines)) < end)


def _is_footnote(row: list[str], width: int) -> bool:
    lone_sentence = width > 2 and len(row[0].split()) >= _MIN_SENTENCE_WORDS and not any(row[1:])
    return bool(lone_sentence or _FOOTNOTE.match(row[0])) and not any(map(looks_numeric, row))


def _check_widths(
    name: str, named: int, body: Body, is_unused: Callable[[list[str]], bool] | None
) -> Body:
    """Refuse a row whose cells may have slipped into the wrong columns; drop it if unused."""
    suspects = dict(body.ragged)
    for column in body.columns[named:]:
        for place in np.flatnonzero(column.filled)[:_MAX_SLIPPED]:
            suspects.setdefault(int(body.lines[place]), [c[place] for c in body.columns])
    unused = []
    for line, row in sorted(suspects.items()):
        if len(row) < named or any(row[named:]):
            if is_unused and is_unused(row) and len(suspects) < _MAX_SLIPPED:
                unused.append(line)
                continue
            fix = (
                "a missing value still needs its separator"
                if len(row) < named
                else "name every column, and put quotes round a value that holds the separator"
            )
            raise InputError(
                f"{name}, line {line}: {len(row)} cells under {named} column names "
                f"(the row starts with {row[0][:40]!r}); {fix}"
            )
    return body.take(~np.isin(body.lines, unused)) if unused else body
