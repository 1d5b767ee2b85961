"""Functions of one factor that are orthonormal under its distribution."""

import copy
from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.special import ndtri

from solvers.interface.arrays import Array
from sweeps.factors import DistributedFactor, Factor, ListedFactor, Vary, discrete_quantile

_MAX_DEGREE, _MAX_DEGREE_IN_TABLES = 20, 8
# Their moments are infinite, or too large for polynomials in the factor itself.
_IN_LOGS = ("log-uniform", "log-normal", "inverse-gamma", "inverse-gamma-sd")


class Marginal:
    """Polynomials for a number, and contrasts for a category. Function 0 is the constant."""

    def __init__(
        self,
        values: Array,
        weights: Array,
        quantile: Callable[[Array], Array],
        max_degree: int = _MAX_DEGREE,
        origin: float | None = None,
    ) -> None:
        """With an `origin`, the polynomials are in the logarithm of the distance from it."""
        self.quantile = quantile
        self._origin = origin
        self.is_category = values.dtype.kind not in "fiu"
        self._values, codes = np.unique(values, return_inverse=True)
        self._weights = np.bincount(codes, weights)
        self._ranks = np.cumsum(self._weights) - self._weights / 2
        self._in_ranks = False
        count = len(self._values)
        self.size = count if self.is_category else min(count, max_degree + 1)
        if not self.is_category:
            self._recurrence = _stieltjes(self._scaled(self._values), self._weights, self.size)

    @classmethod
    def stated(cls, vary: Vary, drawn: Array) -> "Marginal":
        """Use the distribution that [vary] states; the `drawn` values give only its type."""
        whole = drawn.dtype.kind in "iu"
        if vary.values:
            factor: Factor = ListedFactor(vary, vary.values)
        else:
            factor = DistributedFactor.of(vary, whole)
        origin = (vary.shift or 0.0) if vary.distribution in _IN_LOGS and not whole else None
        return cls(*factor.quadrature(), factor.quantile, origin=origin)

    @classmethod
    def observed(cls, drawn: Array) -> "Marginal":
        """Use the empirical distribution of a column, as in a user's table."""
        weights = np.full(len(drawn), 1 / len(drawn))
        quantile = partial(discrete_quantile, np.sort(drawn))
        return cls(drawn, weights, quantile, _MAX_DEGREE_IN_TABLES)

    def in_ranks(self) -> "Marginal":
        """Return a copy with polynomials in the factor's rank, which stay bounded in a tail."""
        other = copy.copy(self)
        if not self.is_category:
            other._in_ranks = True
            other._recurrence = _stieltjes(self._ranks, self._weights, self.size)
        return other

    @property
    def is_nearly_uniform(self) -> bool:
        """Whether using ranks would change little."""
        if self.is_category or self.size < 3:
            return True
        x = self._scaled(self._values)
        return bool(np.abs((x - x[0]) / (x[-1] - x[0]) - self._ranks).max() < 0.1)

    def _scaled(self, values: Array) -> Array:
        if self._in_ranks:
            return np.interp(values, self._values, self._ranks)
        return values * 1.0 if self._origin is None else np.log(values - self._origin)

    def basis(self, values: Array) -> Array:
        """Evaluate the functions at these values, as [function, draw]."""
        if self.is_category:
            roots = np.sqrt(self._weights)
            contrasts = np.linalg.qr(np.column_stack([roots, np.eye(self.size)[:, 1:]])).Q.T / roots
            contrasts[0] = 1
            return contrasts[:, np.searchsorted(self._values, values)]
        x = self._scaled(values)
        p = [np.zeros(len(x)), np.ones(len(x))]
        for a, b, norm in self._recurrence:
            p.append(((x - a) * p[-1] - b * p[-2]) / norm)
        return np.array(p[1:])

    def normal_scores(self, values: Array) -> Array:
        """Return the standard normal quantiles of these values' ranks; zero for a category."""
        if self.is_category:
            return np.zeros(len(values))
        return np.interp(values, self._values, ndtri(np.clip(self._ranks, 1e-15, 1 - 1e-15)))


def _stieltjes(x: Array, weights: Array, size: int) -> list[tuple[float, float, float]]:
    """Find a, b, norm in p[k + 1] = ((x - a) p[k] - b p[k - 1]) / norm (Stieltjes's method)."""
    recurrence = []
    previous, p = np.zeros(len(x)), np.ones(len(x))
    b = 0.0
    for _ in range(size - 1):
        a = float(weights @ (x * p**2))
        following = (x - a) * p - b * previous
        norm = float(np.sqrt(weights @ following**2)) or 1.0
        recurrence.append((a, b, norm))
        previous, p = p, following / norm
        b = norm
    return recurrence
