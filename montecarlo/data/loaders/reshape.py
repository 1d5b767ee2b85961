"""Finding a variable in any layout: a column, a formula, rows of a long table, or a wide table."""

import re
import shlex
from dataclasses import replace
from functools import partial

import numpy as np
import pyarrow as pa

from montecarlo.data.countries import country_code
from montecarlo.data.loaders.columns import Fields
from montecarlo.data.loaders.names import FORMULAS, SERIES, find_column
from montecarlo.data.loaders.options import ColumnOption
from montecarlo.data.loaders.periods import is_period
from sweeps.tables.column import Column, map_rows
from sweeps.tables.layout import name_key
from sweeps.tables.numbers import is_missing, is_value
from sweeps.tables.table import melt

_VALUE_COLUMNS = ("value", "obsvalue")
VALUE = "value"
# The fields to fall back on if the table has no exporter or importer.
_SIDES = {"exporter": ("reporter", "country"), "importer": ("partner",)}
PAIR_FIELDS = ("year", "exporter", "importer", "reporter", "partner")


def to_long(fields: Fields, time: str, variable: str) -> Fields:
    """Find the column that holds the values of all series, melting periods if necessary."""
    if time not in fields and not in_columns(fields, variable):
        fields = melt_periods(fields, time)
    columns = [c for c in fields.table if name_key(c.partition(":")[0]) in _VALUE_COLUMNS]
    return fields.with_fields(**{VALUE: columns[0]}) if columns and VALUE not in fields else fields


def find_variable(
    fields: Fields, variable: str, *, by_default: bool = False, derive: bool = True
) -> Fields:
    """The table, or the rows of it, that hold `variable`; if none do, the field stays unset.

    With `by_default`, a long table is taken to hold nothing else. `derive` allows a known formula.
    """
    in_column = in_columns(fields, variable, derive=derive)
    if in_column and in_column.column[variable] != fields.column.get(VALUE):
        return values_as(in_column, None)
    option = None if in_column else fields.mapping.get(variable)
    if in_rows := _in_rows(fields, variable, option):
        return in_rows
    fields.mapped(variable)  # refuses a name that is nowhere
    return values_as(in_column or fields, variable if in_column or by_default else None)


def in_columns(fields: Fields, variable: str, *, derive: bool = True) -> Fields | None:
    """Find `variable` in a column of its own, or compute it from several; else return None."""
    option = fields.mapping.get(variable)
    if option and not find_column(fields.table, option.value):
        if computed := _from_formula(fields, variable, option.value):
            fields.options.mark_used(option)
        return computed
    with_column = fields.find(variable)
    if variable in with_column:
        return with_column
    formula = FORMULAS.get(variable) if derive else None
    return _from_formula(fields, variable, formula) if formula else None


def _in_rows(fields: Fields, variable: str, option: ColumnOption | None) -> Fields | None:
    """Select the rows of the series that the user maps to `variable`, or that is known as it."""
    if VALUE not in fields:
        return None
    table = fields.table
    others = [c for c in table if c not in fields.column.values() and not table.is_numeric(c)]
    names = [option.value] if option else [*SERIES.get(variable, ()), variable]
    for name in names:
        for column in others:
            rows = map_rows(table[column].labels, partial(_is_series, name))
            if rows.any():
                if option:
                    fields.options.mark_used(option)
                series = values_as(fields.take(rows), variable)
                return series.with_note(f"rows whose {column} is {name!r} are read as {variable}.")
    return None


def values_as(fields: Fields, variable: str | None) -> Fields:
    """Assign the long table's column of values to `variable`, or to no field."""
    column = {field: name for field, name in fields.column.items() if field != VALUE}
    if variable and VALUE in fields:
        column[variable] = fields.column[VALUE]
    return replace(fields, column=column)


def _is_series(name: str, label: str) -> bool:
    return name.casefold() in (label.casefold(), label.partition(":")[0].casefold())


