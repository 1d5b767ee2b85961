"""Moments when some roots lie on the unit circle.

The states split into a stationary part and one that carries the unit roots. A series that no
shock moves through the second part is stationary. Other series are differenced until they are, as
often as the filter allows; the moments of any that are left do not exist, and are NaN.
"""

from dataclasses import dataclass, replace

import numpy as np

from solvers.first_order.state_space import StateSpace
from solvers.interface.arrays import Array
from solvers.moments.exact import Covariances, covariances
from solvers.moments.filters import Filter
from solvers.numerics.batch import DrawStatus
from solvers.numerics.linear_algebra import plus_identity, solve
from solvers.numerics.transition import provably_stable, unit_projector

_NO_LOADING = 1e-9  # of a shock's impact, in natural units
_MIN_PROJECTED_LOADING = 1e-7  # projecting out a smaller one adds more error than it removes
_REMOVED = 1e-5  # what differencing leaves of a loading on a root within 1e-6 of one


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

    def stationary_series(self, status: DrawStatus) -> StateSpace:
        """`stationary_part` in states orthogonal to the unit roots, which lose less to rounding."""
        space, projector = self.space, self.projector
        assert projector is not None
        shape = projector.shape[-1], self._unit_root_count(status)
        basis = np.linalg.qr(projector @ np.random.default_rng(0).standard_normal(shape)).Q
        orthogonal = plus_identity(-basis @ basis.mT)
        sees = np.abs(space.H @ basis).max(axis=-1) > _MIN_PROJECTED_LOADING * space.scale
        H = space.H - sees[..., None] * (space.H @ projector)
        processes = [replace(z, Q=orthogonal @ z.Q) for z in space.processes]
        return replace(space, X=orthogonal @ space.X @ orthogonal, H=H, processes=processes)

    def _unit_root_count(self, status: DrawStatus) -> int:
        assert self.projector is not None
        return int(status.common_value(np.rint(np.nan_to_num(np.trace(self.projector, 0, 1, 2)))))

    def loadings(self, status: DrawStatus) -> Array:
        """An innovation's largest permanent effect [draw, observable], relative to its impact."""
        space, projector = self.space, self.projector
        assert projector is not None
        H = space.H / space.scale[..., None]
        largest = np.zeros(space.scale.shape)
        for z in space.processes:
            # Perfectly correlated innovations move only in the directions of S's columns.
            directions = z.S / np.where(z.sd > 0, z.sd, 1.0)
            impact = np.concatenate([z.Q, z.G / space.scale[..., None]], axis=1)
            size = (np.abs(impact) @ np.abs(directions)).max(axis=1, keepdims=True)
            x = z.Q @ directions / np.where(size > 0, size, 1.0)
            for _ in range(self._unit_root_count(status)):
                x = projector @ x
                largest = np.maximum(largest, np.abs(H @ x).max(axis=-1))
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
    model: IntegratedStateSpace, filter: Filter, status: DrawStatus, lags: int = 1
) -> tuple[Covariances, Array]:
    """The filtered covariances, and which series [draw, observable] drift and so have none."""
    if model.projector is not None or not filter.differences:
        model = _with_random_walks_as_states(model, status)
    if model.projector is None:
        order = min(1, filter.differences)
        weights = filter.autocorrelation(order)
        result = covariances(model.space, weights, differenced=order > 0, lags=lags)
        return result, np.zeros(result.gross_sd.shape, dtype=bool)

    loading = model.loadings(status)
    order = 0
    # A stable root near one makes the projector large, and its rounding error with it.
    noise = _NO_LOADING * np.maximum(1, np.abs(model.projector).max(axis=(1, 2))[:, None])
    drifts = loading > noise
    # The filter's weights are at hand only for differences, so one is always taken.
    while order < filter.differences and (not order or status.common_value(drifts.any(axis=1))):
        model = model.differenced()
        order += 1
        before, loading = loading, model.loadings(status)
        drifts &= loading > np.maximum(noise, _REMOVED * before)
    weights = filter.autocorrelation(order)
    result = covariances(model.stationary_series(status), weights, differenced=False, lags=lags)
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
