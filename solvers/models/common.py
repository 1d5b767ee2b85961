"""Small functions that several models share."""

import math

from solvers.interface.arrays import Array


def abroad(x: Array) -> Array:
    """The other country's value, in an array [stack, country, ...] of two countries."""
    return x[:, ::-1]


def first_crossing(series: Array, level: float) -> float:
    """The period, linearly interpolated, in which `series` first rises to `level`; else NaN."""
    reached = series >= level
    if not reached.any():
        return math.nan
    t = int(reached.argmax())
    return t - (series[t] - level) / (series[t] - series[t - 1]) if t else 0.0
