"""The trade-comovement regression, for models and data alike."""

from dataclasses import dataclass

import numpy as np

from solvers.interface.arrays import Array

MIN_COUNTRIES = 3  # three pairs leave one degree of freedom
NO_SPREAD = 1e-9  # in log intensity; any less is rounding error


@dataclass(frozen=True)
class Regression:
    """An OLS line with the classical standard error of its slope; NaN where undefined."""

    slope: Array
    slope_se: Array
    intercept: Array


def pairs(matrix: Array) -> Array:
    """The entries above the diagonal of the last two axes: one for each pair of countries."""
    n = matrix.shape[-1]
    above = np.flatnonzero(np.arange(n)[:, None] < np.arange(n))
    return matrix.reshape(*matrix.shape[:-2], n * n).take(above, -1)


def trade_intensity(flows: Array, gdp: Array) -> Array:
    """Two-way trade over the sum of the two GDPs, from flows[..., origin, destination]."""
    intensity = (flows + flows.swapaxes(-1, -2)) / (gdp[..., :, None] + gdp[..., None, :])
    return np.where(np.eye(gdp.shape[-1], dtype=bool), np.nan, intensity)


@np.errstate(all="ignore")
def regress_on_intensity(correlation: Array, intensity: Array) -> Regression:
    """Fit correlation = intercept + slope log(intensity) by OLS, as in Frankel and Rose (1998).

    Both arrays are [..., country, partner]. Pairs that do not trade have no logarithm and are left
    out.
    """
    trades = pairs(intensity) > 0
    count = trades.sum(axis=-1)
    x, y = (np.where(trades, v, 0.0) for v in (np.log(pairs(intensity)), pairs(correlation)))
    mean_x, mean_y = x.sum(axis=-1) / count, y.sum(axis=-1) / count
    dx, dy = trades * (x - mean_x[..., None]), trades * (y - mean_y[..., None])
    defined = (count >= MIN_COUNTRIES) & (2 * np.abs(dx).max(axis=-1, initial=0) >= NO_SPREAD)
    sxx = np.where(defined, np.vecdot(dx, dx), np.nan)
    slope = np.vecdot(dx, dy) / sxx
    residuals = dy - slope[..., None] * dx
    variance = np.vecdot(residuals, residuals) / (count - 2)
    return Regression(slope, np.sqrt(variance / sxx), mean_y - slope * mean_x)
