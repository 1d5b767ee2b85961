"""From a file's bytes to sheets: delimited text, xlsx, Stata or Parquet, perhaps compressed."""

import gzip
import io
import re
import warnings
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from datetime import date
from itertools import zip_longest

import numpy as np
import pandas as pd
import pyarrow as pa

from solvers.interface.errors import InputError
from sweeps.files import MAX_BYTES, InputFile
from sweeps.tables.column import Column, trim
from sweeps.tables.crosstab import split_stacked
from sweeps.tables.delimited import delimited_sheet
from sweeps.tables.layout import Body, Sheet, top_rows

_MAX_CELLS = 100_000_000  # of a Parquet file, whose size says little of its content
_TABLE_IN_ARCHIVE = re.compile(r"(?!__MACOSX/).*\.(csv|tsv|txt|dta|parquet|xlsx)", re.IGNORECASE)
_UNREADABLE = {
    b"\xd0\xcf\x11\xe0": "is an xls or password-protected workbook; save it as xlsx or CSV",
    b"%PDF": "is a PDF; save the table as xlsx or CSV",
    b"\x89HDF": "is a NetCDF file; from ArviZ, save posterior.to_dataframe().to_csv('draws.csv')",
    rb"MATLAB [\d.]+ MAT-file": (
        "is a MATLAB file, whose columns have no names; for Dynare's draws, run "
        "writetable(array2table(x2, 'VariableNames', bayestopt_.name), 'draws.csv')"
    ),
}
_KEPT: ContextVar[dict[tuple[str, bytes], list[Sheet]]] = ContextVar("kept sheets")


@contextmanager
def keeping_sheets() -> Iterator[None]:
    """Within this block, unpack each file only once."""
    token = _KEPT.set(_KEPT.get({}))
    try:
        yield
    finally:
        _KEPT.reset(token)


def read_sheets(file: InputFile) -> list[Sheet]:
    """Read the sheets that are not empty. The file's content decides its format, not its name."""
    kept = _KEPT.get(None)
    if kept is None:
        return _read_sheets(file)
    if (file.name, file.content) not in kept:
        kept[file.name, file.content] = _read_sheets(file)
    return kept[file.name, file.content]


def _read_sheets(file: InputFile) -> list[Sheet]:
    sheets = [sheet for part in _unpacked(file) for sheet in _sheets(part) if sheet.top]
    if not sheets:
        raise InputError(f"{file.name} is empty")
    return sheets


@contextmanager
def _reading(file: InputFile, kind: str) -> Iterator[io.BytesIO]:
    try:
        with warnings.catch_warnings(action="ignore"):  # about styles and label encodings
            yield io.BytesIO(file.content)
    except InputError:
        raise
    except Exception as error:  # on a damaged file these libraries raise almost anything
        raise InputError(f"{file.name} cannot be read as {kind}: {error}") from None


def _unpacked(file: InputFile) -> list[InputFile]:
    """Extract the tables of a gzip or zip archive; any other file is returned as it is."""
    too_large = InputError(f"{file.name} unpacks to over the limit of {MAX_BYTES / 1e6:g} MB")
    if file.content.startswith(b"\x1f\x8b"):
        with _reading(file, "a gzip archive") as data:
            content = gzip.GzipFile(fileobj=data).read(MAX_BYTES + 1)
        if len(content) > MAX_BYTES:
            raise too_large
        return [InputFile(file.name, content)]
    if file.content.startswith(b"PK\x03\x04"):
        with _reading(file, "an xlsx workbook or a zip archive") as data:
            archive = zipfile.ZipFile(data)
            if sum(member.file_size for member in archive.infolist()) > MAX_BYTES:
                raise too_large
            if names := list(filter(_TABLE_IN_ARCHIVE.fullmatch, archive.namelist())):
                return [InputFile(name, archive.read(name)) for name in names]
    return [file]


def _sheets(file: InputFile) -> list[Sheet]:
    for start, problem in _UNREADABLE.items():
        if re.match(start, file.content):
            raise InputError(f"{file.name} {problem}")
    if file.content.startswith(b"PK\x03\x04"):
        with _reading(file, "an xlsx workbook") as data:
            return _workbook(data)
    if file.content.startswith(b"PAR1"):
        with _reading(file, "a Parquet file") as data:
            return [_frame(file.name, _parquet(file.name, data))]
    if re.match(rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01", file.content):
        with _reading(file, "a Stata file") as data:
            return [_frame(file.name, pd.read_stata(data))]
    return [delimited_sheet(file)]


def _workbook(data: io.BytesIO) -> list[Sheet]:
    from openpyxl import load_workbook

    sheets = []
    for worksheet in load_workbook(data, read_only=True, data_only=True).worksheets:
        if worksheet.sheet_state == "visible":
            worksheet.reset_dimensions()  # some programs record a wrong extent
            rows = [list(map(_as_text, row)) for row in worksheet.iter_rows(values_only=True)]
            for number, block in enumerate(split_stacked(rows), 1):
                own = rows[block.start : block.stop]
                columns = list(map(Column.of, zip_longest(*own, fillvalue="")))
                top = top_rows(enumerate(own, block.start + 1))
                name = worksheet.title if number == 1 else f"{worksheet.title} #{number}"
                sheets.append(Sheet(name, top, _body_reader(columns, block.start + 1), named=True))
    return sheets


def _parquet(name: str, data: io.BytesIO) -> pd.DataFrame:
    from pyarrow import parquet

    metadata = parquet.read_metadata(data)
    if metadata.num_rows * metadata.num_columns > _MAX_CELLS:
        raise InputError(f"{name} has over the limit of {_MAX_CELLS:,} cells")
    texts = [column.path for column in metadata.schema if column.physical_type == "BYTE_ARRAY"]
    return parquet.read_table(data, read_dictionary=texts).to_pandas()


def _frame(name: str, frame: pd.DataFrame) -> Sheet:
    if any(level is not None for level in frame.index.names):
        frame = frame.reset_index()
    columns = [_as_column(values) for _, values in frame.items()]
    first = ([column[row] for column in columns] for row in range(len(frame)))
    top = {1: list(map(_as_text, frame.columns))} | top_rows(enumerate(first, 2))
    return Sheet(name, top if columns else {}, _body_reader(columns, 2))


def _body_reader(columns: list[Column], start: int) -> Callable[[int, int], Body]:
    def body(first: int, width: int) -> Body:
        rest = [column.take(slice(first - start, None)) for column in columns]
        return Body(rest, first + np.arange(len(rest[0].codes), dtype=np.int32))

    return body


def _as_column(values: pd.Series) -> Column:
    """Convert to text. Arrow prints the shortest exact digits, also in single precision."""
    codes, distinct = pd.factorize(values, use_na_sentinel=False)
    if values.dtype.kind in "fiu":
        texts = pa.array(pd.Series(distinct, dtype=values.dtype)).cast(pa.string()).fill_null("")
    else:
        texts = pa.array(map(_as_text, distinct), pa.string())
    return Column.of(pa.DictionaryArray.from_arrays(codes, texts))


def _as_text(value: object) -> str:
    if isinstance(value, str):
        return trim(value)
    if pd.isna(value) is True:
        return ""
    if isinstance(value, date):
        return value.isoformat()[:10]
    return str(value).removesuffix(".0")
