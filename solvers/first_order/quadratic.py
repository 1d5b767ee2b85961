"""The stable solution of the matrix quadratic A + B X + C X X = 0, for a batch of draws."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import ordqz

from solvers.first_order.cyclic_reduction import cyclic_reduction, doubling, root_centre
from solvers.interface.arrays import Array
from solvers.interface.errors import SolveFailure
from solvers.numerics.batch import DrawStatus, Index, finite, submatrix
from solvers.numerics.transition import UNIT_ROOT, provably_stable, unit_projector

RESIDUAL_TOLERANCE = 1e-10
_RETRY_RESIDUAL = 1e-12
_CANCELLED = 1e-12  # what elimination leaves of an equation that repeats others, in natural units
_NOISE = 1e-14  # in an entry of X, in natural units
_MAX_DOUBLING_DENSITY = 1.7  # lags and leads per unknown, up to which doubling is the cheaper
_DEPENDENT = "the equations are not independent"


@dataclass(frozen=True)
class QuadraticSolution:
    """X and M = B + C X, with the `centre` of X's roots and the number of its `unit_roots`.

    `projector` is on the unit roots' subspace, among the states; it is None if no draw has any.
    """

    X: Array
    M: Array
    residual: Array
    centre: Array
    unit_roots: Array
    projector: Array | None


def solve_quadratic(
    A: Array, B: Array, C: Array, lagged: Index, leading: Index, status: DrawStatus
) -> QuadraticSolution:
    """Solve A + B X + C X X = 0 for the X that has no root outside the unit circle.

    A is zero outside the columns `lagged`, and C outside the rows `leading`. Cyclic reduction or
    doubling solves the whole batch. QZ then takes each draw that they leave in doubt, and fails it
    with the cause that its roots point to unless it has exactly one solution.
    """
    size = np.sqrt(np.vecdot(A, A) + np.vecdot(B, B) + np.vecdot(C, C))[..., None]
    status.fail(~finite(size), "not_finite", "a derivative at the steady state is not finite")
    status.fail(size.min(axis=(1, 2)) < _CANCELLED, "singular", _DEPENDENT)
    A, B, C = A / size, B / size, C / size
    centre = root_centre(A, B, C)
    n = A.shape[-1]
    lags, leads = (len(np.arange(n)[index]) for index in (lagged, leading))
    a = centre[:, None, None]
    use_doubling = min(lags, leads) > 0 and lags + leads < _MAX_DOUBLING_DENSITY * n
    if use_doubling:
        X, is_stable = doubling(A, B, C, a, lagged, leading)
    else:
        X, is_stable = cyclic_reduction(A, B, C, a)
    M, residual = _residual(A, B, C, X)
    retry = np.flatnonzero(residual > _RETRY_RESIDUAL)
    if use_doubling and retry.size:  # doubling loses digits when X is large
        other, other_stable = cyclic_reduction(A[retry], B[retry], C[retry], a[retry])
        better = _residual(A[retry], B[retry], C[retry], other)[1] < residual[retry]
        X[retry[better]], is_stable[retry[better]] = other[better], other_stable[better]
        M, residual = _residual(A, B, C, X)

    unit_roots = np.zeros(len(X))
    projector = None
    accurate = residual < RESIDUAL_TOLERANCE
    if (unsure := accurate & ~is_stable).any():
        is_stable[unsure] = provably_stable(submatrix(X[unsure], lagged))
    for draw in np.flatnonzero(status.ok & ~(accurate & is_stable)).tolist():
        # Rounding that couples a random walk to a root near one would move both by far more.
        X[draw][np.abs(X[draw]) < _NOISE] = 0
        draw_projector, largest, count = unit_projector(submatrix(X[draw], lagged))
        if not (accurate[draw] and largest <= 1 + UNIT_ROOT):
            try:
                X[draw], M[draw], residual[draw] = _qz(A[draw], B[draw], C[draw])
            except SolveFailure as failure:
                status.record(draw, failure)
                continue
            draw_projector, _, count = unit_projector(submatrix(X[draw], lagged))
        if count:
            projector = np.zeros((len(X), lags, lags)) if projector is None else projector
            projector[draw] = draw_projector
            unit_roots[draw] = count
    status.raise_if_all_failed()
    X[~status.ok] = 0  # so that later iterations do not wait for failed draws
    return QuadraticSolution(X, M * size, residual, centre, unit_roots, projector)


def _residual(A: Array, B: Array, C: Array, X: Array) -> tuple[Array, Array]:
    M = B + C @ X
    largest = [np.abs(matrix).max(axis=(-2, -1)) for matrix in (A + M @ X, X)]
    return M, largest[0] / np.maximum(1.0, largest[1])


def _qz(A: Array, B: Array, C: Array) -> tuple[Array, Array, Array]:
    """Solve one draw by the generalised Schur (QZ) decomposition (Klein, 2000).

    It is slow, but it counts the roots, and so can name how the Blanchard-Kahn condition fails.
    """
    n = len(A)
    pencils = (A + z * B + z * z * C for z in (-0.61, 0.37j, 1.3 + 0.2j))
    if all(np.linalg.matrix_rank(pencil, rtol=_CANCELLED) < n for pencil in pencils):
        raise SolveFailure("singular", _DEPENDENT)

    def stable(alpha: Array, beta: Array) -> Array:
        return np.abs(alpha) <= (1 + UNIT_ROOT) * np.abs(beta)

    eye = np.eye(n)
    zero = np.zeros((n, n))
    try:
        _, _, alpha, beta, _, Z = ordqz(
            np.block([[zero, eye], [-A, -B]]), np.block([[eye, zero], [zero, C]]), sort=stable
        )
    except (ValueError, np.linalg.LinAlgError):
        raise SolveFailure("inaccurate", "the roots are too close to be ordered") from None
    excess = int(stable(alpha, beta).sum()) - n
    if excess > 0:
        raise SolveFailure("indeterminate", f"{excess} stable root(s) too many: many solutions")
    if excess < 0:
        raise SolveFailure("explosive", f"{-excess} stable root(s) too few: no stable solution")
    if np.linalg.cond(Z[:n, :n]) > 1e12:
        raise SolveFailure("explosive", "the stable roots do not span the states (rank condition)")
    X = np.ascontiguousarray(np.linalg.solve(Z[:n, :n].T, Z[n:, :n].T).T)
    M, residual = _residual(A, B, C, X)
    if not residual < RESIDUAL_TOLERANCE:
        raise SolveFailure("inaccurate", f"the first-order solution has residual {residual:.1e}")
    return X, M, residual
