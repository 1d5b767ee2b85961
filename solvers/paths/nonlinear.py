"""Solving the stacked equations on ever longer horizons, until a path or its long run settles."""

from dataclasses import dataclass

import numpy as np

from solvers.equations.model_batch import is_of_order_one
from solvers.equations.system import System
from solvers.interface.arrays import Array
from solvers.interface.errors import SolveFailure
from solvers.interface.variables import Exogenous
from solvers.numerics import roots
from solvers.numerics.units import Units, power_of_two
from solvers.paths.newton import newton_path
from solvers.paths.shock_paths import ShockPaths
from solvers.paths.stacked import ExpansionPoint, StackedProblem

TOLERANCE = 1e-9  # on the last step, and on what doubling the horizon does to the kept periods
MAX_HORIZON = 25_000
_MAX_CELLS = 20_000_000  # unknowns x periods
_MARGIN = 140  # periods that the first horizon adds to those kept
_HOMOTOPY_TOLERANCE = 1e-4  # a homotopy's steps only give the next one its start
_SETTLED = 1e-8  # of an unknown's scale


@dataclass(frozen=True)
class PathSolution:
    """A solution `y` of `problem`, and the sturdiest method that it took."""

    problem: StackedProblem
    y: Array
    method: str
    scale: Array  # against which each unknown's error counts
    horizon_error: float | None = None


def solve_on_long_horizon(
    expansion: ExpansionPoint, before: Array, shock_paths: ShockPaths, periods: int
) -> PathSolution:
    """Double the horizon until a further doubling does not move the first `periods` periods."""
    horizon = max(periods, shock_paths.settled + 1) + _MARGIN
    solved = solve_stacked(StackedProblem.of(expansion, before, shock_paths, horizon))
    method = solved.method
    while True:
        horizon *= 2
        longer = StackedProblem.of(expansion, before, shock_paths, horizon)
        guess = extend(solved, longer)
        residuals = longer.residuals(guess)
        residuals[:, : solved.problem.horizon - 1] = 0  # already solved, up to rounding
        change = expansion.rule.solve_linearised(residuals, approximate=True)[:, :periods]
        error = float(np.abs(change.T / solved.scale).max())
        if error < TOLERANCE:
            return PathSolution(solved.problem, solved.y, method, solved.scale, error)
        if is_longest(longer):
            raise SolveFailure(
                "horizon_too_short", f"the path still moves by {error:.1e} at {horizon} periods"
            )
        solved = solve_stacked(longer, guess)
        method = method if solved.method == "anderson" else solved.method


