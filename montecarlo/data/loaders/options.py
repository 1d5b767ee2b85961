"""A command's options for its tables: columns to read, rows to select, and factors to scale by."""

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from montecarlo.data.advice import Fix
from montecarlo.data.countries import country_code
from montecarlo.data.loaders.names import ALIASES, find_column
from montecarlo.data.loaders.scope import Scope
from montecarlo.data.selection import comma_list
from solvers.interface.errors import InputError, unknown
from sweeps.tables.column import map_rows, trim
from sweeps.tables.layout import name_key
from sweeps.tables.table import RawTable

TABLES = ("trade", "accounts", "gdp", "gravity")
MONEY = ("gdp_usd", "consumption_usd", "investment_usd", "government_usd")
_SCALED = ("trade", "accounts", *MONEY)

FlagText = str | Sequence[str] | None  # a flag's text, or its texts if it is repeated
SHEET = "sheet"  # --select takes these two, although they are not columns
FREQUENCY = "frequency"


def parse_pairs(texts: FlagText, flag: str, example: str) -> dict[str, str]:
    """Parse "a=x,b=y". A comma that no "name=" follows belongs to the value before it."""
    pairs: dict[str, str] = {}
    texts = [texts] if isinstance(texts, str) else texts
    for text in texts or ():
        items: list[str] = []
        for part in filter(str.strip, text.split(",")):
            if not items or ("=" in part and not re.search(r"\d ?= ?100\b", part)):  # "2010=100"
                items.append(part)
            else:
                items[-1] += f",{part}"
        for item in items:
            name, _, value = (part.strip() for part in item.partition("="))
            if not (name and value):
                raise InputError(f"{flag}: cannot read {item!r}; write it as {example}")
            if pairs.setdefault(name, value) != value:
                raise InputError(f"{flag} gives {name} twice")
    return pairs


def parse_flags(columns: FlagText, select: FlagText, scale: FlagText) -> dict[str, Any]:
    """Parse --columns, --select and --scale into keyword arguments of the same names."""
    names = parse_pairs(columns, "--columns", "value=my_name")
    rows = parse_pairs(select, "--select", "unit=CP_MEUR")
    factors = {}
    for name, text in parse_pairs(scale, "--scale", "trade=0.001").items():
        try:
            factors[name.lower()] = float(text)
        except ValueError:
            raise InputError(f"--scale: {text!r} is not a number; write 0.001 or 1e-3") from None
    return {"columns": {k.lower(): v for k, v in names.items()}, "select": rows, "scale": factors}


@dataclass(frozen=True)
class ColumnOption:
    """One entry of `columns` or `select`, as it applies to one table."""

    kind: str  # "columns" or "select"
    key: str  # as given, with any table's name in front
    value: str
    required: bool  # this table must have it, since the key names the table


@dataclass(frozen=True, eq=False)
class TableOptions:
    """The options for all of a command's tables. It tracks which entries have been used.

    A key such as "gdp.unit" is for that table alone.
    """

    columns: Mapping[str, str] = field(default_factory=dict)
    select: Mapping[str, str] = field(default_factory=dict)
    scale: Mapping[str, float] = field(default_factory=dict)
    scope: Scope = field(default_factory=Scope)
    narrow: bool = False  # skip the rows outside the scope
    _used: set[tuple[str, str]] = field(default_factory=set)
    columns_seen: list[str] = field(default_factory=list)  # for suggestions in error messages

    def __post_init__(self) -> None:
        for key in self.columns:
            name = _split_scope(key)[1]
            if name not in ALIASES and not country_code(name):
                raise InputError(f"columns: {unknown('field', name, ALIASES)}")
        for name, factor in self.scale.items():
            if name not in _SCALED:
                raise InputError(f"scale: {unknown('table or field', name, _SCALED)}")
            if not 0 < factor < math.inf:
                raise InputError(f"scale: the factor for {name} must be positive, not {factor:g}")

    @classmethod
    def given(
        cls,
        columns: Mapping[str, str] | None = None,
        select: Mapping[str, str | Sequence[str]] | None = None,
        scale: Mapping[str, float] | None = None,
        scope: Scope | None = None,
    ) -> "TableOptions":
        """Build from a function's arguments, in which a list of values stands for "A|B"."""
        rows = {
            column: "|".join(map(str, values)) if isinstance(values, list | tuple) else str(values)
            for column, values in (select or {}).items()
        }
        return cls(columns or {}, rows, scale or {}, scope or Scope())

    def for_table(self, kind: str, table: str) -> dict[str, ColumnOption]:
        """The entries of "columns" or "select" that apply to `table`, by field or column."""
        options: dict[str, ColumnOption] = {}
        for key, value in getattr(self, kind).items():
            scope, name = _split_scope(key)
            if scope == table or (scope is None and name not in options):
                options[name] = ColumnOption(kind, key, value, required=bool(scope))
        return options

    def mark_used(self, option: ColumnOption) -> None:
        """Record that a table has what `option` names."""
        self._used.add((option.kind, option.key))

    def check_all_used(self) -> None:
        """Raise an error for an entry that applied to no table."""
        for key, column in self.columns.items():
            if ("columns", key) not in self._used:
                problem = f"none of these files is read for {key}"
                if column not in self.columns_seen:
                    problem = self._no_such_column(column)
                raise InputError(f"--columns {key}={column}: {problem}")
        for key in self.select:
            if ("select", key) not in self._used:
                raise InputError(f"--select {key}: {self._no_such_column(_split_scope(key)[1])}")

    def _no_such_column(self, column: str) -> str:
        names = list(dict.fromkeys(self.columns_seen))
        advice = unknown("column", column, names).partition(f"{column!r}")[2]
        if similar := [name for name in names if column.casefold() in name.casefold()]:
            advice = f"; did you mean {comma_list(map(repr, similar))}?"
        return f"no file has the column {column!r}{advice}"