def _from_formula(fields: Fields, variable: str, formula: str) -> Fields | None:
    """Evaluate a product of columns, as in "gdp/xr"; None unless the table has them all."""
    parts = re.findall(r"([*/]?)([^*/]+)", formula)
    terms = [(sign, find_column(fields.table, name)) for sign, name in parts]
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


def melt_periods(fields: Fields, field: str) -> Fields:
    """Melt the columns named like periods, if there are any, into `field` and a value."""
    table = fields.table
    # "2005", "X2005" as R writes it, or "2005 in 1000 USD"
    labels = {c: re.sub(r"^[X_](?=\d)| in .*", "", c) for c in table if re.search(r"\d{4}", c)}
    labels = {column: label for column, label in labels.items() if is_period(label)}
    if not labels:
        return fields
    # Columns of another frequency are often there, but empty in the selected rows.
    empty = {c for c in labels if is_missing(table[c].compact().texts).all()}
    if filled := {column: label for column, label in labels.items() if column not in empty}:
        table = table.without(empty)
        labels = filled
    return _melt(fields.with_fields(table), labels, field)


def melt_countries(fields: Fields, field: str, beside: str | None = None) -> Fields:
    """Melt the columns named like countries, or like the labels of the field `beside`."""
    table = fields.table
    row_labels = table[fields.column[beside]].labels.categories if beside else ()
    row_labels = set(map(str.upper, row_labels))
    labels = {
        column: column
        for column in table
        if column not in fields.column.values()
        and (column.upper() in row_labels or country_code(fields.renamed(column)))
        and all(map(is_value, table[column].sample))
    }
    return _melt(fields, labels, field) if len(labels) > 1 else fields


def _melt(fields: Fields, labels: dict[str, str], field: str) -> Fields:
    key, value = (name if name not in fields.table else f"{name}*" for name in (field, VALUE))
    return fields.with_fields(melt(fields.table, labels, key, value), **{field: key, VALUE: value})


def with_pairs(fields: Fields) -> Fields:
    """Find the year, exporter and importer, as far as they have columns."""
    fields = fields.find("year")
    for side, fallbacks in _SIDES.items():
        # The user's mapping comes before any guess.
        column = fields.mapped(side) or fields.mapped(fallbacks[0])
        for field in (side, *fallbacks):
            column = column or fields.find(field).column.get(field)
        if column:
            fields = fields.with_fields(**{side: column})
    if fields.column.get("exporter", "") == fields.column.get("importer"):
        guessed = "importer" if "exporter" in fields.mapping else "exporter"
        fields = replace(fields, column={f: c for f, c in fields.column.items() if f != guessed})
    return fields


def with_pair_values(fields: Fields, field: str) -> Fields:
    """Get `field` into one column, melting columns for years or for partners if necessary."""
    if field not in fields:
        fields = in_columns(fields, field) or _from_wide(fields, field)
    fields.require("exporter", "importer", field)
    return fields.in_scope().strip_flags(fields.column[field])


def _from_wide(fields: Fields, field: str) -> Fields:
    fields.mapped(field)  # refuses a name that is nowhere
    if "exporter" not in fields or "importer" not in fields:
        fields = _melt_matrix(fields)
    else:
        fields = to_long(fields, "year", field)
    return values_as(fields, field)


def _melt_matrix(fields: Fields) -> Fields:
    table = fields.table
    down, across = ("importer", "exporter") if "importer" in fields else ("exporter", "importer")
    if down not in fields:
        first = next(c for c in (*table, "") if c not in fields.column.values())
        if not first or not any(x in table.columns or country_code(x) for x in table[first].sample):
            return fields
        fields = fields.with_fields(**{down: first})
    long = melt_countries(fields, across, beside=down)
    if VALUE not in long:
        return fields
    reverse = shlex.quote(f"{across}={fields.column[down]}")
    return long.with_note(
        f"rows are read as {down}s and columns as {across}s; "
        f"for the reverse, give --columns {reverse}."
    )
