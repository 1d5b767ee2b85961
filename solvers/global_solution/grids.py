"""The grids of a global solution: Smolyak's for the states, and quadrature for the shocks."""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.linalg import lu_factor, lu_solve

from solvers.interface.arrays import Array

_BLOCK = 100_000  # basis functions x points evaluated at once, so that they stay in the cache

Term = tuple[tuple[int, int], ...]  # (axis, degree) for each factor that is not constant


def grid_size(dimensions: int, level: int) -> int:
    """The number of points, from the generating function of their numbers by level."""
    on_one_axis = [len(_degrees(k)) for k in range(level + 1)]
    return int(np.polynomial.polynomial.polypow(on_one_axis, dimensions)[: level + 1].sum())


class SparseGrid:
    """Smolyak's `points` [point, axis] on [-1, 1]**d, with a Chebyshev polynomial for each.

    On one axis, each level adds nodes (extrema of a Chebyshev polynomial) and as many degrees:
    level 0 has one, level 1 two more, and level k another 2**(k - 1). The grid holds the products
    whose levels sum to at most its own, so it interpolates any polynomial of that total degree
    (Judd, Maliar, Maliar and Valero, 2014).
    """

    def __init__(self, dimensions: int, level: int) -> None:
        terms = list(_terms(0, dimensions, level))
        nodes = _nodes(level)
        self._highest = len(nodes) - 1
        self.points = np.zeros((len(terms), dimensions))
        # Each term's factors, as rows of the table that `_basis` fills; row 0 is the constant.
        self._factors = np.zeros((level, len(terms)), dtype=int)
        for row, term in enumerate(terms):
            for slot, (axis, degree) in enumerate(term):
                self.points[row, axis] = nodes[degree]
                self._factors[slot, row] = 1 + (degree - 1) * dimensions + axis
        self._interpolation = lu_factor(self._basis(self.points).T)

    def fit(self, values: Array) -> Array:
        """The coefficients [term, column] that interpolate `values` [point, column]."""
        return lu_solve(self._interpolation, values, check_finite=False)

    def evaluate(self, coefficients: Array, points: Array) -> Array:
        """The interpolant [point, column], inside the cube or beyond it."""
        size = max(64, _BLOCK // len(coefficients))
        blocks = (points[first : first + size] for first in range(0, len(points), size))
        return np.concatenate([self._basis(block).T @ coefficients for block in blocks])

    def _basis(self, points: Array) -> Array:
        """Evaluate the basis functions [term, point]."""
        x = np.ascontiguousarray(points.T)
        chebyshev = [np.ones((1, len(points))), x]
        for _ in range(1, self._highest):
            chebyshev.append(2 * x * chebyshev[-1] - chebyshev[-2])
        table = np.concatenate(chebyshev)
        basis = table[self._factors[0]]
        for factor in self._factors[1:]:
            basis *= table[factor]
        return basis


def _degrees(level: int) -> range:
    """The degrees that a level adds on one axis; they also number its nodes."""
    if level < 2:
        return range(1, 3) if level else range(1)
    return range(2 ** (level - 1) + 1, 2**level + 1)


def _nodes(level: int) -> list[float]:
    """The nodes on one axis, in the order in which the levels add them."""
    later = (np.cos(np.pi * np.arange(1, 2**k, 2) / 2**k) for k in range(2, level + 1))
    return [0.0, -1.0, 1.0, *itertools.chain(*later)]


def _terms(first: int, dimensions: int, level: int) -> Iterator[Term]:
    """Every product over the axes from `first` on whose levels sum to at most `level`."""
    yield ()
    for axis, own in itertools.product(range(first, dimensions), range(1, level + 1)):
        for rest in _terms(axis + 1, dimensions, level - own):
            yield from (((axis, degree), *rest) for degree in _degrees(own))


class Quadrature(NamedTuple):
    """A monomial rule (Stroud, 1971): E f(e) is about sum weights f(nodes), for standard normal e.

    Its `nodes` [node, variable] grow at most with the square of the dimension, not exponentially.
    """

    nodes: Array
    weights: Array


def degree_three(n: int) -> Quadrature:
    """The rule with 2 n nodes, which is exact for polynomials of degree three."""
    if n == 0:
        return Quadrature(np.zeros((1, 0)), np.ones(1))
    return Quadrature(np.sqrt(n) * _on_axes(n), np.full(2 * n, 1 / (2 * n)))


def degree_five(n: int) -> Quadrature:
    """The rule with 2 n**2 + 1 nodes, which is exact for polynomials of degree five."""
    first, second = (np.eye(n)[index] for index in np.triu_indices(n, 1))
    in_planes = np.concatenate([first + second, first - second, second - first, -first - second])
    nodes = [np.zeros((1, n)), np.sqrt(n + 2) * _on_axes(n), np.sqrt(n / 2 + 1) * in_planes]
    weights = np.array([2 * (n + 2), (4 - n) / 2, 1]) / (n + 2) ** 2
    return Quadrature(np.concatenate(nodes), np.repeat(weights, [len(part) for part in nodes]))


def _on_axes(n: int) -> Array:
    return np.concatenate([np.eye(n), -np.eye(n)])
