"""Solving the stacked equations on one horizon, by ever sturdier methods."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from solvers.interface.arrays import Array
from solvers.numerics import roots
from solvers.numerics.batch import DrawStatus, finite
from solvers.paths.newton import newton_path
from solvers.paths.stacked import StackedProblem

TOLERANCE = 1e-9  # on the last step
METHODS = ("anderson", "newton", "homotopy")
_HOMOTOPY_TOLERANCE = 1e-4  # a homotopy's steps only give the next one its start
_CELLS_IN_CACHE = 2**16  # draws x unknowns x periods

Attempt = Callable[[StackedProblem, Array], Array]


@dataclass(frozen=True)
class PathSolution:
    """The solutions `y` of `problem`, or NaN, and the sturdiest of `METHODS` that each took."""

    problem: StackedProblem
    y: Array
    method: Array

    def subset(self, k: Array) -> "PathSolution":
        """The solutions at these increasing positions."""
        if len(k) == len(self.y):
            return self
        return PathSolution(self.problem.subset(k), self.y[k], self.method[k])

    def check(self, status: DrawStatus) -> Array:
        """Fail the draws that have no path, and say which have one."""
        found: Array = finite(self.y)
        tried = METHODS[1:] if self.problem.has_given_end else METHODS
        detail = f"{', '.join(tried)} {'all' if tried[2:] else 'both'} failed"
        status.fail_among(self.problem.draws, ~found, "path_not_found", lambda _: detail)
        return found


def solve_stacked(problem: StackedProblem, guess: Array | None = None) -> PathSolution:
    """Try each method in turn, on the draws that the ones before it did not solve."""
    start = problem.unforced_path() if guess is None else guess
    y, methods = np.full(start.shape, np.nan), np.zeros(len(start), dtype=int)
    k = np.arange(len(start))
    for method, attempt in _attempts(problem):
        y[k] = found = attempt(problem.subset(k), start[k])
        methods[k] = METHODS.index(method)
        if not (k := k[~finite(found)]).size:
            break
    return PathSolution(problem, y, methods)


def _attempts(problem: StackedProblem) -> Iterator[tuple[str, Attempt]]:
    """Between given ends Newton's method starts where Dynare's does, in case of several paths."""
    first = 0.0 if problem.has_given_end else None
    if problem.rule:
        yield "anderson", _anderson
    if problem.equations.has_kinks:
        yield "newton", partial(_newton, weights=first, damped=False)
    yield "newton", partial(_newton, weights=first)
    if problem.has_given_end and not problem.equations.has_kinks:
        yield "newton", partial(_newton, weights=first, damped=False)
    yield "homotopy", _homotopy
    if problem.has_given_end:
        yield "newton", partial(_newton, weights=np.linspace(1, 0, problem.horizon + 2)[1:-1])
        yield "newton", partial(_newton, weights=1.0)


def _anderson(problem: StackedProblem, start: Array) -> Array:
    """The chord method, with the Jacobian at the end point, and Anderson acceleration."""
    # The rule is only near the inverse of a given end's Jacobian, so a step understates the error.
    tolerance = TOLERANCE / 10 if problem.has_given_end else TOLERANCE

    def solve(part: StackedProblem, y: Array) -> Array:
        subset = part.subsets()

        def step(k: Array, x: Array) -> Array:
            active = subset(k)
            scale = active.scale[..., None]
            if (scale == 1).all():
                return active.solve_linearised(active.residuals(x), approximate=True)
            f = active.solve_linearised(active.residuals(x * scale), approximate=True)
            return np.multiply(f, 1 / scale, out=f)

        return roots.anderson(step, y / part.scale[..., None], tolerance) * part.scale[..., None]

    parts = problem.parts(_CELLS_IN_CACHE, problem.horizon)
    return np.concatenate([solve(problem.subset(k), start[k]) for k in parts])


def _newton(
    problem: StackedProblem,
    start: Array,
    weights: Array | float | None = None,
    *,
    damped: bool = True,
) -> Array:
    """From `start`, or else from between the ends, with these `weights` on the first of them."""
    if weights is not None:
        start = problem.before[..., None] * weights + np.zeros_like(start)
    return newton_path(problem, start, TOLERANCE, damped=damped)


def _homotopy(problem: StackedProblem, start: Array) -> Array:
    """Newton's method, as the shocks and the initial distance from the end grow from zero."""
    subset = problem.subsets()

    def part_way(k: Array, t: Array, guess: Array) -> Array:
        return newton_path(subset(k).scaled(t), guess, _HOMOTOPY_TOLERANCE)

    return _newton(problem, roots.continuation(part_way, np.zeros_like(start)))
