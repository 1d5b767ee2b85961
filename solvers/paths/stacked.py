"""The equations of all periods at once, in the unknowns [unknown, period].

After the last period the economy follows the first-order rule of the final steady state. The
error of a finite horizon is then of second order, and `Rule.sweep` is the exact inverse of the
stacked Jacobian at that steady state.
"""

from dataclasses import dataclass, replace

import numpy as np

from solvers.equations.derivatives import STEP
from solvers.equations.system import System
from solvers.first_order.rule import Rule
from solvers.interface.arrays import Array
from solvers.interface.periods import Exogenous
from solvers.paths.forcing import Forcing


@dataclass(frozen=True)
class Anchor:
    """A steady state, the shocks that hold there, and the first-order rule around it."""

    system: System
    steady: Array
    shocks: Exogenous
    rule: Rule

    @property
    def scale(self) -> Array:
        """The size against which each unknown's error counts."""
        return self.system.scale(self.steady)

    def response(self, name: str, value: Array, persistence: float) -> Array:
        """The unknowns' first-order response to a shock that is now `value` and then decays."""
        still = np.stack([self.steady] * 2)
        base = self.shocks.get(name, 0.0)
        nudged = [base + 1j * STEP * value, base + 0j * value]
        now, ahead = ({**self.shocks, name: np.stack(pair)} for pair in (nudged, nudged[::-1]))
        slope = self.system.residuals(still, still, still, now, ahead).imag.T / STEP
        forward = self.rule.derivatives.forward
        x = self.rule.impact(persistence, slope[:, :1], slope[forward, 1:])[:, 0]
        return self.rule.unknowns(np.zeros_like(x), x, slope[:, 0])


@dataclass(frozen=True)
class Stacked:
    """One scenario on one horizon. Unknowns are deviations from the anchor's steady state."""

    anchor: Anchor
    before: Array  # the deviations in period -1
    shocks: Exogenous  # periods 0 to horizon
    tail: Array  # what shocks that outlast the horizon add to the period after it
    horizon: int

    @classmethod
    def of(cls, anchor: Anchor, before: Array, forcing: Forcing, horizon: int) -> "Stacked":
        """The problem of `forcing`, which must have settled within the horizon."""
        tail = np.zeros_like(before)
        for name, value in forcing.fading(horizon).items():
            tail += anchor.response(name, value, anchor.system.shocks[name].persistence)
        for name, value in forcing.final.items():
            if name not in anchor.shocks:
                tail += anchor.response(name, value, 1.0)
        return cls(anchor, before, forcing.over(horizon + 1), tail, horizon)

    def scaled(self, share: complex) -> "Stacked":
        """The problem whose departures from the anchor are `share` of this one's."""
        base = self.anchor.shocks
        shocks = {k: base.get(k, 0) + share * (z - base.get(k, 0)) for k, z in self.shocks.items()}
        return replace(self, before=share * self.before, shocks=shocks, tail=share * self.tail)

    def levels(self, y: Array) -> Array:
        """The unknowns [period, unknown] from period -1 to the one after the horizon."""
        full = np.empty((len(y), self.horizon + 2), dtype=np.result_type(y, self.before))
        steady = self.anchor.steady
        np.add(y, steady[:, None], out=full[:, 1:-1])
        full[:, 0] = steady + self.before
        full[:, -1] = steady + self.anchor.rule.advance(y[:, -1]) + self.tail
        return full.T

    def shocks_in(self, periods: slice) -> dict[str, Array]:
        """The shocks of some periods."""
        varies = self.anchor.system.varies
        return {name: z[periods] if varies(name, z) else z for name, z in self.shocks.items()}

    def residuals(self, y: Array) -> Array:
        """[equation, period]."""
        full = self.levels(y)
        now, ahead = self.shocks_in(slice(None, -1)), self.shocks_in(slice(1, None))
        return self.anchor.system.residuals(full[:-2], full[1:-1], full[2:], now, ahead).T

    def step(self, y: Array) -> Array:
        """Newton's step, with the steady state's Jacobian in place of the true one."""
        return self.anchor.rule.rough_sweep(self.residuals(y))

    def first_order(self) -> Array:
        """The solution of the linearised problem."""
        still = np.zeros((len(self.before), self.horizon))
        return self.anchor.rule.sweep(self.scaled(1j * STEP).residuals(still).imag / STEP)
