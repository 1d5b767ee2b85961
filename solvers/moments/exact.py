"""Exact second moments of filtered observables, for a batch of draws.

The covariance of filtered series at lag j is the sum over k of w[|k - j|] Gamma[k], where Gamma
holds the autocovariances before filtering and w is the filter's autocorrelation. Gamma follows
from a Lyapunov equation (Hamilton, 1994, chapter 10). A filter that removes a unit root is applied
to the first differences, whose moments stay finite as a shock's persistence reaches 1.

With roots on the unit circle, the states split into a stationary part and one that carries those
roots. A series that no shock moves through the second part is stationary. Other series are
differenced until they are, as often as the filter allows; any that are left have NaN for moments.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.linalg import schur

from solvers.first_order.state_space import StateSpace
from solvers.interface.arrays import Array
from solvers.moments.filters import Filter, GeometricWeights, MixtureWeights, Weights
from solvers.numerics.batch import DrawStatus
from solvers.numerics.linear_algebra import diagonal, plus_identity, solve
from solvers.numerics.transition import LARGE, Transition, provably_stable, unit_projector

Source = Callable[[StateSpace, bool], "Autocovariances"]  # of the series, or of their differences
_NO_LOADING = 1e-9  # of a shock's impact, in natural units
_MIN_PROJECTED_LOADING = 1e-7  # projecting out a smaller one adds more error than it removes
_MAX_CELLS = 2**23  # of all lags at once
_REMOVED = 1e-5  # what differencing leaves of a loading on a root within 1e-6 of one


@dataclass(frozen=True)
class Covariances:
    """E o(k) o(0)' [draw, observable, observable] for k = 0, 1, ...

    `gross_sd` [draw, observable] is the s.d. that each would have if none of its terms cancelled.
    """

    by_lag: Sequence[Array]
    gross_sd: Array


def covariances(
    space: StateSpace, weights: Weights, source: Source, *, differenced: bool, lags: int = 1
) -> Covariances:
    """The filtered covariances of stationary observables, or of their first differences."""
    gamma = source(_schur_form_if_large(space), differenced)
    if isinstance(weights, GeometricWeights):
        w, sums = _geometric_sums(gamma, weights, lags)
    elif isinstance(weights, MixtureWeights):
        w, sums = _mixture_sums(gamma, weights, lags)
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


@dataclass(frozen=True)
class Autocovariances:
    """Gamma[k] = E o(k) o(0)' for k >= 0, from `at_zero` and, for k >= 1, the recursion

    Gamma[k] = H m[k] + sum direct rho**(k-1),   m[k+1] = X m[k] + sum carried rho**(k-1),

    where m[k] = E x(k-1) o(0)' and the sums run over the processes.
    """

    transition: Any  # a `Transition`, or anything else with its `X` and `resolvent_operator`
    H: Array
    at_zero: Array
    m: Array
    rho: Array
    carried: Array
    direct: Array
    gross_sd: Array


def linear_autocovariances(space: StateSpace, differenced: bool) -> Autocovariances:
    """Solve for the states' variance, and set up the recursion."""
    transition = Transition(space.X, space.centre)
    X = space.X
    H = space.H
    count, p, n = H.shape
    processes = len(space.processes)
    persistences = np.zeros((count, processes))
    carried = np.empty((count, processes, n, p))
    direct = np.empty((count, processes, p, p))
    # Second moments of the stacked terms (Q z, G z): with themselves, and with x(-1).
    impact_variance = np.zeros((count, n + p, n + p))
    with_state = np.zeros((count, n, n + p))
    gross_sd = np.zeros((count, p, 1))
    for s, z in enumerate(space.processes):
        persistences[:, s] = 0 if z.rho is None else z.rho
        rho = persistences[:, s, None, None]
        # z, or its difference, has autocovariance `variance` S at lag 0, c rho**(k-1) S at k.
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
    with_impact = H_with_state[..., n:]
    at_zero = H @ VH + with_impact + with_impact.mT + impact_variance[:, n:, n:]
    m = X @ VH + X_with_state[..., n:] + H_with_state[..., :n].mT
    m += impact_variance[:, :n, n:]
    gross_sd = (gross_sd + np.abs(H) @ np.sqrt(np.abs(diagonal(V)))[..., None])[..., 0]
    return Autocovariances(transition, H, at_zero, m, persistences, carried, direct, gross_sd)


def _weighted_sum(weights: Array, matrices: Array) -> Array:
    """The sum over s of weights[..., k, s] matrices[draw, s], as [draw, k, row, column]."""
    count, terms, rows, columns = matrices.shape
    flat = weights @ matrices.reshape(count, terms, rows * columns)
    return flat.reshape(count, weights.shape[-2], rows, columns)


