"""From a file's bytes to rows of text: delimited text, xlsx, Stata or Parquet."""

import csv
import io
import re
import unicodedata
import warnings
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from datetime import date
from functools import lru_cache
from itertools import islice

import numpy as np
import pandas as pd

from solvers.interface.errors import InputError
from sweeps.files import InputFile

Rows = dict[int, list[str]]  # by line number, without the blank ones

_SEPARATORS = "\t;|,"  # in a tie the comma loses, since it also occurs inside numbers
_ROWS_SNIFFED = 200
_INVISIBLE = re.compile("[\u200b\ufeff]")
_UNREADABLE = {
    b"\xd0\xcf\x11\xe0": "is an xls or password-protected workbook; save it as xlsx or CSV",
    b"\x1f\x8b": "is compressed; unpack it first",
    b"%PDF": "is a PDF; save the table as xlsx or CSV",
}


@dataclass(frozen=True)
class Sheet:
    """Rows of trimmed cells; `separator` is None unless they come from delimited text."""

    rows: Rows
    separator: str | None = None


def read_sheets(file: InputFile) -> list[Sheet]:
    """The file's sheets that hold anything. Its content decides the format, not its name."""
    for start, problem in _UNREADABLE.items():
        if file.content.startswith(start):
            raise InputError(f"{file.name} {problem}")
    if file.content.startswith(b"PK\x03\x04"):
        sheets = _binary(file, "an xlsx workbook", _workbook)
    elif file.content.startswith(b"PAR1"):
        sheets = _binary(file, "a Parquet file", lambda data: _frame(pd.read_parquet(data)))
    elif re.match(rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01", file.content):
        sheets = _binary(file, "a Stata file", lambda data: _frame(pd.read_stata(data)))
    else:
        sheets = [_delimited(file)]
    if filled := [sheet for sheet in sheets if sheet.rows]:
        return filled
    raise InputError(f"{file.name} is empty")


def _binary(file: InputFile, kind: str, read: Callable[[io.BytesIO], list[Sheet]]) -> list[Sheet]:
    try:
        with warnings.catch_warnings(action="ignore"):  # about styles and label encodings
            return read(io.BytesIO(file.content))
    except Exception as error:  # on a damaged file these libraries raise almost anything
        raise InputError(f"{file.name} cannot be read as {kind}: {error}") from None


def _workbook(data: io.BytesIO) -> list[Sheet]:
    from openpyxl import load_workbook

    sheets = []
    for page in load_workbook(data, read_only=True, data_only=True).worksheets:
        if page.sheet_state == "visible":
            page.reset_dimensions()  # some programs record a wrong extent
            sheets.append(_typed(page.iter_rows(values_only=True)))
    return sheets


def _frame(frame: pd.DataFrame) -> list[Sheet]:
    if any(name is not None for name in frame.index.names):
        frame = frame.reset_index()
    # Through NumPy a float32 stays one, and prints as 0.1 rather than 0.10000000149.
    columns = [c.to_numpy() if c.dtype == np.float32 else c.tolist() for _, c in frame.items()]
    return [_typed([frame.columns, *zip(*columns, strict=True)])]


def _typed(rows: Iterable[Iterable[object]]) -> Sheet:
    cells = ([_as_text(value) for value in row] for row in rows)
    return Sheet({line: row for line, row in enumerate(cells, start=1) if any(row)})


def _as_text(value: object) -> str:
    if isinstance(value, str):
        return _trim(value)
    if pd.isna(value) is True:
        return ""
    if isinstance(value, date):
        return value.isoformat()[:10]
    return str(value).removesuffix(".0")


@lru_cache(maxsize=4096)
def _trim(cell: str) -> str:
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", _INVISIBLE.sub("", cell))
    return cell.strip()


def _delimited(file: InputFile) -> Sheet:
    text = file.text()
    if declared := re.match(r'"?sep=(.)"?[,;\t]*$', text.partition("\n")[0], re.IGNORECASE):
        separator, text = declared[1], text[declared.end() :]
    else:
        separator = _separator(file.name, text)
    return Sheet(dict(_split(file.name, text, separator)), separator)


def _split(name: str, text: str, separator: str) -> Iterator[tuple[int, list[str]]]:
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    line = 1
    try:
        for row in reader:
            cells = [_trim(cell) for cell in row]
            if any(cells) and not row[0].startswith("```"):
                yield line, cells
            line = reader.line_num + 1
    except csv.Error:
        raise InputError(f"{name}, line {line}: a quotation mark is never closed") from None


def _separator(name: str, text: str) -> str:
    """The separator that cuts most rows into equally many cells."""
    start = "".join(islice(io.StringIO(text), _ROWS_SNIFFED))

    def agreement(separator: str) -> int:
        try:
            rows = [row for _, row in _split(name, start, separator)]
        except InputError:
            return 0
        cut = [row for row in rows if len(row) > 1]
        # Commas only inside numbers, or only in a title, belong to a table of one column.
        if not any(re.search(r"[^\W\deE]", "".join(row)) for row in cut):
            return 0
        return 0 if len(cut) == 1 and len(rows[-1]) == 1 else max(Counter(map(len, cut)).values())

    return max(_SEPARATORS, key=agreement)
