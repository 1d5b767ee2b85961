"""MATLAB's `fsolve`, `fzero` and `roots`, and `csolve` and `fcsolve`, by methods of our own.

Their options are ignored, since every root is found to full precision.
"""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np

from solvers.dynare.matlab.values import UnknownValue, UnknownValueError, floats, known, matrix
from solvers.dynare.source import Place
from solvers.expressions.implicit import Search, computed, searched_root
from solvers.expressions.symbolic import Untraceable, current_tape, is_symbolic, traced
from solvers.interface.arrays import Array
from solvers.numerics.batch import finite
from solvers.numerics.searches import root_in_interval, root_of_system

# How many arguments each takes before those that it passes on to the function.
SOLVERS = {"fsolve": 3, "fzero": 3, "csolve": 5, "fcsolve": 3}
_TESTS_OF_A_ROOT = 4  # conditions that a program may have on one, at no cost to a trace's limit


class _NoRoot(UnknownValue):
    """The result of a search that failed. To a search around it, that is a point to avoid."""


def find_root(
    solver: str,
    place: Place,
    function: Callable[[Any], Any],
    start: Any,
    reset: Callable[[], None],
) -> list[Any]:
    """The solver's results. `reset` undoes what `function` does to global variables."""
    start = matrix(known(start))
    is_scalar = solver == "fzero"
    if start.size not in ((1, 2) if is_scalar else range(1, 1000)):
        raise ValueError("this is no starting point")
    shape = (1, 1) if is_scalar else start.shape

    def residual(x: Array) -> Array:
        reset()
        values = matrix(known(function(known(x.reshape(shape, order="F"))))).ravel("F")
        if values.size != x.size:
            reason = f"{solver} is given {values.size} equations for {x.size} unknowns"
            raise UnknownValueError(UnknownValue(place, reason))
        return values

    search = root_in_interval if is_scalar else root_of_system
    try:
        x = _root(search, residual, start.ravel("F"), shape[0] * shape[1])
    finally:
        reset()
    if is_symbolic(x):
        current_tape().max_conditions += _TESTS_OF_A_ROOT
    root: Any = _NoRoot(place, f"{solver} finds no root")
    value = root
    if succeeds := bool(np.isfinite(x[0])):
        root = known(x.reshape(shape, order="F"))
        value = function(root)  # which also leaves any global variables as they are at the root
    if solver.endswith("csolve"):
        return [root, np.float64(0 if succeeds else 4)]
    return [root, value, np.float64(1 if succeeds else -2)]


def _root(search: Search, residual: Callable[[Array], Array], start: Array, size: int) -> Array:
    with suppress(Untraceable, UnknownValueError, TypeError):
        return searched_root(search, residual, start, size)

    # The function needs numbers, as for a condition on its argument, so it is run at every step.
    def at(x: Array) -> Array:
        try:
            values = residual(x) if np.isfinite(x).all() else x
        except UnknownValueError as error:
            if not isinstance(error.unknown, _NoRoot):
                raise
            return np.full(size, np.nan)
        return np.full(size, np.nan) if np.iscomplexobj(values) else floats(values).ravel()

    return search(lambda _, x: np.reshape([*map(at, x)], x.shape), floats(start))[0]


def polynomial_roots(coefficients: Any) -> Array:
    """The roots as a column: the eigenvalues of the companion matrix, in LAPACK's order."""
    c = matrix(coefficients).ravel()
    if not is_symbolic(c):
        return np.roots(c)[:, None]
    parts = computed(_real_roots, c, len(c) - 1)
    if not np.isfinite(parts[0]):
        raise Untraceable("a polynomial has complex roots")
    return traced(parts[:, None])


def _real_roots(c: Array) -> Array:
    """The roots for coefficients [draw, power], or NaN unless there is a full set of real ones."""
    result = np.full((len(c), c.shape[1] - 1), np.nan)
    for draw in np.flatnonzero(finite(c) & (c[:, 0] != 0)):
        if not np.iscomplexobj(roots := np.roots(c[draw])):
            result[draw] = roots
    return result
