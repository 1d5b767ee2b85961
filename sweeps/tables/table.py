"""A table of text, converted to numbers on demand, with errors that name the line."""

from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

import sweeps.tables.numbers as numeric
from solvers.interface.arrays import Array
from solvers.interface.errors import InputError, unknown
from sweeps.files import InputFile
from sweeps.tables.column import Column, to_numpy
from sweeps.tables.formats import read_sheets
from sweeps.tables.layout import find_header, read_cells, titles_above

_EXACT_WHOLE_NUMBERS = 2.0**53
_MAX_MELTED = 20_000_000  # about as many rows as a long table of the largest size has


@dataclass(frozen=True, eq=False)
class RawTable:
    """Trimmed text by row and column. A bad cell is an error only if it is used."""

    name: str
    columns: Mapping[str, Column]
    lines: Array  # of each row in the file
    separator: str | None = None
    sheet: str = ""
    comments: Mapping[int, str] = field(default_factory=dict)  # by line
    headers: Mapping[str, Column] = field(default_factory=dict)  # of melted columns, in the file
    parent: "RawTable | None" = None  # what this was taken from; may settle a decimal mark
    titles: tuple[tuple[str, str], ...] = ()  # above the header: a key, perhaps empty, and a text
    repeated: Mapping[str, str] = field(default_factory=dict)  # the error, if a name is used twice

    @classmethod
    def read(
        cls,
        file: InputFile,
        *,
        header_hints: Collection[str] = (),
        sheet: str | None = None,
        is_unused: Callable[[list[str]], bool] | None = None,
    ) -> "RawTable":
        """Find the table in `file`, or in its `sheet`. `header_hints` are likely column names.

        Without hints every column is taken to be needed. `is_unused` excuses a misshapen row.
        """
        sheets = read_sheets(file)
        if sheet is not None and len(sheets) > 1:
            names = [chosen.name for chosen in sheets]
            if sheet not in names:
                raise InputError(f"{file.name}: {unknown('sheet', sheet, names)}")
            sheets = [sheets[names.index(sheet)]]
        chosen, header_line = find_header(file.name, sheets, header_hints)
        cells = read_cells(file.name, chosen, header_line, header_hints, is_unused)
        titles = titles_above(chosen, header_line)
        if chosen.named:
            titles.append(("", chosen.name))
        table = cls(file.name, cells.columns, cells.lines, chosen.separator, chosen.name)
        table = replace(table, comments=cells.comments, titles=tuple(titles))
        table = replace(table, repeated=cells.repeated)
        table.check_unique(() if header_hints else table)
        return table

    def check_unique(self, columns: Iterable[str]) -> None:
        """Refuse to use a column whose name another has too."""
        for column in columns:
            if column in self.repeated:
                raise InputError(self.repeated[column])

    def __iter__(self) -> Iterator[str]:
        return iter(self.columns)

    def __getitem__(self, column: str) -> Column:
        return self.columns[column]

    def take(self, rows: Array) -> "RawTable":
        """Select rows by position or by a mask."""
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
        """A copy with these columns added or replaced."""
        return replace(self, columns={**self.columns, **columns})

    def without(self, columns: Collection[str]) -> "RawTable":
        """A copy with these columns dropped."""
        return replace(self, columns={c: self[c] for c in self if c not in columns})

    def error(self, column: str, text: str, problem: str) -> InputError:
        """An error about the first cell of `column` that holds `text`."""
        cells = self[column]
        row = int(to_numpy(pc.equal(cells.texts, text))[cells.codes].argmax())
        cell = repr(text[:60]) if text else "an empty cell"
        texts = [other[row] for other in self.columns.values()]
        if self.lines[row] == self.lines.max() and "total" in texts[0].lower():
            problem += ". If this is a row of totals, delete it"
        elif self.lines[row] == self.lines.min() and not any(map(numeric.looks_numeric, texts)):
            problem += ". If this row gives units, delete it"
        header = self.headers[column][row] if column in self.headers else column
        where = f"{self.name}, line {self.lines[row]}, column {header!r}"
        return InputError(f"{where}: {cell} {problem}")

    def values(self, column: str) -> Array:
        """The column as integers or floats (NaN where missing) if it is numeric, else as text."""
        if not self.is_numeric(column):
            return np.asarray(self[column].labels, dtype=object)
        values = self.numbers(column)
        is_integer = (values % 1 == 0) & (np.abs(values) < _EXACT_WHOLE_NUMBERS)
        return values.astype(np.int64) if is_integer.all() else values

    def numbers(self, column: str) -> Array:
        """The column as floats, NaN where missing."""
        cells = self[column].compact()
        given = ~numeric.is_missing(cells.texts)
        texts = cells.texts if given.all() else cells.texts.filter(pa.array(given))
        plain = numeric.parse_plain(texts)
        values = np.full(len(given), np.nan)
        values[given] = self._parse_formatted(column, texts) if plain is None else plain
        return values[cells.codes]

    def is_numeric(self, column: str) -> bool:
        """Whether every cell of the column is a number or missing."""
        return self._marks(column) is not None

    def _marks(self, column: str) -> set[str] | None:
        """The decimal marks that the column's numbers require; None if it is not numeric."""
        if not all(map(numeric.is_value, self[column].sample)):
            return None
        texts = self[column].compact().texts
        point, comma = numeric.possible_marks(texts).values()
        if not (point | comma | numeric.is_missing(texts)).all():
            return None
        return {mark for mark, only in ((".", point > comma), (",", comma > point)) if only.any()}

    def _parse_formatted(self, column: str, texts: pa.Array) -> Array:
        def first(where: Array) -> str:
            return texts[int(where.argmax())].as_py()

        point, comma = numeric.possible_marks(texts).values()
        if (words := ~(point | comma)).any():
            raise self.error(column, first(words), "is not a number; correct it or leave it empty")
        only_point = point > comma
        only_comma = comma > point
        if only_point.any() and only_comma.any():
            problem = f"has another decimal mark than {first(only_point)!r} in the same column"
            raise self.error(column, first(only_comma), f"{problem}; use one")
        if only_comma.any():
            mark = ","
        elif only_point.any() or not numeric.has_mark(texts).any():
            mark = "."
        else:
            mark = self._resolve_mark(column, texts, first(numeric.has_mark(texts)))
        values = numeric.to_numbers(texts, mark)
        if np.isinf(values).any():
            raise self.error(column, first(np.isinf(values)), "is too large")
        return values

    def _resolve_mark(self, column: str, texts: pa.Array, ambiguous: str) -> str:
        """Decide an ambiguous decimal mark from the whole column, or else from the others."""
        if self.separator is None and "." in ambiguous:
            return "."
        if numeric.only_groups_thousands(texts):
            return "," if "." in ambiguous else "."
        in_file = (self.parent or self)._marks_in_file
        if len(in_file) == 1:
            return next(iter(in_file))
        if "." in ambiguous and self.separator != ";" and not in_file:
            return "."
        small, large = sorted(numeric.to_numbers(pa.array([ambiguous]), m).item() for m in ".,")
        problem = (
            f"could be {small:g} or {large:g}; save the file as xlsx, or as comma-separated text "
            "with decimal points and no thousands separators"
        )
        raise self.error(column, ambiguous, problem)

    @cached_property
    def _marks_in_file(self) -> set[str]:
        return {mark for column in self for mark in self._marks(column) or ()}


