"""One model at one set of parameters, solved as far as is asked for."""

from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from solvers.equations.derivatives import OwnDerivatives, differentiate
from solvers.equations.system import System
from solvers.first_order.rule import Rule
from solvers.first_order.state_space import StateSpace, state_space
from solvers.interface.arrays import Array
from solvers.interface.errors import InputError, SolveFailure, unknown
from solvers.interface.model import Model
from solvers.interface.scenario import Scenario
from solvers.moments.exact import covariances
from solvers.moments.filters import Filter
from solvers.moments.simulation import simulate
from solvers.moments.statistics import SeriesMoments, exact_moments, sample_moments, statistics
from solvers.paths.path import Path, linear_path
from solvers.paths.stacked import Anchor
from solvers.steady_state.search import initial_steady_state


class Solution:
    """The steady state and the first-order rule, from which moments and paths follow."""

    @np.errstate(all="ignore")  # whatever is not finite is caught by a check
    def __init__(self, model: Model, system: System | None = None) -> None:
        self.model = model
        self.system = system or System(model)
        for name, shock in self.system.shocks.items():
            shock.check(name)
        own = model.derivatives() if isinstance(model, OwnDerivatives) else None
        exact = model.steady_state()
        # A model with its own derivatives is held to its equations by tests, not in every draw.
        self.steady = (
            self.system.flatten(exact)
            if own and exact
            else initial_steady_state(self.system, exact)
        )
        self.rule = Rule(own or differentiate(self.system, self.steady))
        self.origin = Anchor(self.system, self.steady, {}, self.rule)

    @cached_property
    def intensity(self) -> Array | None:
        """Steady-state trade intensity [country, partner], if the model has trade."""
        return self.model.intensity(self.system.period(self.steady))

    def steady_observables(self) -> dict[str, Array]:
        """The observables' levels in the steady state."""
        levels = self.system.observe(self.steady[None], self.steady[None], {})
        return {name: level[0] for name, level in levels.items()}

    def view(
        self, observables: Sequence[str] | None = None, countries: Sequence[str] | None = None
    ) -> "View":
        """Moments and samples of some observables (default all), for the core and `countries`."""
        return View(self, observables, countries)

    def path(self, scenario: Scenario, horizon: int | None = None) -> Path:
        """The nonlinear perfect-foresight path."""
        return Path(self.origin, scenario, horizon)

    def response(self, scenario: Scenario) -> dict[str, Array]:
        """The observables' first-order deviations from the steady state, [period, ...]."""
        return linear_path(self.origin, scenario)


class View:
    """The stochastic side of a solution; only what is asked for is computed."""

    def __init__(
        self, solution: Solution, observables: Sequence[str] | None, countries: Sequence[str] | None
    ) -> None:
        self._solution, self._model = solution, solution.model
        everyone, core = self._model.countries, self._model.core
        self.observables = list(observables or solution.system.observable_dims)
        self.countries = [c for c in everyone if countries is None or c in countries or c in core]
        self.index = np.array([everyone.index(c) for c in self.countries], dtype=int)
        self._core = np.array([self.countries.index(c) for c in core], dtype=int)

    @cached_property
    def space(self) -> StateSpace:
        """The state-space form."""
        solution = self._solution
        try:
            index = self.index if len(self.index) < len(self._model.countries) else None
            return state_space(solution.system, solution.rule, self.observables, index)
        except KeyError as error:
            if error.args[0] not in self.observables:
                raise
            valid = solution.system.observable_dims
            raise InputError(unknown("observable", error.args[0], valid)) from None

    def covariance(self, cycle: Filter) -> Array:
        """The exact covariance of the filtered observables, observable by observable."""
        return self._covariances(cycle)[0]

    def _covariances(self, cycle: Filter) -> tuple[Array, Array]:
        covariance, lagged = covariances(self.space, cycle)
        if not np.isfinite(covariance).all():
            raise SolveFailure("not_finite", "a variance is not finite")
        return covariance, lagged

    def statistics(self, cycle: Filter) -> dict[str, Array]:
        """Exact business-cycle statistics."""
        model = self._model
        return self._summarise(
            exact_moments(
                *self._covariances(cycle), self.space.rows, model.output, model.ar1_residuals
            )
        )

    def samples(self, periods: int, replications: int, seed: int) -> Iterator[dict[str, Array]]:
        """Blocks of unfiltered samples, each observable as [period, replication, country]."""
        for block in simulate(self.space, periods, replications, seed):
            yield {name: block[..., rows] for name, rows in self.space.rows.items()}

    def restrict(self, samples: dict[str, Array]) -> dict[str, Array]:
        """This view's part of samples that have every observable and country."""
        by_country = self._solution.system.observable_dims
        return {
            k: samples[k][..., self.index] if by_country[k] else samples[k]
            for k in self.observables
        }

    def sample_statistics(self, samples: dict[str, Array], cycle: Filter) -> dict[str, Array]:
        """Statistics of each replication, as an econometrician would compute them."""
        cycles = {name: cycle.apply(series) for name, series in samples.items()}
        return self._summarise(
            sample_moments(cycles, self._model.output, self._model.ar1_residuals)
        )

    def _summarise(self, moments: dict[str, SeriesMoments]) -> dict[str, Array]:
        intensity = self._solution.intensity
        among = None if intensity is None else intensity[np.ix_(self.index, self.index)]
        return statistics(moments, self._model.output, self._core, among)
