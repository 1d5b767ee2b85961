"""Exact second moments of filtered observables, for a batch of draws.

The covariance of filtered series at lag j is the sum over k of w[|k - j|] Gamma[k], where Gamma
holds the autocovariances before filtering and w is the filter's autocorrelation. Gamma follows
from a Lyapunov equation (Hamilton, 1994, chapter 10). A filter that removes a unit root is applied
to the first differences, whose moments stay finite as a shock's persistence reaches 1.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import schur

from solvers.first_order.state_space import StateSpace
from solvers.interface.arrays import Array
from solvers.moments.filters import GeometricWeights
from solvers.numerics.linear_algebra import diagonal
from solvers.numerics.transition import LARGE, Transition

Weights = Array | GeometricWeights


@dataclass(frozen=True)
class Covariances:
    """E o(k) o(0)' [draw, observable, observable] for k = 0, 1, ...

    `gross_sd` [draw, observable] is the s.d. that each would have if none of its terms cancelled.
    """

    by_lag: Sequence[Array]
    gross_sd: Array


@dataclass(frozen=True)
class _Autocovariances:
    """Gamma[k] = E o(k) o(0)' for k >= 0, from `at_zero` and, for k >= 1, the recursion

    Gamma[k] = H m[k] + sum direct rho**(k-1),   m[k+1] = X m[k] + sum carried rho**(k-1),

    where m[k] = E x(k-1) o(0)' and the sums run over the processes.
    """

    transition: Transition
    H: Array
    at_zero: Array
    m: Array
    rho: Array  # [draw, process]
    carried: Array  # [draw, process, state, observable]
    direct: Array  # [draw, process, observable, observable]
    gross_sd: Array


def covariances(
    space: StateSpace, weights: Weights, *, differenced: bool, lags: int = 1
) -> Covariances:
    """The filtered covariances of stationary observables, or of their first differences."""
    gamma = _autocovariances(_schur_form_if_large(space), differenced=differenced)
    if isinstance(weights, GeometricWeights):
        w, sums = _geometric_sums(gamma, weights, lags)
    else:
        w, sums = _finite_sums(gamma, weights, lags)
    by_lag = [w[j] * gamma.at_zero + sums[lags - j] + sums[lags + j].mT for j in range(lags + 1)]
    return Covariances(by_lag, gamma.gross_sd * w[0] ** 0.5)


def _schur_form_if_large(space: StateSpace) -> StateSpace:
    """Transform a large X to its Schur form, whose powers do not cancel as badly."""
    size = np.abs(space.X).max(axis=(1, 2), initial=0)
    if not (draws := np.flatnonzero((size > LARGE) & (size < np.inf))).size:
        return space
    X = space.X.copy()
    H = space.H.copy()
    loadings = [z.Q.copy() for z in space.processes]
    for draw in draws:
        X[draw], Z = schur(X[draw], check_finite=False)
        H[draw] = H[draw] @ Z
        for Q in loadings:
            Q[draw] = Z.T @ Q[draw]
    processes = [replace(z, Q=Q) for z, Q in zip(space.processes, loadings, strict=True)]
    return replace(space, X=X, H=H, processes=processes)


def _autocovariances(space: StateSpace, *, differenced: bool) -> _Autocovariances:
    """Solve for the states' variance, and set up the recursion for the autocovariances."""
    transition = Transition(space.X, space.centre)
    X = space.X
    H = space.H
    count, p, n = H.shape
    processes = len(space.processes)
    rhos = np.zeros((count, processes))
    carried = np.empty((count, processes, n, p))
    direct = np.empty((count, processes, p, p))
    # Second moments of the stacked terms (Q z, G z): with themselves, and with x(-1).
    impact_variance = np.zeros((count, n + p, n + p))
    with_state = np.zeros((count, n, n + p))
    gross_sd = np.zeros((count, p, 1))
    for s, z in enumerate(space.processes):
        rhos[:, s] = 0 if z.rho is None else z.rho
        rho = rhos[:, s, None, None]
        # z, or its difference, has autocovariance `variance` S at lag 0 and c rho**(k-1) S at k.
        variance = 2 / (1 + rho) if differenced else 1 / (1 - rho * rho)
        c = (rho - 1) / (1 + rho) if differenced else rho * variance
        loading = np.concatenate([z.Q, z.G], axis=1)
        innovation_variance = loading @ z.S @ loading.mT
        cross = innovation_variance[:, :n]
        cross = c * (cross if z.rho is None else transition.resolvent(z.rho) @ cross)
        impact_variance += variance * innovation_variance
        with_state += cross
        ahead = rho * (H @ cross).mT + c * innovation_variance[..., n:]
        carried[:, s] = ahead[:, :n]
        direct[:, s] = ahead[:, n:]
        gross_sd += np.sqrt(variance) * (np.abs(z.G) @ z.sd.mT)

    X_with_state, H_with_state = X @ with_state, H @ with_state
    W = impact_variance[:, :n, :n] + X_with_state[..., :n] + X_with_state[..., :n].mT
    V = transition.solve_lyapunov(W)
    VH = V @ H.mT
    return _Autocovariances(
        transition,
        H,
        at_zero=H @ VH
        + H_with_state[..., n:]
        + H_with_state[..., n:].mT
        + impact_variance[:, n:, n:],
        m=X @ VH + X_with_state[..., n:] + H_with_state[..., :n].mT + impact_variance[:, :n, n:],
        rho=rhos,
        carried=carried,
        direct=direct,
        gross_sd=(gross_sd + np.abs(H) @ np.sqrt(np.abs(diagonal(V)))[..., None])[..., 0],
    )