def _finite_sums(gamma: Autocovariances, w: Array, lags: int) -> tuple[Array, Array]:
    """Return w, and the sums over k >= 1 of w[|k + j|] Gamma[k] for j = -lags to lags."""
    terms = len(w) + lags - 1
    w = np.append(w, np.zeros(2 * lags + 1))
    by_lag = w[np.abs(np.arange(-lags, lags + 1)[:, None] + np.arange(1, terms + 1))]
    decay = np.repeat(gamma.rho[:, None], terms, axis=1)
    decay[:, 0] = 1
    np.cumprod(decay, axis=1, out=decay)
    sums = _weighted_sum(by_lag @ decay, gamma.direct)
    _, n, p = gamma.m.shape
    width = max(1, _MAX_CELLS // max(1, terms * n))
    for part in (slice(first, first + width) for first in range(0, p, width)):
        carried = _weighted_sum(decay[:, :-1], gamma.carried[..., part])
        m = np.concatenate([gamma.m[:, None, :, part], carried], axis=1)
        for k in range(1, terms):
            m[:, k] += gamma.transition.X @ m[:, k - 1]
        sums[..., part] += gamma.H[:, None] @ _weighted_sum(by_lag, m)
    return w, sums.swapaxes(0, 1)


def _geometric_sums(gamma: Autocovariances, w: GeometricWeights, lags: int) -> tuple[Array, Array]:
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


def _mixture_sums(gamma: Autocovariances, w: MixtureWeights, lags: int) -> tuple[Array, Array]:
    """Compute `_finite_sums` for a mixture: term by term up to `lags`, and the rest by F(r)."""
    shifts = np.arange(-lags, lags + 1)
    weights = (w.a * w.r ** np.arange(2 * lags + 1)[:, None]).real.sum(axis=1)
    sums = np.zeros((len(shifts), *gamma.at_zero.shape))
    m, decay = gamma.m, np.ones_like(gamma.rho[:, None])
    for k in range(1, lags + 1):
        autocovariance = gamma.H @ m + _weighted_sum(decay, gamma.direct)[:, 0]
        sums += np.multiply.outer(weights[np.abs(k + shifts)], autocovariance)
        m = gamma.transition.X @ m + _weighted_sum(decay, gamma.carried)[:, 0]
        decay = decay * gamma.rho[:, None]
    for a, r in zip(w.a, w.r, strict=True):
        geometric = decay / (1 - gamma.rho[:, None] * r)
        carried = _weighted_sum(r * geometric, gamma.carried)[:, 0]
        u = gamma.transition.resolvent_operator(r)(m + carried)
        tail = gamma.H @ u + _weighted_sum(geometric, gamma.direct)[:, 0]
        factors = a * r ** (lags + 1 + shifts)
        sums += np.multiply.outer(factors.real, tail.real)
        sums -= np.multiply.outer(factors.imag, tail.imag)
    return weights, sums


@dataclass(frozen=True)
class IntegratedStateSpace:
    """A state space, and the projector on its unit roots' subspace; None if it has none."""

    space: StateSpace
    projector: Array | None

    @classmethod
    def of(cls, space: StateSpace, status: DrawStatus) -> "IntegratedStateSpace":
        """Find a state space's unit roots."""
        projector = np.zeros(space.X.shape)
        for draw in np.flatnonzero(~provably_stable(space.X) & status.ok):
            projector[draw] = unit_projector(space.X[draw])[0]
        return cls(space, projector if status.common_value(projector.any(axis=(1, 2))) else None)

    @property
    def stationary_part(self) -> StateSpace:
        """The state space without its unit roots, which describes a stationary series in full."""
        space = self.space
        if self.projector is None:
            return space
        complement = plus_identity(-self.projector)
        processes = [replace(z, Q=complement @ z.Q) for z in space.processes]
        return replace(space, X=complement @ space.X, processes=processes)

    @property
    def stationary_series(self) -> StateSpace:
        """`stationary_part` in states orthogonal to the unit roots, which lose less to rounding."""
        space, projector, counts = self.space, self.projector, self._unit_root_counts
        assert projector is not None
        orthogonal = np.empty(projector.shape)
        loading = np.empty(space.scale.shape)
        for count in np.unique(counts):
            k = counts == count
            directions = np.random.default_rng(0).standard_normal((projector.shape[-1], count))
            basis = np.linalg.qr(projector[k] @ directions).Q
            orthogonal[k] = plus_identity(-basis @ basis.mT)
            loading[k] = np.abs(space.H[k] @ basis).max(axis=-1, initial=0)
        sees = loading > _MIN_PROJECTED_LOADING * space.scale
        H = space.H - sees[..., None] * (space.H @ projector)
        processes = [replace(z, Q=orthogonal @ z.Q) for z in space.processes]
        return replace(space, X=orthogonal @ space.X @ orthogonal, H=H, processes=processes)

    @property
    def _unit_root_counts(self) -> Array:
        assert self.projector is not None
        traces = np.nan_to_num(np.trace(self.projector, 0, 1, 2))
        return np.rint(np.clip(traces, 0, self.projector.shape[-1])).astype(int)

    @property
    def loadings(self) -> Array:
        """An innovation's largest permanent effect [draw, observable], relative to its impact."""
        space, projector, counts = self.space, self.projector, self._unit_root_counts
        assert projector is not None
        H = space.H / space.scale[..., None]
        largest = np.zeros(space.scale.shape)
        for z in space.processes:
            # Perfectly correlated innovations move only in the directions of S's columns.
            directions = z.S / np.where(z.sd > 0, z.sd, 1.0)
            impact = np.concatenate([z.Q, z.G / space.scale[..., None]], axis=1)
            size = (np.abs(impact) @ np.abs(directions)).max(axis=1, keepdims=True)
            x = z.Q @ directions / np.where(size > 0, size, 1.0)
            for power in range(counts.max()):
                x = projector @ x
                effect = np.abs(H @ x).max(axis=-1)
                np.maximum(largest, effect, out=largest, where=power < counts[:, None])
                x = space.X @ x
        return largest

    def differenced(self) -> "IntegratedStateSpace":
        """The state space of the observables' first differences; their lags join the states."""
        space, projector = self.space, self.projector
        assert projector is not None
        count, p, n = space.H.shape
        scale = space.scale[..., None]
        X, new_projector = np.zeros((2, count, n + p, n + p))
        X[:, :n, :n] = space.X
        X[:, n:, :n] = space.H / scale
        on_unit_roots = space.X @ projector + plus_identity(-projector)
        new_projector[:, :n, :n] = projector
        new_projector[:, n:, :n] = X[:, n:, :n] @ solve(on_unit_roots, projector)
        H = np.concatenate([space.H, -scale * np.eye(p)], axis=-1)
        processes = [replace(z, Q=np.concatenate([z.Q, z.G / scale], 1)) for z in space.processes]
        return IntegratedStateSpace(replace(space, X=X, H=H, processes=processes), new_projector)


def filtered_covariances(
    model: IntegratedStateSpace,
    filter: Filter,
    status: DrawStatus,
    lags: int = 1,
    source: Source = linear_autocovariances,
) -> tuple[Covariances, Array]:
    """The filtered covariances, and which series [draw, observable] drift and so have none."""
    if model.projector is not None or not filter.differences:
        model = _with_random_walks_as_states(model, status)
    if model.projector is None:
        order = min(1, filter.differences)
        weights = filter.autocorrelation(order)
        result = covariances(model.space, weights, source, differenced=order > 0, lags=lags)
        return result, np.zeros(result.gross_sd.shape, dtype=bool)

    loading = model.loadings
    order = 0
    # A stable root near one makes the projector large, and its rounding error with it.
    noise = _NO_LOADING * np.maximum(1, np.abs(model.projector).max(axis=(1, 2))[:, None])
    drifts = loading > noise
    # The filter's weights are at hand only for differences, so one is always taken.
    while order < filter.differences and (not order or status.common_value(drifts.any(axis=1))):
        model = model.differenced()
        order += 1
        before, loading = loading, model.loadings
        drifts &= loading > np.maximum(noise, _REMOVED * before)
    weights = filter.autocorrelation(order)
    result = covariances(model.stationary_series, weights, source, differenced=False, lags=lags)
    undefined = drifts[:, :, None] | drifts[:, None, :]
    by_lag = [np.where(undefined, np.nan, matrix) for matrix in result.by_lag]
    return replace(result, by_lag=by_lag), drifts


def _with_random_walks_as_states(
    model: IntegratedStateSpace, status: DrawStatus
) -> IntegratedStateSpace:
    space = model.space
    for position, z in enumerate(space.processes):
        if z.rho is not None and status.common_value(z.rho == 1):
            space = space.with_process_as_state(position, np.eye(z.S.shape[-1]))
    return model if space is model.space else IntegratedStateSpace.of(space, status)
