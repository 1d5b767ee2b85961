"""Moments, impulse responses and samples of some observables, for a solved batch."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from solvers.equations.derivatives import JacobianBlocks
from solvers.first_order.solution import FirstOrderSolution
from solvers.first_order.state_space import StateSpace, state_space
from solvers.interface.arrays import Array
from solvers.interface.errors import InputError, unknown
from solvers.moments.exact import Covariances, IntegratedStateSpace, filtered_covariances
from solvers.moments.filters import Filter
from solvers.moments.simulation import simulate
from solvers.moments.statistics import (
    SeriesMoments,
    exact_moments,
    regressed_series,
    sample_moments,
    statistics,
)
from solvers.numerics.batch import consecutive_slices, finite, submatrix
from solvers.numerics.linear_algebra import diagonal
from solvers.steady_state import ROUNDS_TO_ZERO

_CANCELLED = 1e-7  # of a series' terms: about the square root of rounding error in its variance
_ROUNDING = 1e-11  # of the shocks' impact: rounding error in its coefficients
_SAMPLE_ROUNDING = 1e-8


class ObservedMoments:
    """Computes, on demand, the statistics of `observables` for the core and `countries`."""

    def __init__(
        self,
        solution: FirstOrderSolution,
        observables: Sequence[str] | None = None,
        countries: Sequence[str] | None = None,
    ) -> None:
        self._solution = solution
        self._model = solution.system.model
        dims = solution.system.observable_dims
        self.observables = list(observables or dims)
        for name in self.observables:
            if name not in dims:
                raise InputError(unknown("observable", name, dims))
        every, core = self._model.countries, self._model.core
        self.countries = [c for c in every if countries is None or c in countries or c in core]
        self.index = np.array([every.index(c) for c in self.countries], dtype=int)
        self.core = np.array([self.countries.index(c) for c in core], dtype=int)
        self._sizes = {name: len(self.index) if dims[name] else 1 for name in self.observables}
        self.rows = consecutive_slices(self._sizes)

    @cached_property
    def space(self) -> StateSpace:
        """The state space of the observables."""
        return self._state_space(*self._derivatives)

    @cached_property
    def _derivatives(self) -> tuple[JacobianBlocks, Array]:
        """The observables' derivatives, and the size [draw, observable] of their terms."""
        solution = self._solution
        system = solution.system
        rows = solution.derivatives.observables(self.observables)
        in_logs = np.repeat([system.legend(k).log for k in self._sizes], [*self._sizes.values()])
        picked: list[int] = []
        first = 0
        for name in self.observables:
            by_country = bool(system.observable_dims[name])
            picked += (first + self.index).tolist() if by_country else [first]
            first += len(self._model.countries) if by_country else 1
        if len(picked) < first:
            rows = JacobianBlocks(*(part.take(picked, -2) for part in vars(rows).values()))
        terms = np.abs(rows.last).sum(axis=-1) + np.abs(rows.now).sum(axis=-1)
        terms += (np.abs(rows.shocks) @ solution.shock_sizes[..., None])[..., 0]
        return rows, np.where(terms > 0, np.maximum(terms, in_logs), 1.0)

    def _state_space(self, rows: JacobianBlocks, scale: Array) -> StateSpace:
        s = self._solution
        space = state_space(s.system, s.derivatives, s.models.shock_processes, s.rule, rows, scale)
        s.status.fail(
            ~np.all([finite(z.Q) for z in space.processes], axis=0),
            "singular",
            "a shock's persistence is a root of the model",
        )
        return space

    @cached_property
    def _integrated(self) -> IntegratedStateSpace:
        solution = self._solution
        space = self.space
        projector = solution.rule.quadratic.projector
        if space.X.shape[-1] > len(solution.derivatives.states):  # shocks have joined the states
            return IntegratedStateSpace.of(space, solution.status)
        if not solution.status.common_value(solution.rule.quadratic.unit_roots > 0):
            return IntegratedStateSpace(space, None)
        return IntegratedStateSpace(space, projector)

    def covariances(self, filter: Filter, lags: int = 1) -> Covariances:
        """The exact covariances; NaN for a series in which `filter` leaves a unit root."""
        status = self._solution.status
        covariances, drifts = filtered_covariances(self._integrated, filter, status, lags)
        invalid = ~(np.isfinite(diagonal(covariances.by_lag[0])) | drifts).all(axis=1)
        status.fail(invalid, "not_finite", "a variance is not finite")
        return covariances

    def statistics(self, filter: Filter) -> dict[str, Array]:
        """Exact business-cycle statistics [draw, ...]."""
        covariances = self.covariances(filter)
        moments = exact_moments(
            covariances.by_lag[0],
            covariances.by_lag[1],
            self.rows,
            self._model.output,
            self._model.ar1_residuals,
        )
        return self._summarise(moments, self._noise_floor(covariances))

    def _noise_floor(self, covariances: Covariances) -> Array:
        """The s.d. [draw, observable] below which a series varies by rounding error alone."""
        return np.maximum(_CANCELLED * covariances.gross_sd, _ROUNDING * self._typical_size)

    def _varying_sd(self, covariances: Covariances) -> Array:
        """The s.d. [draw, observable]; NaN for a series that is constant or has no moments."""
        sd = np.sqrt(diagonal(covariances.by_lag[0]))
        return np.where(sd > self._noise_floor(covariances), sd, np.nan)

    def variance_shares(self, filter: Filter) -> dict[str, Array]:
        """Each random shock's share [draw, shock, country] of each observable's variance."""
        shocks = [*self._solution.system.random_shocks]
        status = self._solution.status
        parts = []
        for shock in shocks:
            alone = replace(self._integrated, space=self.space.driven_by(shock, shocks))
            parts.append(diagonal(filtered_covariances(alone, filter, status)[0].by_lag[0]))
        parts = [np.maximum(part, 0) for part in parts]
        total = sum(parts) + 0 * self._varying_sd(self.covariances(filter))
        shares = np.stack([part / total for part in parts], axis=1)
        return {name: shares[..., rows] for name, rows in self.rows.items()}

    def cross_correlations(
        self, filter: Filter, pairs: Sequence[Sequence[str]], lags: int
    ) -> list[Array]:
        """For each pair (x, y), corr(x(t + k), y(t)) [draw, country, k] for k = -lags to lags."""
        covariances = self.covariances(filter, lags)
        sd = self._varying_sd(covariances)
        by_lag = [*(matrix.mT for matrix in covariances.by_lag[:0:-1]), *covariances.by_lag]
        correlations = np.stack(by_lag, axis=-1) / (sd[:, :, None] * sd[:, None])[..., None]
        places = np.arange(sd.shape[1])
        rows = (np.broadcast_arrays(*(places[self.rows[name]] for name in pair)) for pair in pairs)
        return [np.ascontiguousarray(np.clip(correlations[:, x, y], -1, 1)) for x, y in rows]

    def response(self, impulses: Mapping[str, Array], periods: int) -> dict[str, Array]:
        """Each observable's response [draw, country, period] to innovations [draw, component]."""
        responses = self.space.impulse_response(impulses, periods)
        self._solution.status.fail(~finite(responses), "not_finite", "a response is not finite")
        size = np.abs(responses).max(axis=-1) / self.space.scale
        responses[size <= ROUNDS_TO_ZERO * size.max(axis=1, keepdims=True)] = 0
        return {name: responses[:, rows] for name, rows in self.rows.items()}

    @cached_property
    def _typical_size(self) -> Array:
        """How far [draw, observable] each would move if it were what the shocks move most."""
        return self.space.scale * self.space.largest_impact

    def samples(self, periods: int, replications: int, seed: int) -> Iterator[dict[str, Array]]:
        """Yield blocks of one draw's unfiltered samples, each [period, replication, country]."""
        for block in simulate(*self._sampling_form, periods, replications, seed):
            yield {name: block[..., rows] for name, rows in self.rows.items()}

    @cached_property
    def _sampling_form(self) -> tuple[IntegratedStateSpace, Array]:
        """The state space whose states are the solution's `starting_unknowns`, and their units."""
        solution = self._solution
        rows, scale = self._derivatives
        start = solution.starting_unknowns()
        states = solution.derivatives.states
        selection = np.eye(solution.system.size)[None, start]
        blank = [np.zeros((1, len(start), part.shape[-1])) for part in (rows.last, rows.shocks)]
        both = zip((blank[0], selection, blank[1]), vars(rows).values(), strict=True)
        space = self._state_space(
            JacobianBlocks(*(np.concatenate(pair, axis=1) for pair in both)),
            np.concatenate([np.ones((1, len(start))), scale], axis=1),
        )
        n = len(states)
        k = len(start)
        absorbed = space.X.shape[-1] - len(states)
        old = np.zeros((n + absorbed, k + absorbed))  # the old states in terms of the new
        old[:n, :k] = states[:, None] == start
        old[n:, k:] = np.eye(absorbed)
        wide = StateSpace(
            np.concatenate([space.H[:, :k], space.X[:, n:]], axis=1) @ old,
            space.H[:, k:] @ old,
            [
                replace(z, Q=np.concatenate([z.G[:, :k], z.Q[:, n:]], axis=1), G=z.G[:, k:])
                for z in space.processes
            ],
            space.centre,
            scale,
        )
        units = np.concatenate([solution.scale[0, start], np.ones(absorbed)])
        if self._integrated.projector is None:
            return IntegratedStateSpace(wide, None), units
        return IntegratedStateSpace.of(wide, solution.status), units

    def restrict(self, samples: dict[str, Array]) -> dict[str, Array]:
        """Select these observables and countries from samples that have them all."""
        by_country = self._solution.system.observable_dims
        return {
            k: samples[k][..., self.index] if by_country[k] else samples[k]
            for k in self.observables
        }

    def sample_statistics(self, samples: dict[str, Array], filter: Filter) -> dict[str, Array]:
        """The business-cycle statistics of each of one draw's samples, after filtering it."""
        moments = sample_moments(samples, filter, self._model.output, self._model.ar1_residuals)
        return self._summarise(moments, _SAMPLE_ROUNDING * self._typical_size)

    def _summarise(self, moments: dict[str, SeriesMoments], floor: Array) -> dict[str, Array]:
        sources = {name: self._model.ar1_residuals.get(name, name) for name in moments}
        floors = {name: floor[:, self.rows[source]] for name, source in sources.items()}
        intensity = self._solution.intensity
        intensity = None if intensity is None else submatrix(intensity, self.index)
        regressed = regressed_series(self._model)
        return statistics(moments, floors, self._model.output, self.core, intensity, regressed)
