"""Root finders other than Newton's: Anderson acceleration, homotopy and bisection."""

from collections.abc import Callable

import numpy as np
from scipy.linalg import lapack

from solvers.interface.arrays import Array
from solvers.numerics.linear_algebra import plus_identity

Function = Callable[[Array], Array]

_MEMORY = 10  # iterations that Anderson mixing combines
_MAX_STALLED = 12  # iterations without a new smallest step
_MIN_STEP_SIZE = 1 / 256  # relative to t, since a curve may be steep at its start
_MIN_FIRST_STEP_SIZE = 1e-9
_MAX_HOMOTOPY_STEPS = 60
_SPACING = 2.0**-51  # two steps between neighbouring floats near one


def anderson(
    step: Function, start: Array, tolerance: float, max_iterations: int = 80
) -> Array | None:
    """Solve x = x + step(x) by Anderson acceleration; None if it does not converge.

    `step` is an approximate Newton step f. Each iterate is the combination of the recent values of
    g = x + f whose combined f is least (Anderson, 1965; Walker and Ni, 2011).
    """
    delta_g, delta_f = np.empty((2, _MEMORY, start.size))
    gram = np.empty((_MEMORY, _MEMORY))
    x = start
    previous = None  # the last iteration's x, f and g
    best, stalled = np.inf, 0
    count = 0
    for _ in range(max_iterations):
        f = step(x)
        size = max(f.max(), -f.min())
        if size < tolerance:
            return x + f
        best, stalled = (size, 0) if size < best else (best, stalled + 1)
        if stalled > _MAX_STALLED or (previous is None and not np.isfinite(size)):
            return None
        if previous is not None and not size < 1e3 * best:
            x = (x + previous[0]) / 2  # overshot, perhaps out of the equations' domain
            continue
        g = x + f
        mixed = g
        if previous is not None:
            slot = count % _MEMORY
            count += 1
            used = min(count, _MEMORY)
            np.subtract(f.ravel(), previous[1].ravel(), out=delta_f[slot])
            np.subtract(g.ravel(), previous[2].ravel(), out=delta_g[slot])
            gram[slot, :used] = gram[:used, slot] = delta_f[:used] @ delta_f[slot]
            weights = _least_squares(gram[:used, :used], delta_f[:used] @ f.ravel())
            mixed = g - (weights @ delta_g[:used]).reshape(x.shape)
        previous = x, f, g
        x = mixed
    return None


def _least_squares(gram: Array, moments: Array) -> Array:
    ridged = plus_identity(gram.copy(), 1e-12 * gram.diagonal() + 1e-300)
    return lapack.dgesv(ridged, moments)[2]


def continuation(solve: Callable[[float, Array], Array | None], start: Array) -> Array | None:
    """Solve a hard problem by homotopy from an easy one; None if the steps become too short.

    `solve(t, guess)` solves the problem at t, or returns None. `start` solves t = 0, and the result
    t = 1. Each guess extrapolates the last two solutions. The step in t doubles after a success and
    shrinks after a failure (Allgower and Georg, 1990).
    """
    x, tangent = start, np.zeros_like(start)
    t, step_size = 0.0, 0.25
    for _ in range(_MAX_HOMOTOPY_STEPS):
        step_size = min(step_size, 1 - t)
        solution = solve(t + step_size, x + step_size * tangent)
        if solution is None:
            step_size /= 2 if t else 4
            if step_size < max(_MIN_STEP_SIZE * t, _MIN_FIRST_STEP_SIZE):
                return None
            continue
        x, tangent = solution, (solution - x) / step_size
        t += step_size
        if t >= 1:
            return x
        step_size *= 2
    return None


def bisect(function: Callable[[float], float], low: float, high: float) -> float | None:
    """Find the root of an increasing function in (low, high) to the last digit, or None."""
    if not function(low) < 0 < function(high):
        return None
    while high - low > _SPACING * max(1.0, abs(low)):
        middle = (low + high) / 2
        low, high = (middle, high) if function(middle) < 0 else (low, middle)
    return (low + high) / 2
