"""Solving A + B X + C X X = 0 for its stable solution, by iterations that square the roots.

The roots are first moved by z -> (z - a) / (1 - a z). That preserves the unit circle, and spreads
out the cluster of roots near 1 that would slow convergence. Both methods return X [draw, n, n],
which is NaN unless exactly n roots are proved unstable, and whether X is proved stable.
"""

import numpy as np

from solvers.interface.arrays import Array
from solvers.numerics.batch import ActiveDraws, Index, pick
from solvers.numerics.linear_algebra import inverse, norms, plus_identity

_SINGULAR = 1e12  # the norm of an inverse, in natural units
_REDUCTION_TOLERANCE = 2e-4  # its cube bounds the error, loosely, since the norms are Frobenius's
_DOUBLING_TOLERANCE = 1e-7  # its square does
_MAX_ITERATIONS = 20  # enough to split roots that are 1e-5 apart; QZ judges closer ones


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
    A: Array, B: Array, C: Array, a: Array, lagged: Index, leading: Index
) -> tuple[Array, Array]:
    """Solve A + B X + C X X = 0 by structure-preserving doubling (Huang, Li and Lin, 2018).

    Its matrices have a row for each lag or for each lead, so it is quicker if those are few. With u
    the `lagged` unknowns and v the `leading` rows of C x, the model reads u(+1) = E u + G v(+1) and
    v = H u + F v(+1). Each iteration merges two periods into one, and H tends to the rule for v.
    Once E and F are small against the rest, Rouche's theorem counts the roots.
    """
    start = inverse(B + a * (A + C)) * (a * a - 1)
    start[norms(start) > _SINGULAR] = np.nan
    on_u = start @ pick(A, lagged)
    on_v = pick(start, leading)
    ahead = pick(C, leading, -2)
    E, G = plus_identity(pick(on_u, lagged, -2).copy(), -a[:, 0]), pick(on_v, lagged, -2)
    H, F = ahead @ on_u, plus_identity(ahead @ on_v, -a[:, 0])
    rules = np.full(H.shape, np.nan)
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
    expected[..., lagged] = rules
    M = B.copy()
    M[:, leading] += expected
    X = np.zeros(A.shape)
    X[..., lagged] = -(inverse(M) @ pick(A, lagged))
    return X, stable
