"""A table whose columns have been matched to fields, by their usual names or by the user."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeVar

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from montecarlo.data.advice import Fix, FixableError
from montecarlo.data.countries import could_be_aggregate, country_code, country_key
from montecarlo.data.loaders.measures import by_suitability
from montecarlo.data.loaders.names import (
    COUNTRY_FIELDS,
    LABEL_FIELDS,
    aliases,
    candidates,
    column_of_countries,
    find_column,
)
from montecarlo.data.loaders.options import (
    SHEET,
    ColumnOption,
    TableOptions,
    drop_nonexistent,
    select_rows,
    selecting,
)
from montecarlo.data.loaders.scope import Scope
from montecarlo.data.selection import comma_list
from solvers.interface.arrays import Array
from solvers.interface.errors import InputError, unknown
from sweeps.files import InputFile
from sweeps.tables.column import Column, map_rows, relabel
from sweeps.tables.formats import keeping_sheets
from sweeps.tables.layout import SeveralSheetsError, name_key
from sweeps.tables.numbers import FLAG, is_value
from sweeps.tables.table import RawTable, split_joined_keys

# A mapping of one of these may be meant for another of the command's files.
_IN_SEVERAL_FILES = (*COUNTRY_FIELDS, "year")
_PAIRED = ("trade", "gravity")
_SAMPLED_ROWS = 20
T = TypeVar("T")


def read_what_is_used(read: Callable[[TableOptions], T], options: TableOptions | None) -> T:
    """Read a whole table or, if that fails, only the rows within the request's scope."""
    options = options or TableOptions()
    with keeping_sheets():
        try:
            return read(options)
        except InputError as error:
            if options.scope == Scope():
                raise
            first = error.with_traceback(None)
        try:
            return read(replace(options, narrow=True))
        except _NothingInScopeError:
            raise first from None


class _NothingInScopeError(Exception):
    pass


