"""Root finders other than Newton's: Anderson acceleration, homotopy and bisection."""

from collections.abc import Callable

import numpy as np

from solvers.interface.arrays import Array
from solvers.numerics.batch import ActiveDraws, finite
from solvers.numerics.linear_algebra import diagonal, plus_identity, solve

_MAX_STALLED = 12  # iterations without a new smallest step
_MIN_STEP_SIZE = 1 / 256  # relative to t, since a curve may be steep at its start
_MIN_FIRST_STEP_SIZE = 1e-9
_MAX_HOMOTOPY_STEPS = 60
_SPACING = 2.0**-51  # two steps between neighbouring floats near one


def anderson(
    step: Callable[[Array, Array], Array],
    start: Array,
    tolerance: float,
    max_iterations: int = 80,
    memory: int = 10,
) -> Array:
    """Solve x = x + f(x) from `start` [draw, ...]; a draw that does not converge gets NaN.

    `step(draws, x)` gives f, an approximate Newton step. The method is Anderson acceleration: each
    iterate is the combination of the last `memory` values of g = x + f whose combined f is least
    (Anderson, 1965; Walker and Ni, 2011).
    """
    count, shape = len(start), start.shape[1:]
    x = start.reshape(count, -1)
    roots = np.full(x.shape, np.nan)
    delta_g, delta_f = np.empty((2, count, memory, x.shape[1]))
    gram = np.empty((count, memory, memory))
    last_f = last_g = x
    best, stalled = np.full(count, np.inf), np.zeros(count, dtype=int)
    active = ActiveDraws(count, max_iterations)
    for iteration, draws in enumerate(active):
        f = step(draws, x.reshape(-1, *shape)).reshape(x.shape)
        g = x + f
        size = np.maximum(f.max(axis=1), -f.min(axis=1))
        roots[draws[size < tolerance]] = g[size < tolerance]
        stalled = np.where(size < best, 0, stalled + 1)
        best = np.fmin(best, size)
        going = ~(size < tolerance) & (stalled <= _MAX_STALLED) & np.isfinite(best)
        used = min(iteration, memory)
        if not going.all():
            x, f, g, last_f, last_g, gram, size, best, stalled = active.keep(
                going, x, f, g, last_f, last_g, gram, size, best, stalled
            )
            delta_g, delta_f = (_compacted(part, going, used) for part in (delta_g, delta_f))
        if not (iteration and active):
            x, last_f, last_g = g, f, g
            continue
        overshot = np.flatnonzero(~(size < 1e3 * best))  # perhaps out of the equations' domain
        f[overshot], g[overshot] = last_f[overshot], last_g[overshot]
        halfway = (x[overshot] + g[overshot] - f[overshot]) / 2
        slot = (iteration - 1) % memory
        np.subtract(f, last_f, out=delta_f[:, slot])
        np.subtract(g, last_g, out=delta_g[:, slot])
        products = np.vecdot(delta_f[:, :used], delta_f[:, slot, None])
        gram[:, slot, :used] = gram[:, :used, slot] = products
        weights = _least_squares(gram[:, :used, :used], np.vecdot(delta_f[:, :used], f[:, None]))
        x = g - (weights[:, None] @ delta_g[:, :used])[:, 0]
        x[overshot] = halfway
        last_f, last_g = f, g
    return roots.reshape(start.shape)


def _compacted(history: Array, kept: Array, used: int) -> Array:
    """Move the `kept` draws' `used` rows to the front, in place, since the history is large."""
    draws = np.flatnonzero(kept)
    moved = np.flatnonzero(draws != np.arange(len(draws)))
    history[moved, :used] = history[draws[moved], :used]
    return history[: len(draws)]


def _least_squares(gram: Array, moments: Array) -> Array:
    ridged = plus_identity(gram.copy(), 1e-12 * diagonal(gram) + 1e-300)
    return solve(ridged, moments[..., None])[..., 0]


def continuation(solve_at: Callable[[Array, Array, Array], Array], start: Array) -> Array:
    """Solve hard problems by homotopy from easy ones; NaN where the steps become too short.

    `solve_at(draws, t, guess)` solves each draw's problem at its t, or gives NaN. `start`
    [draw, ...] solves t = 0, and the result t = 1. Each guess extrapolates the last two solutions.
    The step in t doubles after a success and shrinks after a failure (Allgower and Georg, 1990).
    """
    roots = np.full(start.shape, np.nan)
    x, tangent = start.copy(), np.zeros_like(start)
    t, step_size = np.zeros(len(start)), np.full(len(start), 0.25)
    active = ActiveDraws(len(start), _MAX_HOMOTOPY_STEPS)
    for draws in active:
        step_size = np.minimum(step_size, 1 - t)
        solution = solve_at(draws, t + step_size, x + (step_size * tangent.T).T)
        found = finite(solution)
        tangent[found] = ((solution - x).T / step_size).T[found]
        x[found] = solution[found]
        t = t + found * step_size
        roots[draws[t >= 1]] = x[t >= 1]
        step_size = step_size * np.where(found, 2, np.where(t > 0, 1 / 2, 1 / 4))
        shortest = np.maximum(_MIN_STEP_SIZE * t, _MIN_FIRST_STEP_SIZE)
        going = (t < 1) & (found | (step_size >= shortest))
        x, tangent, t, step_size = active.keep(going, x, tangent, t, step_size)
    return roots


def bisect(function: Callable[[float], float], low: float, high: float) -> float | None:
    """Find the root of an increasing function in (low, high) to the last digit, or None."""
    if not function(low) < 0 < function(high):
        return None
    while high - low > _SPACING * max(1.0, abs(low)):
        middle = (low + high) / 2
        low, high = (middle, high) if function(middle) < 0 else (low, middle)
    return (low + high) / 2
