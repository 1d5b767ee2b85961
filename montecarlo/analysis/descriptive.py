"""Descriptive statistics of outputs and factors, which the analyses and the report share."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal, Self

import numpy as np
import xarray as xr

from montecarlo.store.description import ModelInfo
from solvers.interface.arrays import Array

# A tail is heavy if one draw makes more than this share of the variance. Sample estimates of
# indices fail first. A polynomial has its variance from its coefficients, and so bears more.
HEAVY_FOR_SAMPLE, HEAVY_FOR_POLYNOMIAL = 0.15, 0.4
SLICES = 10
_RATIOS = ("log deviation", "fraction", "per log intensity", "1")  # units that no user can rescale


@dataclass(frozen=True)
class Rounding:
    """How far an output's values may differ and still count as equal, whatever its units."""

    relative: float
    absolute: float

    @classmethod
    def of(cls, model: ModelInfo, output: xr.DataArray) -> Self:
        """For a solved model, use the solvers' tolerance; it is absolute too only for ratios."""
        if model.output is None:
            return cls(1e-12, 0.0)
        units = output.attrs.get("units")
        is_ratio = units in _RATIOS and not (units == "1" and output.name in model.statistics)
        return cls(1e-9, 1e-9 if is_ratio else 0.0)

    def exceeded_by(self, y: Array) -> Array:
        """Return whether each column of y[draw, ...] varies by more than rounding."""
        return self.exceeded_in(self.extent(np.asarray(y, dtype=float)))

    @staticmethod
    def extent(y: Array) -> dict[str, Array]:
        """Return each column's extremes, and how many of its values have more than ten bits."""
        fine = (np.frexp(y)[0] * 2**10 % 1 != 0).sum(axis=0)
        low, high = y.min(axis=0, initial=np.inf), y.max(axis=0, initial=-np.inf)
        return {"min_y": low, "max_y": high, "fine": fine}

    def exceeded_in(self, extent: Mapping[str, Array]) -> Array:
        """Do the same as `exceeded_by`, given the columns' `extent`."""
        low, high = extent["min_y"], extent["max_y"]
        size = np.maximum(np.abs(low), np.abs(high))
        # What is left when numbers near one cancel is tiny, and has only its first few bits.
        coarse = (extent["fine"] == 0) & (size < 1e-13)
        return (high - low > self.relative * size + self.absolute) & ~coarse


def largest_variance_share(y: Array) -> float:
    """Return the largest share of the variance of `y` that a single draw makes."""
    squares = (y - y.mean()) ** 2
    return float(squares.max() / (squares.sum() or 1))


def typical(values: Array) -> Array:
    """Mark the finite values, except a few so extreme that a figure would show little else."""
    known = np.isfinite(values)
    if known.sum() < 5:
        return known
    tail = max(1, known.sum() // 50)
    low, high = np.sort(values[known])[[tail, -1 - tail]]
    bulk = high - low
    if bulk <= 1e-9 * abs(high) or np.ptp(values[known]) < 4 * bulk:
        return known
    return (values >= low - bulk / 2) & (values <= high + bulk / 2)


def value_codes(values: Array) -> Array:
    """Number the distinct values from 0 in sorted order, and return each element's number."""
    return np.unique(values, return_inverse=True)[1]


def slice_factor(x: Array, count: int, max_values: int, ties: Literal["left", "right"]) -> Array:
    """Assign each draw to one of `count` quantile slices; a value on a cut goes to the side `ties`.

    A factor that is categorical, or has at most `max_values` values, gets a slice for each value.
    """
    codes = value_codes(x)
    if x.dtype == object or codes.max(initial=0) < max_values:
        return codes
    cuts = np.quantile(x, np.linspace(0, 1, count + 1)[1:-1])
    return value_codes(np.searchsorted(cuts, x, side=ties))


def group_means(codes: Array, y: Array) -> Array:
    """Return the mean of `y` for each code."""
    return np.bincount(codes, y) / np.bincount(codes)


def binned_means(x: Array, y: Array) -> tuple[Array, Array]:
    """Return the means of `x` and of `y` in each slice of `x`, as for a binned scatter plot."""
    known = np.isfinite(x)
    codes = slice_factor(x[known], SLICES, 2 * SLICES, "left")
    return group_means(codes, x[known]), group_means(codes, y[known])


def rank_dependence(x: Array, y: Array) -> float:
    """Return the standard deviation of the mean rank of `y`, across the slices of `x`."""
    known = np.isfinite(y)
    if not known.any():
        return 0.0
    ranks = y[known].argsort().argsort().astype(float)
    return float(binned_means(value_codes(x[known]).astype(float), ranks)[1].std())


def correlation_ratio(category: Array, y: Array) -> float:
    """Return Var(E[y | category]) / Var(y), over the draws in which `y` is finite."""
    known = np.isfinite(y)
    codes = value_codes(category[known])
    return float(group_means(codes, y[known])[codes].var() / y[known].var())


def distance(first: Array, second: Array) -> float:
    """Return two samples' Kolmogorov-Smirnov distance or, for text, their total variation."""
    if not (len(first) and len(second)):
        return np.nan
    codes = value_codes(np.concatenate([first, second]))
    parts = np.split(codes, [len(first)])
    a, b = (np.bincount(part, minlength=codes.max() + 1) / len(part) for part in parts)
    if first.dtype == object:
        return float(np.abs(a - b).sum() / 2)
    return float(np.abs(np.cumsum(a - b)).max())
