"""What the user says about a command's tables: columns to read, rows to keep, factors to apply."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field

from montecarlo.data.countries import country_code
from montecarlo.data.loaders.names import ALIASES
from montecarlo.data.selection import listing
from solvers.interface.errors import InputError, unknown

TABLES = ("trade", "accounts", "gdp", "gravity")
MONEY = ("gdp_usd", "consumption_usd", "investment_usd", "government_usd")
_SCALED = ("trade", "accounts", *MONEY)

Typed = str | Sequence[str] | None  # an option's text, or its texts if it was given several times


def parse_pairs(typed: Typed, option: str, example: str) -> dict[str, str]:
    """The mapping in "a=x,b=y". A comma that no "name=" follows belongs to the value before it."""
    pairs: dict[str, str] = {}
    for text in [typed] if isinstance(typed, str) else typed or ():
        items: list[str] = []
        for part in filter(str.strip, text.split(",")):
            if "=" in part or not items:
                items.append(part)
            else:
                items[-1] += f",{part}"
        for item in items:
            name, _, value = (part.strip() for part in item.partition("="))
            if not (name and value):
                raise InputError(f"{option}: cannot read {item!r}; write it as {example}")
            if pairs.setdefault(name, value) != value:
                raise InputError(f"{option} gives {name} twice")
    return pairs


def parse_columns(typed: Typed) -> dict[str, str]:
    """The mapping in "exporter=from,value=usd"."""
    pairs = parse_pairs(typed, "--columns", "value=my_name")
    return {name.lower(): column for name, column in pairs.items()}


def parse_select(typed: Typed) -> dict[str, str]:
    """The mapping in "unit=CP_MEUR,flow=Export|Import"."""
    return parse_pairs(typed, "--select", "unit=CP_MEUR")


def parse_scale(typed: Typed) -> dict[str, float]:
    """The mapping in "trade=0.001"."""
    factors = {}
    for name, text in parse_pairs(typed, "--scale", "trade=0.001").items():
        try:
            factors[name.lower()] = float(text)
        except ValueError:
            raise InputError(f"--scale: {text!r} is not a number; write 0.001 or 1e-3") from None
    return factors


@dataclass(frozen=True)
class Wish:
    """One entry of `columns` or `select`, as it bears on one table."""

    option: str
    key: str  # as given, with any table's name in front
    value: str
    binding: bool  # no other table can meet it


@dataclass(frozen=True, eq=False)
class Options:
    """One set serves all of a command's tables, and remembers what none of them has met.

    A key such as "gdp.unit" is for that table alone.
    """

    columns: Mapping[str, str] = field(default_factory=dict)
    select: Mapping[str, str] = field(default_factory=dict)
    scale: Mapping[str, float] = field(default_factory=dict)
    shared: bool = True  # False if only one table is read
    _met: set[tuple[str, str]] = field(default_factory=set)
    _seen: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        for key in self.columns:
            name = _scoped(key)[1]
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
    ) -> "Options":
        """From a function's arguments, where a list of values stands for "A|B"."""
        rows = {
            column: "|".join(map(str, values)) if isinstance(values, list | tuple) else str(values)
            for column, values in (select or {}).items()
        }
        return cls(columns or {}, rows, scale or {})

    @classmethod
    def of(cls, options: "OptionsLike") -> "Options":
        """The options as they are; a bare mapping gives the columns of a single table."""
        return options if isinstance(options, Options) else cls(options or {}, shared=False)

    def wishes(self, option: str, table: str) -> dict[str, Wish]:
        """The entries of "columns" or "select" that bear on `table`, by field or column."""
        found: dict[str, Wish] = {}
        for key, value in getattr(self, option).items():
            scope, name = _scoped(key)
            if scope == table or (scope is None and name not in found):
                found[name] = Wish(option, key, value, binding=bool(scope) or not self.shared)
        return found

    def meet(self, wish: Wish) -> None:
        """Record that a table has what `wish` names."""
        self._met.add((wish.option, wish.key))

    def saw(self, columns: Iterable[str]) -> None:
        """Record a table's columns, to suggest one later."""
        self._seen.extend(columns)

    def check_all_met(self) -> None:
        """Refuse an entry that no table has met."""
        for key, column in self.columns.items():
            if ("columns", key) not in self._met:
                problem = (
                    f"none of these files is read for {key}"
                    if column in self._seen
                    else f"no file has the column {column!r}{self._alike(column)}"
                )
                raise InputError(f"--columns {key}={column}: {problem}")
        for key in self.select:
            if ("select", key) not in self._met:
                column = _scoped(key)[1]
                raise InputError(
                    f"--select {key}: no file has the column {column!r}{self._alike(column)}"
                )

    def _alike(self, column: str) -> str:
        names = list(dict.fromkeys(self._seen))
        alike = [name for name in names if column.casefold() in name.casefold()]
        advice = unknown("column", column, names).partition(f"{column!r}")[2]
        return f"; did you mean {listing(map(repr, alike))}?" if alike else advice


OptionsLike = Options | Mapping[str, str] | None


def _scoped(key: str) -> tuple[str | None, str]:
    table, dot, name = key.partition(".")
    return (table.lower(), name) if dot and table.lower() in TABLES else (None, key)
