"""Which column holds a field: judged by its name and, among rivals, by what it holds."""

import re
import shlex

import numpy as np

from montecarlo.data.countries import could_be_aggregate, country_code
from montecarlo.data.loaders.names import COUNTRY_FIELDS, LABEL_FIELDS, LETTERS, SERIES, ranks, stem
from montecarlo.data.tables import Table
from montecarlo.data.tables.column import row_keys
from montecarlo.data.tables.layout import plain
from montecarlo.data.tables.numbers import is_value
from solvers.interface.errors import InputError

_AFTER_NAMES = 100  # the rank of a column that bears the code of a series


def named(table: Table, name: str) -> str | None:
    """The column that a user means by `name`, whatever its case and punctuation."""
    if name in table.columns:
        return name
    alike = [column for column in table if plain(column) == plain(name)]
    return alike[0] if len(alike) == 1 else None


def candidates(table: Table, field: str) -> list[str]:
    """The columns that could hold `field`, the likeliest first. A toss-up is refused."""
    merit = _by_name(table, field)
    if not merit and field in LETTERS and set(LETTERS.values()) - {"k"} <= set(table):
        return [column for column in table if column == LETTERS[field]]
    # A lone column of words is kept, so that its flaw is named; but "flow" may be a direction.
    fitting = {c: rank for c, rank in merit.items() if _could_hold(table, c, field)}
    merit = fitting or {c: rank for c, rank in merit.items() if "flow" not in plain(c)}
    if len(merit) > 1 and field in COUNTRY_FIELDS:
        merit = {c: (_as_countries(table, c), *rank) for c, rank in merit.items()}
    found = sorted(merit, key=merit.__getitem__)
    if len(found) > 1 and merit[found[0]] == merit[found[1]]:
        first, second = found[:2]
        if field not in LABEL_FIELDS or not _say_the_same(table, first, second):
            raise InputError(
                f"{table.name}: both {first!r} and {second!r} could be the {field}; "
                f"choose with --columns {shlex.quote(f'{field}={first}')}"
            )
    return found


def _by_name(table: Table, field: str) -> dict[str, tuple[int, ...]]:
    """Lower is better: a whole name comes before a name with a gloss."""
    merit: dict[str, tuple[int, ...]] = {}
    for rank, code in enumerate(name for name in SERIES.get(field, ()) if "." in name):
        merit |= {column: (0, _AFTER_NAMES + rank) for column in table if code in column}
    for glossed, reading in enumerate((plain, stem)):
        for rank, names in enumerate(ranks(field)):
            for column in table:
                if reading(column) in names:
                    merit.setdefault(column, (glossed, rank))
    return merit


def _could_hold(table: Table, column: str, field: str) -> bool:
    sample = table[column].sample
    return bool(sample) and (field in LABEL_FIELDS or any(map(is_value, sample)))


def _as_countries(table: Table, column: str) -> int:
    """Lower is better: codes, names, numbers (of which there are several systems), the rest."""
    labels = [label for label in table[column].sample if not could_be_aggregate(label)]
    if 2 * sum(bool(country_code(label)) for label in labels) <= len(labels):
        return 3
    if any(label.isdigit() for label in labels):
        return 2
    return 0 if 2 * sum(bool(re.fullmatch(r"\w{2,3}", x)) for x in labels) > len(labels) else 1


def _say_the_same(table: Table, first: str, second: str) -> bool:
    """Whether the columns split the rows alike, as a code and its title do."""
    labels = [table[first].labels, table[second].labels]
    return len(np.unique(row_keys(labels))) == max(len(side.categories) for side in labels)
