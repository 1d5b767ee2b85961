"""Exact second moments of filtered observables, with no simulation.

A filtered covariance is the sum of the autocovariances, weighted by the filter's own
autocorrelation. A filter that removes a unit root is applied to the first differences, whose
moments stay finite as a shock's persistence reaches 1.
"""

from dataclasses import dataclass

import numpy as np

from solvers.first_order.state_space import StateSpace
from solvers.interface.arrays import Array
from solvers.interface.errors import SolveFailure
from solvers.moments.filters import Filter, GeometricWeights


@dataclass(frozen=True)
class _Autocovariances:
    """Gamma[k] = E o(k) o(0)' for k >= 0, from `at_zero` and, for k >= 1, the recursion

    Gamma[k] = H m[k] + sum direct rho**(k-1),   m[k+1] = X m[k] + sum carried rho**(k-1),

    where m[k] = E x(k-1) o(0)' and the sums run over the shocks.
    """

    at_zero: Array
    m: Array
    rho: Array
    carried: Array  # [shock, state, observable]
    direct: Array  # [shock, observable, observable]


def covariances(space: StateSpace, cycle: Filter) -> tuple[Array, Array]:
    """E o o' and E o(+1) o' of the filtered observables."""
    gamma = _autocovariances(space, differenced=cycle.removes_unit_root)
    weights = cycle.autocorrelation
    if isinstance(weights, GeometricWeights):
        w0, w1, (earlier, level, later) = _geometric_sums(space, gamma, weights)
    else:
        w0, w1, (earlier, level, later) = _finite_sums(space, gamma, weights)
    return w0 * gamma.at_zero + level + level.T, w1 * gamma.at_zero + earlier + later.T


def _autocovariances(space: StateSpace, *, differenced: bool) -> _Autocovariances:
    X, H = space.transition.X, space.H
    p, n = H.shape
    count = len(space.processes)
    carried, direct = np.empty((count, n, p)), np.empty((count, p, p))
    # Second moments of the stacked terms (Q z, G z): with themselves, and with x(-1).
    own, with_state = np.zeros((n + p, n + p)), np.zeros((n, n + p))
    for s, (name, z) in enumerate(space.processes.items()):
        if z.rho == 1 and not differenced:
            raise SolveFailure(
                "nonstationary",
                f"{name} has persistence 1, so levels have no variance: filter them",
            )
        # z, or its difference, has autocovariance `variance` S at lag 0 and c rho**(k-1) S at k.
        variance = 2 / (1 + z.rho) if differenced else 1 / (1 - z.rho**2)
        c = (z.rho - 1) / (1 + z.rho) if differenced else z.rho * variance
        loading = np.concatenate([z.Q, z.G])
        spread = loading @ z.S @ loading.T
        cross = c * (space.transition.resolvent(z.rho) @ spread[:n] if z.rho else spread[:n])
        own += variance * spread
        with_state += cross
        ahead = z.rho * (H @ cross).T + c * spread[:, n:]
        carried[s], direct[s] = ahead[:n], ahead[n:]

    moved, seen = X @ with_state, H @ with_state
    V = space.transition.variance(own[:n, :n] + moved[:, :n] + moved[:, :n].T)
    VH = V @ H.T
    return _Autocovariances(
        at_zero=H @ VH + seen[:, n:] + seen[:, n:].T + own[n:, n:],
        m=X @ VH + moved[:, n:] + seen[:, :n].T + own[:n, n:],
        rho=np.array([z.rho for z in space.processes.values()]),
        carried=carried,
        direct=direct,
    )


def _mix(weights: Array, matrices: Array) -> Array:
    """sum_s weights[..., s] matrices[s]."""
    _, rows, columns = matrices.shape
    flat = weights @ matrices.reshape(-1, rows * columns)
    return flat.reshape(*weights.shape[:-1], rows, columns)


def _finite_sums(
    space: StateSpace, gamma: _Autocovariances, w: Array
) -> tuple[float, float, Array]:
    """w[0], w[1], and the sums over k >= 1 of w[k + j] Gamma[k] for j = -1, 0, 1."""
    lags = len(w)
    w = np.append(w, [0.0, 0.0])
    by_lag = np.stack([w[j : j + lags] for j in range(3)])
    decay = gamma.rho ** np.arange(lags)[:, None]
    m = np.concatenate([gamma.m[None], _mix(decay[:-1], gamma.carried)])
    for k in range(1, lags):
        m[k] += space.transition.X @ m[k - 1]
    return w[0], w[1], space.H @ _mix(by_lag, m) + _mix(by_lag @ decay, gamma.direct)


def _geometric_sums(
    space: StateSpace, gamma: _Autocovariances, w: GeometricWeights
) -> tuple[float, float, Array]:
    """The same in closed form, from F(r) = sum r**k Gamma[k] and its derivative."""
    X, H, r = space.transition.X, space.H, w.r
    resolve = space.transition.solver(r)
    fade = 1 / (1 - gamma.rho * r)
    u = resolve(gamma.m + _mix(r * fade, gamma.carried))
    du = resolve(X @ u + _mix(fade**2, gamma.carried))
    plain = r * (H @ u + _mix(fade, gamma.direct))
    by_lag = plain + r * r * (H @ du + _mix(gamma.rho * fade**2, gamma.direct))
    sums = [(r**j * ((w.a + w.b * j) * plain + w.b * by_lag)).real for j in (-1, 0, 1)]
    return w.a.real, ((w.a + w.b) * r).real, np.array(sums)
