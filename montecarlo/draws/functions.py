"""Solving a draw of a plain function."""

import math
from collections.abc import Mapping
from functools import lru_cache
from typing import Any

import numpy as np

from montecarlo.draws.labelled import labelled
from montecarlo.store.layout import Field, Layout
from montecarlo.store.results import Outcome
from solvers.interface.arrays import Array
from solvers.interface.errors import InputError, SolveFailure
from sweeps.functions import FunctionModel
from sweeps.schema.study_file import StudyFile
from sweeps.seeds import derive_seed


def function_layout(model: FunctionModel, spec: StudyFile, number: int) -> Layout:
    """Find the arrays that a function returns, by calling it."""
    outcome = _aligned(_call(model, spec, number))
    return Layout(dict(outcome.fields), {dim: list(labels) for dim, labels in outcome.axes.items()})


def solve_function(model: FunctionModel, spec: StudyFile, number: int) -> Outcome:
    """Call the function. A non-finite number fails the draw; an array may have gaps (NaN)."""
    outcome = _aligned(_call(model, spec, number))
    for name, array in outcome.arrays.items():
        if not _is_finite(array):
            raise SolveFailure("not_finite", f"{name} is not finite")
    return outcome


def _call(model: FunctionModel, spec: StudyFile, number: int) -> Mapping[str, Any]:
    try:
        results = model(lambda: _generator(spec, number))
    except SolveFailure:
        raise
    except (ArithmeticError, np.linalg.LinAlgError) as error:
        raise SolveFailure("not_finite", f"{type(error).__name__}: {error}") from None
    if not isinstance(results, Mapping):
        raise InputError(
            f"{type(model).__name__} must return a dict of named numbers or labelled arrays, "
            f"not {type(results).__name__}"
        )
    return results


def _generator(spec: StudyFile, number: int) -> np.random.Generator:
    """The random numbers of a draw: common to all draws, unless the study says otherwise."""
    common = spec.simulation is None or spec.simulation.common_random_numbers
    stream = 0 if common else spec.design_draw(number) + 1
    return np.random.default_rng(derive_seed(spec.seed, "function", stream))


def _aligned(results: Mapping[str, Any]) -> Outcome:
    """Align the results, giving each axis all the labels that any of them has along it."""
    layout = Layout()
    arrays = {}
    unaligned = {}
    for name, result in results.items():
        if isinstance(result, float):  # by far the commonest case, and most of a cheap draw's time
            arrays[name] = np.array(result)
            layout.fields[name] = _plain_number(name)
        elif (array := labelled(name, result)).values.size:  # an empty array is all gaps
            unaligned[name] = array
            attrs = getattr(result, "attrs", {})
            field = Field(tuple(array.axes), attrs.get("long_name", name), attrs.get("units"))
            layout.fields[name] = field
            layout.add_labels(array.axes)
    for name, array in unaligned.items():
        arrays[name] = array.along(layout.axes)
    return Outcome("ok", arrays, layout.axes, fields=layout.fields)


@lru_cache(maxsize=4096)
def _plain_number(name: str) -> Field:
    return Field((), name)


def _is_finite(array: Array) -> bool:
    if not array.ndim:
        return math.isfinite(array)
    return not (np.isinf(array).any() or np.isnan(array).all())