def _split_scope(key: str) -> tuple[str | None, str]:
    table, dot, name = key.partition(".")
    return (table.lower(), name) if dot and table.lower() in TABLES else (None, key)


def selecting(role: str, column: str, value: str, when: str = "") -> Fix:
    """The fix that keeps a table's rows with `value`."""
    return Fix({"select": {f"{role}.{column}": value}}, when)


def quoted(values: Iterable[str]) -> str:
    """List a column's values in quotes, for a message."""
    return comma_list(repr(value[:60]) for value in values)


def select_rows(table: RawTable, role: str, options: TableOptions) -> RawTable:
    """Apply every `select` entry that names a column of the table."""
    for name, option in options.for_table("select", role).items():
        if is_frequency(name, option):
            continue
        if column := find_column(table, name):
            table = _with_values(table, role, column, option)
            options.mark_used(option)
        elif option.required and name != SHEET:
            raise InputError(f"{table.name}: {unknown('column', name, table)}")
    return table


def is_frequency(name: str, option: ColumnOption) -> bool:
    """Whether the entry selects periods by frequency, rather than rows by a column's value."""
    return name.lower() == FREQUENCY and option.value.lower() in ("annual", "quarterly", "monthly")


def drop_nonexistent(table: RawTable) -> tuple[RawTable, tuple[str, ...]]:
    """Drop the rows of countries that did not exist in their year; also return notes."""
    before = len(table.lines)
    markers = [c for c in table if re.fullmatch("countryexists[od]?", name_key(c))]
    for column in markers:
        exists = map_rows(table[column].labels, lambda x: x.lower() not in ("0", "false"))
        table = table.take(exists)
    if not len(table.lines):
        raise InputError(f"{table.name} has no row whose countries exist")
    count = before - len(table.lines)
    note = f"{table.name}: {count:,} rows where {' or '.join(markers)} is 0 are left out."
    return table, (note,) if count else ()


def _with_values(table: RawTable, role: str, column: str, option: ColumnOption) -> RawTable:
    """Select rows: "A|B" keeps those values, "-A" all others, and "-" all that are not empty."""
    labels = table[column].labels
    present = {label.casefold() for label in labels.categories}
    kept: set[str] = set()
    dropped: set[str] = set()
    items = [option.value] if option.value.casefold() in present else option.value.split("|")
    for item in items:
        value = trim(item).casefold()
        negative = value.startswith("-") and value not in present
        value = value[1:].strip() if negative else value
        if value and value not in present:
            scoping = f". To select in one table alone, put its name first, as in gdp.{column}"
            raise InputError(
                f"{table.name} has no row whose {column} is {item.strip().removeprefix('-')!r}; "
                f"it has {quoted(labels.categories)}{'' if option.required else scoping}"
            )
        (dropped if negative else kept).add(value)
    wanted = (kept or present) - dropped
    rows = map_rows(labels, lambda label: label.casefold() in wanted)
    if not rows.any():
        raise InputError(f"--select {role}.{column}={option.value} leaves no row of {table.name}")
    return table.take(rows)
