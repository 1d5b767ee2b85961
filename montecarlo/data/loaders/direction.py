"""Turning each reporter's exports and imports into flows, and reconciling mirror reports."""

import re

import numpy as np
import pandas as pd

from montecarlo.data.advice import Fix, FixableError
from montecarlo.data.loaders.columns import Fields
from montecarlo.data.loaders.names import aliases, candidates, find_column
from montecarlo.data.loaders.options import quoted
from solvers.interface.arrays import Array
from solvers.interface.errors import InputError
from sweeps.tables.column import map_rows, row_keys
from sweeps.tables.layout import stem
from sweeps.tables.numbers import is_value
from sweeps.tables.table import melt

_WORDS = {"exports": r"exports?(?![a-z-])|xprt", "imports": r"imports?(?![a-z-])|mprt"}
_CODES = {
    "exports": r"(x|ex|expo?|[rd]x|x[io]p|t?xg_.*)(:.*)?",
    "imports": r"(m|im|impo?|[rf]m|m[io]p|t?mg_.*)(:.*)?",
}
# Flows such as re-exports, which the total exports or imports already include.
_SUBTOTAL = re.compile(
    r"\bre-?(ex|im)|domestic|foreign|processing|intra-firm|^([rdf][xm]|[xm][io]p)$"
)
_FLOW_COLUMN = re.compile(r".*(flow|direction).*|indicator.*|flw|tradetype|rgdesc")
_MAX_FLOW_CODES = 4
_MELTED = "direction"


def melt_directions(fields: Fields) -> Fields:
    """Melt a reporter's columns of exports and of imports into one."""
    columns = {}
    for direction in _WORDS:
        option = fields.mapping.get(direction)
        if option and (column := find_column(fields.table, option.value)):
            fields.options.mark_used(option)
            columns[column] = direction
    if not columns and _reporter_side(fields):
        amounts = _amount_columns(fields)
        for direction in _WORDS:
            matches = [column for column in amounts if _direction(column) == direction]
            if len(matches) > 1:
                raise InputError(
                    f"{fields.table.name}: {quoted(matches)} could each be the {direction}; "
                    "choose with --columns exports=NAME,imports=NAME"
                )
            columns |= dict.fromkeys(matches, direction)
    if not columns:
        return fields
    read = ", ".join(f"{column!r} as {direction}" for column, direction in columns.items())
    long = melt(fields.table, columns, _MELTED, "amount")
    return fields.with_fields(long, flow=_MELTED, value="amount").with_note(f"read {read}.")


def _amount_columns(fields: Fields) -> list[str]:
    """The numeric columns whose names may give a direction; none if one is just "value"."""
    table = fields.table
    if "value" in fields.mapping:
        column = find_column(table, fields.mapping["value"].value)
        return [fields.mapped("value") or ""] if column and _direction(column) else []
    likely = candidates(table, "value")
    if not all(map(_direction, likely)):
        return []
    numeric = [c for c in table if table[c].sample and all(map(is_value, table[c].sample))]
    exact = [c for c in numeric if stem(c).removesuffix("s") in ("export", "import")]
    return exact or [c for c in numeric if c not in fields.column.values()]


def read_reports(fields: Fields) -> tuple[Fields, Array | None, Array | None]:
    """Keep the rows that are exports or imports, and mark two kinds, where the table tells.

    The first mask has the importer's reports; the second, rows whose second country exports.
    """
    column = fields.column.get("flow") or fields.mapped("flow") or _flow_column(fields)
    if column is None:
        return _without_direction(fields), None, None
    labels = fields.table[column].labels
    directions = _label_directions(fields, column)
    if fields.column.get("sector") == column and len(set(directions.values())) > 1:
        raise InputError(
            f"{fields.table.name}: {column!r} holds the direction of trade ({quoted(directions)}), "
            "not sectors, and adding those up would count each flow twice; "
            "leave it out of --columns"
        )
    fields = fields.with_fields(flow=column)
    if others := [label for label in labels.categories if label not in directions]:
        fields = fields.take(map_rows(labels, directions.__contains__)).with_note(
            f"rows whose {column} is {quoted(others)} are left out."
        )
    imports = map_rows(fields.table[column].labels, lambda label: directions[label] == "imports")
    reporter = _reporter_side(fields)
    # If the columns' names say who exports, then directions only say who reports.
    names_sides = stem(fields.column["exporter"]) in aliases("exporter")
    if reporter is None and len(set(directions.values())) > 1 and not names_sides:
        first, second = fields.column["exporter"], fields.column["importer"]
        raise FixableError(
            f"{fields.table.name} holds both exports and imports in {column!r}, but does not say "
            "which country reports them",
            [
                Fix({"columns": {"reporter": one, "partner": other}}, f"it is {one!r}")
                for one, other in ((first, second), (second, first))
            ],
        )
    swapped = {"exporter": imports, "importer": ~imports, None: None}[reporter]
    if reporter and imports.any():
        fields = fields.with_note("for imports, the partner is the exporter.")
    return fields, imports, swapped


