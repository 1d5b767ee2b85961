"""A scenario's nonlinear path, and its log-linear counterpart."""

from functools import cached_property

import numpy as np

from solvers.equations.complex_step import jvp
from solvers.equations.model_batch import LoopedBatch
from solvers.equations.system import System
from solvers.first_order.solution import FirstOrderSolution
from solvers.interface.arrays import Array
from solvers.interface.errors import InputError, SolveFailure, unknown
from solvers.interface.model import Model
from solvers.interface.scenario import Scenario
from solvers.interface.variables import Exogenous, Period
from solvers.numerics.batch import DrawStatus
from solvers.paths.nonlinear import (
    long_run_levels,
    solve_on_long_horizon,
    solve_stacked,
    steady_levels,
)
from solvers.paths.shock_paths import ShockPaths, initial_shift
from solvers.paths.stacked import ExpansionPoint, StackedProblem
from solvers.paths.welfare import welfare_gain
from solvers.steady_state import ROUNDS_TO_ZERO, shifted_steady_state


@np.errstate(all="ignore")
def linear_path(origin: ExpansionPoint, scenario: Scenario) -> dict[str, Array]:
    """The observables' first-order deviations from the steady state, [period, ...]."""
    shock_paths = ShockPaths(origin.system, scenario)
    horizon = max(scenario.periods, shock_paths.settled + 1)
    problem = StackedProblem.of(origin, _initial_deviations(origin, scenario), shock_paths, horizon)
    y = _without_noise(origin, problem.first_order())

    def observed(t: complex) -> dict[str, Array]:
        scaled = problem.scaled(t)
        full = scaled.levels(t * y)[: scenario.periods + 1]
        shocks = scaled.shocks_in(slice(scenario.periods))
        return origin.system.observe_scaled(full[:-1], full[1:], shocks)

    return _finite(jvp(observed))


def _without_noise(expansion: ExpansionPoint, y: Array) -> Array:
    """Zero the unknowns that move by rounding error alone, which nothing later could tell."""
    if expansion.linearised.units is None:
        return y
    size = np.abs(y).max(axis=1) / expansion.scale
    return y * ~(size <= ROUNDS_TO_ZERO * size.max())[:, None]


def _finite(series: dict[str, Array]) -> dict[str, Array]:
    for name, values in series.items():
        if not np.isfinite(values).all():
            raise SolveFailure("not_finite", f"{name} is not finite along the path")
    return series


class Series(dict[str, Array]):
    """Arrays by name, which can be read as attributes too."""

    def __getattr__(self, name: str) -> Array:
        if name not in self:
            raise AttributeError(unknown("observable", name, self))
        return self[name]


def reported(system: System, levels: Series, initial: Series) -> Series:
    """Levels as the model's legend reports them."""
    series = Series()
    for name, level in levels.items():
        legend = system.legend(name)
        start = initial[name]
        deviation = np.log(level / start) if legend.log else level - start
        series[name] = level if legend.levels else deviation
    return series


