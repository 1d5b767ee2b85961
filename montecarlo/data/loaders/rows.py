"""Keeping the rows that the user selects, and those of countries that exist."""

import re
import shlex
from collections.abc import Iterable

from montecarlo.data.loaders.finding import find_column
from montecarlo.data.loaders.options import ColumnOption, TableOptions
from montecarlo.data.selection import comma_list
from montecarlo.data.tables import RawTable
from montecarlo.data.tables.column import map_rows, trim
from montecarlo.data.tables.layout import name_key
from solvers.interface.errors import InputError, unknown

SHEET, FREQUENCY = "sheet", "frequency"  # can be selected though they are not columns


def select_option(role: str, column: str, value: str) -> str:
    """The option that keeps the rows with `value`, ready to paste."""
    return f"--select {shlex.quote(f'{role}.{column}={value}')}"


def quoted(values: Iterable[str]) -> str:
    """A column's values for a message."""
    return comma_list(repr(value[:60]) for value in values)


def select_rows(table: RawTable, role: str, options: TableOptions) -> RawTable:
    """The rows that meet every selection of a column that the table has."""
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
    """Whether the selection is of periods by their length, rather than of a column's value."""
    return name.lower() == FREQUENCY and option.value.lower() in ("annual", "quarterly", "monthly")


def drop_nonexistent(table: RawTable) -> tuple[RawTable, tuple[str, ...]]:
    """Without the rows that a square table keeps for countries before or after their time."""
    before = len(table.lines)
    markers = [c for c in table if re.fullmatch("countryexists[od]?", name_key(c))]
    for column in markers:
        table = table.take(
            map_rows(table[column].labels, lambda x: x.lower() not in ("0", "false"))
        )
    if not len(table.lines):
        raise InputError(f"{table.name} has no row whose countries exist")
    count = before - len(table.lines)
    note = f"{table.name}: {count:,} rows where {' or '.join(markers)} is 0 are left out."
    return table, (note,) if count else ()


def _with_values(table: RawTable, role: str, column: str, option: ColumnOption) -> RawTable:
    """A wish of "A|B" keeps those values, "-A" all others, and "-" all rows that have one."""
    labels = table[column].labels
    present = {label.casefold() for label in labels.categories}
    kept: set[str] = set()
    dropped: set[str] = set()
    for item in [option.value] if option.value.casefold() in present else option.value.split("|"):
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
        raise InputError(
            f"{select_option(role, column, option.value)} leaves no row of {table.name}"
        )
    return table.take(rows)
