"""Root finders for steady states and paths, from quickest to sturdiest. Each may return None."""

from collections.abc import Callable

import numpy as np
from scipy.linalg import lapack

from solvers.interface.arrays import Array
from solvers.numerics.linear_algebra import plus_identity

Function = Callable[[Array], Array]

_MEMORY = 10  # iterations that Anderson mixing combines
_MAX_STALLED = 12  # iterations without a new smallest step
_MIN_STEP_SIZE = 1 / 256  # of the way already gone, since a curve may be steep at its start
_MIN_FIRST_STEP_SIZE = 1e-9
_MAX_HOMOTOPY_STEPS = 60
_SPACING = 2.0**-51  # two steps between neighbouring floats near one


def anderson(
    step: Function, start: Array, tolerance: float, max_iterations: int = 80
) -> Array | None:
    """Find where `step`, an approximate Newton step, is below `tolerance`."""
    delta_g, delta_f = np.empty((2, _MEMORY, start.size))
    gram = np.empty((_MEMORY, _MEMORY))
    x, previous = start, None
    best, stalled, count = np.inf, 0, 0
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
            slot, count = count % _MEMORY, count + 1
            used = min(count, _MEMORY)
            np.subtract(f.ravel(), previous[1].ravel(), out=delta_f[slot])
            np.subtract(g.ravel(), previous[2].ravel(), out=delta_g[slot])
            gram[slot, :used] = gram[:used, slot] = delta_f[:used] @ delta_f[slot]
            weights = _least_squares(gram[:used, :used], delta_f[:used] @ f.ravel())
            mixed = g - (weights @ delta_g[:used]).reshape(x.shape)
        x, previous = mixed, (x, f, g)
    return None


def _least_squares(gram: Array, moments: Array) -> Array:
    ridged = plus_identity(gram.copy(), 1e-12 * gram.diagonal() + 1e-300)
    return lapack.dgesv(ridged, moments)[2]


def continuation(solve: Callable[[float, Array], Array | None], start: Array) -> Array | None:
    """Follow `solve(share, guess)` from share 0, which `start` solves, to share 1."""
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
        x, tangent, t = solution, (solution - x) / step_size, t + step_size
        if t >= 1:
            return x
        step_size *= 2
    return None


def bisect(function: Callable[[float], float], low: float, high: float) -> float | None:
    """The root of an increasing function between `low` and `high`, to the last digit."""
    if not function(low) < 0 < function(high):
        return None
    while high - low > _SPACING * max(1.0, abs(low)):
        middle = (low + high) / 2
        low, high = (middle, high) if function(middle) < 0 else (low, middle)
    return (low + high) / 2
