"""Monomial rules for expectations over independent standard normal variables (Stroud, 1971).

Their nodes grow with the square of the dimension at most, where a product rule's grow
exponentially.
"""

from typing import NamedTuple

import numpy as np

from solvers.interface.arrays import Array


class Quadrature(NamedTuple):
    """E f is about the sum of `weights` [node] times f at `nodes` [node, variable]."""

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
