"""A scenario's nonlinear path, and its log-linear counterpart."""

from functools import cached_property

import numpy as np

from solvers.equations.derivatives import STEP, differentiate
from solvers.first_order.rule import Rule
from solvers.interface.arrays import Array
from solvers.interface.errors import InputError, SolveFailure
from solvers.interface.model import Model
from solvers.interface.periods import Exogenous, Period
from solvers.interface.scenario import Scenario
from solvers.paths.forcing import Forcing, initial_shift
from solvers.paths.nonlinear import solve_on_long_horizon, solve_stacked
from solvers.paths.stacked import Anchor, Stacked
from solvers.steady_state.search import shifted_steady_state


@np.errstate(all="ignore")
def linear_path(origin: Anchor, scenario: Scenario) -> dict[str, Array]:
    """The observables' first-order deviations from the steady state, [period, ...]."""
    forcing = Forcing(origin.system, scenario)
    horizon = max(scenario.periods, forcing.settled + 1)
    problem = Stacked.of(origin, _before(origin, scenario), forcing, horizon)
    nudged = problem.scaled(1j * STEP)
    full = nudged.levels(1j * STEP * problem.first_order())[: scenario.periods + 1]
    shocks = nudged.shocks_in(slice(scenario.periods))
    observed = origin.system.observe_scaled(full[:-1], full[1:], shocks)
    return _finite({name: values.imag / STEP for name, values in observed.items()})


def _finite(series: dict[str, Array]) -> dict[str, Array]:
    for name, values in series.items():
        if not np.isfinite(values).all():
            raise SolveFailure("not_finite", f"{name} is not finite along the path")
    return series


class Path:
    """Solves a scenario from the steady state `origin`.

    The horizon is lengthened until it no longer matters, unless `horizon` fixes it.

    Attributes
    ----------
    values
        Each observable [period, ...] as the model's legend reports it.
    initial, final
        The observables' levels in the initial and the final steady state.
    periods
        The variables and shocks in the kept periods.
    """

    @np.errstate(all="ignore")
    def __init__(self, origin: Anchor, scenario: Scenario, horizon: int | None = None) -> None:
        self._origin, self.scenario = origin, scenario
        self._system = system = origin.system
        forcing, kept = Forcing(system, scenario), scenario.periods
        self._end = end = _destination(origin, forcing.final)
        before = origin.steady + _before(origin, scenario) - end.steady
        if horizon is None:
            solved = solve_on_long_horizon(end, before, forcing, kept)
        elif horizon < max(kept, forcing.settled + 1):
            raise InputError("the horizon must cover the kept periods and every shock's start")
        else:
            solved = solve_stacked(Stacked.of(end, before, forcing, horizon))
        self._solved = solved
        self.horizon, self.method = solved.problem.horizon, solved.method
        self.horizon_error = solved.horizon_error

        full = solved.problem.levels(solved.y)
        whole = system.period(full[1:-1], solved.problem.shocks_in(slice(-1)))
        system.model.check_path(system.period(full[:-2]), whole)
        self._full, self._shocks = full[: kept + 1], solved.problem.shocks_in(slice(kept))
        self.periods: Period = system.period(self._full[1:], self._shocks)

        history = self._history()
        self.initial = {name: series[0] for name, series in history.items()}
        self.values = _finite({name: self._report(name, x[1:]) for name, x in history.items()})

    def _history(self) -> dict[str, Array]:
        """The observables' levels: the initial steady state, then the kept periods."""
        system, steady = self._system, self._origin.steady[None]
        at_rest = system.observe(steady, steady, {})
        moving = system.observe(self._full[:-1], self._full[1:], self._shocks)
        history = {name: np.concatenate([at_rest[name], moving[name]]) for name in moving}
        if type(system.model).path_series is not Model.path_series:
            shocks = {name: self.periods[name] for name in self._shocks}
            shocks = {name: np.concatenate([0 * z[:1], z]) for name, z in shocks.items()}
            periods = system.period(np.concatenate([steady, self._full[1:]]), shocks)
            history |= system.model.path_series(periods)
        return history

    def _report(self, name: str, level: Array) -> Array:
        legend = self._system.legend(name)
        if legend.levels:
            return level
        return np.log(level / self.initial[name]) if legend.log else level - self.initial[name]

    @cached_property
    def final(self) -> dict[str, Array]:
        system, shocks = self._system, self._end.shocks
        steady = np.stack([self._end.steady] * 2)
        levels = {**system.observe(steady, steady, shocks)}
        levels |= system.model.path_series(system.period(steady, shocks))
        return {name: level[0] for name, level in levels.items()}

    @cached_property
    def long_run(self) -> dict[str, Array]:
        """The final steady state, reported like `values`."""
        return {name: self._report(name, level) for name, level in self.final.items()}

    @cached_property
    def linear(self) -> dict[str, Array]:
        """The log-linear counterpart of `values`, without the model's `path_series`."""
        linear = linear_path(self._origin, self.scenario)
        for name, deviation in linear.items():
            legend, start = self._system.legend(name), self.initial[name]
            if legend.levels:
                linear[name] = start * np.exp(deviation) if legend.log else start + deviation
        return linear

    @cached_property
    def residual(self) -> float:
        """The largest residual of any equation in any period."""
        return float(np.abs(self._solved.problem.residuals(self._solved.y)).max())


def _before(origin: Anchor, scenario: Scenario) -> Array:
    system = origin.system
    shift = initial_shift(system, origin.steady, scenario.initial)
    if scenario.initial:
        lagged = np.isin(np.arange(system.size), origin.rule.derivatives.states)
        states = [name for name, place in system.places.items() if lagged[place].any()]
        for name in scenario.initial:
            if name not in states:
                raise InputError(f"initial: {name} is not a state; the states are {states}")
    return shift


def _destination(origin: Anchor, shocks: Exogenous) -> Anchor:
    if not shocks:
        return origin
    system = origin.system
    steady = shifted_steady_state(system, origin.steady, origin.rule.derivatives, shocks)
    rule = Rule(differentiate(system, steady, shocks, by_shocks=False))
    return Anchor(system, steady, shocks, rule)
