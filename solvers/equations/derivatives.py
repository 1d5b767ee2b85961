"""Derivatives at a steady state. The complex step, Im f(x + ih) / h, is exact to rounding."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cache

import numpy as np

from solvers.equations.system import System, stack_rows
from solvers.interface.arrays import Array
from solvers.interface.periods import Exogenous
from solvers.interface.shocks import Pool

STEP = 1e-30
_MOST_CELLS = 2_000_000  # in one stacked evaluation, to bound memory
_NEGLIGIBLE = 1e-13  # of an equation's largest derivative: rounding in the steady state


@dataclass(frozen=True)
class Linear:
    """Derivatives of some rows with respect to last period's states, the unknowns and shocks."""

    last: Array
    now: Array
    shocks: Mapping[str, Array]


@dataclass(frozen=True)
class Derivatives:
    """The linearised model.

    Attributes
    ----------
    states, forward
        Indices of the unknowns that appear with a lag, and of the equations that have a lead.
    equations
        Derivatives of all equations.
    ahead, shocks_ahead
        Derivatives of the `forward` equations with respect to next period's unknowns and shocks.
    observable
        Gives the derivatives of an observable, or of its logarithm if it is reported in logs.
    pools
        For a shock listed here, derivatives are with respect to its pooled sums.
    """

    states: Array
    forward: Array
    equations: Linear
    ahead: Array
    observable: Callable[[str], Linear]
    shocks_ahead: Mapping[str, Array] = field(default_factory=dict)
    pools: Mapping[str, Pool] = field(default_factory=dict)

    def static(self) -> Array:
        """The Jacobian of the steady-state equations."""
        total = self.equations.now.copy()
        total[:, self.states] += self.equations.last
        total[self.forward] += self.ahead
        return total


class OwnDerivatives(ABC):
    """Mixed into a large model that supplies its derivatives, and its steady state, for speed."""

    @abstractmethod
    def derivatives(self) -> Derivatives:
        """The derivatives at the model's `steady_state`."""


def jacobian(function: Callable[[Array], Array], point: Array) -> Array:
    """[output, input] at `point`, for a function of arrays [stack, input]."""
    size = len(point)
    block = max(1, _MOST_CELLS // size)
    columns = []
    for first in range(0, size, block):
        nudge = np.eye(size, min(block, size - first), -first)
        columns.append(function((point[:, None] + 1j * STEP * nudge).T).imag.T / STEP)
    return np.concatenate(columns, axis=1)


def differentiate(
    system: System, steady: Array, shocks: Exogenous | None = None, *, by_shocks: bool = True
) -> Derivatives:
    """Differentiate the equations and observables at the steady state that has these shocks."""
    around = _Neighbourhood(system, steady, shocks or {})
    last, now, ahead = (around.by_unknowns(around.residuals, date) for date in range(3))
    scale = np.abs(np.hstack([last, now, ahead])).max(axis=1, keepdims=True)
    names = [name for name, shock in system.shocks.items() if by_shocks and shock.sd is not None]
    by_shock = {name: around.by_shock(around.residuals, name, 3) for name in names}
    by_shock_ahead = {name: around.by_shock(around.residuals, name, 4) for name in names}

    leads = np.hstack([ahead, *by_shock_ahead.values()])
    forward = np.flatnonzero(~(np.abs(leads) <= _NEGLIGIBLE * scale).all(axis=1))
    lagged = ~(np.abs(last) <= _NEGLIGIBLE * scale).all(axis=0)
    observed_last = around.by_unknowns(around.observables, 0) if names else None
    states = np.flatnonzero(lagged if observed_last is None else lagged | observed_last.any(axis=0))

    @cache
    def observed() -> Linear:
        lags = around.by_unknowns(around.observables, 0) if observed_last is None else observed_last
        return Linear(
            lags[:, states],
            around.by_unknowns(around.observables, 1),
            {name: around.by_shock(around.observables, name, 3) for name in names},
        )

    def observable(name: str) -> Linear:
        whole, rows = observed(), _observable_rows(system, name)
        return Linear(
            whole.last[rows], whole.now[rows], {k: v[rows] for k, v in whole.shocks.items()}
        )

    return Derivatives(
        states=states,
        forward=forward,
        equations=Linear(last[:, states], now, by_shock),
        ahead=ahead[forward],
        observable=observable,
        shocks_ahead={name: d[forward] for name, d in by_shock_ahead.items() if d.any()},
    )


def _observable_rows(system: System, name: str) -> slice:
    first = 0
    for other, dims in system.observable_dims.items():
        size = len(system.model.countries) if dims else 1
        if other == name:
            return slice(first, first + size)
        first += size
    raise KeyError(name)


class _Neighbourhood:
    """Nudges one argument of f(last, now, ahead, shocks, shocks_ahead) at a time."""

    def __init__(self, system: System, steady: Array, shocks: Exogenous) -> None:
        self.system, self.steady, self.shocks = system, steady, shocks
        self.residuals = system.residuals

    def observables(
        self, last: Array, now: Array, ahead: Array, shocks: Exogenous, shocks_ahead: Exogenous
    ) -> Array:
        return stack_rows(self.system.observe_scaled(last, now, shocks), len(now)).T

    def by_unknowns(self, function: Callable[..., Array], position: int) -> Array:
        return jacobian(lambda y: self._call(function, len(y), position, y), self.steady)

    def by_shock(self, function: Callable[..., Array], name: str, position: int) -> Array:
        shape = self.system.shapes[name]

        def nudged(z: Array) -> Array:
            shocks = {**self.shocks, name: z.reshape(len(z), *shape)}
            return self._call(function, len(z), position, shocks)

        return jacobian(nudged, np.broadcast_to(self.shocks.get(name, 0.0), shape).ravel())

    def _call(
        self, function: Callable[..., Array], stack: int, position: int, nudged: object
    ) -> Array:
        # Column-major, like the nudged argument: NumPy then loops along the long stack.
        still = np.repeat(self.steady[:, None], stack, axis=1).T
        arguments: list[object] = [still, still, still, self.shocks, self.shocks]
        arguments[position] = nudged
        return function(*arguments)
