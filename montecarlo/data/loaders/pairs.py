"""Tables of pairs of countries: which columns hold the pair, and the numbers."""

import shlex
from dataclasses import replace

from montecarlo.data.countries import country_code
from montecarlo.data.loaders.columns import Fields
from montecarlo.data.loaders.periods import one_frequency
from montecarlo.data.loaders.series import in_columns, to_long, values_as
from montecarlo.data.loaders.wide import VALUE, melt_countries

# What stands in for a side that the table does not name.
_SIDES = {"exporter": ("reporter", "country"), "importer": ("partner",)}
PAIR_FIELDS = ("year", "exporter", "importer", "reporter", "partner")


def with_pairs(fields: Fields) -> Fields:
    """With the year, the exporter and the importer, as far as they are in columns."""
    fields = fields.find("year")
    for side, fallbacks in _SIDES.items():
        # The user's word comes before any guess.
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
    """With `field` in one column, even if the table has one for each year or for each partner."""
    if field not in fields:
        fields = in_columns(fields, field) or _from_wide(fields, field)
    fields.require("exporter", "importer", field)
    return one_frequency(fields, "year").strip_flags(fields.column[field])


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
    if VALUE not in (long := melt_countries(fields, across, beside=down)):
        return fields
    reverse = shlex.quote(f"{across}={fields.column[down]}")
    return long.with_note(
        f"rows are read as {down}s and columns as {across}s; "
        f"for the reverse, give --columns {reverse}."
    )
