"""Solving a draw of a plain function."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from montecarlo.store.layout import Field, Layout
from montecarlo.store.results import Outcome
from solvers.interface.errors import InputError, SolveFailure
from sweeps.functions import FunctionModel


def _results(model: FunctionModel) -> Mapping[str, Any]:
    try:
        results = model()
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


def _axes(name: str, value: Any) -> dict[str, list[Any]]:
    """The labels of a DataArray's or a Series's axes; a bare array's axes are numbered."""
    if hasattr(value, "dims"):
        return {str(dim): value[dim].values.tolist() for dim in value.dims}
    frames = getattr(value, "axes", None) or [range(size) for size in np.shape(value)]
    return {
        getattr(axis, "name", None) or f"{name}_{k}": list(axis) for k, axis in enumerate(frames)
    }


def function_layout(model: FunctionModel) -> Layout:
    """Found by calling the function."""
    layout = Layout()
    for name, value in _results(model).items():
        axes, attrs = _axes(name, value), getattr(value, "attrs", {})
        field = Field(tuple(axes), attrs.get("long_name", name), attrs.get("units"))
        layout.include(Layout({name: field}, axes))
    return layout


def solve_function(model: FunctionModel) -> Outcome:
    """A number that is not finite fails the draw; an array may have gaps, but no infinities."""
    arrays = {}
    axes: dict[str, list[Any]] = {}
    for name, value in _results(model).items():
        if np.iscomplexobj(value):
            raise SolveFailure("not_finite", f"{name} is a complex number")
        try:
            arrays[name] = array = np.asarray(value, dtype=float)
        except (TypeError, ValueError):
            raise InputError(f"the result {name} must hold numbers, not {value!r}") from None
        if array.ndim:
            axes |= _axes(name, value)
        if np.isinf(array).any() or np.isnan(array).all():
            raise SolveFailure("not_finite", f"{name} is not finite")
    return Outcome("ok", arrays, axes)
