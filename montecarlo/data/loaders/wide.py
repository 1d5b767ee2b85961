"""Tables with a column for each period or for each country, made long."""

import re

from montecarlo.data.countries import country_code
from montecarlo.data.loaders.columns import Fields
from montecarlo.data.loaders.periods import is_period
from montecarlo.data.tables.numbers import is_missing, is_value
from montecarlo.data.tables.reshape import melt

VALUE = "value"


def melt_periods(fields: Fields, field: str) -> Fields:
    """Stack the columns named like periods into `field` and a value; if none, change nothing."""
    table = fields.table
    # "2005", "X2005" as R writes it, or "2005 in 1000 USD"
    labels = {c: re.sub(r"^[X_](?=\d)| in .*", "", c) for c in table if re.search(r"\d{4}", c)}
    labels = {column: label for column, label in labels.items() if is_period(label)}
    if not labels:
        return fields
    # Columns of another frequency are often there, but empty in the selected rows.
    empty = {c for c in labels if is_missing(table[c].compact().texts).all()}
    if filled := {column: label for column, label in labels.items() if column not in empty}:
        table, labels = table.without(empty), filled
    return _melt(fields.with_fields(table), labels, field)


def melt_countries(fields: Fields, field: str, beside: str | None = None) -> Fields:
    """The same for columns named like countries, or like the labels of the field `beside`."""
    table = fields.table
    row_labels = (
        set(map(str.upper, table[fields.column[beside]].labels.categories)) if beside else set()
    )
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
