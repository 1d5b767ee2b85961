"""Solving a stacked problem, on a horizon that is shown to be long enough."""

from dataclasses import dataclass

import numpy as np

from solvers.equations.model_batch import is_of_order_one
from solvers.interface.arrays import Array
from solvers.interface.errors import SolveFailure
from solvers.numerics import roots
from solvers.numerics.units import Units, power_of_two
from solvers.paths.newton import newton_path
from solvers.paths.shock_paths import ShockPaths
from solvers.paths.stacked import ExpansionPoint, Stacked

TOLERANCE = 1e-9  # on the last step, and on what doubling the horizon does to the kept periods
LONGEST_HORIZON = 25_000
_MAX_CELLS = 20_000_000  # unknowns x periods
_MARGIN = 140  # periods that the first horizon adds to those kept
_ROUGHLY = 1e-4  # the tolerance of a homotopy's stages, which only give the next one its start


@dataclass(frozen=True)
class Solved:
    """A solution `y` of `problem`, and the sturdiest method that it took."""

    problem: Stacked
    y: Array
    method: str
    scale: Array  # against which each unknown's error counts
    horizon_error: float | None = None


def solve_on_long_horizon(
    anchor: ExpansionPoint, before: Array, forcing: ShockPaths, periods: int
) -> Solved:
    """Double the horizon until a further doubling does not move the first `periods` periods."""
    horizon = max(periods, forcing.settled + 1) + _MARGIN
    solved = solve_stacked(Stacked.of(anchor, before, forcing, horizon))
    method = solved.method
    while True:
        horizon *= 2
        longer = Stacked.of(anchor, before, forcing, horizon)
        guess = extend(solved, longer)
        residuals = longer.residuals(guess)
        residuals[:, : solved.problem.horizon - 1] = 0  # already solved, up to rounding
        change = anchor.rule.offset(residuals, roughly=True)[:, :periods]
        error = float(np.abs(change.T / solved.scale).max())
        if error < TOLERANCE:
            return Solved(solved.problem, solved.y, method, solved.scale, error)
        if is_longest(longer):
            raise SolveFailure(
                "horizon_too_short", f"the path still moves by {error:.1e} at {horizon} periods"
            )
        solved = solve_stacked(longer, guess)
        method = method if solved.method == "anderson" else solved.method


def longest_horizon(unknowns: int) -> int:
    """That may still be doubled."""
    return min(LONGEST_HORIZON, _MAX_CELLS // (2 * unknowns))


def is_longest(problem: Stacked) -> bool:
    """Whether its horizon may not be doubled."""
    return problem.horizon > longest_horizon(len(problem.before))


def solve_stacked(problem: Stacked, guess: Array | None = None) -> Solved:
    """Try Anderson mixing, then Newton's method, then Newton's method on a growing shock."""
    start = _glide(problem) if guess is None else guess
    units = _units(problem)
    scale = units.unknowns[:, None]

    def anderson() -> Array | None:
        if (scale == 1).all():
            return roots.anderson(problem.step, start, TOLERANCE)
        found = roots.anderson(lambda x: problem.step(x * scale) / scale, start / scale, TOLERANCE)
        return None if found is None else found * scale

    def newton(share: float, y: Array) -> Array | None:
        stage, goal = (problem, TOLERANCE) if share == 1 else (problem.scaled(share), _ROUGHLY)
        return newton_path(stage, y, units, goal)

    methods = {
        "anderson": anderson,
        "newton": lambda: newton(1, start),
        "homotopy": lambda: roots.continuation(newton, np.zeros_like(start)),
    }
    for name, method in methods.items():
        if (y := method()) is not None:
            return Solved(problem, y, name, units.unknowns)
    raise SolveFailure("path_not_found", f"{', '.join(methods)} all failed")


def _units(problem: Stacked) -> Units:
    """A level counts against its own size or, if that is all but zero, against how far it moves."""
    anchor, natural = problem.anchor, problem.anchor.linearised.units
    if natural is None:
        return Units(anchor.scale, anchor.scale)
    if is_of_order_one(anchor.system):
        return Units(anchor.scale, natural.equations[0])
    moves = np.nan_to_num(np.abs(problem.first_order()), posinf=0).max(axis=1)
    share = min(1.0, (moves / anchor.scale).max()) or 1.0
    size = np.max([np.abs(anchor.steady), moves, share * anchor.scale], axis=0)
    scale = np.where(anchor.system.in_logs, 1.0, power_of_two(size))
    terms = anchor.linearised.derivatives.static_jacobian(np.abs)[0] * (scale / natural.unknowns[0])
    return Units(scale, natural.equations[0] * power_of_two(terms.max(axis=1)))


def _glide(problem: Stacked) -> Array:
    """The first-order path without shocks; a jump to the steady state may not be feasible."""
    if not problem.before.any():
        return np.zeros((len(problem.before), problem.horizon))
    return problem.anchor.rule.glide(problem.before, problem.horizon)


def extend(solved: Solved, longer: Stacked) -> Array:
    """The solution, continued to the longer horizon by the first-order rule."""
    known = solved.problem.horizon
    rest = Stacked(
        longer.anchor,
        solved.y[:, -1],
        longer.shocks_in(slice(known, None)),
        longer.tail,
        longer.horizon - known,
    )
    return np.hstack([solved.y, rest.first_order() if rest.tail.any() else _glide(rest)])
