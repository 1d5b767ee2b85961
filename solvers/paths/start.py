"""Where a path starts: its states in the period before the first."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from solvers.equations.system import System
from solvers.interface.arrays import Array
from solvers.interface.errors import InputError, unknown
from solvers.paths.shock_paths import positions
from solvers.steady_state.search import ROUNDS_TO_ZERO


def initial_shift(system: System, steady: Array, scale: Array, initial: Mapping[str, Any]) -> Array:
    """How far the period before the path lies from the steady state, whose units are `scale`."""
    shift = np.zeros(system.size)
    for name, given in initial.items():
        if name not in system.variables:
            raise InputError(f"initial: {unknown('variable', name, system.variables)}")
        variable = system.variables[name]
        place = system.places[name]
        labels = system.labels[variable.dims[0]] if variable.dims else ()
        as_level = isinstance(given, Mapping) and list(given) == ["level"] and "level" not in labels
        values = _spread(system, name, given["level"] if as_level else given).ravel()
        moved = ~np.isnan(values)
        if variable.log and (values <= 0).any():
            kind = "level" if as_level else "multiple of its steady state"
            raise InputError(f"initial: {name} must be a positive {kind}")
        if variable.log:
            change = np.log(values) - as_level * steady[place]
        elif as_level:
            change = values - steady[place]
        else:
            size = np.maximum(scale[place], np.abs(system.guess[place]))
            if (np.abs(steady[place]) <= 10 * ROUNDS_TO_ZERO * size)[moved].all():
                raise InputError(
                    f"initial: {name} is zero in the steady state, so it has no multiples; "
                    f"give its level, as in {name} = {{ level = 0.1 }}"
                )
            change = (values - 1) * steady[place]
        shift[place] = np.where(moved, change, 0.0)
    return shift


def _spread(system: System, name: str, given: Any) -> Array:
    """Spread initial values over the variable's axes, with NaN where none is given."""
    shape = system.shapes[name]
    dims = system.variables[name].dims
    spread = np.full(shape, np.nan)
    try:
        if hasattr(given, "keys") and dims:
            where = positions(system, dims[0], list(given.keys()))
            for position, (_, value) in zip(where, given.items(), strict=True):
                spread[position] = _finite(value)
        else:
            values = _finite(given) if shape else _finite(given).reshape(())
            if values.shape != shape[: values.ndim]:
                raise ValueError
            spread.T[...] = values.T
    except InputError:
        raise
    except (TypeError, ValueError):
        expected = f"one number, or a list of {shape[0]}" if shape else "one number"
        raise InputError(f"initial: {name} must be {expected}, or {{ level = ... }}") from None
    return spread


def _finite(given: Any) -> Array:
    return np.asarray_chkfinite(given, dtype=float)