@dataclass(frozen=True, eq=False)
class Fields:
    """A table, the column of each field found in it, and notes on what was done to it."""

    table: RawTable
    role: str  # trade, accounts, gdp or gravity
    options: TableOptions
    column: Mapping[str, str]
    extra_notes: tuple[str, ...] = ()
    computed: bool = False  # the values come from a formula, so no stated unit applies

    @classmethod
    def read(
        cls, file: InputFile, role: str, expected: Sequence[str], options: TableOptions | None
    ) -> "Fields":
        """Read `file` and apply the selections. The `expected` fields help to find its header."""
        options = options or TableOptions()
        hints = [name for field in expected for name in aliases(field)]
        sheet = options.for_table("select", role).get(SHEET)

        def is_unused(cells: list[str]) -> bool:
            return options.narrow and options.scope.is_about_others(cells, 1 + (role in _PAIRED))

        try:
            table = RawTable.read(
                file,
                header_hints=[*hints, *options.columns.values()],
                sheet=sheet.value if sheet else None,
                is_unused=is_unused,
            )
        except SeveralSheetsError as error:
            sheets = {f"{name} {titles}": name for name, titles in error.titles.items()}
            fixes = [selecting(role, SHEET, sheets[s]) for s in by_suitability(sheets, expected)]
            raise FixableError(str(error), fixes) from None
        if sheet and sheet.value == table.sheet:
            options.mark_used(sheet)
        table = split_joined_keys(table)
        options.columns_seen.extend(table)
        table, extra_notes = drop_nonexistent(select_rows(table, role, options))
        fields = cls(table, role, options, {}, extra_notes)
        if options.narrow:
            fields = fields.with_note("some rows that are not used have flaws, and are skipped.")
        skipped = f"{len(table.comments):,} lines of comments are skipped."
        return fields.with_note(skipped) if table.comments else fields

    def __contains__(self, field: str) -> bool:
        return field in self.column

    @cached_property
    def mapping(self) -> dict[str, ColumnOption]:
        """The user's `columns` entries for this table, by field."""
        return self.options.for_table("columns", self.role)

    @property
    def notes(self) -> tuple[str, ...]:
        """Which columns were taken for fields of another name, then the other notes."""
        guesses = [
            f"{column!r} as {field}"
            for field, column in self.column.items()
            if name_key(column) != name_key(field)
            and field not in ("period", "product")
            and column not in self.table.headers
        ]
        read = [f"{self.table.name}: read {', '.join(guesses)}."] if guesses else []
        return (*read, *self.extra_notes)

    def with_note(self, note: str) -> "Fields":
        """A copy with a note about the file added."""
        return replace(self, extra_notes=(*self.extra_notes, f"{self.table.name}: {note}"))

    def take(self, rows: Array) -> "Fields":
        """Select rows by position or by a mask."""
        return replace(self, table=self.table.take(rows))

    def with_fields(self, table: RawTable | None = None, /, **columns: str) -> "Fields":
        """A copy with these fields assigned to these columns, perhaps of a new table."""
        self.table.check_unique(columns.values())
        return replace(self, table=table or self.table, column={**self.column, **columns})

    def find(self, *names: str) -> "Fields":
        """A copy with a column assigned to each of the fields `names` that the table has."""
        fields = self
        for field in names:
            if column := self.mapped(field):
                fields = fields.with_fields(**{field: column})
            elif columns := candidates(self.table, field):
                fields = fields.with_fields(**{field: columns[0]})
                fields = fields._note_alternatives(field, columns[1:])
        return fields

    def find_country(self) -> "Fields":
        """A copy with the country's column found by its name or, failing that, by its content."""
        fields = self.find("country")
        column = None if "country" in fields else column_of_countries(self.table)
        return fields.with_fields(country=column) if column else fields

    def in_scope(self, *, by_year: bool = True) -> "Fields":
        """Drop the rows of other countries and years, if the options say to."""
        if not self.options.narrow:
            return self
        scope = self.options.scope
        used = np.ones(len(self.table.lines), dtype=bool)
        if by_year and "year" in self:
            used = map_rows(self.table[self.column["year"]].labels, scope.has_period)
        sides = [
            relabel(self._with_names(field), self.renamed)
            for field in COUNTRY_FIELDS
            if field in self
        ]
        in_years = used.copy()
        for labels in sides:
            used &= map_rows(labels, scope.has_country)
        if not used.any():
            raise _NothingInScopeError
        # "-NZL" is checked against the table's countries, so each of those keeps one row.
        for labels in sides:
            for label in labels.categories:
                rows = np.flatnonzero(in_years & (labels == label))
                if country_key(label) in scope.excluded and len(rows):
                    used[max(rows[:_SAMPLED_ROWS], key=self._count_values)] = True
        return self.take(used)

    def _count_values(self, row: int) -> int:
        return sum(is_value(cells[row]) for cells in self.table.columns.values())

    def mapped(self, field: str) -> str | None:
        """The column that the user maps to `field`, if this table has it."""
        if not (option := self.mapping.get(field)):
            return None
        if column := find_column(self.table, option.value):
            self.options.mark_used(option)
        elif option.required or field not in _IN_SEVERAL_FILES:
            raise InputError(f"{self.table.name}: {unknown('column', option.value, self.table)}")
        return column

    def require(self, *fields: str) -> None:
        """Refuse a table that lacks one of `fields`."""
        for field in fields:
            if field not in self:
                problem = (
                    f"{self.table.name} has no column for {field}; its columns are "
                    f"{comma_list(self.table)}. Rename one, or map it: --columns {field}=NAME"
                )
                word = field.partition("_")[0]
                alike = [
                    c for c in self.table if word in c.lower() and c not in self.column.values()
                ]
                fixes = [Fix({"columns": {field: c}}, f"it is {c!r}") for c in alike[:2]]
                raise FixableError(problem, fixes)

    def strip_flags(self, *columns: str) -> "Fields":
        """A copy without the flags, such as "p" for provisional, after numbers in `columns`."""
        fields = self
        for column in columns:
            cells = self.table[column]
            if cells.contains(" ") and (flagged := cells.matches(FLAG)).any():
                bare = Column(pc.replace_substring_regex(cells.texts, FLAG, r"\1\2"), cells.codes)
                fields = fields.with_fields(fields.table.with_columns({column: bare})).with_note(
                    f"the flags of {flagged.sum():,} values, such as "
                    f"{cells[flagged.argmax()]!r}, are ignored."
                )
        return fields

    def numbers(self, field: str) -> Array:
        """The field as floats, NaN where missing."""
        return self.table.numbers(self.column[field])

    def labels(self, field: str) -> pd.Categorical:
        """The field as text, with spellings that differ only in case or a full stop unified."""
        labels = self._require_filled(field, self.table[self.column[field]].labels)
        return _unify_spellings(labels, lambda label: label.casefold().removesuffix("."))

    def countries(self, *fields: str) -> list[pd.Categorical]:
        """The fields as countries in capitals, with one spelling each and shared categories."""
        filled = (self._require_filled(field, self._with_names(field)) for field in fields)
        sides = [relabel(labels, self.renamed) for labels in filled]
        names = sorted({name for side in sides for name in side.categories})
        both = np.concatenate([side.set_categories(names).codes for side in sides])
        labels = pd.Categorical.from_codes(both, names, validate=False)
        labels = _unify_spellings(labels, country_key)
        count = len(self.table.lines)
        return [labels[k * count : (k + 1) * count] for k in range(len(fields))]

    def renamed(self, label: str) -> str:
        """A country's label in capitals, or the ISO3 code that the user maps it to."""
        for name, option in self.mapping.items():
            if option.value.casefold() == label.casefold() and (code := country_code(name)):
                self.options.mark_used(option)
                return code
        return label.upper()

    def described_as_aggregates(self, *fields: str) -> set[str]:
        """The unknown codes whose name in another column is that of a group of countries."""
        groups = set()
        for field in fields:
            codes = self.table[self.column[field]].labels
            for code in codes.categories:
                if not country_code(code) and not could_be_aggregate(code):
                    row = np.argmax(codes == code)
                    if any(could_be_aggregate(self.table[c][row]) for c in self._family(field)):
                        groups.add(self.renamed(code))
        return groups

    def _family(self, field: str) -> list[str]:
        """The columns that name the same country as the field's own: by code, name or number."""
        key = name_key(self.column[field])
        return candidates(self.table, next((f for f in COUNTRY_FIELDS if key in aliases(f)), field))

    def _with_names(self, field: str) -> pd.Categorical:
        """Fill a blank code, as that of "Other Asia, nes", from another column of names."""
        cells = self.table[self.column[field]]
        if "" in cells.labels.categories:
            rows = np.arange(len(cells.codes))
            for other in self._family(field):
                filled_in = Column.concat([cells, self.table[other]])
                cells = filled_in.take(np.where(cells.filled, rows, rows + len(rows)))
        return cells.labels

    def _require_filled(self, field: str, labels: pd.Categorical) -> pd.Categorical:
        if "" in labels.categories:
            problem = self.table.error(self.column[field], "", f"names no {field}")
            fix = selecting(self.role, self.column[field], "-", "such rows can be left out")
            raise FixableError(str(problem), [fix])
        return labels

    def _note_alternatives(self, field: str, alternatives: list[str]) -> "Fields":
        if field == "gdp":
            others = [c for c in self.table if "gdp" in c.lower() and c != self.column[field]]
            alternatives = list(dict.fromkeys([*alternatives, *others]))
        if not alternatives or (field in LABEL_FIELDS and field != "sector"):
            return self
        return self.with_note(
            f"{self.column[field]!r} is taken as {field}, and not "
            f"{comma_list(map(repr, alternatives))}; choose with --columns {field}=NAME."
        )


def _unify_spellings(labels: pd.Categorical, key: Callable[[str], str]) -> pd.Categorical:
    """Replace labels that share a `key` by the commonest of them."""
    keys = {label: key(label) for label in labels.categories}
    if len(set(keys.values())) == len(keys):
        return labels
    by_count = labels.categories[np.argsort(-np.bincount(labels.codes), kind="stable")]
    commonest = {keys[label]: label for label in reversed(by_count)}
    return relabel(labels, lambda label: commonest[keys[label]])
