"""What the user says about a command's tables: columns to read, rows to keep, factors to apply."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field

from montecarlo.data.countries import country_code
from montecarlo.data.loaders.names import ALIASES
from montecarlo.data.selection import comma_list
from solvers.interface.errors import InputError, unknown

TABLES = ("trade", "accounts", "gdp", "gravity")
MONEY = ("gdp_usd", "consumption_usd", "investment_usd", "government_usd")
_SCALED = ("trade", "accounts", *MONEY)

FlagText = (
    str | Sequence[str] | None
)  # an option's text, or its texts if it was given several times


def parse_pairs(texts: FlagText, flag: str, example: str) -> dict[str, str]:
    """The mapping in "a=x,b=y". A comma that no "name=" follows belongs to the value before it."""
    pairs: dict[str, str] = {}
    for text in [texts] if isinstance(texts, str) else texts or ():
        items: list[str] = []
        for part in filter(str.strip, text.split(",")):
            if "=" in part or not items:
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


def parse_columns(texts: FlagText) -> dict[str, str]:
    """The mapping in "exporter=from,value=usd"."""
    pairs = parse_pairs(texts, "--columns", "value=my_name")
    return {name.lower(): column for name, column in pairs.items()}


def parse_select(texts: FlagText) -> dict[str, str]:
    """The mapping in "unit=CP_MEUR,flow=Export|Import"."""
    return parse_pairs(texts, "--select", "unit=CP_MEUR")


def parse_scale(texts: FlagText) -> dict[str, float]:
    """The mapping in "trade=0.001"."""
    factors = {}
    for name, text in parse_pairs(texts, "--scale", "trade=0.001").items():
        try:
            factors[name.lower()] = float(text)
        except ValueError:
            raise InputError(f"--scale: {text!r} is not a number; write 0.001 or 1e-3") from None
    return factors


@dataclass(frozen=True)
class ColumnOption:
    """One entry of `columns` or `select`, as it bears on one table."""

    kind: str
    key: str  # as given, with any table's name in front
    value: str
    required: bool  # no other table can meet it


@dataclass(frozen=True, eq=False)
class TableOptions:
    """One set serves all of a command's tables, and remembers what none of them has met.

    A key such as "gdp.unit" is for that table alone.
    """

    columns: Mapping[str, str] = field(default_factory=dict)
    select: Mapping[str, str] = field(default_factory=dict)
    scale: Mapping[str, float] = field(default_factory=dict)
    shared: bool = True  # False if only one table is read
    _used: set[tuple[str, str]] = field(default_factory=set)
    _columns_seen: list[str] = field(default_factory=list)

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
    ) -> "TableOptions":
        """From a function's arguments, where a list of values stands for "A|B"."""
        rows = {
            column: "|".join(map(str, values)) if isinstance(values, list | tuple) else str(values)
            for column, values in (select or {}).items()
        }
        return cls(columns or {}, rows, scale or {})

    @classmethod
    def of(cls, options: "OptionsLike") -> "TableOptions":
        """The options as they are; a bare mapping gives the columns of a single table."""
        return options if isinstance(options, TableOptions) else cls(options or {}, shared=False)

    def for_table(self, kind: str, table: str) -> dict[str, ColumnOption]:
        """The entries of "columns" or "select" that bear on `table`, by field or column."""
        options: dict[str, ColumnOption] = {}
        for key, value in getattr(self, kind).items():
            scope, name = _split_scope(key)
            if scope == table or (scope is None and name not in options):
                options[name] = ColumnOption(
                    kind, key, value, required=bool(scope) or not self.shared
                )
        return options

    def mark_used(self, option: ColumnOption) -> None:
        """Record that a table has what `option` names."""
        self._used.add((option.kind, option.key))

    def record_columns(self, columns: Iterable[str]) -> None:
        """Record a table's columns, to suggest one later."""
        self._columns_seen.extend(columns)

    def check_all_used(self) -> None:
        """Refuse an entry that no table has met."""
        for key, column in self.columns.items():
            if ("columns", key) not in self._used:
                problem = (
                    f"none of these files is read for {key}"
                    if column in self._columns_seen
                    else f"no file has the column {column!r}{self._suggestion(column)}"
                )
                raise InputError(f"--columns {key}={column}: {problem}")
        for key in self.select:
            if ("select", key) not in self._used:
                column = _split_scope(key)[1]
                raise InputError(
                    f"--select {key}: no file has the column {column!r}{self._suggestion(column)}"
                )

    def _suggestion(self, column: str) -> str:
        names = list(dict.fromkeys(self._columns_seen))
        similar = [name for name in names if column.casefold() in name.casefold()]
        advice = unknown("column", column, names).partition(f"{column!r}")[2]
        return f"; did you mean {comma_list(map(repr, similar))}?" if similar else advice


OptionsLike = TableOptions | Mapping[str, str] | None


def _split_scope(key: str) -> tuple[str | None, str]:
    table, dot, name = key.partition(".")
    return (table.lower(), name) if dot and table.lower() in TABLES else (None, key)
