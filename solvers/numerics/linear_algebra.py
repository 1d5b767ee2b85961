"""Dense linear algebra, straight through LAPACK: on small models the wrappers cost most."""

from collections.abc import Callable
from contextlib import suppress

import numpy as np
from scipy.linalg import lapack

from solvers.interface.arrays import Array
from solvers.interface.errors import SolveFailure

_SMALL = 48  # rows
_BACKWARD_ERROR = 1e-13
_MOST_DOUBLINGS = 50
_SHORT = 16  # with this many times more states than periods, a plain loop is quicker


def inverse(matrix: Array) -> Array:
    """The inverse, or `LinAlgError`.

    Inverting by halves runs at the speed of matrix products, three times LAPACK's. But it does not
    pivot between the halves, so its result is kept only if it solves a trial system as well.
    """
    if len(matrix) > _SMALL:
        with suppress(np.linalg.LinAlgError), np.errstate(all="ignore"):
            candidate, trial = _by_halves(matrix), np.cos(np.arange(len(matrix)))
            x = candidate @ trial
            if (np.abs(matrix @ x - trial) <= _BACKWARD_ERROR * (np.abs(matrix) @ np.abs(x))).all():
                return candidate
    return _pivoted(matrix)


def solve(matrix: Array, columns: Array) -> Array:
    """matrix^-1 columns, or `LinAlgError`."""
    if 4 * columns.shape[1] > len(matrix) > _SMALL:  # products outrun LAPACK's triangular solves
        return inverse(matrix) @ columns
    _, _, x, singular = lapack.dgesv(matrix, columns)
    if singular:
        raise np.linalg.LinAlgError("singular matrix")
    return x


def _by_halves(matrix: Array) -> Array:
    if len(matrix) <= _SMALL:
        return _pivoted(matrix)
    one, two = slice(len(matrix) // 2), slice(len(matrix) // 2, None)
    first = _by_halves(matrix[one, one])
    right, left = first @ matrix[one, two], matrix[two, one] @ first
    result = np.empty(matrix.shape, matrix.dtype)
    result[two, two] = _by_halves(matrix[two, two] - matrix[two, one] @ right)
    minus_second = -result[two, two]
    np.matmul(minus_second, left, out=result[two, one])
    np.matmul(right, minus_second, out=result[one, two])
    np.subtract(first, right @ result[two, one], out=result[one, one])
    return result


def _pivoted(matrix: Array) -> Array:
    if not matrix.size:
        return matrix
    lu, pivots, singular = lapack.dgetrf(matrix.T)  # column-major, so this needs no reordering
    if singular:
        raise np.linalg.LinAlgError("singular matrix")
    return lapack.dgetri(lu, pivots, 64 * len(lu), True)[0].T


def plus_identity(matrix: Array, multiple: complex | Array = 1.0) -> Array:
    """Add a multiple of the identity to `matrix`, in place."""
    matrix.flat[:: len(matrix) + 1] += multiple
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
        self._resolvents: dict[float, Array] = {}

    def resolvent(self, r: float) -> Array:
        """(I - r X)^-1."""
        if r not in self._resolvents:
            self._resolvents[r] = inverse(plus_identity(-r * self.X))
        return self._resolvents[r]

    def solver(self, r: complex) -> Callable[[Array], Array]:
        """Applies (I - r X)^-1 to a few columns, at a third of the cost of forming it."""
        lu, pivots, _ = lapack.zgetrf(plus_identity(-r * self.X).T, overwrite_a=True)
        return lambda columns: lapack.zgetrs(lu, pivots, columns, trans=1)[0]

    def accumulate(self, v: Array, level: int = 0) -> Array:
        """Run the recursion in place on v[period, state], from x(-1) = 0.

        Pairs of periods are merged again and again, which turns the loop into matrix products.
        """
        if level == len(self._squares):
            self._squares.append(self._squares[-1] @ self._squares[-1])
        step = self._squares[level].T
        if len(v) <= max(2, len(step) // _SHORT):
            for t in range(1, len(v)):
                v[t] += v[t - 1] @ step
            return v
        v[1::2] += v[:-1:2] @ step
        self.accumulate(v[1::2], level + 1)
        v[2::2] += v[1:-1:2] @ step
        return v

    def variance(self, W: Array) -> Array:
        """Solve V = X V X' + W by doubling.

        With Y = (X - a)(I - a X)^-1 the equation keeps its form, and roots near the centre a move
        to zero, which about halves the rounds.
        """
        # Any shift near the centre is as good, so one whose resolvent is at hand is taken.
        near = (r for r in self._resolvents if abs(r - self.centre) < (1 - self.centre) / 4)
        a = next(near, self.centre)
        resolvent = self.resolvent(a)
        # Y = (X - a) resolvent, and X resolvent = (resolvent - I) / a.
        Y = (
            plus_identity((1 / a - a) * resolvent, -1 / a)
            if a > 0.5
            else plus_identity(self.X.copy(), -a) @ resolvent
        )
        V = (1 - a**2) * (resolvent @ W @ resolvent.T)
        for _ in range(_MOST_DOUBLINGS):
            V += Y @ V @ Y.T
            if norm(Y) ** 4 < 1e-14:  # this bounds what is left of the sum, relative to V
                return (V + V.T) / 2
            Y = Y @ Y
        raise SolveFailure("nonstationary", "the states' variance does not converge")
