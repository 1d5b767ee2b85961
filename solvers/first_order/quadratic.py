"""The solution of A + B X + C X X = 0 that does not explode, for a stack of draws."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import ordqz

from solvers.interface.arrays import Array
from solvers.interface.errors import SolveFailure
from solvers.numerics.batch import Verdicts, finite
from solvers.numerics.linear_algebra import inverse, norms, plus_identity
from solvers.numerics.transition import UNIT_ROOT, surely_stable, unit_projector

RESIDUAL_TOLERANCE = 1e-10
_CANCELLED = 1e-12  # what elimination leaves of an equation that repeats others, in natural units
_NOISE = 1e-14  # in an entry of X, in natural units
_DEPENDENT = "the equations are not independent"
_LAST_ROUND = 2e-4  # its cube bounds the error, loosely, since the norms are Frobenius's
_MOST_ROUNDS = 20  # enough to split roots that are 1e-5 apart; QZ judges closer ones


@dataclass(frozen=True)
class Quadratic:
    """X, M = B + C X, and for each draw where X's roots crowd and how many are on the circle.

    `projector` is on the subspace of those unit roots; it is None if no draw has any.
    """

    X: Array
    M: Array
    residual: Array
    centre: Array
    unit_roots: Array
    projector: Array | None


def solve_quadratic(A: Array, B: Array, C: Array, verdicts: Verdicts) -> Quadratic:
    """A draw without exactly one solution fails with the cause that its roots point to."""
    size = np.sqrt(np.vecdot(A, A) + np.vecdot(B, B) + np.vecdot(C, C))[..., None]
    verdicts.fail(~finite(size), "not_finite", "a derivative at the steady state is not finite")
    verdicts.fail(size.min(axis=(1, 2)) < _CANCELLED, "singular", _DEPENDENT)
    A, B, C = A / size, B / size, C / size
    centre = _centre(A, B, C)
    X, inside = _cyclic_reduction(A, B, C, centre[:, None, None])
    M, residual = _residual(A, B, C, X)
    unit_roots, projector = np.zeros(len(X)), None
    accurate = residual < RESIDUAL_TOLERANCE
    if (unsure := accurate & ~inside).any():
        inside[unsure] = surely_stable(X[unsure])
    for draw in np.flatnonzero(verdicts.sound & ~(accurate & inside)).tolist():
        # Rounding that couples a random walk to a root near one would move both by far more.
        X[draw][np.abs(X[draw]) < _NOISE] = 0
        found, largest, count = unit_projector(X[draw])
        if not (accurate[draw] and largest <= 1 + UNIT_ROOT):
            try:
                X[draw], M[draw], residual[draw] = _qz(A[draw], B[draw], C[draw])
            except SolveFailure as failure:
                verdicts.record(draw, failure)
                continue
            found, _, count = unit_projector(X[draw])
        if count:
            projector = np.zeros(X.shape) if projector is None else projector
            projector[draw], unit_roots[draw] = found, count
    verdicts.stop_if_none_is_left()
    X[~verdicts.sound] = 0  # so that later loops need not wait for it
    return Quadratic(X, M * size, residual, centre, unit_roots, projector)


def _residual(A: Array, B: Array, C: Array, X: Array) -> tuple[Array, Array]:
    M = B + C @ X
    largest = [np.abs(matrix).max(axis=(-2, -1)) for matrix in (A + M @ X, X)]
    return M, largest[0] / np.maximum(1.0, largest[1])


def _centre(A: Array, B: Array, C: Array) -> Array:
    """Roughly where the stable roots lie: for one equation with roots a and 1/a, exactly a."""
    outer = A + C
    at_one, at_minus_one = outer + B, outer - B
    ratio = (np.vecdot(at_one, at_one) + 1e-12) / (np.vecdot(at_minus_one, at_minus_one) + 1e-12)
    t = np.exp(np.log(ratio).mean(axis=-1) / 4)
    return np.clip((1 - t) / (1 + t), 0.0, 0.99)


def _cyclic_reduction(A: Array, B: Array, C: Array, a: Array) -> tuple[Array, Array]:
    """X, or NaN unless half the roots lie outside the unit circle; and if the rest lie inside.

    Each round squares the roots. They are first moved by z -> (z - a) / (1 - a z), which keeps
    the unit circle and clears the crowd of roots near 1. With inner = |B^-1 A|, outer = |B^-1 C|
    and inner / R + outer R < 1, Rouche's theorem puts exactly n roots within the radius R. For
    R = 1 that is the Blanchard-Kahn condition.
    """
    count = len(A)
    # Dividing by the middle matrix leaves one near the identity, which needs no pivoting.
    start = inverse(2 * a * (A + C) + (1 + a * a) * B)
    start[norms(start) > 1 / _CANCELLED] = np.nan
    first = lag = back = start @ (A + a * B + a * a * C)
    lead = forth = start @ (a * a * A + a * B + C)
    total = plus_identity(np.zeros(A.shape))
    middle, middle_inverse = total.copy(), total.copy()
    totals, inside, draws = np.full(A.shape, np.nan), np.zeros(count, dtype=bool), np.arange(count)
    for _ in range(_MOST_ROUNDS):
        inner, outer = norms(back), norms(forth)
        correction = lead @ back
        total -= correction
        done = (inner * outer < _LAST_ROUND) & (outer < 0.5)
        going = ~done & (inner + outer < 1e12)
        if done.any():
            k = slice(None) if done.all() else done
            # The next correction is of the square of that size, so the old inverse will do.
            last = (lead[k] @ forth[k]) @ (middle_inverse[k] @ (lag[k] @ back[k]))
            totals[draws[k]], inside[draws[k]] = total[k] - last, (inner + outer < 0.9)[k]
        if not going.any():
            break
        if not going.all():
            draws, total, middle, correction, lag, lead, back, forth = (
                x[going] for x in (draws, total, middle, correction, lag, lead, back, forth)
            )
        middle -= correction
        middle -= lag @ forth
        # Both should change sign, but they only ever appear in products with each other.
        lag, lead = lag @ back, lead @ forth
        middle_inverse = inverse(middle, dominant=True)
        back, forth = middle_inverse @ lag, middle_inverse @ lead
    return inverse(totals - a * first, dominant=True) @ (a * totals - first), inside


def _qz(A: Array, B: Array, C: Array) -> tuple[Array, Array, Array]:
    """For one draw. It is slower, but it counts the roots and so can name a failure."""
    n = len(A)
    pencils = (A + z * B + z * z * C for z in (-0.61, 0.37j, 1.3 + 0.2j))
    if all(np.linalg.matrix_rank(pencil, rtol=_CANCELLED) < n for pencil in pencils):
        raise SolveFailure("singular", _DEPENDENT)

    def stable(top: Array, bottom: Array) -> Array:
        return np.abs(top) <= (1 + UNIT_ROOT) * np.abs(bottom)

    eye, zero = np.eye(n), np.zeros((n, n))
    try:
        _, _, top, bottom, _, Z = ordqz(
            np.block([[zero, eye], [-A, -B]]), np.block([[eye, zero], [zero, C]]), sort=stable
        )
    except (ValueError, np.linalg.LinAlgError):
        raise SolveFailure("inaccurate", "the roots are too close to be ordered") from None
    excess = int(stable(top, bottom).sum()) - n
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
