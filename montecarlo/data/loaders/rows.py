"""Keeping the rows that the user selects, and those of countries that exist."""

import re
import shlex
from collections.abc import Iterable

from montecarlo.data.loaders.finding import named
from montecarlo.data.loaders.options import Options, Wish
from montecarlo.data.selection import listing
from montecarlo.data.tables import Table
from montecarlo.data.tables.column import spread, trim
from montecarlo.data.tables.layout import plain
from solvers.interface.errors import InputError, unknown

SHEET, FREQUENCY = "sheet", "frequency"  # can be selected though they are not columns


def select_option(role: str, column: str, value: str) -> str:
    """The option that keeps the rows with `value`, ready to paste."""
    return f"--select {shlex.quote(f'{role}.{column}={value}')}"


def shown(values: Iterable[str]) -> str:
    """A column's values for a message."""
    return listing(repr(value[:60]) for value in values)


def selected(table: Table, role: str, options: Options) -> Table:
    """The rows that meet every selection of a column that the table has."""
    for name, wish in options.wishes("select", role).items():
        if is_frequency(name, wish):
            continue
        if column := named(table, name):
            table = _with_values(table, role, column, wish)
            options.meet(wish)
        elif wish.binding and name != SHEET:
            raise InputError(f"{table.name}: {unknown('column', name, table)}")
    return table


def is_frequency(name: str, wish: Wish) -> bool:
    """Whether the selection is of periods by their length, rather than of a column's value."""
    return name.lower() == FREQUENCY and wish.value.lower() in ("annual", "quarterly", "monthly")


def existing(table: Table) -> tuple[Table, tuple[str, ...]]:
    """Without the rows that a square table keeps for countries before or after their time."""
    before = len(table.lines)
    markers = [c for c in table if re.fullmatch("countryexists[od]?", plain(c))]
    for column in markers:
        table = table.take(spread(table[column].labels, lambda x: x.lower() not in ("0", "false")))
    if not len(table.lines):
        raise InputError(f"{table.name} has no row whose countries exist")
    count = before - len(table.lines)
    note = f"{table.name}: {count:,} rows where {' or '.join(markers)} is 0 are left out."
    return table, (note,) if count else ()


def _with_values(table: Table, role: str, column: str, wish: Wish) -> Table:
    """A wish of "A|B" keeps those values, "-A" all others, and "-" all rows that have one."""
    labels = table[column].labels
    held = {label.casefold() for label in labels.categories}
    kept: set[str] = set()
    dropped: set[str] = set()
    for item in [wish.value] if wish.value.casefold() in held else wish.value.split("|"):
        value = trim(item).casefold()
        negative = value.startswith("-") and value not in held
        value = value[1:].strip() if negative else value
        if value and value not in held:
            scoping = f". To select in one table alone, put its name first, as in gdp.{column}"
            raise InputError(
                f"{table.name} has no row whose {column} is {item.strip().removeprefix('-')!r}; "
                f"it has {shown(labels.categories)}{'' if wish.binding else scoping}"
            )
        (dropped if negative else kept).add(value)
    wanted = (kept or held) - dropped
    rows = spread(labels, lambda label: label.casefold() in wanted)
    if not rows.any():
        raise InputError(f"{select_option(role, column, wish.value)} leaves no row of {table.name}")
    return table.take(rows)