def reconcile_mirrors(
    name: str, flows: list[pd.Categorical], values: Array, imports: Array
) -> tuple[Array, list[str]]:
    """Keep the exporter's report, or the importer's if it is missing; return a mask and notes."""
    if imports.all() or not imports.any():
        return np.ones(len(values), dtype=bool), []
    keys = row_keys(flows)
    order = np.argsort(keys, kind="stable")
    twice = np.flatnonzero(keys[order[1:]] == keys[order[:-1]])
    one, other = order[twice], order[twice + 1]
    by_exporter = np.where(imports[one], other, one)
    by_importer = np.where(imports[one], one, other)
    keep = np.ones(len(values), dtype=bool)
    keep[np.where(np.isnan(values[by_exporter]), by_exporter, by_importer)] = False
    note = f"{name}: each flow is the exporter's report"
    both = (values[by_exporter] > 0) & (values[by_importer] > 0)
    if both.any():
        ratio = np.median(values[by_importer[both]] / values[by_exporter[both]])
        note += f" (where both report, the importer's is {ratio:.2f} times that at the median)"
    filled = keep & imports & ~np.isnan(values)
    share = values[filled].sum() / (np.nansum(values[keep]) or 1)
    return keep, [f"{note}; the importer's fills in for {filled.sum():,}, or {share:.1%} of trade."]


def _direction(label: str, *, codes: bool = False) -> str | None:
    text = label.casefold()
    matches = [
        direction
        for direction, words in _WORDS.items()
        if re.search(words, text) or (codes and re.fullmatch(_CODES[direction], text))
    ]
    return matches[0] if len(matches) == 1 else None


def _flow_column(fields: Fields) -> str | None:
    """Find a column that is named like a flow and holds directions, or holds nothing else."""
    table = fields.table
    given = {option.value for name, option in fields.mapping.items() if name in _WORDS}
    for codes in (False, True):
        for column in table:
            likely = bool(_FLOW_COLUMN.fullmatch(stem(column)))
            if column in fields.column.values() and not likely:
                continue
            sample = table[column].sample
            # Elsewhere a lone M may mean monthly.
            trust_codes = likely or (_reporter_side(fields) and len("".join(sample)) > 1)
            with_codes = bool(codes and trust_codes)
            is_direction = [x in given or _direction(x, codes=with_codes) for x in sample]
            if any(is_direction) if likely else is_direction and all(is_direction):
                return column
    return None


def _label_directions(fields: Fields, column: str) -> dict[str, str]:
    """Map the column's labels to "exports" or "imports", leaving out subtotals."""
    labels = fields.table[column].labels.categories
    directions = {label: kind for label in labels if (kind := _direction(label, codes=True))}
    totals = {x: kind for x, kind in directions.items() if not _SUBTOTAL.search(x.casefold())}
    directions = totals or directions
    for direction in _WORDS:
        if (option := fields.mapping.get(direction)) and option.value in labels:
            directions = {x: kind for x, kind in directions.items() if kind != direction}
            directions[option.value] = direction
            fields.options.mark_used(option)
    if not directions:
        raise _unknown_codes_error(fields, column)
    return directions


def _without_direction(fields: Fields) -> Fields:
    """Check for numeric direction codes, which follow no convention and are not guessed at."""
    if not _reporter_side(fields):
        return fields
    for column in fields.table:
        if "flow" in stem(column) and column not in fields.column.values():
            sample = fields.table[column].sample
            if 1 < len(sample) <= _MAX_FLOW_CODES and all(len(text) == 1 for text in sample):
                raise _unknown_codes_error(fields, column)
            if len(sample) == 1:
                return fields.with_note(
                    f"{column} {sample[0]!r} is taken to mean exports; "
                    f"if it means imports, give --columns imports={sample[0]}."
                )
    return fields


def _unknown_codes_error(fields: Fields, column: str) -> InputError:
    return InputError(
        f"{fields.table.name}: which of {quoted(fields.table[column].labels.categories)} in "
        f"{column!r} are exports and imports? Say so with --columns exports=CODE,imports=CODE"
    )


def _is_named(fields: Fields, side: str, *roles: str) -> bool:
    column = fields.column.get(side, "")
    given = [fields.mapping[role].value for role in roles if role in fields.mapping]
    mapped = [find_column(fields.table, name) for name in given]
    return column in mapped or any(stem(column) in aliases(role) for role in roles)


def _reporter_side(fields: Fields) -> str | None:
    """Which of "exporter" and "importer" was read from the reporter's column, if either."""
    for side, other in (("exporter", "importer"), ("importer", "exporter")):
        if _is_named(fields, side, "reporter", "country") or _is_named(fields, other, "partner"):
            return side
    return None
