"""Reading a table of posterior draws, without the columns and rows that a sampler adds."""

import re
from collections.abc import Collection
from fnmatch import fnmatchcase

import numpy as np

from montecarlo.data.selection import comma_list
from solvers.interface.errors import InputError
from sweeps.files import InputFile
from sweeps.tables.column import map_rows
from sweeps.tables.layout import name_key
from sweeps.tables.table import RawTable

# What Stan, PyMC, ArviZ, R's packages and Dynare write beside the parameters, as a `name_key`.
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


def read_draws(
    file: InputFile, parameters: Collection[str], ignored: Collection[str] = ()
) -> tuple[RawTable, dict[str, str], list[str]]:
    """Read the draws, matching columns to `parameters` regardless of case and spacing.

    `ignored` has names or glob patterns of columns to leave out. With the table come the parameter
    name, perhaps misspelt, of each column that is kept, and notes.
    """
    table = RawTable.read(file, header_hints=parameters)
    kept = [c for c in table if not any(fnmatchcase(c, k) or c == k for k in ignored)]
    names = {column: name for column in kept if (name := _parameter(table, column, parameters))}
    if not names:
        raise InputError(f"{file.name} has no column for a parameter, only {comma_list(table)}")
    others = [column for column in table if column not in names]
    draws = _after_warmup(table, others)
    skipped = [f"the columns {comma_list(others)}"] if others else []
    if table.comments:
        skipped.append(f"{len(table.comments):,} lines of comments")
    if draws is not table:
        skipped.append(f"{len(table.lines) - len(draws.lines):,} draws of the warm-up")
    return draws, names, [f"{file.name}: skipped {'; '.join(skipped)}"] if skipped else []


def _parameter(table: RawTable, column: str, parameters: Collection[str]) -> str | None:
    """The parameter that a column names; None for one of the sampler's own columns."""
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
    """Drop warm-up draws, which Stan ends with a comment and PyMC marks in a column."""
    ends = [line for line, text in table.comments.items() if _END_OF_WARMUP in text]
    kept = table.lines > min(ends, default=0)
    for column in skipped:
        if name_key(column).removeprefix("samplestats") in ("tune", "warmup"):
            kept &= map_rows(table[column].labels, lambda text: text.lower() not in ("true", "1"))
    if not kept.any():
        raise InputError(f"{table.name} holds no draws after the warm-up")
    return table.take(kept)
