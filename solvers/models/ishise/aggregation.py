"""CES price indices and sums over trading partners, in log deviations from the steady state.

Bilateral arrays are [origin, destination, sector]; the others are [stack, country, sector].
"""

import numpy as np

from solvers.interface.arrays import Array

ORIGINS, DESTINATIONS = 0, 1
_NEAR_COBB_DOUGLAS = 0.05


def ces(share: Array, price: Array, e: float) -> Array:
    """The index of `price` over its last axis, with steady-state shares `share`."""
    return _root((share * _power(price, e)).sum(axis=-1), e)


class RouteSums:
    """Sums along trade routes whose costs have moved by `tau`, with exponent `e` on prices."""

    def __init__(self, tau: Array, e: float) -> None:
        # Costs that are the same along the whole stack turn every sum into a matrix product.
        self._tau = tau[0] if len(tau) == 1 or tau.strides[0] == 0 else tau
        self._e = e
        self._friction = np.exp(e * self._tau)

    def total(self, share: Array, x: Array, over: int) -> Array:
        """The sum of share * tau**e * x over the origins or destinations, to which `x` belongs."""
        weight = share * self._friction
        if weight.ndim == 4:
            return np.einsum("tjim,tjm->tim" if over == ORIGINS else "tjim,tim->tjm", weight, x)
        by_sector = np.ascontiguousarray(weight.transpose(2, 1 - over, over))
        total = np.empty((*x.shape[1:], len(x)), dtype=np.result_type(weight, x))
        np.matmul(by_sector, x.T, out=total.transpose(1, 0, 2))
        return total.transpose(2, 0, 1)

    def index(self, share: Array, price: Array, over: int) -> Array:
        """The CES index of price * tau over the origins or destinations."""
        mean = self.total(share, _power(price, self._e), over)
        if abs(self._e) < _NEAR_COBB_DOUGLAS:
            mean = mean + (share * _power(self._tau, self._e)).sum(axis=over - 3)
        return _root(mean, self._e)


def _power(x: Array, e: float) -> Array:
    """exp(e x); near e = 0, where that loses the digits of x, (exp(e x) - 1) / e."""
    if abs(e) >= _NEAR_COBB_DOUGLAS:
        return np.exp(e * x)
    return np.expm1(e * x) / e if e else x


def _root(y: Array, e: float) -> Array:
    """The inverse of `_power`."""
    if abs(e) >= _NEAR_COBB_DOUGLAS:
        return np.log(y) / e
    return np.log1p(e * y) / e if e else y
