"""A table's cells, converted on demand, with errors that name the line."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from montecarlo.data.tables.column import Column, to_numpy
from montecarlo.data.tables.formats import read_sheets
from montecarlo.data.tables.layout import find_table
from montecarlo.data.tables.numbers import (
    has_mark,
    is_missing,
    is_value,
    looks_numeric,
    only_groups_thousands,
    parse_plain,
    possible_marks,
    to_numbers,
)
from solvers.interface.arrays import Array
from solvers.interface.errors import InputError, unknown
from sweeps.files import InputFile

_EXACT_WHOLE_NUMBERS = 2.0**53


def read_table(file: InputFile, *, header_hints: Collection[str] = ()) -> pd.DataFrame:
    """Read CSV, TSV, xlsx, Stata or Parquet; the index is each row's line in the file.

    `header_hints` are likely column names: they help to tell the header from titles above it.
    """
    table = RawTable.read(file, header_hints=header_hints)
    return pd.DataFrame({c: table.values(c) for c in table}, pd.Index(table.lines, name="line"))


@dataclass(frozen=True, eq=False)
class RawTable:
    """Trimmed text by row and column. A flaw in a cell matters only if that cell is used."""

    name: str
    columns: Mapping[str, Column]
    lines: Array  # of each row in the file
    separator: str | None = None
    sheet: str = ""
    comments: Mapping[int, str] = field(default_factory=dict)  # by line
    headers: Mapping[str, Column] = field(default_factory=dict)  # in the file, of stacked columns
    parent: "RawTable | None" = None  # what this was cut from, which may settle a decimal mark

    @classmethod
    def read(
        cls,
        file: InputFile,
        *,
        header_hints: Collection[str] = (),
        sheet: str | None = None,
        how_to_choose: str = "keep only one",
    ) -> "RawTable":
        """Find the table in `file`, or in its `sheet`."""
        sheets = read_sheets(file)
        if sheet is not None and len(sheets) > 1:
            titles = [found.name for found in sheets]
            if sheet not in titles:
                raise InputError(f"{file.name}: {unknown('sheet', sheet, titles)}")
            sheets = [sheets[titles.index(sheet)]]
        found, cells = find_table(file.name, sheets, header_hints, how_to_choose)
        return cls(
            file.name, cells.columns, cells.lines, found.separator, found.name, cells.comments
        )

    def __iter__(self) -> Iterator[str]:
        return iter(self.columns)

    def __getitem__(self, column: str) -> Column:
        return self.columns[column]

    def take(self, rows: Array) -> "RawTable":
        """Some rows, by position or by a mask."""
        if rows.dtype == bool and rows.all():
            return self
        return replace(
            self,
            columns={name: column.take(rows) for name, column in self.columns.items()},
            lines=self.lines[rows],
            headers={name: column.take(rows) for name, column in self.headers.items()},
            parent=self.parent or self,
        )

    def with_columns(self, columns: Mapping[str, Column]) -> "RawTable":
        """With these columns added or replaced."""
        return replace(self, columns={**self.columns, **columns})

    def without(self, columns: Collection[str]) -> "RawTable":
        """With these columns dropped."""
        return replace(self, columns={c: self[c] for c in self if c not in columns})

    def error(self, column: str, text: str, problem: str) -> InputError:
        """An error about the first cell of `column` that holds `text`."""
        cells = self[column]
        row = int(to_numpy(pc.equal(cells.texts, text))[cells.codes].argmax())
        cell = repr(text[:60]) if text else "an empty cell"
        texts = [other[row] for other in self.columns.values()]
        if self.lines[row] == self.lines.max() and "total" in texts[0].lower():
            problem += ". If this is a row of totals, delete it"
        elif self.lines[row] == self.lines.min() and not any(map(looks_numeric, texts)):
            problem += ". If this row gives units, delete it"
        header = self.headers[column][row] if column in self.headers else column
        return InputError(
            f"{self.name}, line {self.lines[row]}, column {header!r}: {cell} {problem}"
        )

    def values(self, column: str) -> Array:
        """Floats, NaN where missing, or integers if all are whole; text unless all are numbers."""
        if not self.is_numeric(column):
            return np.asarray(self[column].labels, dtype=object)
        values = self.numbers(column)
        is_integer = (values % 1 == 0) & (np.abs(values) < _EXACT_WHOLE_NUMBERS)
        return values.astype(np.int64) if is_integer.all() else values

    def numbers(self, column: str) -> Array:
        """The column as floats, NaN where missing."""
        cells = self[column].compact()
        given = ~is_missing(cells.texts)
        texts = cells.texts if given.all() else cells.texts.filter(pa.array(given))
        plain = parse_plain(texts)
        values = np.full(len(given), np.nan)
        values[given] = self._parse_formatted(column, texts) if plain is None else plain
        return values[cells.codes]

    def is_numeric(self, column: str) -> bool:
        """Whether every cell of the column is a number or missing."""
        return self._marks(column) is not None

    def _marks(self, column: str) -> set[str] | None:
        """The decimal marks that the column's numbers prove; None if it holds words."""
        if not all(map(is_value, self[column].sample)):
            return None
        texts = self[column].compact().texts
        point, comma = possible_marks(texts).values()
        if not (point | comma | is_missing(texts)).all():
            return None
        return {mark for mark, only in ((".", point > comma), (",", comma > point)) if only.any()}

    def _parse_formatted(self, column: str, texts: pa.Array) -> Array:
        def first(where: Array) -> str:
            return texts[int(where.argmax())].as_py()

        point, comma = possible_marks(texts).values()
        if (words := ~(point | comma)).any():
            raise self.error(column, first(words), "is not a number; correct it or leave it empty")
        only_point, only_comma = point > comma, comma > point
        if only_point.any() and only_comma.any():
            problem = f"has another decimal mark than {first(only_point)!r} in the same column"
            raise self.error(column, first(only_comma), f"{problem}; use one")
        if only_point.any() or only_comma.any() or not (marked := has_mark(texts)).any():
            mark = "," if only_comma.any() else "."
        else:
            mark = self._resolve_mark(column, texts, first(marked))
        values = to_numbers(texts, mark)
        if np.isinf(values).any():
            raise self.error(column, first(np.isinf(values)), "is too large")
        return values

    def _resolve_mark(self, column: str, texts: pa.Array, ambiguous: str) -> str:
        """Decided by the run of the column or, failing that, by the rest of the file."""
        if self.separator is None and "." in ambiguous:
            return "."
        if only_groups_thousands(texts):
            return "," if "." in ambiguous else "."
        in_file = (self.parent or self)._marks_in_file
        if len(in_file) == 1:
            return next(iter(in_file))
        if "." in ambiguous and self.separator != ";" and not in_file:
            return "."
        small, large = sorted(to_numbers(pa.array([ambiguous]), m).item() for m in ".,")
        raise self.error(
            column,
            ambiguous,
            f"could be {small:g} or {large:g}; save the file as xlsx, or as comma-separated text "
            "with decimal points and no thousands separators",
        )

    @cached_property
    def _marks_in_file(self) -> set[str]:
        return {mark for column in self for mark in self._marks(column) or ()}
