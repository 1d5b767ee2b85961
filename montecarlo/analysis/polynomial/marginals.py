"""Functions of one factor that are orthonormal under its distribution."""

import copy
from collections.abc import Callable

import numpy as np
from scipy.special import ndtri

from solvers.interface.arrays import Array
from solvers.interface.parameters import Parameter
from sweeps.distributions import Vary
from sweeps.factors import DistributedFactor, Factor, ListedFactor

_HIGHEST, _HIGHEST_IN_TABLES = 20, 8  # degrees
# Their moments are infinite, or too large for polynomials in the factor itself.
_IN_LOGS = ("log-uniform", "log-normal", "inverse-gamma", "inverse-gamma-sd")


class Marginal:
    """Polynomials for a number, and contrasts for a category. Function 0 is the constant.

    Attributes
    ----------
    at
        The factor's values at some quantiles.
    """

    def __init__(
        self,
        values: Array,
        weights: Array,
        quantile: Callable[[Array], Array],
        highest: int = _HIGHEST,
        origin: float | None = None,
    ) -> None:
        """With an `origin`, the polynomials are in the logarithm of the distance from it."""
        self.quantile, self._origin, self.is_category = (
            quantile,
            origin,
            values.dtype.kind not in "fiu",
        )
        self._values, codes = np.unique(values, return_inverse=True)
        self._weights = np.bincount(codes, weights)
        self._ranks = np.cumsum(self._weights) - self._weights / 2
        self._in_ranks = False
        self.size = len(self._values) if self.is_category else min(len(self._values), highest + 1)
        if not self.is_category:
            self._recurrence = _stieltjes(self._scaled(self._values), self._weights, self.size)

    @classmethod
    def stated(cls, vary: Vary, drawn: Array) -> "Marginal":
        """Of an entry in [vary], of which these values were `drawn`."""
        whole = drawn.dtype.kind in "iu"
        factor: Factor = (
            ListedFactor(vary, vary.values)
            if vary.values
            else DistributedFactor(vary, Parameter(0, whole=whole))
        )
        origin = (vary.shift or 0.0) if vary.distribution in _IN_LOGS and not whole else None
        return cls(*factor.quadrature(), factor.quantile, origin=origin)

    @classmethod
    def observed(cls, drawn: Array) -> "Marginal":
        """Of a column in a table."""
        ordered, count = np.sort(drawn), len(drawn)

        def quantile(unit: Array) -> Array:
            return ordered[np.minimum((unit * count).astype(int), count - 1)]

        return cls(drawn, np.full(count, 1 / count), quantile, _HIGHEST_IN_TABLES)

    def in_ranks(self) -> "Marginal":
        """With polynomials in the factor's quantile, which stay bounded in a long tail."""
        other = copy.copy(self)
        if not self.is_category:
            other._in_ranks = True
            other._recurrence = _stieltjes(self._ranks, self._weights, self.size)
        return other

    @property
    def is_even(self) -> bool:
        """Whether that would change little."""
        if self.is_category or self.size < 3:
            return True
        x = self._scaled(self._values)
        return bool(np.abs((x - x[0]) / (x[-1] - x[0]) - self._ranks).max() < 0.1)

    def _scaled(self, values: Array) -> Array:
        if self._in_ranks:
            return np.interp(values, self._values, self._ranks)
        return values * 1.0 if self._origin is None else np.log(values - self._origin)

    def basis(self, values: Array) -> Array:
        """[function, draw]."""
        if self.is_category:
            roots = np.sqrt(self._weights)
            contrasts = np.linalg.qr(np.column_stack([roots, np.eye(self.size)[:, 1:]])).Q.T / roots
            contrasts[0] = 1
            return contrasts[:, np.searchsorted(self._values, values)]
        x, found = self._scaled(values), [np.zeros(len(values)), np.ones(len(values))]
        for centre, before, norm in self._recurrence:
            found.append(((x - centre) * found[-1] - before * found[-2]) / norm)
        return np.array(found[1:])

    def scores(self, values: Array) -> Array:
        """Standard normal numbers of the same ranks; zero for a category."""
        if self.is_category:
            return np.zeros(len(values))
        return np.interp(values, self._values, ndtri(np.clip(self._ranks, 1e-15, 1 - 1e-15)))


def _stieltjes(x: Array, weights: Array, size: int) -> list[tuple[float, float, float]]:
    """The coefficients of p[k + 1] = ((x - centre) p[k] - before p[k - 1]) / norm."""
    found, last, now, before = [], np.zeros(len(x)), np.ones(len(x)), 0.0
    for _ in range(size - 1):
        centre = float(weights @ (x * now**2))
        following = (x - centre) * now - before * last
        norm = float(np.sqrt(weights @ following**2)) or 1.0
        found.append((centre, before, norm))
        last, now, before = now, following / norm, norm
    return found
