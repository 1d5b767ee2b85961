"""The stable solution of A + B X + C X X = 0."""

import numpy as np
from scipy.linalg import ordqz

from solvers.interface.arrays import Array
from solvers.interface.errors import SolveFailure
from solvers.numerics.linear_algebra import Transition, inverse, norm

RESIDUAL_TOLERANCE = 1e-10
_UNIT_ROOT = 1e-8
_LAST_ROUND = 2e-4  # its cube bounds the error, loosely, since the norms are Frobenius's
_MOST_ROUNDS = 20  # enough to split roots 1e-5 from the unit circle; QZ judges closer ones


def solve_quadratic(A: Array, B: Array, C: Array) -> tuple[Transition, Array, float]:
    """Return X, B + C X and the residual, or raise the failure that the roots point to."""
    size = np.sqrt(_row_squares(A) + _row_squares(B) + _row_squares(C))[:, None]
    if not np.isfinite(size).all():
        raise SolveFailure("not_finite", "a derivative at the steady state is not finite")
    if not size.all():
        raise SolveFailure("singular", "an equation depends on no variable")
    A, B, C = A / size, B / size, C / size
    centre = _centre(A, B, C)
    for method in (lambda: _cyclic_reduction(A, B, C, centre), lambda: _qz(A, B, C)):
        X = method()
        if X is None:
            continue
        M = B + C @ X
        residual = float(np.abs(A + M @ X).max() / max(1.0, np.abs(X).max()))
        if residual < RESIDUAL_TOLERANCE:
            return Transition(X, centre), M * size, residual
    raise SolveFailure("inaccurate", f"the first-order solution has residual {residual:.1e}")


def _row_squares(matrix: Array) -> Array:
    return np.einsum("ij,ij->i", matrix, matrix)


def _centre(A: Array, B: Array, C: Array) -> float:
    """Roughly where the stable roots lie: for one equation with roots a and 1/a, exactly a."""
    outer = A + C
    ratio = (_row_squares(outer + B) + 1e-30) / (_row_squares(outer - B) + 1e-30)
    t = float(np.exp(np.log(ratio).mean() / 4))
    return min(max((1 - t) / (1 + t), 0.0), 0.99)


def _cyclic_reduction(A: Array, B: Array, C: Array, a: float) -> Array | None:
    """X, or None unless exactly half the roots are shown to lie inside the unit circle.

    Each round squares the roots. They are first moved by z -> (z - a) / (1 - a z), which keeps
    the unit circle and clears the crowd of roots near 1. Once |B^-1 A| + |B^-1 C| < 1, Rouche's
    theorem puts exactly n roots inside the circle and none on it: the Blanchard-Kahn condition.
    """
    first = A + a * B + a * a * C
    lag, lead = first, a * a * A + a * B + C
    middle = 2 * a * (A + C) + (1 + a * a) * B
    total = middle.copy()
    try:
        for _ in range(_MOST_ROUNDS):
            middle_inverse = inverse(middle)
            back, forth = middle_inverse @ lag, middle_inverse @ lead
            inner, outer = norm(back), norm(forth)
            if not inner + outer < 1e12:
                return None
            correction = lead @ back
            total -= correction
            if inner + outer < 1 and inner * outer < _LAST_ROUND:
                # The next correction is of the square of that size, so the old inverse will do.
                total -= (lead @ forth) @ (middle_inverse @ (lag @ back))
                return inverse(total - a * first) @ (a * total - first)
            middle -= correction
            middle -= lag @ forth
            # Both should change sign, but they only ever appear in products with each other.
            lag, lead = lag @ back, lead @ forth
    except np.linalg.LinAlgError:
        pass
    return None


def _qz(A: Array, B: Array, C: Array) -> Array:
    """Slower than cyclic reduction, but it counts the roots and so can name a failure."""
    n = len(A)
    if all(np.linalg.matrix_rank(A + z * B + z * z * C) < n for z in (0.37j, -0.61, 1.3 + 0.2j)):
        raise SolveFailure("singular", "the equations are not independent")
    eye, zero = np.eye(n), np.zeros((n, n))
    try:
        _, _, top, bottom, _, Z = ordqz(
            np.block([[zero, eye], [-A, -B]]), np.block([[eye, zero], [zero, C]]), sort="iuc"
        )
    except (ValueError, np.linalg.LinAlgError):
        raise SolveFailure("inaccurate", "the roots are too close to be ordered") from None
    top, bottom = np.abs(top), np.abs(bottom)
    if (np.abs(top - bottom) < _UNIT_ROOT * bottom).any():
        raise SolveFailure("nonstationary", "a root lies on the unit circle")
    excess = int((top < bottom).sum()) - n
    if excess > 0:
        raise SolveFailure("indeterminate", f"{excess} stable root(s) too many: many solutions")
    if excess < 0:
        raise SolveFailure("explosive", f"{-excess} stable root(s) too few: no stable solution")
    if np.linalg.cond(Z[:n, :n]) > 1e12:
        raise SolveFailure("explosive", "the stable roots do not span the states (rank condition)")
    return np.linalg.solve(Z[:n, :n].T, Z[n:, :n].T).T
