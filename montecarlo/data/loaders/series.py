"""Finding a variable: in a column, in a formula of columns, or in some rows of a long table."""

import re
from dataclasses import replace
from functools import partial

import numpy as np
import pyarrow as pa

from montecarlo.data.loaders.columns import Fields
from montecarlo.data.loaders.finding import find_column
from montecarlo.data.loaders.names import FORMULAS, SERIES
from montecarlo.data.loaders.options import ColumnOption
from montecarlo.data.loaders.wide import VALUE, melt_periods
from montecarlo.data.tables.column import Column, map_rows
from montecarlo.data.tables.layout import name_key

_VALUE_COLUMNS = ("value", "obsvalue")


def to_long(fields: Fields, time: str, variable: str) -> Fields:
    """With the column that holds the numbers of all the table's series, if it has or needs one."""
    if time not in fields and not in_columns(fields, variable):
        fields = melt_periods(fields, time)
    columns = [c for c in fields.table if name_key(c.partition(":")[0]) in _VALUE_COLUMNS]
    return fields.with_fields(**{VALUE: columns[0]}) if columns and VALUE not in fields else fields


def find_variable(
    fields: Fields, variable: str, *, by_default: bool = False, derive: bool = True
) -> Fields:
    """The table, or the rows of it, with `variable`; without it, if it is nowhere.

    `by_default`, a long table is taken to hold nothing else. `derive` allows a known formula.
    """
    in_column = in_columns(fields, variable, derive=derive)
    if in_column and in_column.column[variable] != fields.column.get(VALUE):
        return values_as(in_column, None)
    if in_rows := _in_rows(
        fields, variable, fields.mapping.get(variable) if not in_column else None
    ):
        return in_rows
    fields.mapped(variable)  # refuses a name that is nowhere
    return values_as(in_column or fields, variable if in_column or by_default else None)


def in_columns(fields: Fields, variable: str, *, derive: bool = True) -> Fields | None:
    """The table with `variable` in a column of its own, or computed from several."""
    option = fields.mapping.get(variable)
    if option and not find_column(fields.table, option.value):
        if computed := _from_formula(fields, variable, option.value):
            fields.options.mark_used(option)
        return computed
    if variable in (found := fields.find(variable)):
        return found
    return (
        _from_formula(fields, variable, FORMULAS[variable])
        if derive and variable in FORMULAS
        else None
    )


def _in_rows(fields: Fields, variable: str, option: ColumnOption | None) -> Fields | None:
    """The rows of the series that the user names as `variable`, or that is known to be it."""
    if VALUE not in fields:
        return None
    table = fields.table
    others = [
        column
        for column in table
        if column not in fields.column.values() and not table.is_numeric(column)
    ]
    for name in [option.value] if option else [*SERIES.get(variable, ()), variable]:
        for column in others:
            rows = map_rows(table[column].labels, partial(_is_series, name))
            if rows.any():
                if option:
                    fields.options.mark_used(option)
                found = values_as(fields.take(rows), variable)
                return found.with_note(f"rows whose {column} is {name!r} are read as {variable}.")
    return None


def values_as(fields: Fields, variable: str | None) -> Fields:
    """With the long table's values as `variable`, or as nothing."""
    column = {field: name for field, name in fields.column.items() if field != VALUE}
    if variable and VALUE in fields:
        column[variable] = fields.column[VALUE]
    return replace(fields, column=column)


def _is_series(name: str, label: str) -> bool:
    return name.casefold() in (label.casefold(), label.partition(":")[0].casefold())


def _from_formula(fields: Fields, variable: str, formula: str) -> Fields | None:
    """Columns multiplied and divided, as in "gdp/xr"; None unless the table has them all."""
    terms = [
        (sign, find_column(fields.table, name))
        for sign, name in re.findall(r"([*/]?)([^*/]+)", formula)
    ]
    columns = [(sign, column) for sign, column in terms if column]
    if len(columns) < max(2, len(terms)):
        return None
    with np.errstate(all="ignore"):
        powers = [fields.table.numbers(c) ** (-1 if sign == "/" else 1) for sign, c in columns]
        values = np.prod(powers, axis=0)
    # With an exponent, 1.234 cannot be taken for thousands.
    texts = pa.array([f"{value:.17e}" if np.isfinite(value) else "" for value in values])
    table = fields.table.with_columns({formula: Column.of(texts)})
    return replace(fields.with_fields(table, **{variable: formula}), computed=True)
