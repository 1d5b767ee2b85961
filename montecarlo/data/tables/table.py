"""A table's cells, converted on demand, with errors that name the line."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from montecarlo.data.tables.formats import read_sheets
from montecarlo.data.tables.layout import find_table
from montecarlo.data.tables.numbers import (
    is_missing,
    looks_numeric,
    only_groups_thousands,
    possible_marks,
    to_number,
)
from solvers.interface.errors import InputError
from sweeps.files import InputFile

_EXACT_WHOLE_NUMBERS = 2.0**53


def read_table(file: InputFile, *, header_hints: Collection[str] = ()) -> pd.DataFrame:
    """Read CSV, TSV, xlsx, Stata or Parquet; the index is each row's line in the file.

    Columns of numbers become floats, NaN where missing, or integers if all are whole. Other
    columns are trimmed text. `header_hints` are likely column names: they help to tell the header
    from titles above it.
    """
    table = Table.read(file, header_hints=header_hints)
    return pd.DataFrame({column: _converted(table, column) for column in table.cells})


@dataclass(frozen=True, eq=False)
class Table:
    """Trimmed text by line and column. A flaw in a column matters only if that column is used."""

    name: str
    cells: pd.DataFrame
    separator: str | None

    @classmethod
    def read(cls, file: InputFile, *, header_hints: Collection[str] = ()) -> "Table":
        """Find the table in `file`."""
        sheet, cells = find_table(file.name, read_sheets(file), header_hints)
        return cls(file.name, cells, sheet.separator)

    def error(self, column: str, text: str, problem: str) -> InputError:
        """An error about the first cell of `column` that holds `text`."""
        line = (self.cells[column] == text).idxmax()
        shown = repr(text[:60]) if text else "an empty cell"
        row = self.cells.loc[line]
        if line == self.cells.index[-1] and "total" in row.iloc[0].lower():
            problem += ". If this is a row of totals, delete it"
        elif line == self.cells.index[0] and not any(map(looks_numeric, row)):
            problem += ". If this row gives units, delete it"
        return InputError(f"{self.name}, line {line}, column {column!r}: {shown} {problem}")

    def numbers(self, column: str) -> pd.Series:
        """The column as floats, NaN where missing."""
        marks = {text: possible_marks(text) for text in self._values(column)}
        for text, possible in marks.items():
            if not possible:
                raise self.error(column, text, "is not a number; correct it or leave it empty")
        mark = self._decimal_mark(column, marks)
        values = {text: to_number(text, mark) for text in marks}
        for text, value in values.items():
            if np.isinf(value):
                raise self.error(column, text, "is too large")
        return self.cells[column].map(values).astype(float)

    def is_numeric(self, column: str) -> bool:
        """Whether every cell of the column is a number or missing."""
        return all(map(looks_numeric, self._values(column)))

    def _values(self, column: str) -> list[str]:
        return [text for text in self.cells[column].unique() if not is_missing(text)]

    def _decimal_mark(self, column: str, marks: Mapping[str, str]) -> str:
        """Decided by the column's own numbers or, failing that, by the rest of the file."""
        witness = {mark: text for text, mark in reversed(list(marks.items())) if len(mark) == 1}
        if len(witness) == 2:
            raise self.error(
                column,
                witness[","],
                f"has another decimal mark than {witness['.']!r} in the same column; use one",
            )
        if witness:
            return next(iter(witness))
        doubtful = next((text for text in marks if "." in text or "," in text), None)
        if doubtful is None or (self.separator is None and "." in doubtful):
            return "."
        if only_groups_thousands(marks):
            return "," if "." in doubtful else "."
        if len(self._marks_in_file) == 1:
            return next(iter(self._marks_in_file))
        if "." in doubtful and self.separator != ";" and not self._marks_in_file:
            return "."
        small, large = sorted(to_number(doubtful, mark) for mark in ".,")
        raise self.error(
            column,
            doubtful,
            f"could be {small:g} or {large:g}; save the file as xlsx, or as comma-separated text "
            "with decimal points and no thousands separators",
        )

    @cached_property
    def _marks_in_file(self) -> set[str]:
        columns = filter(self.is_numeric, self.cells)
        return {possible_marks(text) for c in columns for text in self._values(c)} - {".,"}


def _converted(table: Table, column: str) -> pd.Series:
    if not table.is_numeric(column):
        return table.cells[column]
    values = table.numbers(column)
    whole = (values % 1 == 0) & (values.abs() < _EXACT_WHOLE_NUMBERS)
    return values.astype(np.int64) if whole.all() else values
