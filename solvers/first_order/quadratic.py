"""The stable solution of the matrix quadratic A + B X + C X X = 0, for a batch of draws.

Cyclic reduction and doubling are iterations that square the roots. The roots are first moved by
z -> (z - a) / (1 - a z). That preserves the unit circle, and spreads out the cluster of roots near
1 that would slow convergence. Both methods return X [draw, n, n], which is NaN unless exactly n
roots are proved unstable, and whether X is proved stable.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.linalg import ordqz

from solvers.interface.arrays import Array
from solvers.interface.errors import SolveFailure
from solvers.numerics.batch import ActiveDraws, DrawStatus, Index, finite, pick, submatrix
from solvers.numerics.linear_algebra import inverse, norms, plus_identity
from solvers.numerics.transition import UNIT_ROOT, provably_stable, unit_projector

RESIDUAL_TOLERANCE = 1e-10
_RETRY_RESIDUAL = 1e-12
_NOISY_RESIDUAL = 1e-11  # beyond it, the slower of the two iterations is worth trying too
_CANCELLED = 1e-12  # what elimination leaves of an equation that repeats others, in natural units
_NOISE = 1e-14  # in an entry of X, in natural units
_MAX_DOUBLING_DENSITY = 1.7  # lags and leads per unknown, up to which doubling is the cheaper
_DEPENDENT = "the equations are not independent"
_SINGULAR = 1e12  # the norm of an inverse, in natural units
_REDUCTION_TOLERANCE = 2e-4  # its cube bounds the error, loosely, since the norms are Frobenius's
_DOUBLING_TOLERANCE = 1e-7  # its square does
_MAX_ITERATIONS = 20  # enough to split roots that are 1e-5 apart; QZ judges closer ones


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

    def retry(wanted: Array, method: Callable[..., tuple[Array, Array]], *guess: Array) -> None:
        if (k := np.flatnonzero(wanted & status.ok)).size:
            other, other_stable = method(*(part[k] for part in (A, B, C, a, *guess)))
            other_M, other_residual = _residual(A[k], B[k], C[k], other)
            better = other_residual < np.nan_to_num(residual[k], nan=np.inf)
            j = k[better]
            X[j], M[j], residual[j] = other[better], other_M[better], other_residual[better]
            is_stable[j] = other_stable[better]

    def from_guess(A: Array, B: Array, C: Array, a: Array, guess: Array) -> tuple[Array, Array]:
        return doubling(A, B, C, a, lagged, leading, guess)

    if min(lags, leads) > 0 and not (residual <= _RETRY_RESIDUAL).all():
        # Both methods break down if the equation with time reversed has no solution, which almost
        # any guess mends. Doubling loses digits when X is large, and a good guess restores them.
        arbitrary = np.random.default_rng(0).uniform(-1, 1, (n, n)) / n
        retry(np.isnan(residual), from_guess, np.broadcast_to(arbitrary, X.shape))
        retry(residual > _RETRY_RESIDUAL, from_guess, X)
    if use_doubling:
        retry(residual > _NOISY_RESIDUAL, cyclic_reduction)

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


def root_centre(A: Array, B: Array, C: Array) -> Array:
    """Estimate where the stable roots lie. For one equation with roots a and 1/a, it gives a."""
    outer = A + C
    at_one, at_minus_one = outer + B, outer - B
    ratio = (np.vecdot(at_one, at_one) + 1e-12) / (np.vecdot(at_minus_one, at_minus_one) + 1e-12)
    t = np.exp(np.log(ratio).mean(axis=-1) / 4)
    return np.clip((1 - t) / (1 + t), 0.0, 0.99)


def cyclic_reduction(A: Array, B: Array, C: Array, a: Array) -> tuple[Array, Array]:
    """Solve A + B X + C X X = 0 by cyclic reduction (Bini and Meini, 1996).

    A, B and C [draw, n, n] multiply x(-1), x and x(+1), and `a` is the shift. Each iteration
    eliminates every other period. It is the quicker method if most unknowns have lags and leads.

    With inner = |B^-1 A|, outer = |B^-1 C| and inner / R + outer R < 1, Rouche's theorem puts
    exactly n roots within the radius R. For R = 1 that is the Blanchard-Kahn condition.
    """
    # Dividing by the middle matrix leaves one near the identity, which needs no pivoting.
    start = inverse(2 * a * (A + C) + (1 + a * a) * B)
    start[norms(start) > _SINGULAR] = np.nan
    first = lag = back = start @ (A + a * B + a * a * C)
    lead = forth = start @ (a * a * A + a * B + C)
    total = plus_identity(np.zeros(A.shape))
    middle, middle_inverse = total.copy(), total.copy()
    totals = np.full(A.shape, np.nan)
    stable = np.zeros(len(A), dtype=bool)
    active = ActiveDraws(len(A), _MAX_ITERATIONS)
    for draws in active:
        inner, outer = norms(back), norms(forth)
        correction = lead @ back
        total -= correction
        done = (inner * outer < _REDUCTION_TOLERANCE) & (outer < 0.5)
        if done.any():
            k = slice(None) if done.all() else done
            # The next correction is of the square of that size, so the old inverse will do.
            last = (lead[k] @ forth[k]) @ (middle_inverse[k] @ (lag[k] @ back[k]))
            totals[draws[k]] = total[k] - last
            stable[draws[k]] = (inner + outer < 0.9)[k]
        total, middle, correction, lag, lead, back, forth = active.keep(
            ~done & (inner + outer < _SINGULAR), total, middle, correction, lag, lead, back, forth
        )
        if not active:
            break
        middle -= correction
        middle -= lag @ forth
        # Both should change sign, but they only ever appear in products with each other.
        lag, lead = lag @ back, lead @ forth
        middle_inverse = inverse(middle, dominant=True)
        back, forth = middle_inverse @ lag, middle_inverse @ lead
    return inverse(totals - a * first, dominant=True) @ (a * totals - first), stable


def doubling(
    A: Array,
    B: Array,
    C: Array,
    a: Array,
    lagged: Index,
    leading: Index,
    guess: Array | None = None,
) -> tuple[Array, Array]:
    """Solve A + B X + C X X = 0 by structure-preserving doubling (Huang, Li and Lin, 2018).

    Its matrices have a row for each lag or for each lead, so it is quicker if those are few. With u
    the `lagged` unknowns and v the `leading` rows of C x, the model reads u(+1) = E u + G v(+1) and
    v = H u + F v(+1). Each iteration merges two periods into one, and H tends to the rule for v.
    Once E and F are small against the rest, Rouche's theorem counts the roots.

    With a `guess` of X, v is measured from the rule that this implies.
    """
    start = inverse(B + a * (A + C)) * (a * a - 1)
    start[norms(start) > _SINGULAR] = np.nan
    on_u = start @ pick(A, lagged)
    on_v = pick(start, leading)
    ahead = pick(C, leading, -2)
    E, G = plus_identity(pick(on_u, lagged, -2).copy(), -a[:, 0]), pick(on_v, lagged, -2)
    H, F = ahead @ on_u, plus_identity(ahead @ on_v, -a[:, 0])
    rules = np.full(H.shape, np.nan)
    H0 = np.zeros(H.shape)
    if guess is not None:
        H0 = ahead @ pick(guess, lagged)
        G = G @ inverse(plus_identity(-H0 @ G))
        E = E + G @ (H0 @ E)
        H, F = H - H0 + F @ (H0 @ E), F + F @ (H0 @ G)
    stable = np.zeros(len(A), dtype=bool)
    active = ActiveDraws(len(A), _MAX_ITERATIONS + 1)
    for draws in active:
        T = inverse(plus_identity(-H @ G), dominant=True)
        gain = 1 + (1 + norms(G)) * (1 + norms(H)) * norms(T)
        inner, outer = norms(E), norms(F)
        from_u = T @ (H @ E)
        H = H + F @ from_u
        done = (gain * inner * outer < _DOUBLING_TOLERANCE) & (gain * outer < 0.5)
        done &= gain**2 * inner * outer < 0.2
        unfinished = ~done & (inner + outer < _SINGULAR)
        if done.any():
            rules[draws[done]] = H[done]
            stable[draws[done]] = (gain * (inner + outer) < 0.9)[done]
        E, F, G, H, T, from_u = active.keep(unfinished, E, F, G, H, T, from_u)
        from_v = T @ F
        E, F, G = E @ (E + G @ from_u), F @ from_v, G + E @ (G @ from_v)
    expected = np.zeros((len(A), H.shape[-2], A.shape[-1]))
    expected[..., lagged] = H0 + rules
    M = B.copy()
    M[:, leading] += expected
    X = np.zeros(A.shape)
    X[..., lagged] = -(inverse(M) @ pick(A, lagged))
    return X, stable
