"""Doubling the horizon until a path, or its long run, no longer depends on it."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from solvers.equations.dated import Shocks
from solvers.interface.arrays import Array
from solvers.numerics.batch import DrawStatus, finite
from solvers.paths.nonlinear import TOLERANCE, PathSolution, solve_stacked
from solvers.paths.stacked import StackedProblem

MARGIN = 140  # periods that the first horizon adds to those kept
MAX_HORIZON = 25_000
CELLS_AT_ONCE = 2**20  # draws x unknowns x periods, which bounds memory
_MAX_CELLS = 20_000_000  # unknowns x periods
_SETTLED = 1e-8  # of an unknown's scale

# The observables [draw, ...] of some draws, when their unknowns and shocks stay as they are.
LevelsAtRest = Callable[[Array, Array, Shocks], dict[str, Array]]


def longest_horizon(problem: StackedProblem) -> int:
    """The longest horizon that may still be doubled, for a model of this size."""
    return min(MAX_HORIZON, _MAX_CELLS // (2 * problem.end.shape[1]))


def extended(solved: PathSolution, horizon: int) -> tuple[StackedProblem, Array]:
    """The problem on a longer horizon, and the solution continued by the first-order rule."""
    _, rest = solved.problem.continued(solved.y, horizon)
    return solved.problem.with_horizon(horizon), np.concatenate([solved.y, rest], axis=-1)


def doubling(
    solved: PathSolution, is_finished: Callable[[PathSolution], Array]
) -> Iterator[PathSolution]:
    """Solve draws again on twice the horizon until `is_finished`, and yield them as they are."""
    finished = is_finished(solved)
    if finished.any():
        yield solved.subset(np.flatnonzero(finished))
    if finished.all():
        return
    rest = solved.subset(np.flatnonzero(~finished))
    horizon = 2 * rest.problem.horizon
    for k in rest.problem.parts(CELLS_AT_ONCE, horizon):
        longer = solve_stacked(*extended(rest.subset(k), horizon))
        method = np.where(longer.method > 0, longer.method, rest.method[k])
        yield from doubling(replace(longer, method=method), is_finished)


def on_long_horizon(
    solved: PathSolution, periods: int, status: DrawStatus
) -> Iterator[tuple[PathSolution, Array]]:
    """Yield paths whose first `periods` a doubling would not move, and how far it would."""
    errors = np.full(len(status.ok), np.nan)

    def is_finished(solved: PathSolution) -> Array:
        problem = solved.problem
        found = solved.check(status)
        errors[problem.draws] = error = _effect_of_doubling(solved, periods)
        if (horizon := 2 * problem.horizon) > longest_horizon(problem):
            status.fail_among(
                problem.draws,
                ~(error < TOLERANCE),
                "horizon_too_short",
                lambda k: f"the path still moves by {error[k]:.1e} at {horizon} periods",
            )
        return (error < TOLERANCE) | ~found | ~status.ok[problem.draws]

    for finished in doubling(solved, is_finished):
        if (k := np.flatnonzero(status.ok[finished.problem.draws])).size:
            yield finished.subset(k), errors[finished.problem.draws[k]]


def _effect_of_doubling(solved: PathSolution, periods: int) -> Array:
    """The first periods' move in a chord step that corrects the first-order path after them."""
    problem = solved.problem
    rest, path = problem.continued(solved.y, 2 * problem.horizon)
    residuals = np.concatenate([np.zeros_like(path), rest.residuals(path)], axis=-1)
    change = problem.solve_linearised(residuals, approximate=True)[..., :periods]
    return (np.abs(change).max(axis=2) / problem.scale).max(axis=1)


def long_run_levels(solved: PathSolution, at_rest: LevelsAtRest) -> dict[str, Array]:
    """Where paths end, when a unit root makes that depend on the path; NaN if they never settle.

    The levels are read in the middle of ever longer horizons.
    """
    draws = solved.problem.draws
    y = np.full(solved.problem.end.shape, np.nan)
    change = np.full(y.shape, np.inf)
    levels: dict[str, Array] = {}
    results: dict[str, Array] = {}

    def is_finished(longer: PathSolution) -> Array:
        problem = longer.problem
        k = np.searchsorted(draws, problem.draws)
        period = (problem.horizon + problem.shock_paths.settled) // 2
        now = problem.end + longer.y[..., period]
        shocks = problem.shocks_in(period, period + 1)
        new = at_rest(problem.draws, now, shocks)
        if longer is solved:
            y[:] = now
            levels.update({name: level.copy() for name, level in new.items()})
            results.update({name: np.full(level.shape, np.nan) for name, level in new.items()})
            return np.zeros(len(k), dtype=bool)
        nudge = _SETTLED * problem.scale * np.cos(np.arange(now.shape[1]))
        for name, nudged in at_rest(problem.draws, now + nudge, shocks).items():
            noise = 100 * np.abs(nudged - new[name]) + _SETTLED * np.abs(new[name])
            results[name][k] = np.where(
                np.abs(new[name] - levels[name][k]) <= noise, new[name], np.nan
            )
            results[name][k[~finite(now)]] = np.nan  # a drift has left the equations' domain
            levels[name][k] = new[name]
        moved = np.abs(now - y[k]) / problem.scale
        # A steady drift doubles with the horizon; whatever does less may yet die down.
        may_settle = ((moved > _SETTLED) & (moved < 1.99 * change[k])).any(axis=1)
        y[k], change[k] = now, moved
        return ~may_settle | (problem.horizon > longest_horizon(problem))

    for _ in doubling(solved, is_finished):
        pass
    return results
