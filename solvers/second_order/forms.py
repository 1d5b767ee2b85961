"""Stacks of symmetric quadratic forms U [draw, row, i, j], without Kronecker products."""

import numpy as np

from solvers.interface.arrays import Array
from solvers.numerics.batch import ActiveDraws
from solvers.numerics.linear_algebra import norms

_MAX_DOUBLINGS = 40
_NEGLIGIBLE = 1e-17


def flat(U: Array) -> Array:
    """Each form as one row of a matrix."""
    return U.reshape(*U.shape[:2], U.shape[2] * U.shape[3])


def combined(F: Array, U: Array) -> Array:
    """The linear combinations F U of the rows."""
    return (F @ flat(U)).reshape(len(U), F.shape[-2], *U.shape[2:])


def substituted(U: Array, h: Array) -> Array:
    """h' U h: the forms in v, where their argument is h v."""
    count, rows, old, new = *U.shape[:3], h.shape[-1]
    half = (U.reshape(count, rows * old, old) @ h).reshape(count, rows, old, new)
    return (half.mT.reshape(count, rows * new, old) @ h).reshape(count, rows, new, new)


def mean_of(U: Array, moments: Array) -> Array:
    """E v' U v [draw, row], given the second `moments` E v v'."""
    return (flat(U) @ moments.reshape(len(U), U.shape[2] * U.shape[3], 1))[..., 0]


def values_at(U: Array, v: Array) -> Array:
    """v' U v [draw, row, point] at the points v [draw, i, point]; U may be one draw's."""
    count, rows, size, _ = U.shape
    products = (U.reshape(count, rows * size, size) @ v).reshape(len(v), rows, size, v.shape[-1])
    return (products * v[:, None]).sum(axis=2)


def solve_sylvester(F: Array, U: Array, h: Array) -> Array:
    """Solve X = F (h' X h) + U; NaN if that diverges. F is a matrix [draw, row, row] or a number.

    This is the equation of Kamenik (2005), which each step of doubling (Smith, 1968) solves to
    twice as many terms of U + F (h' U h) + ...
    """
    solution = np.full(U.shape, np.nan, np.result_type(F, U))
    is_number = F.ndim == 1
    active = ActiveDraws(len(U), _MAX_DOUBLINGS)
    for draws in active:
        term = substituted(U, h)
        U = U + (F[:, None, None, None] * term if is_number else combined(F, term))
        F, h = F * F if is_number else F @ F, h @ h
        size = (np.abs(F) if is_number else norms(F)) * norms(h) ** 2
        solution[draws[size < _NEGLIGIBLE]] = U[size < _NEGLIGIBLE]
        U, F, h = active.keep(size >= _NEGLIGIBLE, U, F, h)
    return solution
