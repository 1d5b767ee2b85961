"""Which column holds a field: judged by its name and, among rivals, by what it holds."""

import re
import shlex

import numpy as np

from montecarlo.data.countries import could_be_aggregate, country_code
from montecarlo.data.loaders.names import COUNTRY_FIELDS, LABEL_FIELDS, LETTERS, SERIES, ranks, stem
from montecarlo.data.tables import RawTable
from montecarlo.data.tables.column import row_keys
from montecarlo.data.tables.layout import name_key
from montecarlo.data.tables.numbers import is_value
from solvers.interface.errors import InputError

_AFTER_NAMES = 100  # the rank of a column that bears the code of a series


def find_column(table: RawTable, name: str) -> str | None:
    """The column that a user means by `name`, whatever its case and punctuation."""
    if name in table.columns:
        return name
    matches = [column for column in table if name_key(column) == name_key(name)]
    return matches[0] if len(matches) == 1 else None


def candidates(table: RawTable, field: str) -> list[str]:
    """The columns that could hold `field`, the likeliest first. A toss-up is refused."""
    scores = _name_scores(table, field)
    if not scores and field in LETTERS and set(LETTERS.values()) - {"k"} <= set(table):
        return [column for column in table if column == LETTERS[field]]
    # A lone column of words is kept, so that its flaw is named; but "flow" may be a direction.
    plausible = {c: rank for c, rank in scores.items() if _could_hold(table, c, field)}
    scores = plausible or {c: rank for c, rank in scores.items() if "flow" not in name_key(c)}
    if len(scores) > 1 and field in COUNTRY_FIELDS:
        scores = {c: (_country_score(table, c), *rank) for c, rank in scores.items()}
    columns = sorted(scores, key=scores.__getitem__)
    if len(columns) > 1 and scores[columns[0]] == scores[columns[1]]:
        first, second = columns[:2]
        if field not in LABEL_FIELDS or not _are_equivalent(table, first, second):
            raise InputError(
                f"{table.name}: both {first!r} and {second!r} could be the {field}; "
                f"choose with --columns {shlex.quote(f'{field}={first}')}"
            )
    return columns


def _name_scores(table: RawTable, field: str) -> dict[str, tuple[int, ...]]:
    """Lower is better: a whole name comes before a name with a gloss."""
    scores: dict[str, tuple[int, ...]] = {}
    for rank, code in enumerate(name for name in SERIES.get(field, ()) if "." in name):
        scores |= {column: (0, _AFTER_NAMES + rank) for column in table if code in column}
    for is_stem, key in enumerate((name_key, stem)):
        for rank, names in enumerate(ranks(field)):
            for column in table:
                if key(column) in names:
                    scores.setdefault(column, (is_stem, rank))
    return scores


def _could_hold(table: RawTable, column: str, field: str) -> bool:
    sample = table[column].sample
    return bool(sample) and (field in LABEL_FIELDS or any(map(is_value, sample)))


def _country_score(table: RawTable, column: str) -> int:
    """Lower is better: codes, names, numbers (of which there are several systems), the rest."""
    labels = [label for label in table[column].sample if not could_be_aggregate(label)]
    if 2 * sum(bool(country_code(label)) for label in labels) <= len(labels):
        return 3
    if any(label.isdigit() for label in labels):
        return 2
    return 0 if 2 * sum(bool(re.fullmatch(r"\w{2,3}", x)) for x in labels) > len(labels) else 1


def _are_equivalent(table: RawTable, first: str, second: str) -> bool:
    """Whether the columns split the rows alike, as a code and its title do."""
    labels = [table[first].labels, table[second].labels]
    return len(np.unique(row_keys(labels))) == max(len(side.categories) for side in labels)
