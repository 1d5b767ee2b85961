"""A scenario's nonlinear paths for a batch of draws, and their log-linear counterparts."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import cache, cached_property

import numpy as np

from solvers.equations.bounds import bounded_residuals, bounds_of, check_bounds, limits_of
from solvers.equations.complex_step import jvp
from solvers.equations.dated import shocks_of_draw
from solvers.equations.model_batch import ModelBatch, is_of_order_one
from solvers.interface.arrays import Array
from solvers.interface.errors import InputError, SolveFailure
from solvers.numerics.batch import DrawStatus, finite
from solvers.numerics.units import power_of_two
from solvers.paths.ends import (
    ExpansionPoint,
    given_levels,
    initial_deviations,
    linearised_at,
    long_run_at_given_end,
    terminal_steady_state,
)
from solvers.paths.horizon import CELLS_AT_ONCE, MARGIN, long_run_levels, on_long_horizon
from solvers.paths.nonlinear import PathSolution, solve_stacked
from solvers.paths.observables import Observer, overrides, reported
from solvers.paths.scenarios import ScenarioArrays
from solvers.paths.shock_paths import ShockPaths
from solvers.paths.stacked import StackedProblem
from solvers.paths.welfare import Welfare
from solvers.steady_state import ROUNDS_TO_ZERO


class PathBatch:
    """One scenario for a batch of draws, whose failures go to `status`.

    The paths start from the steady states of `origin`, unless the scenario has given ends.
    """

    def __init__(
        self,
        models: ModelBatch,
        scenario: ScenarioArrays,
        status: DrawStatus,
        origin: ExpansionPoint | None,
    ) -> None:
        self.models = models
        self.scenario = scenario
        self.status = status
        self.origin = origin
        self.system_of = cache(models.system_of)
        self.shock_paths = ShockPaths.of(models, scenario, status)
        self.shapes = {key.name: models.system.shapes[key.name] for key in scenario.jumps}
        self._shortest = max(scenario.periods, self.shock_paths.settled + 1)

    def solve(self, horizon: int | None = None) -> Iterator["Paths"]:
        """Yield the paths that are found, in parts that have one horizon and fit in memory.

        The horizon is lengthened until it no longer matters, unless it or the ends are given.
        """
        if self.scenario.ends:
            problems, horizon = self._between_given_ends(), self.scenario.periods
        elif horizon is not None and horizon < self._shortest:
            raise InputError("the horizon must cover the kept periods and every shock's start")
        else:
            problems = [self._around(self.end).subset(np.flatnonzero(self.status.ok))]
        first = horizon or self._shortest + MARGIN
        for problem in problems:
            for k in problem.parts(CELLS_AT_ONCE, first):
                solved = solve_stacked(self._with_scale(problem.subset(k).with_horizon(first)))
                if horizon is None:
                    for part, error in on_long_horizon(solved, self.scenario.periods, self.status):
                        yield Paths(self, part, error)
                elif (found := np.flatnonzero(solved.check(self.status))).size:
                    yield Paths(self, solved.subset(found), None)

    def responses(self) -> Iterator[tuple[Array, dict[str, Array]]]:
        """Yield the ok draws' positions and their `first_order`, in parts that fit in memory."""
        problem = self._linear_problem.subset(np.flatnonzero(self.status.ok))
        for k in problem.parts(CELLS_AT_ONCE, self._shortest):
            yield problem.draws[k], self.first_order(problem.draws[k])

    def first_order(self, draws: Array) -> dict[str, Array]:
        """Some draws' observables: first-order deviations [draw, (country), period]."""
        problem = self._linear_problem.subset(draws).with_horizon(self._shortest)
        y = self.without_noise(problem, problem.first_order())
        kept = self.scenario.periods

        def observed(t: complex) -> dict[str, Array]:
            scaled = problem.scaled(np.full(len(draws), t))
            levels = scaled.levels(t * y)[..., : kept + 2]
            return self.observer_at_start.along(draws, levels, scaled.shocks_in(0, kept + 1))

        series = jvp(observed)
        steady = self.observer_at_start.along(draws, np.repeat(problem.end[..., None], 3, -1), {})
        for name, level in steady.items():
            if self.models.system.legend(name).log:
                series[name] = series[name] / np.where(level > 0, level, np.nan)
        return self.checked(draws, series)

    def checked(self, draws: Array, series: dict[str, Array]) -> dict[str, Array]:
        """Fail the draws in which one of the `series` is not finite."""
        for name, values in series.items():
            if not (is_finite := finite(values)).all():
                detail = f"{name} is not finite along the path"
                self.status.fail_among(draws, ~is_finite, "not_finite", lambda _, d=detail: d)  # type: ignore[misc]
        return series

    def without_noise(self, problem: StackedProblem, y: Array) -> Array:
        """Zero the unknowns that move by rounding error alone, which nothing later could tell."""
        if problem.has_given_end or not (problem.rule and problem.rule.units):
            return y
        size = np.abs(y).max(axis=2) / np.where(problem.in_logs, 1.0, problem.rule.units.unknowns)
        return y * ~(size <= ROUNDS_TO_ZERO * size.max(axis=1, keepdims=True))[..., None]

    @cached_property
    def end(self) -> ExpansionPoint:
        """The steady states that the paths approach, unless their ends are given."""
        assert self.origin
        return terminal_steady_state(self.origin, self.shock_paths.final)

    @cached_property
    def end_points(self) -> tuple[Array, Array]:
        """The unknowns [draw, unknown] that results are measured from, and those at the end."""
        if self.scenario.ends:
            first, last = (
                given_levels(self.models, end, self.status) for end in self.scenario.ends
            )
            return first, last
        assert self.origin
        return self.origin.steady, self.end.steady

    @cached_property
    def observer(self) -> Observer:
        """The observables along the paths."""
        return Observer(self.models, self.shapes, self.end_points[1], self.system_of)

    @cached_property
    def observer_at_start(self) -> Observer:
        """The observables around the initial steady state."""
        if self.scenario.ends or self.origin is None:
            return self.observer
        return Observer(self.models, self.shapes, self.origin.steady, self.system_of)

    @cached_property
    def welfare(self) -> Welfare:
        """The paths' gains over the initial steady state."""
        if self.scenario.ends:
            raise InputError("welfare needs a path that starts from a steady state")
        return Welfare(self.models, self.shapes, self.end_points[0], self.status)

    @cached_property
    def _linear_problem(self) -> StackedProblem:
        assert self.origin
        return self._around(self.origin)

    def _around(self, point: ExpansionPoint) -> StackedProblem:
        """The problem of draws that follow the rule of `point` after the horizon."""
        assert self.origin
        shock_paths = self.shock_paths
        equations = self.models.dated(bounded_residuals, self.shapes, point.steady)
        check_bounds(self.models.system, equations, point.steady, point.shocks, self.status)
        impacts = {}
        for name, persistence in shock_paths.persistence.items():
            if name not in self.models.shock_processes.white:
                values = shock_paths.transitory[name][..., -1:]
                if persistence.ndim > 1:
                    values = np.broadcast_to(np.eye(values.shape[1]), persistence.shape)
                impacts[name] = point.response(equations, name, values, persistence)
        staying = {name: z for name, z in shock_paths.final.items() if name not in point.shocks}
        if staying and self.status.common_value(np.hstack([*staying.values()]).any(axis=1)):
            ones = np.ones(len(self.models))
            each = [point.response(equations, k, z[..., None], ones) for k, z in staying.items()]
            impacts[""] = np.concatenate(each, axis=-1)
        for impact in impacts.values():
            detail = "a shock's persistence is a root of the model"
            self.status.fail(~finite(impact), "singular", detail)
        before = self.origin.steady + initial_deviations(self.origin, self.scenario) - point.steady
        return StackedProblem(
            draws=np.arange(len(self.models)),
            equations=equations,
            in_logs=self.models.system.in_logs,
            end=point.steady,
            held=point.shocks,
            rule=point.rule,
            has_given_end=False,
            bounds=bounds_of(self.models.system),
            limits=limits_of(self.models, point.steady),
            before=before,
            scale=point.scale,
            shock_paths=shock_paths,
            impacts=impacts,
        )

    def _between_given_ends(self) -> list[StackedProblem]:
        """The problems of the ok draws that have a rule at their end, and of those that do not."""
        first, last = self.end_points
        equations = self.models.dated(bounded_residuals, self.shapes, last)
        in_logs = self.models.system.in_logs
        # A kink undoes the chord method, and might lead it to another path than Dynare's.
        point = None if equations.has_kinks else linearised_at(self.models, last, self.status)
        scale = np.maximum(point.scale if point else 0, power_of_two(np.abs(first)) * (first != 0))
        problem = StackedProblem(
            draws=np.arange(len(self.models)),
            equations=equations,
            in_logs=in_logs,
            end=last,
            held={},
            rule=point.rule if point else None,
            has_given_end=True,
            bounds=bounds_of(self.models.system),
            limits=limits_of(self.models, last),
            before=first - last,
            scale=np.where(in_logs, 1.0, scale),
            shock_paths=self.shock_paths,
        )
        has_rule = point.linearised.status.ok if point else np.zeros(len(last), dtype=bool)
        return [
            part.subset(np.flatnonzero(draws))
            for part, draws in [
                (problem, has_rule),
                (replace(problem, rule=None), self.status.ok & ~has_rule),
            ]
            if draws.any()
        ]

    def _with_scale(self, problem: StackedProblem) -> StackedProblem:
        """A level counts against its own size or, if that is all but zero, against its move."""
        if problem.has_given_end or is_of_order_one(self.models.system):
            return problem
        moves = np.nan_to_num(np.abs(problem.first_order()).max(axis=2), posinf=0)
        share = np.minimum(1.0, (moves / problem.scale).max(axis=1, keepdims=True))
        floor = np.where(share > 0, share, 1.0) * problem.scale
        size = np.maximum(np.maximum(np.abs(problem.end), moves), floor)
        return replace(problem, scale=np.where(problem.in_logs, 1.0, power_of_two(size)))


