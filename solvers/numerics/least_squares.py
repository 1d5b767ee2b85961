"""Least squares within the unit cube, for many independent problems at once."""

from collections.abc import Callable

import numpy as np

from solvers.interface.arrays import Array
from solvers.numerics.batch import finite
from solvers.numerics.linear_algebra import diagonal, plus_identity, solve

Residuals = Callable[[Array, Array], Array]  # [row, target], for some problems at points [row, x]

_RESIDUAL_TOLERANCE = 1e-5  # of a miss
_STEP, _STEP_TOLERANCE = 1e-6, 1e-9  # of a difference quotient, and of a move that ends the search
_MAX_ITERATIONS = 60


def least_squares(residuals: Residuals, start: Array) -> tuple[Array, Array]:
    """The best points found [problem, x], and their misses; NaN where even the start has none.

    This is Levenberg and Marquardt's method. Broyden's update spares new derivatives for as long
    as each step halves the misses.
    """
    x, (count, size) = start.copy(), start.shape
    r = residuals(np.arange(count), x)
    J, damping = np.zeros((*r.shape, size)), np.full(count, 1e-9)
    stale, exact = np.ones(count, dtype=bool), np.zeros(count, dtype=bool)
    going = finite(r)
    for _ in range(_MAX_ITERATIONS):
        if not (k := np.flatnonzero(going & (np.abs(r).max(axis=1) > _RESIDUAL_TOLERANCE))).size:
            break
        if (renewed := k[stale[k]]).size:
            J[renewed], exact[renewed] = _jacobian(residuals, renewed, x[renewed], r[renewed]), True
        move = _step(J[k], r[k], x[k], damping[k])
        found = residuals(k, x[k] + move)
        before, after = np.vecdot(r[k], r[k]), np.vecdot(found, found)
        better = after < before
        idle = (np.abs(move).max(axis=1) < _STEP_TOLERANCE) | (
            better & (after > (1 - 1e-9) * before)
        )
        going[k] = ~(idle & exact[k])
        damping[k] = np.where(exact[k] & ~better, np.maximum(10 * damping[k], 0.1), damping[k] / 5)
        stale[k] = np.where(better, after > before / 4, ~exact[k])
        k, move, found = k[better], move[better], found[better]
        surprise = found - r[k] - np.vecdot(J[k], move[:, None])
        J[k] += surprise[..., None] * (move / np.vecdot(move, move)[:, None])[:, None]
        x[k], r[k], exact[k] = x[k] + move, found, False
    return x, r


def _jacobian(residuals: Residuals, problems: Array, x: Array, r: Array) -> Array:
    """Towards the middle, so within the bounds; zero where that point has no misses."""
    count, size = x.shape
    steps = np.where(x < 0.5, _STEP, -_STEP)
    points = x[:, None] + steps[:, None] * np.eye(size)
    nudged = residuals(np.repeat(problems, size), points.reshape(-1, size)).reshape(count, size, -1)
    return np.nan_to_num((nudged - r[:, None]) / steps[..., None]).mT


def _step(J: Array, r: Array, x: Array, damping: Array) -> Array:
    downhill = -(J.mT @ r[..., None])[..., 0]
    free = ~((x <= 0) & (downhill < 0)) & ~((x >= 1) & (downhill > 0))
    gram = (J.mT @ J) * free[:, None] * free[..., None]
    ridge = (damping[:, None] + 1e-12) * diagonal(gram) + 1e-12
    step = solve(plus_identity(gram, ridge), (downhill * free)[..., None])[..., 0]
    return np.clip(x + np.nan_to_num(step), 0, 1) - x
