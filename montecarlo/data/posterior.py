"""A table of draws, with the columns and rows that a sampler adds to it left out."""

import re
from collections.abc import Collection
from dataclasses import dataclass
from fnmatch import fnmatchcase

import numpy as np

from montecarlo.data.selection import comma_list
from montecarlo.data.tables import RawTable
from montecarlo.data.tables.column import map_rows
from montecarlo.data.tables.layout import name_key
from solvers.interface.errors import InputError
from sweeps.files import InputFile

# What Stan, PyMC, ArviZ, R's packages and Dynare write beside the parameters, in `name_key` form.
_SAMPLER_COLUMNS = re.compile(
    r"chains?|chainid|draws?|iter|iterations?|samples?|blo?ck|mhblock|tune|warmup"
    r"|lp|logp|modellogp|logpo2?|logpost(erior)?|logdensity|logkernel|l(og)?prior|deviance"
    r"|loglik(elihood)?\d*|accept(ed|ance|ancerate|ancerat(io)?|stat)?|meantreeaccept"
    r"|diverg(ing|ent|ences)|(max)?energy(error)?|(tree)?depth|treesize|reachedmaxtreedepth"
    r"|stepsize(bar)?|n(steps|leapfrog)|indexintrajectory|(largest|smallest)eigval"
    r"|perfcounter(diff|start)|processtimediff"
)
_ROW_NUMBERS = re.compile(r"(column|unnamed)?\d*|x|v1|index|id|rows?|rownames?|obs")
_ARVIZ = re.compile(r"\('(?P<group>\w+)', '(?P<name>[^']+)'.*\)")
_END_OF_WARMUP = "Adaptation terminated"


@dataclass(frozen=True, eq=False)
class DrawTable:
    """The draws, and for each column that is kept, the parameter that it names or misspells."""

    table: RawTable
    names: dict[str, str]
    notes: tuple[str, ...]


def read_draws(
    file: InputFile, parameters: Collection[str], ignored: Collection[str] = ()
) -> DrawTable:
    """Columns are matched to `parameters` whatever their case and spacing.

    `ignored` has names, or patterns, of columns to leave out.
    """
    table = RawTable.read(file, header_hints=parameters)
    found = {
        column: None
        if any(fnmatchcase(column, k) or column == k for k in ignored)
        else _parameter(table, column, parameters)
        for column in table
    }
    names = {column: name for column, name in found.items() if name}
    if not names:
        raise InputError(f"{file.name} has no column for a parameter, only {comma_list(table)}")
    draws = _after_warmup(table, [column for column in table if column not in names])
    skipped = {
        "the columns " + comma_list(c for c in table if c not in names): len(names) < len(found),
        f"{len(table.comments):,} lines of comments": table.comments,
        f"{len(table.lines) - len(draws.lines):,} draws of the warm-up": draws is not table,
    }
    what = "; ".join(text for text, any_at_all in skipped.items() if any_at_all)
    return DrawTable(draws, names, (f"{file.name}: skipped {what}",) if what else ())


def _parameter(table: RawTable, column: str, parameters: Collection[str]) -> str | None:
    """None for a column that describes the sampling."""
    name = column
    if grouped := _ARVIZ.fullmatch(column):
        if grouped["group"] != "posterior":
            return None
        name = grouped["name"]
    if name in parameters:
        return name
    is_sampler_column = bool(_SAMPLER_COLUMNS.fullmatch(name_key(name)))
    if name.endswith("__") or (is_sampler_column and name.startswith(".")):
        return None
    matches = [parameter for parameter in parameters if name_key(parameter) == name_key(name)]
    if len(matches) == 1:
        return matches[0]
    return None if is_sampler_column or _is_row_index(table, column) else name


def _is_row_index(table: RawTable, column: str) -> bool:
    if not _ROW_NUMBERS.fullmatch(name_key(column)):
        return False
    values = table.values(column)
    distinct = values.dtype.kind == "i" and len(np.unique(values)) == len(values)
    nameless = column == next(iter(table)) == "column 1"
    return distinct or (nameless and values.dtype.kind != "f")


def _after_warmup(table: RawTable, skipped: Collection[str]) -> RawTable:
    """Stan marks the end of a saved warm-up with a comment, and PyMC its draws in a column."""
    ends = [line for line, text in table.comments.items() if _END_OF_WARMUP in text]
    kept = table.lines > min(ends, default=0)
    for column in skipped:
        if name_key(column).removeprefix("samplestats") in ("tune", "warmup"):
            kept &= map_rows(table[column].labels, lambda text: text.lower() not in ("true", "1"))
    if not kept.any():
        raise InputError(f"{table.name} holds no draws after the warm-up")
    return table.take(kept)
