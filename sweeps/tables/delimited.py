"""Reading delimited text: the dialect is sniffed from the first rows, and Arrow parses the rest."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from functools import partial
from itertools import islice, takewhile

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv as arrow_csv

from solvers.interface.errors import InputError
from sweeps.files import InputFile
from sweeps.tables.column import Column, to_numpy, trim
from sweeps.tables.layout import Body, Rows, Sheet, is_comment, top_rows
from sweeps.tables.numbers import looks_numeric

_SEPARATORS = "\t;|,"  # in a tie the comma loses, since it also occurs inside numbers
_LETTER = re.compile(r"[^\W\deE]")
_ROWS_SNIFFED = 200
_BLOCK_SIZE = 1 << 22  # bytes; no row may be longer
_MAX_RAGGED = 100_000


def delimited_sheet(file: InputFile) -> Sheet:
    """Read a file of delimited text as one sheet."""
    data = file.utf8()
    if declared := re.match(rb'(?im)"?sep=([ -~\t])"?[,;\t]*$', data):
        separator = declared[1].decode()
        data = data[declared.end() :]
    else:
        separator = _separator(file.name, data)
    if separator == " ":
        data = re.sub(rb"(?m)^ +| +(?= |$)", b"", data)
    elif b'"' in data and b' "' in data:  # Arrow sees a quote only at the very start of a cell
        data = re.sub(b'(?m)(^|%s) +"' % re.escape(separator.encode()), rb'\1"', data)
    top = top_rows(_split(file.name, data, separator))
    return Sheet(file.name, top, partial(_body, file.name, data, separator, top), separator)


def _lines(data: bytes) -> Iterator[str]:
    return map(bytes.decode, io.BytesIO(data))


def _split(name: str, data: bytes, separator: str) -> Iterator[tuple[int, list[str]]]:
    reader = csv.reader(_lines(data), delimiter=separator, skipinitialspace=True)
    line = 1
    try:
        for row in reader:
            cells = [trim(cell) for cell in row]
            if any(cells):
                yield line, cells
            line = reader.line_num + 1
    except csv.Error:
        raise _unclosed(name, line) from None


def _unclosed(name: str, line: int) -> InputError:
    return InputError(f"{name}, line {line}: a quotation mark is never closed")


def _separator(name: str, data: bytes) -> str:
    """Guess the separator: the one that splits the most rows into equally many cells."""
    lines = list(islice((x for x in _lines(data) if not is_comment([x])), _ROWS_SNIFFED))
    if lines and not _LETTER.search(lines[0]):  # then the header is the last comment above
        lines[:0] = list(takewhile(lambda line: is_comment([line]), _lines(data)))[-1:]
    start = "".join(lines).encode()

    def rows_by(separator: str) -> list[list[str]]:
        try:
            return [row for _, row in _split(name, start, separator)]
        except InputError:
            return []

    def agreement(separator: str) -> int:
        rows = rows_by(separator)
        split_rows = [row for row in rows if len(row) > 1]
        # Commas only inside numbers, or only in a title, belong to a table of one column.
        in_numbers = not any(_LETTER.search("".join(row)) for row in split_rows)
        if in_numbers or (len(split_rows) == 1 and len(rows[-1]) == 1):
            return 0
        return max(Counter(map(len, split_rows)).values())

    best = max(_SEPARATORS, key=agreement)
    if agreement(best):
        return best
    below = [list(filter(None, row)) for row in rows_by(" ")[1:]]
    spaced = below and all(
        len(row) > 1 and all(map(looks_numeric, row)) and not looks_numeric(" ".join(row))
        for row in below
    )
    return " " if spaced else best


def _body(name: str, data: bytes, separator: str, top: Rows, first: int, width: int) -> Body:
    start = sum(map(len, islice(io.BytesIO(data), first - 1)))
    sample = [row for line, row in top.items() if line >= first and len(row) == width]
    try:
        table, ragged = _parse(pa.py_buffer(data)[start:], separator, width, sample)
    except pa.ArrowInvalid as error:
        for line, row in _split(name, data, separator):
            if line >= first and len(row) != width and not is_comment(row):
                raise InputError(
                    f"{name}, line {line}: {len(row)} cells where {width} are expected; "
                    "give every row as many separators as the header"
                ) from None
        raise InputError(f"{name} cannot be read as a table: {error}") from None

    regular = np.ones(table.num_rows + len(ragged), dtype=bool)
    regular[list(ragged)] = False
    lines = np.arange(first, first + len(regular), dtype=np.int32)
    if b'"' in data and data.count(b"\n", start, -1) >= len(regular):
        breaks = np.zeros_like(lines)
        texts = (column.cast(pa.string()) for column in table.columns)
        breaks[regular] = sum(to_numpy(pc.count_substring(text, "\n")) for text in texts)
        breaks[list(ragged)] = [text.count("\n") for text in ragged.values()]
        lines += np.cumsum(breaks, dtype=np.int32) - breaks
        if breaks[-1] and data.count(b'"', start) % 2:
            raise _unclosed(name, lines[-1])
    cells = {
        int(lines[number]): row
        for number, text in ragged.items()
        for _, row in _split(name, text.encode(), separator)
    }
    columns = []
    while table.num_columns:  # one at a time, so that no column is held twice for long
        chunks = table.column(0).chunks
        table = table.remove_column(0)
        columns.append(Column.concat([*map(Column.of, chunks), Column.of([])]))
    return Body(columns, lines[regular] if ragged else lines, cells)


def _parse(
    data: pa.Buffer, separator: str, width: int, sample: list[list[str]]
) -> tuple[pa.Table, dict[int, str]]:
    """Parse the rows of `width` cells, and return the text of the others by row number."""
    ragged: dict[int, str] = {}

    def set_aside(row: arrow_csv.InvalidRow) -> str:
        ragged[row.number - 1] = row.text
        return "skip" if len(ragged) < _MAX_RAGGED else "error"

    def arrow_type(k: int) -> pa.DataType:
        """Dictionary-encode labels, which repeat, but not measurements, which seldom do."""
        measurements = {row[k] for row in sample if re.search(r"\d[.,]\d|\d{7}", row[k])}
        repeats = 2 * sum(map(looks_numeric, measurements)) <= len(sample)
        return pa.dictionary(pa.int32(), pa.string()) if repeats else pa.string()

    types = {str(position): arrow_type(position) for position in range(width)}
    table = arrow_csv.read_csv(
        pa.BufferReader(data),
        # Only on one thread does Arrow know the number of a row.
        arrow_csv.ReadOptions(column_names=list(types), use_threads=False, block_size=_BLOCK_SIZE),
        arrow_csv.ParseOptions(
            delimiter=separator,
            newlines_in_values=True,
            ignore_empty_lines=False,
            invalid_row_handler=set_aside,
        ),
        arrow_csv.ConvertOptions(column_types=types, check_utf8=False),
        memory_pool=pa.system_memory_pool(),  # Arrow's own would not share what is freed with NumPy
    )
    return table, ragged
