"""Roots of small systems from a rough start, for a batch of draws; NaN where none is found."""

import numpy as np

from solvers.interface.arrays import Array
from solvers.numerics.batch import ActiveDraws, finite
from solvers.numerics.linear_algebra import solve
from solvers.numerics.newton import NewtonStep, Residuals, StoppingRule, forward_differences, newton
from solvers.numerics.trust_region import trust_region

_DIFFERENCE = 2.0**-26
_SMALL = 1e-2  # the size of an unknown that is near zero
_STOP = StoppingRule(1e-11, max_iterations=60, noise=1e-7, max_equal_steps=20)
_EXACT = 1e-13  # a residual that needs no Newton step, as at a singular root
_MAX_WIDENINGS = 80  # by which an interval has grown 1e12 times
_MAX_NARROWINGS = 250


@np.errstate(all="ignore")
def root_of_system(residuals: Residuals, start: Array) -> Array:
    """Solve f(x) = 0 from `start` [draw, unknown] by a trust region, and finish by Newton's method.

    Short steps make the root nearest the start the likely one. If they end in a minimum that is no
    root, Newton's method is tried from the start.
    """

    def jacobian(draws: Array, x: Array, r: Array) -> Array:
        h = _DIFFERENCE * np.maximum(_SMALL, np.abs(x))
        return forward_differences(residuals, draws, x, r, h)

    def by_newton(draws: Array, x: Array) -> Array:
        def direction(k: Array, x: Array, r: Array) -> NewtonStep:
            J = jacobian(draws[k], x, r)
            step = -solve(J, r[..., None])[..., 0]
            step[(r == 0).all(axis=1)] = 0
            size = np.maximum(_SMALL, np.abs(x))
            weights = 1 / (np.abs(J * size[:, None]).max(axis=2) + 1e-300)
            return NewtonStep(step, np.abs(step / size).max(axis=1), weights)

        return newton(lambda k, x: residuals(draws[k], x), direction, x, _STOP)

    everyone = np.arange(len(start))
    closest = trust_region(residuals, jacobian, start)
    roots = by_newton(everyone, closest)
    if (k := np.flatnonzero(~finite(roots))).size:
        is_root = np.abs(residuals(k, closest[k])).max(axis=1, keepdims=True) < _EXACT
        roots[k] = np.where(is_root, closest[k], by_newton(k, start[k]))
    return roots


@np.errstate(all="ignore")
def root_in_interval(residuals: Residuals, start: Array) -> Array:
    """Solve one equation between two ends [draw, 2], or in an interval around a point [draw, 1].

    The method is the Illinois variant of false position (Dowell and Jarratt, 1971), with a
    bisection at every fourth step. A change of sign at a pole is no root.
    """

    def f(draws: Array, x: Array) -> Array:
        return residuals(draws, x[:, None])[:, 0]

    a, b = start.T.copy() if start.shape[1] == 2 else _bracket(f, start[:, 0])
    roots = np.full(len(start), np.nan)
    active = ActiveDraws(len(start), _MAX_NARROWINGS)
    fa, fb = f(active.draws, a), f(active.draws, b)
    roots[fa == 0], roots[fb == 0] = a[fa == 0], b[fb == 0]
    largest = np.maximum(np.abs(fa), np.abs(fb))
    floor = 1e-20 * np.abs(b - a)
    a, b, fa, fb = active.keep(np.sign(fa) * np.sign(fb) < 0, a, b, fa, fb)
    for step, draws in enumerate(active):
        x = b - fb * (b - a) / (fb - fa)
        x = np.where(((x - a) * (x - b) < 0) & (step % 4 < 3), x, (a + b) / 2)
        fx = f(draws, x)
        crosses = np.sign(fx) != np.sign(fb)
        a, fa, b, fb = np.where(crosses, b, a), np.where(crosses, fb, fa / 2), x, fx
        done = (fx == 0) | (np.abs(b - a) <= 1e-15 * np.abs(x) + floor[draws])
        found = done & (np.abs(fx) <= largest[draws])
        roots[draws[found]] = x[found]
        a, b, fa, fb = active.keep(~done & ~np.isnan(fx), a, b, fa, fb)
    return roots[:, None]


def _bracket(f: Residuals, centre: Array) -> tuple[Array, Array]:
    """Step ever further to both sides until the sign changes. A side that meets NaN steps back."""
    a, b = centre.copy(), centre.copy()
    active = ActiveDraws(len(centre), _MAX_WIDENINGS)
    sign = np.sign(f(active.draws, centre))
    inner = np.stack([centre, centre])
    steps = np.array([[-1], [1]]) * np.where(centre == 0, 1, np.abs(centre)) / 50
    active.keep(np.abs(sign) == 1)
    for draws in active:
        searching = np.ones(len(draws), dtype=bool)
        for point, step in zip(inner, steps, strict=True):
            x = point[draws] + step[draws]
            fx = f(draws, x)
            changes = searching & (sign[draws] * fx <= 0)
            a[draws[changes]], b[draws[changes]] = point[draws[changes]], x[changes]
            searching &= ~changes
            point[draws] = np.where(np.isnan(fx), point[draws], x)
            step[draws] *= np.where(np.isnan(fx), 0.5, 2**0.5)
        active.keep(searching)
    return a, b
