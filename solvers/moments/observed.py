"""The stochastic side of a stack of solutions: some observables, for some countries."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from solvers.equations.derivatives import JacobianBlocks
from solvers.first_order.solution import FirstOrderSolution
from solvers.first_order.state_space import StateSpace, state_space
from solvers.interface.arrays import Array
from solvers.interface.errors import InputError, unknown
from solvers.moments.decomposition import driven_by
from solvers.moments.exact import Covariances
from solvers.moments.filters import Filter
from solvers.moments.responses import surprise_response
from solvers.moments.simulation import simulate
from solvers.moments.statistics import (
    SeriesMoments,
    exact_moments,
    regressed_series,
    sample_moments,
    statistics,
)
from solvers.moments.unit_roots import Integrated, filtered_covariances
from solvers.numerics.batch import finite
from solvers.numerics.linear_algebra import diagonal
from solvers.steady_state.search import ROUNDS_TO_ZERO

_CANCELLED = 1e-7  # of a series' terms: about the square root of rounding error in its variance
_UNMOVED = 1e-11  # of the shocks' impact: rounding error in its coefficients
_UNMOVED_IN_SAMPLES = 1e-8


class ObservedMoments:
    """Moments and samples, for the core and `countries`. Only what is asked for is computed."""

    def __init__(
        self,
        solved: FirstOrderSolution,
        observables: Sequence[str] | None = None,
        countries: Sequence[str] | None = None,
    ) -> None:
        self._solved, self._model = solved, solved.system.model
        everyone, core, dims = (
            self._model.countries,
            self._model.core,
            solved.system.observable_dims,
        )
        self.observables = list(observables or dims)
        for name in self.observables:
            if name not in dims:
                raise InputError(unknown("observable", name, dims))
        self.countries = [c for c in everyone if countries is None or c in countries or c in core]
        self.index = np.array([everyone.index(c) for c in self.countries], dtype=int)
        self._core = np.array([self.countries.index(c) for c in core], dtype=int)
        self.rows: dict[str, slice] = {}
        first = 0
        for name in self.observables:
            self.rows[name] = slice(first, first := first + (len(self.index) if dims[name] else 1))

    @cached_property
    def space(self) -> StateSpace:
        """The state-space form."""
        return self._state_space(*self._derivatives)

    @cached_property
    def _derivatives(self) -> tuple[JacobianBlocks, Array]:
        """Of the observables, and the size of their terms."""
        solved, system = self._solved, self._solved.system
        rows, in_logs = solved.derivatives.observables(self.observables), []
        picked, first = list[int](), 0
        for name in self.observables:
            by_country = bool(system.observable_dims[name])
            picked += (first + self.index).tolist() if by_country else [first]
            first += len(self._model.countries) if by_country else 1
            in_logs += [system.legend(name).log] * (len(self.index) if by_country else 1)
        if len(picked) < first:
            rows = JacobianBlocks(*(part.take(picked, -2) for part in vars(rows).values()))
        terms = np.abs(rows.last).sum(axis=-1) + np.abs(rows.now).sum(axis=-1)
        terms += (np.abs(rows.shocks) @ solved.shock_sizes[..., None])[..., 0]
        return rows, np.where(terms > 0, np.maximum(terms, in_logs), 1.0)

    def _state_space(self, rows: JacobianBlocks, scale: Array) -> StateSpace:
        s = self._solved
        space = state_space(s.system, s.derivatives, s.models.laws, s.rule, rows, scale)
        s.status.fail(
            ~np.all([finite(z.Q) for z in space.processes], axis=0),
            "singular",
            "a shock's persistence is a root of the model",
        )
        return space

    @cached_property
    def _integrated(self) -> Integrated:
        solved, space = self._solved, self.space
        projector = solved.rule.solved.projector
        if space.X.shape[-1] > len(solved.derivatives.states):  # shocks have joined the states
            return Integrated.of(space, solved.status)
        if not solved.status.agree(solved.rule.solved.unit_roots > 0) or projector is None:
            return Integrated(space, None)
        return Integrated(space, projector)

    def covariances(self, cycle: Filter, lags: int = 1) -> Covariances:
        """Exact, observable by observable. NaN for a series that `cycle` leaves drifting."""
        status = self._solved.status
        found, drifts = filtered_covariances(self._integrated, cycle, status, lags)
        broken = ~(np.isfinite(diagonal(found.by_lag[0])) | drifts).all(axis=1)
        status.fail(broken, "not_finite", "a variance is not finite")
        return found

    def statistics(self, cycle: Filter) -> dict[str, Array]:
        """Exact business-cycle statistics [draw, ...]."""
        model, found = self._model, self.covariances(cycle)
        moments = exact_moments(
            found.by_lag[0], found.by_lag[1], self.rows, model.output, model.ar1_residuals
        )
        return self._summarise(moments, self._floor(found))

    def _floor(self, found: Covariances) -> Array:
        return np.maximum(_CANCELLED * found.gross, _UNMOVED * self._typical)

    def _varying_sd(self, found: Covariances) -> Array:
        """[draw, observable]; NaN for a series that is constant, or has no moments."""
        sd = np.sqrt(diagonal(found.by_lag[0]))
        return np.where(sd > self._floor(found), sd, np.nan)

    def shares(self, cycle: Filter) -> dict[str, Array]:
        """Each random shock's share [draw, shock, country] of each observable's variance."""
        shocks, status, parts = [*self._solved.system.random_shocks], self._solved.status, []
        for shock in shocks:
            alone = replace(self._integrated, space=driven_by(self.space, shock, shocks))
            parts.append(diagonal(filtered_covariances(alone, cycle, status)[0].by_lag[0]))
        parts = [np.maximum(part, 0) for part in parts]
        total = sum(parts) + 0 * self._varying_sd(self.covariances(cycle))
        found = np.stack([part / total for part in parts], axis=1)
        return {name: found[..., rows] for name, rows in self.rows.items()}

    def cross_correlations(
        self, cycle: Filter, pairs: Sequence[Sequence[str]], lags: int
    ) -> list[Array]:
        """[draw, country, k] for each pair (x, y): of x(t + k) with y(t), for k = -lags to lags."""
        found = self.covariances(cycle, lags)
        sd = self._varying_sd(found)
        by_lag = [*(matrix.mT for matrix in found.by_lag[:0:-1]), *found.by_lag]
        every = np.stack(by_lag, axis=-1) / (sd[:, :, None] * sd[:, None])[..., None]
        places = np.arange(sd.shape[1])
        rows = (np.broadcast_arrays(*(places[self.rows[name]] for name in pair)) for pair in pairs)
        return [np.ascontiguousarray(np.clip(every[:, x, y], -1, 1)) for x, y in rows]

    def response(self, impulses: Mapping[str, Array], periods: int) -> dict[str, Array]:
        """[draw, country, period] by observable, after innovations [draw, component] by shock."""
        found = surprise_response(self.space, impulses, periods)
        self._solved.status.fail(~finite(found), "not_finite", "a response is not finite")
        size = np.abs(found).max(axis=-1) / self.space.scale
        found[size <= ROUNDS_TO_ZERO * size.max(axis=1, keepdims=True)] = 0
        return {name: found[:, rows] for name, rows in self.rows.items()}

    @cached_property
    def _typical(self) -> Array:
        """[draw, observable]: how far each would move, if like what the shocks move most."""
        return self.space.scale * self.space.activity

    def samples(self, periods: int, replications: int, seed: int) -> Iterator[dict[str, Array]]:
        """Blocks of unfiltered samples of a single draw, as [period, replication, country]."""
        for block in simulate(*self._sampled, periods, replications, seed):
            yield {name: block[..., rows] for name, rows in self.rows.items()}

    @cached_property
    def _sampled(self) -> tuple[Integrated, Array]:
        """The state space in the unknowns that get a seed's first numbers, and their units."""
        solved, (rows, scale) = self._solved, self._derivatives
        start, states = solved.starting_unknowns(), solved.derivatives.states
        own = np.eye(solved.system.size)[None, start]
        blank = [np.zeros((1, len(start), part.shape[-1])) for part in (rows.last, rows.shocks)]
        both = zip((blank[0], own, blank[1]), vars(rows).values(), strict=True)
        space = self._state_space(
            JacobianBlocks(*(np.concatenate(pair, axis=1) for pair in both)),
            np.concatenate([np.ones((1, len(start))), scale], axis=1),
        )
        n, k, absorbed = len(states), len(start), space.X.shape[-1] - len(states)
        old = np.zeros((n + absorbed, k + absorbed))  # the old states in terms of the new
        old[:n, :k], old[n:, k:] = states[:, None] == start, np.eye(absorbed)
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
        units = np.concatenate([solved.scale[0, start], np.ones(absorbed)])
        if self._integrated.projector is None:
            return Integrated(wide, None), units
        return Integrated.of(wide, solved.status), units

    def restrict(self, samples: dict[str, Array]) -> dict[str, Array]:
        """This view's part of samples that have every observable and country."""
        by_country = self._solved.system.observable_dims
        return {
            k: samples[k][..., self.index] if by_country[k] else samples[k]
            for k in self.observables
        }

    def sample_statistics(self, samples: dict[str, Array], cycle: Filter) -> dict[str, Array]:
        """Statistics of each replication of a single draw, as an econometrician would find them."""
        cycles = {name: cycle.apply(series) for name, series in samples.items()}
        moments = sample_moments(cycles, self._model.output, self._model.ar1_residuals)
        return self._summarise(moments, _UNMOVED_IN_SAMPLES * self._typical)

    def _summarise(self, moments: dict[str, SeriesMoments], floor: Array) -> dict[str, Array]:
        sources = {name: self._model.ar1_residuals.get(name, name) for name in moments}
        floors = {name: floor[:, self.rows[source]] for name, source in sources.items()}
        among = self._solved.intensity
        among = None if among is None else among.take(self.index, -1).take(self.index, -2)
        regressed = regressed_series(self._model)
        return statistics(moments, floors, self._model.output, self._core, among, regressed)