def longest_horizon(unknowns: int) -> int:
    """The longest horizon that may still be doubled, for a model of this size."""
    return min(MAX_HORIZON, _MAX_CELLS // (2 * unknowns))


def is_longest(problem: StackedProblem) -> bool:
    """Whether the problem's horizon is too long to be doubled."""
    return problem.horizon > longest_horizon(len(problem.before))


def solve_stacked(problem: StackedProblem, guess: Array | None = None) -> PathSolution:
    """Try Anderson acceleration, then Newton's method, then a homotopy in the shocks' size."""
    start = _unforced_path(problem) if guess is None else guess
    units = _units(problem)
    scale = units.unknowns[:, None]

    def anderson() -> Array | None:
        if (scale == 1).all():
            return roots.anderson(problem.step, start, TOLERANCE)
        scaled = roots.anderson(lambda x: problem.step(x * scale) / scale, start / scale, TOLERANCE)
        return None if scaled is None else scaled * scale

    def newton(t: float, y: Array) -> Array | None:
        if t == 1:
            return newton_path(problem, y, units, TOLERANCE)
        return newton_path(problem.scaled(t), y, units, _HOMOTOPY_TOLERANCE)

    methods = {
        "anderson": anderson,
        "newton": lambda: newton(1, start),
        "homotopy": lambda: roots.continuation(newton, np.zeros_like(start)),
    }
    for name, method in methods.items():
        if (y := method()) is not None:
            return PathSolution(problem, y, name, units.unknowns)
    raise SolveFailure("path_not_found", f"{', '.join(methods)} all failed")


def _units(problem: StackedProblem) -> Units:
    """A level counts against its own size or, if that is all but zero, against how far it moves."""
    expansion = problem.expansion
    natural = problem.expansion.linearised.units
    if natural is None:
        return Units(expansion.scale, expansion.scale)
    if is_of_order_one(expansion.system):
        return Units(expansion.scale, natural.equations[0])
    moves = np.nan_to_num(np.abs(problem.first_order()), posinf=0).max(axis=1)
    share = min(1.0, (moves / expansion.scale).max()) or 1.0
    size = np.max([np.abs(expansion.steady), moves, share * expansion.scale], axis=0)
    scale = np.where(expansion.system.in_logs, 1.0, power_of_two(size))
    magnitudes = expansion.linearised.derivatives.static_jacobian(np.abs)[0]
    terms = magnitudes * (scale / natural.unknowns[0])
    return Units(scale, natural.equations[0] * power_of_two(terms.max(axis=1)))


def _unforced_path(problem: StackedProblem) -> Array:
    """The first-order path without shocks; a jump to the steady state may not be feasible."""
    if not problem.before.any():
        return np.zeros((len(problem.before), problem.horizon))
    return problem.expansion.rule.unforced_path(problem.before, problem.horizon)


def extend(solved: PathSolution, longer: StackedProblem) -> Array:
    """The solution, continued to the longer horizon by the first-order rule."""
    known = solved.problem.horizon
    rest = StackedProblem(
        longer.expansion,
        solved.y[:, -1],
        longer.shocks_in(slice(known, None)),
        longer.tail,
        longer.horizon - known,
    )
    return np.hstack([solved.y, rest.first_order() if rest.tail.any() else _unforced_path(rest)])


def steady_levels(system: System, y: Array, shocks: Exogenous) -> dict[str, Array]:
    """Every series' level when the unknowns and the shocks stay as they are."""
    twice = np.stack([y, y])
    levels = {**system.observe(twice, twice, shocks)}
    levels |= system.model.path_series(system.period(twice, shocks))
    return {name: level[0] for name, level in levels.items()}


def long_run_levels(solved: PathSolution, shock_paths: ShockPaths) -> dict[str, Array]:
    """Where a path ends, when a unit root makes that depend on the path; NaN if it never settles.

    The levels are read in the middle of ever longer horizons.
    """
    before = _middle(solved, shock_paths)
    change = np.full(len(solved.y), np.inf)
    while True:
        problem = solved.problem
        earlier = change
        horizon = 2 * problem.horizon
        longer = StackedProblem.of(problem.expansion, problem.before, shock_paths, horizon)
        try:
            solved = solve_stacked(longer, extend(solved, longer))
        except SolveFailure:  # a drift has left the equations' domain
            return {name: level * np.nan for name, level in _levels(solved, *before).items()}
        now = _middle(solved, shock_paths)
        change = np.abs(now[0] - before[0]) / solved.scale
        # A steady drift doubles with the horizon; whatever does less may yet die down.
        if is_longest(longer) or not ((change > _SETTLED) & (change < 1.99 * earlier)).any():
            break
        before = now
    old, new = _levels(solved, *before), _levels(solved, *now)
    nudge = _SETTLED * solved.scale * np.cos(np.arange(len(change)))
    noise = _levels(solved, now[0] + nudge, now[1])
    return {
        name: np.where(
            np.abs(level - old[name])
            <= 100 * np.abs(noise[name] - level) + _SETTLED * np.abs(level),
            level,
            np.nan,
        )
        for name, level in new.items()
    }


def _middle(solved: PathSolution, shock_paths: ShockPaths) -> tuple[Array, dict[str, Array]]:
    problem = solved.problem
    period = (problem.horizon + shock_paths.settled) // 2
    shocks = problem.shocks_in(slice(period, period + 1))
    held = {name: z[0] if problem.system.varies(name, z) else z for name, z in shocks.items()}
    return problem.expansion.steady + solved.y[:, period], held


def _levels(solved: PathSolution, y: Array, shocks: Exogenous) -> dict[str, Array]:
    return steady_levels(solved.problem.system, y, shocks)
