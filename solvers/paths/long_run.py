"""Where a path ends. With a unit root, that depends on the path itself."""

import numpy as np

from solvers.equations.system import System
from solvers.interface.arrays import Array
from solvers.interface.errors import SolveFailure
from solvers.interface.periods import Exogenous
from solvers.paths.nonlinear import PathSolution, extend, is_longest, solve_stacked
from solvers.paths.shock_paths import ShockPaths
from solvers.paths.stacked import StackedProblem

_SETTLED = 1e-8  # of an unknown's scale


def steady_levels(system: System, y: Array, shocks: Exogenous) -> dict[str, Array]:
    """Every series' level when the unknowns and the shocks stay as they are."""
    twice = np.stack([y, y])
    levels = {**system.observe(twice, twice, shocks)}
    levels |= system.model.path_series(system.period(twice, shocks))
    return {name: level[0] for name, level in levels.items()}


def limit(solved: PathSolution, shock_paths: ShockPaths) -> dict[str, Array]:
    """The levels in the middle of ever longer horizons; NaN for a series that does not settle."""
    before = _middle(solved, shock_paths)
    change = np.full(len(solved.y), np.inf)
    while True:
        problem = solved.problem
        earlier = change
        longer = StackedProblem.of(
            problem.expansion, problem.before, shock_paths, 2 * problem.horizon
        )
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