class Path:
    """Solves a scenario from the steady state `origin`.

    The horizon is lengthened until it no longer matters, unless `horizon` fixes it.

    Attributes
    ----------
    levels
        Each observable's level [period, ...], by attribute or by name.
    values
        The same as the model's legend reports it: by default, in log deviations from `initial`.
    initial, final
        The observables' levels in the initial steady state, and where they end; NaN if nowhere.
    periods
        The variables and shocks in the kept periods.
    """

    @np.errstate(all="ignore")
    def __init__(
        self, origin: ExpansionPoint, scenario: Scenario, horizon: int | None = None
    ) -> None:
        self._origin = origin
        self.scenario = scenario
        self._shock_paths = shock_paths = ShockPaths(origin.system, scenario)
        self._end = end = _terminal_steady_state(origin, shock_paths.final)
        self._system = system = end.system
        kept = scenario.periods
        before = origin.steady + _initial_deviations(origin, scenario) - end.steady
        if horizon is None:
            solved = solve_on_long_horizon(end, before, shock_paths, kept)
        elif horizon < max(kept, shock_paths.settled + 1):
            raise InputError("the horizon must cover the kept periods and every shock's start")
        else:
            solved = solve_stacked(StackedProblem.of(end, before, shock_paths, horizon))
        self._solved = solved
        self.horizon = solved.problem.horizon
        self.method = solved.method
        self.horizon_error = solved.horizon_error

        full = solved.problem.levels(_without_noise(end, solved.y))
        whole = system.period(full[1:-1], solved.problem.shocks_in(slice(-1)))
        system.model.check_path(system.period(full[:-2]), whole)
        self._full = full[: kept + 1]
        self._shocks = solved.problem.shocks_in(slice(kept))
        self.periods: Period = system.period(self._full[1:], self._shocks)

        history = self._history()
        self.initial = Series({name: series[0] for name, series in history.items()})
        self.levels = Series({name: series[1:] for name, series in history.items()})
        self.values = Series(_finite(reported(system, self.levels, self.initial)))

    def _history(self) -> dict[str, Array]:
        """The observables' levels: the initial steady state, then the kept periods."""
        system = self._system
        steady = self._origin.steady[None]
        initial = self._origin.system.observe(steady, steady, {})
        along_path = system.observe(self._full[:-1], self._full[1:], self._shocks)
        history = {name: np.concatenate([initial[name], along_path[name]]) for name in along_path}
        if type(system.model).path_series is not Model.path_series:
            shocks = {name: self.periods[name] for name in self._shocks}
            shocks = {name: np.concatenate([0 * z[:1], z]) for name, z in shocks.items()}
            periods = system.period(np.concatenate([steady, self._full[1:]]), shocks)
            history |= system.model.path_series(periods)
        return history

    @cached_property
    @np.errstate(all="ignore")
    def final(self) -> Series:
        if self._end.rule.has_unit_root or self._shock_paths.may_persist:
            return Series(long_run_levels(self._solved, self._shock_paths))
        return Series(steady_levels(self._system, self._end.steady, self._end.shocks))

    @cached_property
    def long_run(self) -> dict[str, Array]:
        """The final steady state, reported like `values`."""
        return reported(self._system, self.final, self.initial)

    @cached_property
    def linear(self) -> dict[str, Array]:
        """The log-linear counterpart of `values`, without the model's `path_series`."""
        linear = linear_path(self._origin, self.scenario)
        for name, deviation in linear.items():
            legend = self._system.legend(name)
            start = self.initial[name]
            if legend.levels:
                linear[name] = start * np.exp(deviation) if legend.log else start + deviation
        return linear

    @cached_property
    def welfare(self) -> Array:
        """The consumption-equivalent gain over staying in the initial steady state."""
        return welfare_gain(self._origin, self._solved, self._shock_paths)

    @cached_property
    def residual(self) -> float:
        """The largest residual of any equation in any period."""
        return float(np.abs(self._solved.problem.residuals(self._solved.y)).max())


def _initial_deviations(origin: ExpansionPoint, scenario: Scenario) -> Array:
    system = origin.system
    shift = initial_shift(system, origin.steady, origin.scale, scenario.initial)
    if scenario.initial:
        lagged = np.isin(np.arange(system.size), origin.linearised.derivatives.states)
        states = [name for name, place in system.places.items() if lagged[place].any()]
        for name in scenario.initial:
            if name not in states:
                raise InputError(f"initial: {name} is not a state; the states are {states}")
    return shift


def _terminal_steady_state(origin: ExpansionPoint, shocks: Exogenous) -> ExpansionPoint:
    """The steady state after permanent shocks. With a unit root there may be none to reach."""
    if not shocks:
        return origin
    first_order = origin.linearised
    system = origin.linearised.system
    jacobian = first_order.derivatives.static_jacobian()[0]
    if first_order.units is not None:
        jacobian *= first_order.units.equations[0][:, None] / first_order.units.unknowns[0]
    point = shifted_steady_state(system, origin.steady, origin.scale, shocks, jacobian)
    if point is not None:
        after = LoopedBatch([system], shocks=shocks)
        return ExpansionPoint.of(FirstOrderSolution.at(after, DrawStatus(1), point), shocks)
    if origin.rule.has_unit_root:
        return origin
    raise SolveFailure("no_steady_state", "none found after the permanent shocks")
