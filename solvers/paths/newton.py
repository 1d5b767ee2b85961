"""Full Newton steps on the stacked equations, for paths far from the steady state."""

from collections.abc import Callable

import numpy as np
from scipy.linalg import lapack

from solvers.equations.derivatives import STEP
from solvers.interface.arrays import Array
from solvers.paths.stacked import Stacked

_LARGEST_BAND = 20_000_000  # numbers; past this, or `_MOST_UNKNOWNS`, the step is found by GMRES
_MOST_UNKNOWNS = 80
_GOOD_PROGRESS = 0.5  # an old Jacobian serves while its step shrinks the residuals by this factor


class NewtonSteps:
    """Solves J step = -residuals, with an earlier iteration's J for as long as that does well."""

    def __init__(self, problem: Stacked) -> None:
        self._problem = problem
        self._solve: Callable[[Array], Array] | None = None

    def __call__(self, y: Array, residuals: Array) -> Array:
        n, horizon = y.shape
        if n > _MOST_UNKNOWNS or 6 * n * n * horizon > _LARGEST_BAND:
            return _iterative(self._problem, y, residuals)
        if self._solve is not None:
            step = self._solve(-residuals)
            left = np.linalg.norm(self._problem.residuals(y + step))
            if left < _GOOD_PROGRESS * np.linalg.norm(residuals):
                return step
        self._solve = _factorise(self._problem, y)
        return self._solve(-residuals)


def _factorise(problem: Stacked, y: Array) -> Callable[[Array], Array]:
    """The inverse of the block-tridiagonal Jacobian, as a function of [equation, period]."""
    n, horizon = y.shape
    blocks = _blocks(problem, y)
    # The period after the horizon follows the last one by the rule.
    blocks[1, :, :, -1] += problem.anchor.rule.advance(np.eye(n)).T @ blocks[2, :, :, -1]
    if not np.isfinite(blocks).all():
        raise np.linalg.LinAlgError("a derivative is not finite")
    width = 2 * n - 1
    band = np.zeros((horizon + 2, n, 3 * width + 1))  # LAPACK's layout, with room for pivoting
    for date, unknown in np.ndindex(3, n):
        top = 2 * width + (1 - date) * n - unknown
        band[date : date + horizon, unknown, top : top + n] = blocks[date, unknown].T
    band = band[1:-1].reshape(horizon * n, -1).T
    lu, pivots, singular = lapack.dgbtrf(band, width, width, overwrite_ab=True)
    if singular:
        raise np.linalg.LinAlgError("singular matrix")

    def solve(right: Array) -> Array:
        step, _ = lapack.dgbtrs(lu, width, width, right.T.ravel(), pivots)
        return np.ascontiguousarray(step.reshape(horizon, n).T)

    return solve


def _blocks(problem: Stacked, y: Array) -> Array:
    """Derivatives [date, unknown, equation, period] for the dates last, now and ahead."""
    n, horizon = y.shape
    at_rest = problem.anchor.rule.derivatives
    # Few unknowns have a lag or a lead. Those that have none at the steady state could still gain
    # one at a kink, so a nudge to all of them at once checks that they can be skipped.
    known = (at_rest.states, np.arange(n), np.flatnonzero(at_rest.ahead.any(axis=0)))
    blocks = np.zeros((3, n, n, horizon))
    for date, unknowns in enumerate(known):
        others = np.setdiff1d(np.arange(n), unknowns)
        probe = np.zeros(n)
        probe[others] = np.exp(others / n)  # weights with no simple ratios, so nothing cancels
        slopes = _slopes(problem, y, date, np.vstack([np.eye(n)[unknowns], probe]))
        blocks[date, unknowns] = slopes[:-1]
        if len(others) and slopes[-1].any():
            blocks[date, others] = _slopes(problem, y, date, np.eye(n)[others])
    return blocks


def _slopes(problem: Stacked, y: Array, date: int, directions: Array) -> Array:
    """[direction, equation, period]: derivatives along directions in one date's unknowns."""
    (n, horizon), count = y.shape, len(directions)
    system, full = problem.anchor.system, problem.levels(y).T
    dates = [np.tile(full[:, k : k + horizon], count) for k in range(3)]
    dates[date] = dates[date] + 1j * STEP * np.repeat(directions.T, horizon, axis=1)
    now, ahead = (
        {
            name: np.concatenate([z] * count) if system.varies(name, z) else z
            for name, z in problem.shocks_in(periods).items()
        }
        for periods in (slice(None, -1), slice(1, None))
    )
    slope = system.residuals(dates[0].T, dates[1].T, dates[2].T, now, ahead).imag.T / STEP
    return slope.reshape(n, count, horizon).swapaxes(0, 1)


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
