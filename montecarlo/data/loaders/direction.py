"""Tables of what each reporter says it exports and imports, turned into flows."""

import re
import shlex
from dataclasses import dataclass

import numpy as np
import pandas as pd

from montecarlo.data.loaders.columns import Fields
from montecarlo.data.loaders.finding import candidates, named
from montecarlo.data.loaders.names import ranks, stem
from montecarlo.data.loaders.rows import shown
from montecarlo.data.tables.column import row_keys, spread
from montecarlo.data.tables.numbers import is_value
from montecarlo.data.tables.reshape import stack
from solvers.interface.arrays import Array
from solvers.interface.errors import InputError

_WORDS = {"exports": r"exports?(?![a-z-])|xprt", "imports": r"imports?(?![a-z-])|mprt"}
_CODES = {
    "exports": r"(x|ex|expo?|[rd]x|x[io]p|t?xg_.*)(:.*)?",
    "imports": r"(m|im|impo?|[rf]m|m[io]p|t?mg_.*)(:.*)?",
}
# What is already counted in the plain flow.
_PART = re.compile(r"\bre-?(ex|im)|domestic|foreign|processing|intra-firm|^([rdf][xm]|[xm][io]p)$")
_FLOW_COLUMN = re.compile(r".*(flow|direction).*|indicator.*|flw|tradetype|rgdesc")
_MAX_FLOW_CODES = 4
_STACKED = "direction"


@dataclass(frozen=True, eq=False)
class Reports:
    """Rows that are exports or imports. Where `turned`, the second country is the exporter."""

    fields: Fields
    imports: Array | None  # which rows the importer reports; None if the table does not say
    turned: Array | None = None


def stack_directions(fields: Fields) -> Fields:
    """Put a reporter's columns of exports and of imports below each other."""
    columns = {}
    for direction in _WORDS:
        wish = fields.mapping.get(direction)
        if wish and (column := named(fields.table, wish.value)):
            fields.options.meet(wish)
            columns[column] = direction
    for direction in () if columns or not _reporter_side(fields) else _WORDS:
        found = [column for column in _amount_columns(fields) if _direction(column) == direction]
        if len(found) > 1:
            raise InputError(
                f"{fields.table.name}: {shown(found)} could each be the {direction}; "
                "choose with --columns exports=NAME,imports=NAME"
            )
        columns |= dict.fromkeys(found, direction)
    if not columns:
        return fields
    read = ", ".join(f"{column!r} as {direction}" for column, direction in columns.items())
    long = stack(fields.table, columns, _STACKED, "amount")
    return fields.holding(long, flow=_STACKED, value="amount").noting(f"read {read}.")


def _amount_columns(fields: Fields) -> list[str]:
    """Those whose names may give a direction; none if the table has a neutral column of values."""
    table = fields.table
    if "value" in fields.mapping:
        column = named(table, fields.mapping["value"].value)
        return [fields.mapped("value") or ""] if column and _direction(column) else []
    likely = candidates(table, "value")
    if not all(map(_direction, likely)):
        return []
    numeric = [c for c in table if table[c].sample and all(map(is_value, table[c].sample))]
    exact = [c for c in numeric if stem(c).removesuffix("s") in ("export", "import")]
    return exact or [c for c in numeric if c not in fields.column.values()]


def read_reports(fields: Fields) -> Reports:
    """Find the column of direction, if any, and leave out rows that are neither."""
    column = fields.column.get("flow") or fields.mapped("flow") or _flow_column(fields)
    if column is None:
        return Reports(_without_direction(fields), None)
    labels = fields.table[column].labels
    kinds = _kinds(fields, column)
    if fields.column.get("sector") == column and len(set(kinds.values())) > 1:
        raise InputError(
            f"{fields.table.name}: {column!r} holds the direction of trade ({shown(kinds)}), not "
            "sectors, and adding those up would count each flow twice; leave it out of --columns"
        )
    fields = fields.holding(flow=column)
    if others := [label for label in labels.categories if label not in kinds]:
        fields = fields.take(spread(labels, kinds.__contains__)).noting(
            f"rows whose {column} is {shown(others)} are left out."
        )
    imports = spread(fields.table[column].labels, lambda label: kinds[label] == "imports")
    reporter = _reporter_side(fields)
    if reporter is None and len(set(kinds.values())) > 1 and not _names_sides(fields):
        pair = "reporter={exporter},partner={importer}".format_map(fields.column)
        raise InputError(
            f"{fields.table.name} holds both exports and imports in {column!r}; say which "
            f"country reports them, as with --columns {shlex.quote(pair)}"
        )
    turned = {"exporter": imports, "importer": ~imports, None: None}[reporter]
    if reporter and imports.any():
        fields = fields.noting("for imports, the partner is the exporter.")
    return Reports(fields, imports, turned)