def split_joined_keys(table: RawTable) -> RawTable:
    r"""Give each key of a first column named like "freq,unit,geo\TIME_PERIOD" its own column."""
    first = next(iter(table))
    keys_text, slash, _ = first.partition("\\")
    names = [name.strip() for name in keys_text.split(",")]
    if not slash or not all(names) or any(name in table.columns for name in names):
        return table
    labels = table[first].labels
    parts = [text.split(",") if len(names) > 1 else [text] for text in labels.categories]
    for text, keys in zip(labels.categories, parts, strict=True):
        if len(keys) != len(names):
            raise table.error(first, text, f"has {len(keys)} keys in place of {len(names)}")
    split = {
        name: Column.of(texts).take(labels.codes)
        for name, texts in zip(names, zip(*parts, strict=True), strict=True)
    }
    return replace(table, columns=split | {c: table[c] for c in table if c != first})


def melt(table: RawTable, labels: Mapping[str, str], key: str, value: str) -> RawTable:
    """Melt the columns in `labels` into one column `value`, with their labels in `key`."""
    table.check_unique(labels)
    count = len(table.lines)
    if count * len(labels) > _MAX_MELTED:
        raise InputError(
            f"{table.name} has {count:,} rows of {len(labels):,} values, over the limit of "
            f"{_MAX_MELTED:,} values; keep fewer rows with --select COLUMN=VALUE"
        )
    rows = np.tile(np.arange(count, dtype=np.int32), len(labels))
    which = np.repeat(np.arange(len(labels), dtype=np.int32), count)
    others = table.without(labels).take(rows)
    stacked = {
        key: Column.of(list(labels.values())).take(which),
        value: Column.concat([table[column] for column in labels]),
    }
    headers = {value: Column.of(list(labels)).take(which)}
    return replace(others.with_columns(stacked), headers=headers, parent=table.parent or table)
