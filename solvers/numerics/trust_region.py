"""Nonlinear least squares by a trust-region method, for a batch of independent problems."""

from collections.abc import Callable

import numpy as np

from solvers.interface.arrays import Array
from solvers.numerics.batch import ActiveDraws, finite
from solvers.numerics.newton import Residuals

Jacobian = Callable[[Array, Array, Array], Array]  # given the draws' indices, x and f(x)

_TOLERANCE = 1e-8  # on the gradient, and on relative changes in x and in the sum of squares
_MAX_EVALUATIONS = 300
_MAX_DAMPING_STEPS = 10
_EPS = np.finfo(float).eps


@np.errstate(all="ignore")
def trust_region(residuals: Residuals, jacobian: Jacobian, start: Array) -> Array:
    """Minimise |f(x)|**2 from `start` [draw, unknown], for as many residuals as unknowns.

    The method is More's (1978). Each step minimises the linearised residuals within a radius, at
    first one, which grows where they predict the true ones well and shrinks where they do not. A
    draw whose Jacobian is not finite somewhere on the way stays at its start.
    """
    count, size = start.shape
    active = ActiveDraws(count, _MAX_EVALUATIONS - 1)
    x = start.copy()
    f = residuals(active.draws, x)
    radius, damping = np.ones(count), np.zeros(count)
    # J = U diag(s) Vt, and Uf = U'f. They are computed again only where x has `moved`.
    s, Uf = np.zeros((2, count, size))
    Vt = np.zeros((count, size, size))
    moved = np.ones(count, dtype=bool)
    active.keep(finite(f))
    for k in active:
        if (j := k[moved[k]]).size:
            J = jacobian(j, x[j], f[j])
            broken = ~finite(J)
            x[j[broken]], J[broken] = start[j[broken]], 0
            U, s[j], Vt[j] = np.linalg.svd(J)
            Uf[j] = (f[j, None] @ U)[:, 0]
            is_flat = np.zeros(count, dtype=bool)
            is_flat[j] = np.abs(f[j, None] @ J).max(axis=(1, 2)) < _TOLERANCE
            (k,) = active.keep(~is_flat[k], k)
            if not active:
                break
        z, damping[k] = _step_within(radius[k], s[k], Uf[k], damping[k])
        step = (z[:, None] @ Vt[k])[:, 0]
        trial = residuals(k, x[k] + step)
        before = np.vecdot(f[k], f[k])
        gain = np.nan_to_num(before - np.vecdot(trial, trial), nan=-np.inf, neginf=-np.inf)
        predicted = -np.vecdot(s[k] * z, s[k] * z + 2 * Uf[k])
        quality = np.where(predicted > 0, gain / predicted, 0)
        length = _length(step)
        done = (gain < _TOLERANCE * before) & (quality > 0.25)
        done |= (length < _TOLERANCE * (_TOLERANCE + _length(x[k]))) & finite(trial)
        grows = (quality > 0.75) & (length > 0.95 * radius[k])
        new_radius = np.where(quality < 0.25, length / 4, radius[k] * (1 + grows))
        damping[k] *= np.where(finite(trial), radius[k] / new_radius, 1)
        radius[k] = new_radius
        moved[k] = better = gain > 0
        x[k[better]] += step[better]
        f[k[better]] = trial[better]
        active.keep(~done)
    return x


def _step_within(radius: Array, s: Array, Uf: Array, damping: Array) -> tuple[Array, Array]:
    """The z that minimises |s z + Uf| within `radius`, and its Levenberg-Marquardt damping.

    Unless Gauss-Newton's step is short enough, z = -s Uf / (s**2 + damping). The damping at which
    1 / |z| = 1 / radius is found by Newton's method, from its last value and within a bracket.
    """
    gradient = s * Uf

    def newton_step(damping: Array) -> tuple[Array, Array]:
        """By how much z is too long, and Newton's step on that."""
        denominator = s * s + damping[:, None]
        z = gradient / denominator
        length = _length(z)
        return length - radius, (length - radius) * length / np.vecdot(z, z / denominator)

    is_regular = s[:, -1] > _EPS * s.shape[1] * s[:, 0]
    is_short = is_regular & (_length(Uf / s) <= radius)
    low = np.where(is_regular, newton_step(np.zeros(len(s)))[1], 0)
    high = _length(gradient) / radius
    damping = np.where(is_regular | (damping != 0), damping, -1)
    searching = ~is_short
    for _ in range(_MAX_DAMPING_STEPS):
        if not searching.any():
            break
        within = np.maximum(high / 1000, np.sqrt(low * high))
        damping = np.where(searching & ((damping < low) | (damping > high)), within, damping)
        excess, change = newton_step(damping)
        high = np.where(excess < 0, damping, high)
        low = np.maximum(low, damping + change)
        damping = np.where(searching, damping + change * (1 + excess / radius), damping)
        searching &= ~(np.abs(excess) < radius / 100)
    z = -gradient / (s * s + damping[:, None])
    z *= (radius / _length(z))[:, None]
    return np.where(is_short[:, None], -Uf / s, z), np.where(is_short, 0, damping)


def _length(x: Array) -> Array:
    return np.sqrt(np.vecdot(x, x))
