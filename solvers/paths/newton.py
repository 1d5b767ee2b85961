"""Full Newton steps on the stacked equations, for paths far from the steady state."""

import numpy as np
from scipy.linalg import solve_banded

from solvers.arrays import Array
from solvers.derivatives import STEP
from solvers.paths.stacked import Stacked

_LARGEST_BAND = 20_000_000  # numbers; past this, or `_MOST_UNKNOWNS`, the step is found by GMRES
_MOST_UNKNOWNS = 80


def newton_step(problem: Stacked, y: Array, residuals: Array) -> Array:
    """Solve J(y) step = -residuals."""
    n, horizon = y.shape
    if n <= _MOST_UNKNOWNS and 6 * n * n * horizon <= _LARGEST_BAND:
        return _direct(problem, y, residuals)
    return _iterative(problem, y, residuals)


def _direct(problem: Stacked, y: Array, residuals: Array) -> Array:
    n, horizon = y.shape
    blocks = _blocks(problem, y)
    # The period after the horizon follows the last one by the rule.
    blocks[1, :, :, -1] += blocks[2, :, :, -1] @ problem.anchor.rule.advance(np.eye(n))
    if not np.isfinite(blocks).all():
        raise np.linalg.LinAlgError("a derivative is not finite")
    width = 2 * n - 1
    band = np.zeros((2 * width + 1, horizon + 2, n))
    row, column = np.indices((n, n))
    for date in range(3):
        band[width + row - column + (1 - date) * n, date : date + horizon, column] = blocks[date]
    band = band[:, 1:-1].reshape(len(band), -1)
    step = solve_banded((width, width), band, -residuals.T.ravel(), check_finite=False)
    return np.ascontiguousarray(step.reshape(horizon, n).T)


def _blocks(problem: Stacked, y: Array) -> Array:
    """Derivatives [date, equation, unknown, period] for the dates last, now and ahead."""
    n, horizon = y.shape
    system, full = problem.anchor.system, problem.levels(y).T
    dates = [np.tile(full[:, date : date + horizon], n) for date in range(3)]
    nudge = 1j * STEP * np.repeat(np.eye(n), horizon, axis=1)
    now, ahead = (
        {
            name: np.concatenate([z] * n) if system.varies(name, z) else z
            for name, z in problem.shocks_in(periods).items()
        }
        for periods in (slice(None, -1), slice(1, None))
    )
    blocks = np.empty((3, n, n, horizon))
    for date in range(3):
        last, this, after = ((d + nudge if k == date else d).T for k, d in enumerate(dates))
        slope = system.residuals(last, this, after, now, ahead).imag.T / STEP
        blocks[date] = slope.reshape(n, n, horizon)
    return blocks


def _iterative(problem: Stacked, y: Array, residuals: Array) -> Array:
    from scipy.sparse.linalg import LinearOperator, gmres  # slow to import, and seldom needed

    def unscaled(v: Array) -> Array:
        return problem.anchor.rule.sweep(v.reshape(y.shape))

    def product(v: Array) -> Array:
        return (problem.residuals(y + 1j * STEP * unscaled(v)).imag / STEP).ravel()

    operator = LinearOperator((y.size, y.size), product, dtype=float)
    v, _ = gmres(operator, -residuals.ravel(), rtol=1e-3, restart=40, maxiter=2)
    if not np.linalg.norm(product(v) + residuals.ravel()) <= 0.9 * np.linalg.norm(residuals):
        raise np.linalg.LinAlgError("GMRES makes no progress")
    return unscaled(v)
