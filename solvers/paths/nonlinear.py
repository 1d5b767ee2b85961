"""Solving a stacked problem, on a horizon that is shown to be long enough."""

from dataclasses import dataclass

import numpy as np

from solvers.interface.arrays import Array
from solvers.interface.errors import SolveFailure
from solvers.numerics import roots
from solvers.paths.forcing import Forcing
from solvers.paths.newton import NewtonSteps
from solvers.paths.stacked import Anchor, Stacked

TOLERANCE = 1e-9  # on the last step, and on what doubling the horizon does to the kept periods
LONGEST_HORIZON = 25_000
_MOST_CELLS = 20_000_000  # unknowns x periods
_MARGIN = 140  # periods that the first horizon adds to those kept
_ROUGHLY = 1e-4  # the tolerance of a homotopy's stages, which only give the next one its start
_MOST_STEPS = 60  # most reuse a Jacobian, and so are cheap
_SMALLEST_DAMPING = 1e-2  # past this, a smaller stage is quicker


@dataclass(frozen=True)
class Solved:
    """A solution `y` of `problem`, and the sturdiest method that it took."""

    problem: Stacked
    y: Array
    method: str
    horizon_error: float | None = None


def solve_on_long_horizon(anchor: Anchor, before: Array, forcing: Forcing, periods: int) -> Solved:
    """Double the horizon until a further doubling does not move the first `periods` periods."""
    horizon = max(periods, forcing.settled + 1) + _MARGIN
    solved = solve_stacked(Stacked.of(anchor, before, forcing, horizon))
    method = solved.method
    while True:
        horizon *= 2
        longer = Stacked.of(anchor, before, forcing, horizon)
        guess = _extend(solved, longer)
        residuals = longer.residuals(guess)
        residuals[:, : solved.problem.horizon - 1] = 0  # already solved, up to rounding
        error = float(
            np.abs(anchor.rule.rough_sweep(residuals)[:, :periods].T / anchor.scale).max()
        )
        if error < TOLERANCE:
            return Solved(solved.problem, solved.y, method, error)
        if horizon > LONGEST_HORIZON or 2 * horizon * len(before) > _MOST_CELLS:
            raise SolveFailure(
                "horizon_too_short", f"the path still moves by {error:.1e} at {horizon} periods"
            )
        solved = solve_stacked(longer, guess)
        method = method if solved.method == "anderson" else solved.method


def solve_stacked(problem: Stacked, guess: Array | None = None) -> Solved:
    """Try Anderson mixing, then Newton's method, then Newton's method on a growing shock."""
    still = np.zeros((len(problem.before), problem.horizon))
    tolerance = TOLERANCE * problem.anchor.scale.max()
    start = _glide(problem, still) if guess is None else guess

    def newton(share: float, y: Array) -> Array | None:
        stage, goal = (problem, tolerance) if share == 1 else (problem.scaled(share), _ROUGHLY)
        steps = NewtonSteps(stage)
        return roots.newton(stage.residuals, steps, y, goal, _MOST_STEPS, _SMALLEST_DAMPING)

    methods = {
        "anderson": lambda: roots.anderson(problem.step, start, tolerance),
        "newton": lambda: newton(1, start),
        "homotopy": lambda: roots.continuation(newton, still),
    }
    for name, method in methods.items():
        if (y := method()) is not None:
            return Solved(problem, y, name)
    raise SolveFailure("path_not_found", f"{', '.join(methods)} all failed")


def _glide(problem: Stacked, still: Array) -> Array:
    """The first-order path without shocks; a jump to the steady state may not be feasible."""
    if not problem.before.any():
        return still
    rule = problem.anchor.rule
    x = np.zeros((problem.horizon + 1, len(rule.transition.X)))
    x[0] = problem.before[rule.states]
    rule.transition.accumulate(x)
    return rule.unknowns(x[:-1].T, x[1:].T, still)


def _extend(solved: Solved, longer: Stacked) -> Array:
    """The solution, continued to the longer horizon by the first-order rule."""
    known = solved.problem.horizon
    rest = Stacked(
        longer.anchor,
        solved.y[:, -1],
        longer.shocks_in(slice(known, None)),
        longer.tail,
        longer.horizon - known,
    )
    still = np.zeros((len(rest.before), rest.horizon))
    return np.hstack([solved.y, rest.first_order() if rest.tail.any() else _glide(rest, still)])