class Paths:
    """The solved paths of some `draws` of a batch, as arrays [draw, (country), period] by name.

    A draw that fails in a later step keeps its place, and the batch's status says so.

    Attributes
    ----------
    initial
        The observables' levels [draw, (country)] in the initial steady state, or at a given start.
    levels, values
        Their levels in the kept periods, and the same as the model's legend reports it.
    horizon_error
        How far doubling the horizon would move the kept periods, if that was checked.
    """

    def __init__(self, batch: PathBatch, solved: PathSolution, horizon_error: Array | None) -> None:
        self.batch = batch
        self.solved = solved
        self.horizon_error = horizon_error
        self._system = batch.models.system
        problem = solved.problem
        self.draws = draws = problem.draws
        kept = batch.scenario.periods
        whole = problem.levels(batch.without_noise(problem, solved.y))
        self._check(whole, problem.shocks)
        self.unknowns = whole[..., 1 : kept + 1]
        self.shocks = problem.shocks_in(0, kept)

        start = batch.end_points[0][draws, :, None]
        initial = batch.observer_at_start.along(draws, np.repeat(start, 3, axis=-1), {})
        self.levels = batch.observer.along(
            draws, whole[..., : kept + 2], problem.shocks_in(0, kept + 1)
        )
        for name, history in self._path_series(start).items():
            initial[name], self.levels[name] = history, history[..., 1:]
        self.initial = {name: level[..., 0] for name, level in initial.items()}
        self.values = batch.checked(draws, reported(self._system, self.levels, self.initial))

    def _check(self, whole: Array, shocks: Mapping[str, Array]) -> None:
        if not overrides(self._system.model, "check_path"):
            return
        for k, draw in enumerate(self.draws.tolist()):
            system, y = self.batch.system_of(draw), whole[k].T
            now = system.period(y[1:-1], shocks_of_draw(shocks, system.shapes, k, slice(-1)))
            try:
                system.model.check_path(system.period(y[:-2]), now)
            except SolveFailure as failure:
                self.batch.status.record(draw, failure)
        self.batch.status.raise_if_all_failed()

    def _path_series(self, start: Array) -> dict[str, Array]:
        if not overrides(self._system.model, "path_series"):
            return {}
        shocks = {
            name: np.zeros((*z.shape[:2], self.unknowns.shape[2] + 1))
            for name, z in self.shocks.items()
        }
        for name, z in self.shocks.items():
            shocks[name][..., 1:] = z
        history = np.concatenate([start, self.unknowns], axis=-1)
        return self.batch.observer.path_series(self.draws, history, shocks)

    @cached_property
    def final(self) -> dict[str, Array]:
        """The observables' levels [draw, (country)] where the paths end; NaN if nowhere."""
        batch, problem = self.batch, self.solved.problem
        held = {name: z[..., None] for name, z in problem.held.items()}
        end = problem.end
        if problem.has_given_end:
            last = None if problem.rule else end[..., None] + self.solved.y[..., -2:]
            end = long_run_at_given_end(batch.models.subset(self.draws), end, last)
        levels = batch.observer.at_rest(self.draws, end, held)
        if not problem.has_given_end:
            drifts = batch.end.has_unit_root[self.draws] | batch.shock_paths.may_persist
            if (k := np.flatnonzero(drifts & batch.status.ok[self.draws])).size:
                for name, x in long_run_levels(
                    self.solved.subset(k), batch.observer.at_rest
                ).items():
                    levels[name][k] = x
        return levels

    @cached_property
    def long_run(self) -> dict[str, Array]:
        """`final`, reported like `values`."""
        final = {name: level[..., None] for name, level in self.final.items()}
        return {k: x[..., 0] for k, x in reported(self._system, final, self.initial).items()}

    @cached_property
    def linear(self) -> dict[str, Array]:
        """The log-linear counterpart of `values`, without the model's `path_series`."""
        linear = self.batch.first_order(self.draws)
        for name, deviation in linear.items():
            legend, start = self._system.legend(name), self.initial[name][..., None]
            if legend.levels:
                linear[name] = start * np.exp(deviation) if legend.log else start + deviation
        return linear

    @cached_property
    def welfare(self) -> Array:
        """The consumption-equivalent gains over staying in the initial steady state."""
        return self.batch.welfare.gain(self.solved)

    @cached_property
    def residual(self) -> Array:
        """Each draw's largest residual of any equation in any period."""
        return np.abs(self.solved.problem.residuals(self.solved.y)).max(axis=(1, 2))
