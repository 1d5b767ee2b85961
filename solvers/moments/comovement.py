"""The trade-comovement regression, for models and data alike."""

from dataclasses import dataclass

import numpy as np

from solvers.interface.arrays import Array

FEWEST_COUNTRIES = 3  # three pairs leave one degree of freedom
NO_SPREAD = 1e-9  # in log intensity; any less is rounding error


@dataclass(frozen=True)
class Regression:
    """An OLS line with the classical standard error of its slope; NaN where undefined."""

    slope: Array
    slope_se: Array
    intercept: Array


def pairs(matrix: Array) -> Array:
    """The entries above the diagonal of the last two axes: one for each pair of countries."""
    first, second = np.triu_indices(matrix.shape[-1], 1)
    return matrix[..., first, second]


def trade_intensity(flows: Array, gdp: Array) -> Array:
    """Two-way trade over the sum of the two GDPs, from flows[..., origin, destination]."""
    intensity = (flows + flows.swapaxes(-1, -2)) / (gdp[..., :, None] + gdp[..., None, :])
    return np.where(np.eye(gdp.shape[-1], dtype=bool), np.nan, intensity)


def regress_on_intensity(correlation: Array, intensity: Array) -> Regression:
    """Regress correlation[..., country, partner] on log intensity[country, partner].

    Pairs that do not trade have no logarithm and are left out.
    """
    trade = pairs(intensity)
    x, y = np.log(trade[trade > 0]), pairs(correlation)[..., trade > 0]
    if len(x) < FEWEST_COUNTRIES or np.ptp(x) < NO_SPREAD:
        undefined = np.full(y.shape[:-1], np.nan)
        return Regression(undefined, undefined, undefined)
    dx, dy = x - x.mean(), y - y.mean(axis=-1, keepdims=True)
    slope = dy @ dx / (dx @ dx)
    variance = ((dy - slope[..., None] * dx) ** 2).sum(axis=-1) / (len(x) - 2)
    return Regression(slope, np.sqrt(variance / (dx @ dx)), y.mean(axis=-1) - slope * x.mean())
