"""Derivatives of any NumPy code, by the complex step."""

from collections.abc import Callable, Mapping, Sequence
from functools import cache
from typing import Any

import numpy as np

from solvers.equations.derivatives import Derivatives, JacobianBlocks
from solvers.equations.system import System, stack_rows
from solvers.interface.arrays import Array
from solvers.interface.variables import Exogenous

_STEP = 1e-30
_MAX_CELLS = 2_000_000  # in one stacked evaluation, to bound memory
LAST, NOW, AHEAD, SHOCKS, SHOCKS_AHEAD = range(5)  # the arguments of a model's residuals


def jvp(function: Callable[[Any], Any], point: Any = 0.0, direction: Any = 1.0) -> Any:
    """The derivative of `function` at `point` along `direction`: a Jacobian-vector product.

    It is Im f(x + i h v) / h for a tiny h, which is exact to rounding since nothing is subtracted
    (Squire and Trapp, 1998). `function` returns an array, or a dict of arrays.
    """
    value = function(point + 1j * _STEP * direction)
    if isinstance(value, Mapping):
        return {name: array.imag / _STEP for name, array in value.items()}
    return value.imag / _STEP


def jacobian(function: Callable[[Array], Array], point: Array) -> Array:
    """The Jacobian [output, input] at `point` of a function that takes arrays [stack, input]."""
    size = len(point)
    block = max(1, _MAX_CELLS // size)
    columns = []
    for first in range(0, size, block):
        directions = np.eye(size, min(block, size - first), -first)
        columns.append(jvp(lambda x: function(x.T).T, point[:, None], directions))
    return np.ascontiguousarray(np.concatenate(columns, axis=1))


def differentiate(
    system: System, steady: Array, shocks: Exogenous | None = None, *, by_shocks: bool = True
) -> Derivatives:
    """Linearise one draw at the steady state that has these `shocks`, with all lags and leads."""
    columns = system.shock_columns if by_shocks else {}
    partials = _PartialDerivatives(system.around(steady), steady, shocks or {}, columns)

    def blocks(function: Callable[..., Array]) -> JacobianBlocks:
        last, now = (partials.by_unknowns(function, date) for date in (LAST, NOW))
        return JacobianBlocks(last, now, partials.by_shocks(function, SHOCKS, now.shape[1]))

    @cache
    def observed() -> JacobianBlocks:
        return blocks(partials.observables)

    def observables(names: Sequence[str]) -> JacobianBlocks:
        rows = system.observable_rows(names)
        return JacobianBlocks(*(part.take(rows, -2) for part in vars(observed()).values()))

    residuals = partials.system.residuals
    everything = np.arange(system.size)
    return Derivatives(
        states=everything,
        forward=everything,
        equations=blocks(residuals),
        ahead=partials.by_unknowns(residuals, AHEAD),
        shocks_ahead=partials.by_shocks(residuals, SHOCKS_AHEAD, system.size),
        columns=columns,
        observables=observables,
    )


class _PartialDerivatives:
    """Differentiates f(last, now, ahead, shocks, shocks_ahead) by one argument at a time."""

    def __init__(
        self, system: System, steady: Array, shocks: Exogenous, columns: dict[str, slice]
    ) -> None:
        self.system = system
        self._steady = steady
        self._shocks = shocks
        self._columns = columns

    def observables(
        self, last: Array, now: Array, ahead: Array, shocks: Exogenous, shocks_ahead: Exogenous
    ) -> Array:
        return stack_rows(self.system.observe_scaled(last, now, shocks), len(now)).T

    def by_unknowns(self, function: Callable[..., Array], position: int) -> Array:
        return jacobian(lambda y: self._call(function, len(y), position, y), self._steady)[None]

    def by_shocks(self, function: Callable[..., Array], position: int, rows: int) -> Array:
        if not self._columns:
            return np.zeros((1, rows, 0))
        shapes = self.system.shapes

        def perturbed(z: Array) -> Array:
            shocks = {
                k: z[:, part].reshape(len(z), *shapes[k]) for k, part in self._columns.items()
            }
            return self._call(function, len(z), position, {**self._shocks, **shocks})

        point = [np.ravel(self._shocks.get(k, 0.0) + np.zeros(shapes[k])) for k in self._columns]
        return jacobian(perturbed, np.concatenate(point))[None]

    def _call(
        self, function: Callable[..., Array], stack: int, position: int, perturbed: object
    ) -> Array:
        # Column-major, like the perturbed argument: NumPy then loops along the long stack.
        steady = np.repeat(self._steady[:, None], stack, axis=1).T
        arguments: list[object] = [steady, steady, steady, self._shocks, self._shocks]
        arguments[position] = perturbed
        return function(*arguments)
