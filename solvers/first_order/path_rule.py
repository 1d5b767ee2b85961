"""The decision rules over many periods, which solve the linearised stacked equations."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from solvers.first_order.decision_rule import DecisionRule, StaticBlock
from solvers.interface.arrays import Array
from solvers.numerics.batch import map_arrays, pick, select_draws
from solvers.numerics.linear_algebra import inverse
from solvers.numerics.transition import Recursion
from solvers.numerics.units import Units

_MANY_STATES = 64  # from which matrix products, not Python, take a sweep's time


@dataclass(frozen=True)
class PathRule:
    """Applies a batch's `DecisionRule`, which is in `units`, to arrays [draw, unknown, period]."""

    units: Units | None
    static: StaticBlock
    via_now: Array  # how the static block's forcing enters the other equations
    via_ahead: Array
    impact: Array  # how their forcing moves the states
    backward: Recursion
    forward: Recursion

    @classmethod
    def of(cls, rule: DecisionRule, units: Units | None) -> "PathRule":
        """Prepare the sweeps of a solved batch."""
        impact = -inverse(rule.quadratic.M)
        # A subset is laid out like this too, so its products round alike.
        static, via_now, via_ahead, impact, X = map_arrays(
            np.ascontiguousarray,
            (rule.static, rule.via_now, rule.via_ahead, impact, rule.quadratic.X),
        )
        backward = Recursion(impact @ rule.C)
        return cls(units, static, via_now, via_ahead, impact, backward, Recursion(X))

    def subset(self, draws: Array) -> "PathRule":
        """The rules of the draws at these positions."""
        backward, forward = self.backward.subset(draws), self.forward.subset(draws)
        return replace(select_draws(self, draws), backward=backward, forward=forward)

    def advance(self, y: Array) -> Array:
        """Next period's unknowns, without shocks, after each column of deviations in `y`."""
        x = self._states(y)
        return self.complete(x, self.forward.X @ x)

    def simulate(self, before: Array, periods: int, impacts: Array | None = None) -> Array:
        """The path y = P y(-1) + `impacts`, after a period with the deviations `before`."""
        x = np.zeros((len(before), periods + 1, self.impact.shape[-1]))
        x[:, :1] = self._states(before[..., None]).mT
        if impacts is None:
            self.forward.accumulate(x)
            return self.complete(x[:, :-1].mT, x[:, 1:].mT)
        x[:, 1:] = (moves := self._states(impacts)).mT
        self.forward.accumulate(x)
        return self.complete(x[:, :-1].mT, x[:, 1:].mT - moves) + impacts

    def solve_linearised(self, forcing: Array, *, approximate: bool = False) -> Array:
        """Solve J y + forcing = 0 for y, where J is the stacked Jacobian at the steady state.

        The path starts from the steady state, and follows the rule after the last period. One sweep
        sums the effects of future forcing backwards in time, and another propagates them forwards.
        `approximate` allows single precision, for a step that the next one will correct.
        """
        if approximate and self.impact.shape[-1] >= _MANY_STATES:
            return self._in_single_precision.solve_linearised(forcing)
        forcing = self.in_units(forcing).astype(self.impact.dtype, copy=False)
        static = pick(forcing, self.static.rows, -2)
        f = pick(forcing, self.static.dynamic, -2) - self.via_now @ static
        f[..., :-1] -= self.via_ahead @ static[..., 1:]
        v = self.backward.accumulate((f.mT @ self.impact.mT)[:, ::-1].copy())
        x = np.zeros((len(v), v.shape[1] + 1, v.shape[2]), v.dtype)
        x[:, 1:] = v[:, ::-1]
        self.forward.accumulate(x[:, 1:])
        return self.complete(x[:, :-1].mT, x[:, 1:].mT, static)

    def in_units(self, forcing: Array) -> Array:
        """Convert the equations' terms to the rule's units."""
        return forcing if self.units is None else forcing * (1 / self.units.equations[..., None])

    def complete(self, last: Array, states: Array, forcing: Array | None = None) -> Array:
        """All the unknowns in the model's units, from x(-1), x and the static block's `forcing`."""
        static = self.static
        known = static.on_last @ last
        known += static.on_now @ states
        if forcing is not None:
            known += forcing
        count, size, periods = states.shape
        y = np.empty((count, size + known.shape[1], periods), np.result_type(known, np.float64))
        y[:, static.kept] = states
        y[:, static.unknowns] = -static.inverse @ known
        if self.units is not None:
            y *= self.units.unknowns[..., None]
        return y

    def _states(self, y: Array) -> Array:
        scaled = y if self.units is None else y / self.units.unknowns[..., None]
        return pick(scaled, self.static.kept, -2)

    @cached_property
    def _in_single_precision(self) -> "PathRule":
        """A copy in 32-bit floats, which is twice as quick."""
        return replace(
            map_arrays(lambda matrices: matrices.astype(np.float32), self),
            units=self.units,
            backward=Recursion(self.backward.X.astype(np.float32)),
            forward=Recursion(self.forward.X.astype(np.float32)),
        )
