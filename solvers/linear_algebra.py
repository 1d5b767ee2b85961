"""Dense linear algebra, straight through LAPACK: on small models the wrappers cost most."""

from functools import cached_property

import numpy as np
from scipy.linalg import lapack

from solvers.arrays import Array
from solvers.errors import SolveFailure

_MOST_DOUBLINGS = 50
_SHORT = 8  # periods below which a plain loop is quicker


def inverse(matrix: Array) -> Array:
    """The inverse, or `LinAlgError`."""
    if not matrix.size:
        return matrix
    factor, invert = (
        (lapack.zgetrf, lapack.zgetri)
        if matrix.dtype == complex
        else (lapack.dgetrf, lapack.dgetri)
    )
    # LAPACK is column-major, so the transpose needs no reordering.
    lu, pivots, singular = factor(matrix.T)
    if singular:
        raise np.linalg.LinAlgError("singular matrix")
    return invert(lu, pivots, lwork=64 * len(lu), overwrite_lu=True)[0].T


def plus_identity(matrix: Array, multiple: complex = 1.0) -> Array:
    """Add a multiple of the identity to `matrix`, in place."""
    np.einsum("ii->i", matrix)[...] += multiple
    return matrix


def norm(matrix: Array) -> float:
    """The Frobenius norm, which bounds the spectral radius."""
    flat = matrix.ravel(order="K")
    return float(flat @ flat) ** 0.5


def square_root(covariance: Array) -> Array:
    """The symmetric root: it suits singular matrices, and moves smoothly with the parameters."""
    diagonal = covariance.diagonal()
    if np.count_nonzero(covariance) == np.count_nonzero(diagonal):
        return np.diag(np.sqrt(np.maximum(diagonal, 0)))
    values, vectors = np.linalg.eigh(covariance)
    values[values < 1e-14 * values.max()] = 0  # the root would magnify this rounding error
    return (vectors * np.sqrt(values)) @ vectors.T


class Transition:
    """The stable recursion x = X x(-1) + v, where X's roots crowd around `centre`."""

    def __init__(self, X: Array, centre: float = 0.0) -> None:
        self.X, self.centre = X, centre
        self._squares = [X]

    def resolvent(self, r: complex) -> Array:
        """(I - r X)^-1."""
        return inverse(plus_identity(-r * self.X))

    def accumulate(self, v: Array, level: int = 0) -> Array:
        """Run the recursion in place on v[period, state], from x(-1) = 0.

        Pairs of periods are merged again and again, which turns the loop into matrix products.
        """
        if level == len(self._squares):
            self._squares.append(self._squares[-1] @ self._squares[-1])
        step = self._squares[level].T
        if len(v) <= max(_SHORT, len(step) // _SHORT):
            for t in range(1, len(v)):
                v[t] += v[t - 1] @ step
            return v
        v[1::2] += v[:-1:2] @ step
        self.accumulate(v[1::2], level + 1)
        v[2::2] += v[1:-1:2] @ step
        return v

    @cached_property
    def _shifted(self) -> tuple[Array, Array]:
        a = self.centre
        resolvent = self.resolvent(a)
        return resolvent, (plus_identity(self.X.copy(), -a) @ resolvent)

    def variance(self, W: Array) -> Array:
        """Solve V = X V X' + W by doubling.

        With Y = (X - a)(I - a X)^-1 the equation keeps its form, and roots near the centre a move
        to zero, which about halves the rounds.
        """
        resolvent, Y = self._shifted
        V = (1 - self.centre**2) * (resolvent @ W @ resolvent.T)
        for _ in range(_MOST_DOUBLINGS):
            V += Y @ V @ Y.T
            Y = Y @ Y
            if norm(Y) ** 2 < 1e-14:  # this bounds what is left of the sum, relative to V
                return (V + V.T) / 2
        raise SolveFailure("nonstationary", "the states' variance does not converge")
