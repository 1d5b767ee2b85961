"""A path between two given points, on a given horizon. It needs no steady state and no rule."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from solvers.equations.complex_step import differentiate
from solvers.equations.model_batch import LoopedBatch
from solvers.equations.system import System
from solvers.interface.arrays import Array
from solvers.interface.errors import InputError, SolveFailure
from solvers.interface.scenario import Boundary, Scenario
from solvers.interface.variables import Exogenous
from solvers.numerics import roots
from solvers.numerics.batch import DrawStatus
from solvers.numerics.units import Units, natural_units
from solvers.paths.newton import jacobian_by_date, newton_path
from solvers.paths.nonlinear import TOLERANCE
from solvers.paths.path import Series, reported
from solvers.paths.shock_paths import ShockPaths
from solvers.steady_state import steady_states

_MAX_CELLS = 30_000_000  # unknowns**2 x periods
_HOMOTOPY_TOLERANCE = 1e-4


@dataclass(frozen=True)
class _TwoPointProblem:
    """The equations of all periods, in the levels [unknown, period]."""

    system: System
    before: Array
    after: Array
    shocks: Exogenous
    dated: tuple[Array, Array]  # the unknowns with a lag, and with a lead

    def levels(self, y: Array) -> Array:
        return np.column_stack([self.before, y, self.after]).T

    def shocks_in(self, periods: slice) -> dict[str, Array]:
        return {k: z[periods] if self.system.varies(k, z) else z for k, z in self.shocks.items()}

    def residuals(self, y: Array) -> Array:
        full = self.levels(y)
        now, ahead = self.shocks_in(slice(-1)), self.shocks_in(slice(1, None))
        return self.system.residuals(full[:-2], full[1:-1], full[2:], now, ahead).T

    def terminal_jacobian(self) -> Array:
        return np.zeros((len(self.after),) * 2)

    def lags_and_leads(self) -> tuple[Array, Array]:
        return self.dated

    def scaled(self, t: float) -> "_TwoPointProblem":
        """The problem whose shocks and initial distance from the end are `t` times this one's."""
        shocks = {name: t * z for name, z in self.shocks.items()}
        return replace(self, before=self.after + t * (self.before - self.after), shocks=shocks)

    def units(self, y: Array) -> Units:
        by_date = np.nan_to_num(np.abs(jacobian_by_date(self, y)), posinf=0)
        magnitudes = by_date.sum(axis=0).max(axis=-1).T
        sizes = np.where(self.system.in_logs, 1.0, np.abs(self.levels(y)).max(axis=0))
        residuals = np.abs(self.residuals(y)).max(axis=1)
        units = natural_units(magnitudes[None], sizes[None], residuals[None])
        return Units(units.unknowns[0], units.equations[0])


class BoundaryValuePath:
    """A path with a given terminal condition. It is like a `Path`, without the linear one."""

    horizon_error = None

    @np.errstate(all="ignore")
    def __init__(self, system: System, scenario: Scenario) -> None:
        assert scenario.ends
        self.horizon = periods = scenario.periods
        if system.size**2 * periods > _MAX_CELLS:
            limit = _MAX_CELLS // system.size**2
            raise InputError(f"a path of a model of this size has at most {limit:,} periods")
        before, after = (_levels_at(system, end) for end in scenario.ends)
        system = self._system = system.around(after)
        shocks = ShockPaths(system, scenario).over(periods + 1)
        d = differentiate(system, after, by_shocks=False)
        lagged, led = (np.flatnonzero(part[0].any(axis=0)) for part in (d.equations.last, d.ahead))
        self._problem = problem = _TwoPointProblem(system, before, after, shocks, (lagged, led))
        self._y, self.method = _solve(problem, periods)

        full = problem.levels(self._y)
        self.levels = Series(system.observe(full[:-2], full[1:-1], problem.shocks_in(slice(-1))))
        self.initial, self.final = (
            Series({name: x[0] for name, x in system.observe(y[None], y[None], {}).items()})
            for y in (before, after)
        )
        self.values = reported(system, self.levels, self.initial)
        self.long_run = reported(system, self.final, self.initial)

    @cached_property
    def residual(self) -> float:
        """The largest residual of any equation in any period."""
        return float(np.abs(self._problem.residuals(self._y)).max())


def _levels_at(system: System, end: Boundary) -> Array:
    if end.guess is None:
        return system.flatten(end.levels)
    static = LoopedBatch([system.with_guess(end.guess)], shocks=end.shocks or None)
    steady = system.period(steady_states(static, DrawStatus(1)).y[0])
    return system.flatten({name: end.levels.get(name, steady[name]) for name in system.variables})


def _solve(problem: _TwoPointProblem, periods: int) -> tuple[Array, str]:
    """Newton's method from the end, as in Dynare; then on a growing shock; then from a line."""
    constant = np.tile(problem.after[:, None], periods)
    line = np.linspace(problem.before, problem.after, periods + 2)[1:-1].T
    units = problem.units(constant)

    def stage(t: float, y: Array) -> Array | None:
        return newton_path(problem.scaled(t), y, units, _HOMOTOPY_TOLERANCE)

    starts = [
        ("newton", lambda: constant),
        ("homotopy", lambda: roots.continuation(stage, constant)),
        ("newton", lambda: line),
        ("newton", lambda: np.tile(problem.before[:, None], periods)),
    ]
    for method, start in starts:
        y = start()
        # The second round has the units of the solution itself, where the first had a guess's.
        for tolerance in (_HOMOTOPY_TOLERANCE, TOLERANCE / 100):
            y = None if y is None else newton_path(problem, y, problem.units(y), tolerance)
        if y is not None:
            return y, method
    raise SolveFailure("path_not_found", "newton and homotopy failed")
