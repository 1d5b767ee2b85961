"""Nonlinear least squares within the unit cube, for a batch of independent problems."""

import numpy as np

from solvers.interface.arrays import Array
from solvers.numerics.batch import ActiveDraws, finite
from solvers.numerics.linear_algebra import diagonal, plus_identity, solve
from solvers.numerics.newton import Residuals

_RESIDUAL_TOLERANCE = 1e-5
_STEP_TOLERANCE = 1e-9
_DIFFERENCE = 1e-6
_MAX_ITERATIONS = 60


def least_squares(residuals: Residuals, start: Array) -> tuple[Array, Array]:
    """Minimise |r(x)|**2 over 0 <= x <= 1. Returns x [draw, unknown] and r(x), which may be NaN.

    The method is that of Levenberg (1944) and Marquardt (1963). Broyden's (1965) update stands in
    for a new Jacobian as long as each step halves the residuals.
    """
    count, size = start.shape
    active = ActiveDraws(count, _MAX_ITERATIONS)
    x = start.copy()
    r = residuals(active.draws, x)
    J = np.zeros((*r.shape, size))
    damping = np.full(count, 1e-9)
    stale = np.ones(count, dtype=bool)  # J must be computed again
    exact = np.zeros(count, dtype=bool)  # J was computed at this x, not updated
    active.keep(finite(r) & (np.abs(r).max(axis=1) > _RESIDUAL_TOLERANCE))
    for k in active:
        if stale[k].any():
            j = k[stale[k]]
            inwards = np.where(x[j] < 0.5, _DIFFERENCE, -_DIFFERENCE)
            J[j] = np.nan_to_num(forward_differences(residuals, j, x[j], r[j], inwards))
            exact[j] = True
        step = _damped_step(J[k], r[k], x[k], damping[k])
        trial = residuals(k, x[k] + step)
        before, after = np.vecdot(r[k], r[k]), np.vecdot(trial, trial)
        better = after < before
        tiny = np.abs(step).max(axis=1) < _STEP_TOLERANCE
        stalled = exact[k] & (tiny | (better & (after > (1 - 1e-9) * before)))
        damping[k] = np.where(exact[k] & ~better, np.maximum(10 * damping[k], 0.1), damping[k] / 5)
        stale[k] = np.where(better, after > before / 4, ~exact[k])

        j, step, trial = k[better], step[better], trial[better]
        error = trial - r[j] - np.vecdot(J[j], step[:, None])
        J[j] += error[..., None] * (step / np.vecdot(step, step)[:, None])[:, None]
        x[j] += step
        r[j] = trial
        exact[j] = False
        active.keep(~stalled & (np.abs(r[k]).max(axis=1) > _RESIDUAL_TOLERANCE))
    return x, r


def forward_differences(residuals: Residuals, draws: Array, x: Array, r: Array, h: Array) -> Array:
    """The Jacobian [draw, residual, unknown] at x, where the residuals are r, by steps h."""
    count, size = x.shape
    points = x[:, None] + h[:, None] * np.eye(size)
    moved = residuals(np.repeat(draws, size), points.reshape(-1, size)).reshape(count, size, -1)
    return ((moved - r[:, None]) / h[..., None]).mT


def _damped_step(J: Array, r: Array, x: Array, damping: Array) -> Array:
    """Solve (J'J + damping diag(J'J)) s = -J'r in the unknowns that no bound holds back."""
    downhill = -(J.mT @ r[..., None])[..., 0]
    free = ~((x <= 0) & (downhill < 0)) & ~((x >= 1) & (downhill > 0))
    gram = (J.mT @ J) * free[:, None] * free[..., None]
    ridge = (damping[:, None] + 1e-12) * diagonal(gram) + 1e-12
    step = solve(plus_identity(gram, ridge), (downhill * free)[..., None])[..., 0]
    return np.clip(x + np.nan_to_num(step), 0, 1) - x
