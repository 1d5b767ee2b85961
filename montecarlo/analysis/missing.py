"""Errors for a result that a store lacks, which say what line of the study would bring it."""

import json
import re
from collections.abc import Iterator
from typing import Any

import xarray as xr

from montecarlo.store.description import Description
from solvers.interface.errors import InputError, listed, unknown

_OF_A_SERIES = re.compile(
    r"(?:mean_)?(sd|autocorr|cyclicality|corr|share|cross|irf|path|linear|gap|long_run)_(\w+)"
)
_OF_A_PATH = ("path", "linear", "gap", "long_run")


def unknown_name(name: str, store: xr.Dataset, description: Description) -> InputError:
    """Return the error for a name that is neither stored, nor a parameter, nor a quantity."""
    if lines := list(_lines_to_add(name, description)):
        return InputError(f"{name} is not stored; add {listed(lines)}, and run the study again")
    known = [*store.data_vars, *description.study.quantities, *description.parameters]
    return InputError(unknown("name", name, known))


def unknown_label(label: Any, axes: dict[Any, list[Any]], description: Description) -> InputError:
    """Return the error for a label that none of an array's `axes` has."""
    for dim, table in (("response", "responses"), ("scenario", "paths")):
        if dim in axes and label in description.model.shocks:
            lines = _experiment(table, label)
            return InputError(f"there is no {dim} {label!r}; add {lines}, and run the study again")
    if type(label) is int and label > 0 and (periods := axes.get("period")):
        return InputError(
            f"period {label} is beyond the last, {periods[-1]}, since the first is 0; "
            f"set periods = {label + 1} to keep more"
        )
    return InputError(unknown("label", label, [k for known in axes.values() for k in known]))


def _experiment(table: str, shock: str) -> str:
    return f"[{table}.{shock}] with shocks = [{{ name = {json.dumps(shock)} }}]"


def _lines_to_add(name: str, description: Description) -> Iterator[str]:
    study, model = description.study, description.model
    if name.startswith("sample_") and model.shocks and not study.simulation:
        yield "[simulation]"
    if not (match := _OF_A_SERIES.fullmatch(name)):
        return
    kind, rest = match.groups()
    known = model.observables
    if kind == "cross":
        series = next(([x, y] for x in known for y in known if rest == f"{x}_{y}"), [])
    else:
        series = [rest] if rest in known else []
    if not series:
        return
    if study.observables and (absent := [k for k in series if k not in study.observables]):
        yield f"{listed(map(json.dumps, absent))} to observables"
    if kind == "share" and not study.moments.decompose:
        yield "decompose = true under [moments]"
    if kind == "cross" and series not in study.moments.cross:
        yield f"cross = {json.dumps([*study.moments.cross, series])} under [moments]"
    if kind == "irf" and not study.responses and model.shocks:
        yield f"a response, such as {_experiment('responses', next(iter(model.shocks)))}"
    if kind in _OF_A_PATH and not study.paths and model.shocks:
        yield f"a path, such as {_experiment('paths', next(iter(model.shocks)))}"
    if not study.store.keeps(name):
        yield f"{json.dumps(name)} to store.arrays"