def reconcile(
    name: str, flows: list[pd.Categorical], values: Array, imports: Array
) -> tuple[Array, list[str]]:
    """Which rows to keep: the exporter's report, or the importer's where that has no value."""
    if imports.all() or not imports.any():
        return np.ones(len(values), dtype=bool), []
    keys = row_keys(flows)
    order = np.argsort(keys, kind="stable")
    twice = np.flatnonzero(keys[order[1:]] == keys[order[:-1]])
    one, other = order[twice], order[twice + 1]
    sold, bought = np.where(imports[one], other, one), np.where(imports[one], one, other)
    keep = np.ones(len(values), dtype=bool)
    keep[np.where(np.isnan(values[sold]), sold, bought)] = False
    note = f"{name}: each flow is the exporter's report"
    if (both := (values[sold] > 0) & (values[bought] > 0)).any():
        ratio = np.median(values[bought[both]] / values[sold[both]])
        note += f" (where both report, the importer's is {ratio:.2f} times that at the median)"
    filled = keep & imports & ~np.isnan(values)
    share = values[filled].sum() / (np.nansum(values[keep]) or 1)
    return keep, [f"{note}; the importer's fills in for {filled.sum():,}, or {share:.1%} of trade."]


def _direction(label: str, *, codes: bool = False) -> str | None:
    text = label.casefold()
    found = [
        direction
        for direction, words in _WORDS.items()
        if re.search(words, text) or (codes and re.fullmatch(_CODES[direction], text))
    ]
    return found[0] if len(found) == 1 else None


def _flow_column(fields: Fields) -> str | None:
    """One that is named like a flow and holds directions, or that holds nothing else."""
    table = fields.table
    given = {wish.value for name, wish in fields.mapping.items() if name in _WORDS}
    for codes in (False, True):
        for column in table:
            likely = bool(_FLOW_COLUMN.fullmatch(stem(column)))
            if column in fields.column.values() and not likely:
                continue
            sample = table[column].sample
            # Elsewhere a lone M may mean monthly.
            telling = likely or (_reporter_side(fields) and len("".join(sample)) > 1)
            found = [x in given or _direction(x, codes=bool(codes and telling)) for x in sample]
            if any(found) if likely else found and all(found):
                return column
    return None


def _kinds(fields: Fields, column: str) -> dict[str, str]:
    """The direction of each label that counts."""
    labels = fields.table[column].labels.categories
    kinds = {label: kind for label in labels if (kind := _direction(label, codes=True))}
    whole = {kind for label, kind in kinds.items() if not _PART.search(label.casefold())}
    kinds = {x: kind for x, kind in kinds.items() if not (whole and _PART.search(x.casefold()))}
    for direction in _WORDS:
        if (wish := fields.mapping.get(direction)) and wish.value in labels:
            kinds = {x: kind for x, kind in kinds.items() if kind != direction}
            kinds[wish.value] = direction
            fields.options.meet(wish)
    if not kinds:
        raise _unreadable(fields, column)
    return kinds


def _without_direction(fields: Fields) -> Fields:
    """Bare numbers for directions follow no one convention, so they are not guessed at."""
    table = fields.table
    for column in table if _reporter_side(fields) else ():
        if "flow" in stem(column) and column not in fields.column.values():
            sample = table[column].sample
            if 1 < len(sample) <= _MAX_FLOW_CODES and all(len(text) == 1 for text in sample):
                raise _unreadable(fields, column)
            if len(sample) == 1:
                return fields.noting(
                    f"{column} {sample[0]!r} is taken to mean exports; "
                    f"if it means imports, give --columns imports={sample[0]}."
                )
    return fields


def _unreadable(fields: Fields, column: str) -> InputError:
    return InputError(
        f"{fields.table.name}: which of {shown(fields.table[column].labels.categories)} in "
        f"{column!r} are exports and imports? Say so with --columns exports=CODE,imports=CODE"
    )


def _is_named(fields: Fields, side: str, *roles: str) -> bool:
    column = fields.column.get(side, "")
    mapped = [named(fields.table, fields.mapping[r].value) for r in roles if r in fields.mapping]
    return column in mapped or any(stem(column) in rank for r in roles for rank in ranks(r))


def _reporter_side(fields: Fields) -> str | None:
    """Whether the column read as the exporter, or as the importer, is really the reporter."""
    for side, other in (("exporter", "importer"), ("importer", "exporter")):
        if _is_named(fields, side, "reporter", "country") or _is_named(fields, other, "partner"):
            return side
    return None


def _names_sides(fields: Fields) -> bool:
    """Whether the columns' own names say who exports, so that directions only say who reports."""
    return any(stem(fields.column["exporter"]) in rank for rank in ranks("exporter"))
