"""The equations of all periods, f(y[t-1], y[t], y[t+1], z[t], z[t+1]) = 0, as one system.

After the last period the economy follows the first-order rule of the final steady state. The
error of a finite horizon is then of second order, and `PathRule.solve_linearised` is the exact
inverse of the stacked Jacobian at that steady state. Arrays are [unknown, period].
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from solvers.equations.complex_step import jvp
from solvers.equations.system import System
from solvers.first_order.path_rule import PathRule
from solvers.first_order.solution import FirstOrderSolution
from solvers.interface.arrays import Array
from solvers.interface.errors import SolveFailure
from solvers.interface.variables import Exogenous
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
        """Take the steady state and the rule of a solved batch of one."""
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
        directions = np.eye(value.size).reshape(-1, *value.shape) if vector else value[None]
        constant = np.tile(self.steady, (2 * len(directions), 1))
        base = self.shocks.get(name, 0.0)

        def residuals(t: complex) -> Array:
            """The first half of the stack moves the shock now, and the second next period."""
            z = [base + t * directions, base + 0j * directions]
            now, ahead = ({**self.shocks, name: np.concatenate(p)} for p in (z, z[::-1]))
            return self.system.residuals(constant, constant, constant, now, ahead).T

        by_now, by_ahead = np.hsplit(jvp(residuals), 2)
        forward = self.linearised.derivatives.forward
        impact = self.rule.response(np.asarray(persistence, float), by_now, by_ahead, forward)
        if not np.isfinite(impact).all():
            raise SolveFailure("singular", "a shock's persistence is a root of the model")
        return impact @ value.ravel() if vector else impact[:, 0]


@dataclass(frozen=True)
class StackedProblem:
    """One scenario on one horizon. Unknowns are deviations from the `expansion` point."""

    expansion: ExpansionPoint
    before: Array  # the deviations in period -1
    shocks: Exogenous  # periods 0 to horizon
    tail: Array  # what shocks that outlast the horizon add to the period after it
    horizon: int

    @classmethod
    def of(
        cls, expansion: ExpansionPoint, before: Array, shock_paths: ShockPaths, horizon: int
    ) -> "StackedProblem":
        """The problem of `shock_paths`, which must have settled within the horizon."""
        tail = np.zeros_like(before)
        for name, value in shock_paths.transitory_at(horizon).items():
            shock = expansion.system.shocks[name]
            persistence = shock.transition(value.shape) if shock.is_vector else shock.persistence
            tail += expansion.response(name, value, persistence)
        for name, value in shock_paths.final.items():
            if name not in expansion.shocks:
                tail += expansion.response(name, value, 1.0)
        return cls(expansion, before, shock_paths.over(horizon + 1), tail, horizon)

    @property
    def system(self) -> System:
        """The model's equations."""
        return self.expansion.system

    def scaled(self, t: complex) -> "StackedProblem":
        """The problem whose departures from the expansion point are `t` times this one's."""
        base = self.expansion.shocks
        shocks = {k: base.get(k, 0) + t * (z - base.get(k, 0)) for k, z in self.shocks.items()}
        return replace(self, before=t * self.before, shocks=shocks, tail=t * self.tail)

    def levels(self, y: Array) -> Array:
        """The unknowns [period, unknown] from period -1 to the one after the horizon."""
        full = np.empty((len(y), self.horizon + 2), dtype=np.result_type(y, self.before))
        steady = self.expansion.steady
        np.add(y, steady[:, None], out=full[:, 1:-1])
        full[:, 0] = steady + self.before
        full[:, -1] = steady + self.expansion.rule.advance(y[:, -1]) + self.tail
        return full.T

    def shocks_in(self, periods: slice) -> dict[str, Array]:
        """The shocks of some periods."""
        varies = self.expansion.system.varies
        return {name: z[periods] if varies(name, z) else z for name, z in self.shocks.items()}

    def residuals(self, y: Array) -> Array:
        """The residuals [equation, period]."""
        full = self.levels(y)
        now, ahead = self.shocks_in(slice(None, -1)), self.shocks_in(slice(1, None))
        return self.expansion.system.residuals(full[:-2], full[1:-1], full[2:], now, ahead).T

    def step(self, y: Array) -> Array:
        """Newton's step, with the steady state's Jacobian in place of the true one."""
        return self.expansion.rule.solve_linearised(self.residuals(y), approximate=True)

    def first_order(self) -> Array:
        """The solution of the linearised problem."""
        zero = np.zeros((len(self.before), self.horizon))
        return self.expansion.rule.solve_linearised(jvp(lambda t: self.scaled(t).residuals(zero)))

    def terminal_jacobian(self) -> Array:
        """How the period after the horizon moves with the last one."""
        return self.expansion.rule.advance(np.eye(len(self.before)))

    def lags_and_leads(self) -> tuple[Array, Array]:
        """The unknowns that have a lag at the steady state, and those that have a lead."""
        d = self.expansion.linearised.derivatives
        return d.states, np.flatnonzero(d.ahead[0].any(axis=0))
