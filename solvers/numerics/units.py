"""Scaling of unknowns and equations, so that no tolerance depends on the user's units.

An unknown's natural unit is its own size or, if larger, the size implied by the largest term in
its equation. Unknowns are paired with equations by the maximum-product matching of the Jacobian
(Duff and Koster, 2001), which no change of units alters. Units are powers of two, so converting
to them rounds nothing.
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import linear_sum_assignment

from solvers.interface.arrays import Array

_ZERO_ENTRY_COST = 1e6  # the cost of matching along a zero derivative


@dataclass(frozen=True)
class Units:
    """The size [..., n] of each unknown, and of each equation's largest term."""

    unknowns: Array
    equations: Array


def power_of_two(size: Array) -> Array:
    """Round down to a power of two; zero and non-finite values become one."""
    return np.ldexp(1.0, np.frexp(np.where(np.isfinite(size) & (size > 0), size, 1.0))[1] - 1)


def natural_units(jacobian: Array, sizes: Array, shock_terms: Array) -> Units:
    """Find the units for a Jacobian's absolute values [draw, equation, unknown].

    `sizes` are the unknowns' own, or zero where they have none. `shock_terms` is the size of the
    shocks' term in each equation.
    """
    sparse = _SparseJacobian(jacobian)
    scale = _exponents(sizes.T)
    shock_term = _exponents(shock_terms.T)
    scale = sparse.propagate(scale, shock_term)
    while (unset := np.isneginf(scale)).any():
        # No term sizes these unknowns, so make them as large as they can be without dominating.
        filled = sparse.largest_non_dominant(sparse.largest_terms(scale, shock_term))
        stuck = np.flatnonzero(unset.any(axis=0) & ~(unset & np.isfinite(filled)).any(axis=0))
        filled[unset.argmax(axis=0)[stuck], stuck] = 0
        scale = sparse.propagate(np.where(unset & np.isfinite(filled), filled, scale), shock_term)
    return Units(_powers(scale), _powers(sparse.largest_terms(scale, shock_term)))


def _exponents(size: Array) -> Array:
    """Rounded logarithms to base two, whose sums are exact in any order."""
    with np.errstate(divide="ignore"):
        return np.rint(np.log2(np.where(np.isfinite(size), size, 0.0)))


def _powers(exponents: Array) -> Array:
    whole = np.where(np.isfinite(exponents), np.clip(exponents, -500, 500), 0).astype(int)
    return np.ldexp(1.0, np.ascontiguousarray(whole.T))


class _SparseJacobian:
    """The Jacobian's nonzero entries as exponents [entry, draw], and its best matching."""

    def __init__(self, jacobian: Array) -> None:
        count, n, _ = jacobian.shape
        # With the diagonal, no row or column is empty.
        self._rows, self._columns = np.nonzero(jacobian.any(axis=0) | np.eye(n, dtype=bool))
        self._by_column = np.argsort(self._columns, kind="stable")
        self._row_starts = np.searchsorted(self._rows, np.arange(n))
        self._column_starts = np.searchsorted(self._columns[self._by_column], np.arange(n))
        self._size = _exponents(jacobian[:, self._rows, self._columns].T)

        cost = np.full(jacobian.shape, _ZERO_ENTRY_COST)
        cost[:, self._rows, self._columns] = np.minimum(-self._size.T, _ZERO_ENTRY_COST)
        self._matched_equation = np.array([linear_sum_assignment(matrix.T)[1] for matrix in cost]).T
        matched = cost[np.arange(count), self._matched_equation, np.arange(n)[:, None]]
        self._gain = np.where(matched < _ZERO_ENTRY_COST, matched, -np.inf)

    def largest_terms(self, scale: Array, shock_term: Array) -> Array:
        """The size [equation, draw] of each equation's largest term."""
        terms = self._size + scale[self._columns]
        return np.maximum(np.maximum.reduceat(terms, self._row_starts), shock_term)

    def propagate(self, scale: Array, shock_term: Array) -> Array:
        """Raise the scales until each unknown's term is the largest in its matched equation."""
        while True:
            terms = self.largest_terms(scale, shock_term)
            terms = np.take_along_axis(terms, self._matched_equation, axis=0)
            if not (terms + self._gain > scale).any():
                return scale
            scale = np.maximum(scale, terms + self._gain)

    def largest_non_dominant(self, terms: Array) -> Array:
        """The largest scales [unknown, draw] that exceed no known term; else infinite."""
        known = np.where(np.isfinite(terms), terms, np.inf)
        limit = (known[self._rows] - self._size)[self._by_column]
        return np.minimum.reduceat(limit, self._column_starts)
