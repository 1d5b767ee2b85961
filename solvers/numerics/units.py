"""Natural units for a system of equations, so that no tolerance depends on the user's units.

An unknown's unit is its own size or, if larger, that of the largest term that drives it. Which
equation drives which unknown is settled by the matching with the largest product of derivatives,
which no change of units alters. Units are powers of two, so converting to them rounds nothing.
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import linear_sum_assignment

from solvers.interface.arrays import Array

_NO_LINK = 1e6  # the cost of matching along a zero derivative


@dataclass(frozen=True)
class Units:
    """The size [..., n] of each unknown, and of each equation's largest term."""

    unknowns: Array
    equations: Array


def power_of_two(size: Array) -> Array:
    """The power of two just below; one in place of zero, or of what is not finite."""
    return np.ldexp(1.0, np.frexp(np.where(np.isfinite(size) & (size > 0), size, 1.0))[1] - 1)


def natural_units(slopes: Array, sizes: Array, forcing: Array) -> Units:
    """From |derivatives| [draw, equation, unknown], the unknowns' own sizes (zero if they have
    none), and the size of the shocks' term in each equation."""
    links = _Links(slopes)
    scale, pushed = _exponents(sizes.T), _exponents(forcing.T)
    scale = links.raised(scale, pushed)
    while (unset := np.isneginf(scale)).any():
        # Nothing drives these, so they are made as large as they can be without dominating.
        filled = links.most_without_dominating(links.largest_terms(scale, pushed))
        stuck = np.flatnonzero(unset.any(axis=0) & ~(unset & np.isfinite(filled)).any(axis=0))
        filled[unset.argmax(axis=0)[stuck], stuck] = 0
        scale = links.raised(np.where(unset & np.isfinite(filled), filled, scale), pushed)
    return Units(_powers(scale), _powers(links.largest_terms(scale, pushed)))


def _exponents(size: Array) -> Array:
    """Whole numbers, so that sums of them are exact in any order."""
    with np.errstate(divide="ignore"):
        return np.rint(np.log2(np.where(np.isfinite(size), size, 0.0)))


def _powers(exponents: Array) -> Array:
    whole = np.where(np.isfinite(exponents), np.clip(exponents, -500, 500), 0).astype(int)
    return np.ldexp(1.0, np.ascontiguousarray(whole.T))


class _Links:
    """The derivatives that are not zero, as exponents [link, draw], and the best matching."""

    def __init__(self, slopes: Array) -> None:
        count, n, _ = slopes.shape
        # With the diagonal, no row or column is empty.
        self._rows, self._columns = np.nonzero(slopes.any(axis=0) | np.eye(n, dtype=bool))
        self._by_column = np.argsort(self._columns, kind="stable")
        self._row_starts = np.searchsorted(self._rows, np.arange(n))
        self._column_starts = np.searchsorted(self._columns[self._by_column], np.arange(n))
        self._size = _exponents(slopes[:, self._rows, self._columns].T)

        cost = np.full(slopes.shape, _NO_LINK)
        cost[:, self._rows, self._columns] = np.minimum(-self._size.T, _NO_LINK)
        self._driver = np.array([linear_sum_assignment(matrix.T)[1] for matrix in cost]).T
        own = cost[np.arange(count), self._driver, np.arange(n)[:, None]]
        self._gain = np.where(own < _NO_LINK, own, -np.inf)

    def largest_terms(self, scale: Array, pushed: Array) -> Array:
        """[equation, draw]."""
        terms = self._size + scale[self._columns]
        return np.maximum(np.maximum.reduceat(terms, self._row_starts), pushed)

    def raised(self, scale: Array, pushed: Array) -> Array:
        """The least scale in which each unknown's term is the largest in its own equation."""
        while True:
            terms = np.take_along_axis(self.largest_terms(scale, pushed), self._driver, axis=0)
            if not (terms + self._gain > scale).any():
                return scale
            scale = np.maximum(scale, terms + self._gain)

    def most_without_dominating(self, terms: Array) -> Array:
        """[unknown, draw]; infinite for one that is in no equation with a term of known size."""
        known = np.where(np.isfinite(terms), terms, np.inf)
        room = (known[self._rows] - self._size)[self._by_column]
        return np.minimum.reduceat(room, self._column_starts)
