"""The recursion x = X x(-1) + v: its Lyapunov equation, its unit roots, and its simulation."""

from collections.abc import Callable

import numpy as np
from scipy.linalg import lapack

from solvers.interface.arrays import Array
from solvers.numerics.batch import ActiveDraws
from solvers.numerics.linear_algebra import inverse, norms, plus_identity

UNIT_ROOT = 1e-6  # a root this near the unit circle is on it; rounding moves a double one by 1e-8
LARGE = 50  # the powers of a stable matrix with entries this large cancel badly
_MAX_DOUBLINGS = 50
_MAX_SQUARINGS = 18  # a matrix that so many shrink has no root within `UNIT_ROOT` of the circle
_FEW_STATES = 16


class Transition:
    """Stable matrices X [draw, state, state], whose eigenvalues cluster around `centre`."""

    def __init__(self, X: Array, centre: Array) -> None:
        self.X = X
        self.centre = centre
        self._resolvents: dict[bytes, Array] = {}

    def resolvent(self, r: Array) -> Array:
        """Compute (I - r X)^-1 for a real r [draw], once for each r."""
        if (key := r.tobytes()) not in self._resolvents:
            self._resolvents[key] = _resolvent(self.X, r)
        return self._resolvents[key]

    def resolvent_operator(self, r: complex) -> Callable[[Array], Array]:
        """A function that multiplies by (I - r X)^-1, through an LU factorisation if X is large."""
        matrices = plus_identity(-r * self.X)
        if matrices.shape[-1] <= _FEW_STATES:
            return inverse(matrices).__matmul__
        factors = [lapack.zgetrf(matrix.T, overwrite_a=True)[:2] for matrix in matrices]
        return lambda columns: np.array(
            [lapack.zgetrs(*lu, b, trans=1)[0] for lu, b in zip(factors, columns, strict=True)],
            order="C",
        )

    def solve_lyapunov(self, W: Array) -> Array:
        """Solve the discrete Lyapunov equation V = X V X' + W; NaN if the sum does not converge.

        The method is doubling (Smith, 1968): each iteration doubles the number of terms summed in
        V = W + X W X' + ... The equation keeps its form with Y = (X - a)(I - a X)^-1 in place of X.
        That moves roots near the centre a to zero, which about halves the iterations.
        """
        a, resolvent = self._shift()
        Y = plus_identity(self.X.copy(), -a[:, None]) @ resolvent
        V = (1 - a * a)[:, None, None] * (resolvent @ W @ resolvent.mT)
        solution = np.full(V.shape, np.nan)
        active = ActiveDraws(len(V), _MAX_DOUBLINGS)
        for draws in active:
            V += Y @ V @ Y.mT
            size = norms(Y)
            done = size <= 3e-4  # its fourth power bounds the rest of the sum, relative to V
            solution[draws[done]] = V[done]
            V, Y = active.keep(size > 3e-4, V, Y)
            Y = Y @ Y
        return (solution + solution.mT) / 2

    def _shift(self) -> tuple[Array, Array]:
        """A shift a near the centre, with its resolvent; one already computed is preferred."""
        a = self.centre.copy()
        result = np.empty(self.X.shape)
        missing = np.ones(len(a), dtype=bool)
        for key, resolvent in self._resolvents.items():
            r = np.frombuffer(key)
            near = missing & (np.abs(r - self.centre) < (1 - self.centre) / 4)
            if near.all():
                return r, resolvent
            a[near] = r[near]
            result[near] = resolvent[near]
            missing = missing & ~near
        result[missing] = _resolvent(self.X[missing], a[missing])
        return a, result


def _resolvent(X: Array, r: Array) -> Array:
    return inverse(plus_identity(-r[:, None, None] * X), dominant=True)


def provably_stable(X: Array) -> Array:
    """Which of X [draw, state, state] have a power with a small norm, and so no unit root."""
    stable = np.zeros(len(X), dtype=bool)
    active = ActiveDraws(len(X), _MAX_SQUARINGS)
    for draws in active:
        X = X @ X
        size = norms(X)
        stable[draws[size < 0.5]] = True
        (X,) = active.keep(size >= 0.5, X)
    return stable


def unit_projector(X: Array) -> tuple[Array, float, int]:
    """The spectral projector on one matrix's unit roots, its spectral radius, and their number.

    The projector comes from a real Schur form that is ordered with the unit roots first, and from
    the Sylvester equation that block-diagonalises it (Golub and Van Loan, 2013, section 7.6).
    """
    if not (X.size and np.isfinite(X).all()):
        return np.zeros(X.shape), 0.0, 0
    T, _, real, imaginary, Z, _, failed = lapack.dgees(lambda *_: None, X)
    modulus = np.hypot(real, imaginary)
    if failed or not (unit := modulus > 1 - UNIT_ROOT).any():
        return np.full(X.shape, np.nan if failed else 0.0), modulus.max(), 0
    if (count := int(unit.sum())) == len(X):
        return np.eye(count), modulus.max(), count
    T, Z = lapack.dtrsen(unit, T, Z, job="N")[:2]
    one, two = slice(count), slice(count, None)
    R, scale, _ = lapack.dtrsyl(T[one, one], T[two, two], T[one, two], isgn=-1)
    return Z[:, one] @ (Z[:, one].T + R @ Z[:, two].T / scale), modulus.max(), count


class Recursion:
    """Simulates x = X x(-1) + v over many periods, for matrices X [draw, state, state]."""

    def __init__(self, X: Array) -> None:
        self.X = X
        self._squares = [X.mT]
        self._is_large = np.abs(X).max(axis=(1, 2), initial=0) > LARGE

    def subset(self, draws: Array) -> "Recursion":
        """The recursion of some draws, with the powers that are already known."""
        subset = Recursion(self.X[draws])
        subset._squares += [square[draws] for square in self._squares[1:]]
        return subset

    def accumulate(self, v: Array) -> Array:
        """Overwrite v [draw, period, state] with x, starting from x(-1) = 0."""
        large = self._is_large
        if not large.any():
            return self._scan(v, 0)
        v[large] = _simulate(v[large], self.X[large].mT)
        if not large.all():
            v[~large] = self.subset(~large).accumulate(v[~large])
        return v

    def _scan(self, v: Array, level: int) -> Array:
        """A parallel prefix scan: merging pairs of periods turns the loop into a few products."""
        if level == len(self._squares):
            last = np.ascontiguousarray(self._squares[-1])
            self._squares.append(last @ last)
        step = self._squares[level]
        if v.shape[1] <= max(2, v.shape[2] // _FEW_STATES):
            return _simulate(v, step)
        v[:, 1::2] += v[:, :-1:2] @ step
        self._scan(v[:, 1::2], level + 1)
        v[:, 2::2] += v[:, 1:-1:2] @ step
        return v


def _simulate(v: Array, step: Array) -> Array:
    for t in range(1, v.shape[1]):
        v[:, t : t + 1] += v[:, t - 1 : t] @ step
    return v
