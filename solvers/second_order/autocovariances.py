"""The exact autocovariances of a pruned solution's second-order terms.

With normal innovations, those terms are uncorrelated with the first-order ones. They form a linear
system that is driven by quadratic forms u in v = (s(-1), e). With Z = s s' among its states, its
innovations are white (Andreasen, Fernandez-Villaverde and Rubio-Ramirez, 2018). Z stays a matrix
throughout, which moves as A Z A', and Cov(v' U v, v' V v) = 2 tr(U Var(v) V Var(v)).
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from solvers.first_order.state_space import StateSpace
from solvers.interface.arrays import Array
from solvers.moments.exact import Autocovariances
from solvers.numerics.linear_algebra import diagonal
from solvers.numerics.transition import Transition
from solvers.second_order.forms import combined, flat, solve_sylvester, substituted


@dataclass(frozen=True)
class Forcing:
    """The `forms` u [draw, row, i, j], and the stationary law of their argument.

    `weighted` is 2 Var(v) U Var(v), the covariance of v v' with each form.
    """

    A: Array
    B: Array
    forms: Array
    weighted: Array

    @property
    def covariance(self) -> Array:
        """The covariance of u."""
        return flat(self.forms) @ flat(self.weighted).mT


@dataclass(frozen=True)
class _Transition:
    """The transition of (x, Z), for columns [draw, x and Z, column]: X x + U Z, and A Z A'."""

    linear: Transition
    U: Array
    A: Array

    @property
    def X(self) -> "_Transition":
        """What multiplies a column: the transition itself."""
        return self

    def __matmul__(self, columns: Array) -> Array:
        x, Z = self._split(columns)
        return _joined(self.linear.X @ x + self.U @ flat(Z).mT, substituted(Z, self.A.mT))

    def resolvent_operator(self, r: complex) -> Callable[[Array], Array]:
        """A function that multiplies by (I - r X)^-1."""
        resolvent = self.linear.resolvent_operator(r)

        def multiply(columns: Array) -> Array:
            x, Z = self._split(columns)
            Z = solve_sylvester(np.full(len(Z), r), Z, self.A.mT)
            return _joined(resolvent(x + r * (self.U @ flat(Z).mT)), Z)

        return multiply

    def _split(self, columns: Array) -> tuple[Array, Array]:
        n, size = self.U.shape[1], self.A.shape[-1]
        Z = np.ascontiguousarray(columns[:, n:].mT)
        return columns[:, :n], Z.reshape(*Z.shape[:2], size, size)


def _joined(x: Array, Z: Array) -> Array:
    return np.concatenate([x, flat(Z).mT], axis=1)


def quadratic_autocovariances(
    forcing: Forcing, space: StateSpace, differenced: bool
) -> Autocovariances:
    """Those of o = H x(-1) + G u, or of its differences, where x = X x(-1) + Q u is stationary."""
    X, H, (u,) = space.X, space.H, space.processes
    A, n, size = forcing.A, X.shape[-1], forcing.A.shape[-1]
    loadings = np.concatenate([u.Q, u.G], axis=1)
    linear = Transition(X, space.centre)
    on_Z = loadings @ flat(forcing.forms[..., :size, :size])
    impact = loadings @ u.S @ loadings.mT
    h = np.concatenate([A, forcing.B], axis=-1)
    impact_with_Z = combined(loadings, substituted(forcing.weighted, h.mT))

    x_with_Z = solve_sylvester(X, np.ascontiguousarray(impact_with_Z[:, :n]), A.mT)
    with_impact = flat(x_with_Z) @ on_Z.mT  # of x(-1)
    X_with, H_with = X @ with_impact, H @ with_impact
    V = linear.solve_lyapunov(impact[:, :n, :n] + X_with[..., :n] + X_with[..., :n].mT)
    VH = V @ H.mT
    at_zero = H @ VH + H_with[..., n:] + H_with[..., n:].mT + impact[:, n:, n:]
    m = _joined(
        X @ VH + X_with[..., n:] + H_with[..., :n].mT + impact[:, :n, n:],
        combined(H, substituted(x_with_Z, A.mT)) + impact_with_Z[:, n:],
    )
    gross_sd = (np.abs(H) @ np.sqrt(np.abs(diagonal(V)))[..., None])[..., 0]
    gross_sd += np.sqrt(np.abs(diagonal(impact[:, n:, n:])))

    transition = _Transition(linear, np.ascontiguousarray(on_Z[:, :n]), A)
    H = np.concatenate([H, on_Z[:, n:]], axis=-1)
    carried, direct = np.zeros_like(m), np.zeros_like(at_zero)
    if differenced:  # lag k has 2 Gamma[k] - Gamma[k - 1] - Gamma[k + 1]
        first, change = H @ m, transition @ m - m
        direct = first - at_zero - H @ change
        at_zero = 2 * at_zero - first - first.mT
        m, carried = carried, change - transition @ change
    rho = np.zeros((len(m), 1))
    return Autocovariances(
        transition, H, at_zero, m, rho, carried[:, None], direct[:, None], gross_sd
    )
