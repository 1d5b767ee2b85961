"""The equations of all periods at once, in the unknowns [unknown, period].

After the last period the economy follows the first-order rule of the final steady state. The
error of a finite horizon is then of second order, and `PathRule.offset` is the exact inverse of the
stacked Jacobian at that steady state.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from solvers.equations.complex_step import STEP
from solvers.equations.system import System
from solvers.first_order.path_rule import PathRule
from solvers.first_order.solution import FirstOrderSolution
from solvers.interface.arrays import Array
from solvers.interface.errors import SolveFailure
from solvers.interface.periods import Exogenous
from solvers.paths.shock_paths import ShockPaths


@dataclass(frozen=True)
class ExpansionPoint:
    """A steady state, the shocks that hold there, and the first-order rule around it."""

    system: System
    steady: Array
    shocks: Exogenous
    linearised: FirstOrderSolution
    rule: PathRule

    @classmethod
    def of(cls, one: FirstOrderSolution, shocks: Exogenous) -> "ExpansionPoint":
        """From a stack of one."""
        steady = one.steady[0]
        return cls(one.system.around(steady), steady, shocks, one, PathRule(one.rule, one.units))

    @property
    def scale(self) -> Array:
        """The size against which each unknown's error counts."""
        return np.where(self.system.in_logs, 1.0, self.linearised.scale[0])

    def response(self, name: str, value: Array, persistence: Any) -> Array:
        """The unknowns' first-order response to a shock that is now `value` and then decays.

        `persistence` is a number, or the matrix of a VAR.
        """
        vector = np.ndim(persistence) > 0
        moves = np.eye(value.size).reshape(-1, *value.shape) if vector else value[None]
        still, base = np.tile(self.steady, (2 * len(moves), 1)), self.shocks.get(name, 0.0)
        nudged = [base + 1j * STEP * moves, base + 0j * moves]
        now, ahead = ({**self.shocks, name: np.concatenate(p)} for p in (nudged, nudged[::-1]))
        slopes = np.hsplit(self.system.residuals(still, still, still, now, ahead).imag.T / STEP, 2)
        forward = self.linearised.derivatives.forward
        impact = self.rule.response(np.asarray(persistence, float), slopes[0], slopes[1], forward)
        if not np.isfinite(impact).all():
            raise SolveFailure("singular", "a shock's persistence is a root of the model")
        return impact @ value.ravel() if vector else impact[:, 0]


@dataclass(frozen=True)
class Stacked:
    """One scenario on one horizon. Unknowns are deviations from the anchor's steady state."""

    anchor: ExpansionPoint
    before: Array  # the deviations in period -1
    shocks: Exogenous  # periods 0 to horizon
    tail: Array  # what shocks that outlast the horizon add to the period after it
    horizon: int

    @classmethod
    def of(
        cls, anchor: ExpansionPoint, before: Array, forcing: ShockPaths, horizon: int
    ) -> "Stacked":
        """The problem of `forcing`, which must have settled within the horizon."""
        tail = np.zeros_like(before)
        for name, value in forcing.fading(horizon).items():
            shock = anchor.system.shocks[name]
            persistence = shock.transition(value.shape) if shock.is_vector else shock.persistence
            tail += anchor.response(name, value, persistence)
        for name, value in forcing.final.items():
            if name not in anchor.shocks:
                tail += anchor.response(name, value, 1.0)
        return cls(anchor, before, forcing.over(horizon + 1), tail, horizon)

    @property
    def system(self) -> System:
        """The equations."""
        return self.anchor.system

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
        return self.anchor.rule.offset(self.residuals(y), roughly=True)

    def first_order(self) -> Array:
        """The solution of the linearised problem."""
        still = np.zeros((len(self.before), self.horizon))
        return self.anchor.rule.offset(self.scaled(1j * STEP).residuals(still).imag / STEP)

    def terminal_slopes(self) -> Array:
        """How the period after the horizon moves with the last one."""
        return self.anchor.rule.advance(np.eye(len(self.before)))

    def moving(self) -> tuple[Array, Array]:
        """The unknowns that have a lag, and a lead, at the steady state."""
        d = self.anchor.linearised.derivatives
        return d.states, np.flatnonzero(d.ahead[0].any(axis=0))
