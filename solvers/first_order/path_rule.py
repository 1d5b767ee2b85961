"""One draw's decision rule over many periods, which solves the linearised stacked system."""

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from solvers.first_order.decision_rule import DecisionRule, StaticBlock
from solvers.interface.arrays import Array
from solvers.numerics.batch import select_draws
from solvers.numerics.linear_algebra import inverse
from solvers.numerics.transition import Recursion
from solvers.numerics.units import Units

_MANY_STATES = 64  # from which matrix products, not Python, take a sweep's time


class PathRule:
    """Applies one draw's `DecisionRule`, which is in `units`, to arrays in the model's units."""

    def __init__(self, rule: DecisionRule, units: Units | None) -> None:
        self._rule = rule
        self._units = units
        self._static = select_draws(rule.static, 0)
        self._forward = Recursion(rule.quadratic.X[0])
        self.has_unit_root = bool(rule.quadratic.unit_roots[0])

    def advance(self, y: Array) -> Array:
        """Next period's unknowns, without shocks, after a period with deviations `y`."""
        x = self._in_units(y, "unknowns")[self._static.kept]
        return self._from_units(self._static.complete(x, self._forward.X @ x, np.zeros(y.shape)))

    def unforced_path(self, before: Array, periods: int) -> Array:
        """The path [unknown, period] without shocks, after a period with deviations `before`."""
        x = np.zeros((periods + 1, len(self._forward.X)))
        x[0] = self._in_units(before, "unknowns")[self._static.kept]
        self._forward.accumulate(x)
        no_shocks = np.zeros((len(before), periods))
        return self._from_units(self._static.complete(x[:-1].T, x[1:].T, no_shocks))

    def response(self, persistence: Array, now: Array, ahead: Array, forward: Array) -> Array:
        """The impact [unknown, component] of a shock with the derivatives `now` and `ahead`."""
        now, ahead = (self._in_units(part, "equations") for part in (now, ahead))
        x = self._rule.impact(persistence[None], now[None], ahead[None, forward])[0]
        return self._from_units(self._static.complete(np.zeros_like(x), x, now))

    def solve_linearised(self, forcing: Array, *, approximate: bool = False) -> Array:
        """Solve J y + forcing = 0 for y [unknown, period], where J is the stacked Jacobian.

        The path starts from the steady state, and follows the rule after the last period.
        `approximate` allows single precision, for a step that the next one will correct.
        """
        solver = self._approximate_solver if approximate else self._solver
        return self._from_units(solver(self._in_units(forcing, "equations")))

    def _in_units(self, array: Array, of: str) -> Array:
        return array if self._units is None else (array.T / getattr(self._units, of)[0]).T

    def _from_units(self, y: Array) -> Array:
        return y if self._units is None else (y.T * self._units.unknowns[0]).T

    @cached_property
    def _solver(self) -> "_StackedSolver":
        rule = self._rule
        impact = -inverse(rule.quadratic.M[0])
        backward = Recursion(impact @ rule.C[0])
        via = rule.via_now[0], rule.via_ahead[0]
        return _StackedSolver(self._static, *via, impact, backward, self._forward)

    @cached_property
    def _approximate_solver(self) -> "_StackedSolver":
        many = len(self._forward.X) >= _MANY_STATES
        return self._solver.in_single_precision() if many else self._solver


@dataclass(frozen=True)
class _StackedSolver:
    """Sums the effects of future forcing backwards in time, then propagates them forwards."""

    static: StaticBlock
    via_now: Array  # how the static block's forcing enters the other equations
    via_ahead: Array
    impact: Array  # how their forcing moves the states
    backward: Recursion
    forward: Recursion

    def __call__(self, forcing: Array) -> Array:
        forcing = forcing.astype(self.impact.dtype, copy=False)
        static = forcing[self.static.rows]
        f = forcing[self.static.dynamic] - self.via_now @ static
        f[:, :-1] -= self.via_ahead @ static[:, 1:]
        v = self.backward.accumulate((f.T @ self.impact.T)[::-1].copy())
        x = np.zeros((len(v) + 1, v.shape[1]), v.dtype)
        x[1:] = v[::-1]
        self.forward.accumulate(x[1:])
        return self.static.complete(x[:-1].T, x[1:].T, forcing)

    def in_single_precision(self) -> "_StackedSolver":
        """A copy in 32-bit floats, which is twice as quick."""
        return replace(
            _as_float32(self),
            static=_as_float32(self.static),
            backward=Recursion(self.backward.X.astype(np.float32)),
            forward=Recursion(self.forward.X.astype(np.float32)),
        )


Part = TypeVar("Part", _StackedSolver, StaticBlock)


def _as_float32(part: Part) -> Part:
    values: dict[str, Any] = {field.name: getattr(part, field.name) for field in fields(part)}
    matrices = {k: v.astype(np.float32) for k, v in values.items() if np.ndim(v) == 2}
    return replace(part, **matrices)
