"""One draw of a model, as the stages see it."""

from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from montecarlo.store.layout import Layout
from solvers.equations.system import System
from solvers.global_solution import GlobalSolution
from solvers.interface.arrays import Array
from solvers.interface.errors import InputError, unknown
from solvers.interface.model import Model
from solvers.interface.scenario import Scenario
from solvers.solution import Solution, View
from sweeps.experiments import scenario
from sweeps.reading import at
from sweeps.schema import Experiment, StudyFile

BASELINE = -1  # its draw number


class Draw:
    """The model at one draw's values, and what the study wants of it. It solves on demand."""

    def __init__(
        self, spec: StudyFile, model: Model, values: Mapping[str, Any], number: int
    ) -> None:
        self.spec, self.model, self.number = spec, model, number
        self._values = spec.parameters | dict(values)

    @cached_property
    def system(self) -> System:
        """The model's equations and names."""
        return System(self.model)

    @cached_property
    def solution(self) -> Solution:
        """The steady state and the first-order rule."""
        return Solution(self.model, self.system)

    @cached_property
    def global_solution(self) -> GlobalSolution:
        """The nonlinear stochastic solution."""
        return GlobalSolution(self.solution, self.spec.solver.level)

    def view(self, countries: Sequence[str]) -> View:
        """The chosen observables, for the core and these countries."""
        return self.solution.view(self.chosen(self.system.observable_dims), countries)

    def samples(
        self, view: View, periods: int, replications: int, seed: int
    ) -> Iterator[dict[str, Array]]:
        """Blocks of samples of `view`, from the solver that the study chose."""
        if self.spec.solver.method == "global":
            return map(view.restrict, self.global_solution.samples(periods, replications, seed))
        return view.samples(periods, replications, seed)

    @property
    def stochastic(self) -> bool:
        """Whether the model has random shocks, and so moments."""
        return any(shock.sd is not None for shock in self.system.shocks.values())

    @cached_property
    def countries(self) -> list[str]:
        """The countries to compute: those that are stored, and the core."""
        kept = self.spec.store.countries
        wanted = {*self.model.core, *(kept if isinstance(kept, list) else ())}
        return [c for c in self.model.countries if kept == "all" or c in wanted]

    @cached_property
    def index(self) -> Array:
        """Their positions among the model's countries."""
        return np.flatnonzero(np.isin(self.model.countries, self.countries))

    def chosen(self, available: Sequence[str] | Mapping[str, Any]) -> list[str]:
        """Those of the `available` observables that the study wants."""
        return [name for name in available if name in (self.spec.observables or available)]

    def check_observables(self) -> None:
        """Refuse an observable that the model does not have."""
        known = [*self.system.observable_dims, *self.system.path_series_dims]
        for name in self.spec.observables or ():
            if name not in known:
                raise InputError(f"observables: {unknown('observable', name, known)}")

    def scenarios(self, experiments: Mapping[str, Experiment]) -> dict[str, Scenario]:
        """The experiments, with this draw's sizes, dates and random numbers."""
        found = {}
        for name, experiment in experiments.items():
            with at(name):
                found[name] = scenario(
                    experiment, self.system.shocks, self._values, self.spec.seed, self.number
                )
        return found


class Stage(Protocol):
    """One kind of result. Each stage is a module with these two functions."""

    def layout(self, draw: Draw) -> Layout:
        """What it stores, found without solving; `InputError` if the study does not suit."""

    def compute(self, draw: Draw) -> dict[str, Array]:
        """The arrays, with `draw.countries` along their country axes."""
