"""Full Newton steps on the stacked equations, for paths far from the steady state."""

from collections.abc import Callable
from typing import Protocol

import numpy as np
from scipy.linalg import lapack

from solvers.equations.complex_step import jvp
from solvers.equations.system import System
from solvers.interface.arrays import Array
from solvers.numerics.newton import StoppingRule, newton_single
from solvers.numerics.units import Units
from solvers.paths.stacked import StackedProblem

_MAX_BAND_CELLS = 20_000_000  # numbers; past this, or `_MAX_UNKNOWNS`, the step is found by GMRES
_MAX_UNKNOWNS = 80
_MAX_STEPS = 60  # most reuse a Jacobian, and so are cheap
_MIN_DAMPING = 1e-2  # past this, a smaller stage is quicker
_GOOD_PROGRESS = 0.5  # an old Jacobian serves while its step shrinks the residuals by this factor


class PathProblem(Protocol):
    """The equations of all periods, in the unknowns [unknown, period]; see `StackedProblem`."""

    @property
    def system(self) -> System: ...
    def levels(self, y: Array) -> Array: ...
    def shocks_in(self, periods: slice) -> dict[str, Array]: ...
    def residuals(self, y: Array) -> Array: ...
    def terminal_jacobian(self) -> Array: ...
    def lags_and_leads(self) -> tuple[Array, Array]: ...


def newton_path(problem: PathProblem, start: Array, units: Units, tolerance: float) -> Array | None:
    """Newton's method, with unknowns and equations measured in `units`."""
    scale = units.unknowns[:, None]
    size = units.equations[:, None]
    solve: Callable[[Array], Array] | None = None

    def residuals(x: Array) -> Array:
        return problem.residuals(x * scale) / size

    def step(x: Array, r: Array) -> Array:
        """An earlier iteration's Jacobian serves for as long as it does well."""
        nonlocal solve
        n, horizon = x.shape
        large = n > _MAX_UNKNOWNS or 6 * n * n * horizon > _MAX_BAND_CELLS
        if large and isinstance(problem, StackedProblem):
            return _gmres_step(problem, x * scale, r, size) / scale
        if solve:
            move = solve(-r)
            if np.linalg.norm(residuals(x + move)) < _GOOD_PROGRESS * np.linalg.norm(r):
                return move
        solve = _factorise(jacobian_by_date(problem, x * scale) * (scale[..., None] / size))
        return solve(-r)

    rule = StoppingRule(tolerance, _MAX_STEPS, _MIN_DAMPING)
    scaled = newton_single(residuals, step, start / scale, rule)
    return None if scaled is None else scaled * scale


def _factorise(blocks: Array) -> Callable[[Array], Array]:
    """The inverse of the block-tridiagonal Jacobian, as a function of [equation, period]."""
    _, n, _, horizon = blocks.shape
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


def jacobian_by_date(problem: PathProblem, y: Array) -> Array:
    """Derivatives [date, unknown, equation, period] for the dates last, now and ahead."""
    n, horizon = y.shape
    lagged, led = problem.lags_and_leads()
    # Few unknowns have a lag or a lead. Those that have none at the steady state could still gain
    # one at a kink, so a nudge to all of them at once checks that they can be skipped.
    known = (lagged, np.arange(n), led)
    blocks = np.zeros((3, n, n, horizon))
    for date, unknowns in enumerate(known):
        others = np.setdiff1d(np.arange(n), unknowns)
        probe = np.zeros(n)
        probe[others] = np.exp(others / n)  # weights with no simple ratios, so nothing cancels
        directions = np.vstack([np.eye(n)[unknowns], probe])
        derivatives = _directional_derivatives(problem, y, date, directions)
        blocks[date, unknowns] = derivatives[:-1]
        if len(others) and derivatives[-1].any():
            blocks[date, others] = _directional_derivatives(problem, y, date, np.eye(n)[others])
    blocks[1, :, :, -1] += problem.terminal_jacobian().T @ blocks[2, :, :, -1]
    return blocks


def _directional_derivatives(problem: PathProblem, y: Array, date: int, directions: Array) -> Array:
    """[direction, equation, period]: derivatives along directions in one date's unknowns."""
    n, horizon = y.shape
    count = len(directions)
    full = problem.levels(y).T
    dates = [np.tile(full[:, k : k + horizon], count) for k in range(3)]
    now, ahead = (
        {
            name: np.concatenate([z] * count) if problem.system.varies(name, z) else z
            for name, z in problem.shocks_in(periods).items()
        }
        for periods in (slice(None, -1), slice(1, None))
    )

    def residuals(moved: Array) -> Array:
        last, current, following = (moved.T if k == date else dates[k].T for k in range(3))
        return problem.system.residuals(last, current, following, now, ahead).T

    derivatives = jvp(residuals, dates[date], np.repeat(directions.T, horizon, axis=1))
    return derivatives.reshape(n, count, horizon).swapaxes(0, 1)


def _gmres_step(problem: StackedProblem, y: Array, residuals: Array, size: Array) -> Array:
    from scipy.sparse.linalg import LinearOperator, gmres  # slow to import, and seldom needed

    def unscaled(v: Array) -> Array:
        return problem.expansion.rule.solve_linearised(v.reshape(y.shape) * size)

    def product(v: Array) -> Array:
        return (jvp(problem.residuals, y, unscaled(v)) / size).ravel()

    operator = LinearOperator((y.size, y.size), product, dtype=float)
    v, _ = gmres(operator, -residuals.ravel(), rtol=1e-3, restart=40, maxiter=2)
    if not np.linalg.norm(product(v) + residuals.ravel()) <= 0.9 * np.linalg.norm(residuals):
        raise np.linalg.LinAlgError("GMRES makes no progress")
    return unscaled(v)