def _weighted_sum(weights: Array, matrices: Array) -> Array:
    """The sum over s of weights[..., k, s] matrices[draw, s], as [draw, k, row, column]."""
    count, terms, rows, columns = matrices.shape
    flat = weights @ matrices.reshape(count, terms, rows * columns)
    return flat.reshape(count, weights.shape[-2], rows, columns)


def _finite_sums(gamma: _Autocovariances, w: Array, lags: int) -> tuple[Array, Array]:
    """Return w, and the sums over k >= 1 of w[|k + j|] Gamma[k] for j = -lags to lags."""
    terms = len(w) + lags - 1
    w = np.append(w, np.zeros(2 * lags + 1))
    by_lag = w[np.abs(np.arange(-lags, lags + 1)[:, None] + np.arange(1, terms + 1))]
    decay = np.repeat(gamma.rho[:, None], terms, axis=1)
    decay[:, 0] = 1
    np.cumprod(decay, axis=1, out=decay)
    m = np.concatenate([gamma.m[:, None], _weighted_sum(decay[:, :-1], gamma.carried)], axis=1)
    for k in range(1, terms):
        m[:, k] += gamma.transition.X @ m[:, k - 1]
    sums = gamma.H[:, None] @ _weighted_sum(by_lag, m) + _weighted_sum(by_lag @ decay, gamma.direct)
    return w, sums.swapaxes(0, 1)


def _geometric_sums(gamma: _Autocovariances, w: GeometricWeights, lags: int) -> tuple[Array, Array]:
    """Compute `_finite_sums` for infinitely many weights, from F(r) = sum r**k Gamma[k] and F'."""
    X = gamma.transition.X
    H = gamma.H
    r = w.r
    resolvent = gamma.transition.resolvent_operator(r)
    geometric = (1 / (1 - gamma.rho * r))[:, None]
    u = resolvent(gamma.m + _weighted_sum(r * geometric, gamma.carried)[:, 0])
    du = resolvent(X @ u + _weighted_sum(geometric * geometric, gamma.carried)[:, 0])
    F = r * (H @ u + _weighted_sum(geometric, gamma.direct)[:, 0])
    direct = _weighted_sum(gamma.rho[:, None] * geometric * geometric, gamma.direct)[:, 0]
    by_lag = F + r * r * (H @ du + direct)  # r F'(r)
    shifts = range(-lags, lags + 1)
    sums = np.array([(r**j * ((w.a + w.b * j) * F + w.b * by_lag)).real for j in shifts])
    # That formula continues the weights to negative lags, where they should be mirrored.
    m = gamma.m
    decay = np.ones_like(geometric, dtype=float)
    for k in range(1, lags):
        autocovariance = H @ m + _weighted_sum(decay, gamma.direct)[:, 0]
        for j in range(k + 1, lags + 1):
            sums[lags - j] += (w.at(j - k) - w.at(k - j)) * autocovariance
        m = X @ m + _weighted_sum(decay, gamma.carried)[:, 0]
        decay = decay * gamma.rho[:, None]
    return np.array([w.at(j) for j in range(lags + 1)]), sums
