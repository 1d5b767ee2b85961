"""Draws of a model, one or many, as the stages see them."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from montecarlo.store.layout import Layout
from solvers.equations.model_batch import LoopedBatch, ModelBatch
from solvers.equations.system import System
from solvers.first_order.solution import FirstOrderSolution
from solvers.global_solution import GlobalSolution
from solvers.interface.arrays import Array
from solvers.interface.errors import InputError, SolveFailure, unknown
from solvers.interface.scenario import Scenario
from solvers.moments.observed import ObservedMoments
from solvers.numerics.batch import DrawStatus
from solvers.solution import Solution
from sweeps.draws import row
from sweeps.experiments import scenario
from sweeps.reading import at
from sweeps.schema.study_file import Experiment, StudyFile

BASELINE = -1  # its draw number


class StageContext:
    """What a study wants of draws that have this system's names, shapes and labels."""

    def __init__(self, spec: StudyFile, system: System) -> None:
        self.spec, self.system, self.model = spec, system, system.model

    @property
    def stochastic(self) -> bool:
        """Whether the model has random shocks, and so moments."""
        return bool(self.system.random_shocks)

    @cached_property
    def countries(self) -> list[str]:
        """The countries to compute: those that are stored, and the core."""
        kept = self.spec.store.countries
        wanted = {*self.model.core, *(kept if isinstance(kept, list) else ())}
        return [c for c in self.model.countries if kept == "all" or c in wanted]

    @cached_property
    def index(self) -> Array:
        """Their positions among the model's countries."""
        return np.array([self.model.countries.index(c) for c in self.countries], dtype=int)

    def selected(self, available: Sequence[str] | Mapping[str, Any]) -> list[str]:
        """Those of the `available` observables that the study wants."""
        if self.spec.observables:
            return [name for name in available if name in self.spec.observables]
        legend = self.model.legend
        return [name for name in available if not (name in legend and legend[name].measured)]

    def check_observables(self) -> None:
        """Refuse an observable that the model does not have."""
        known = [*self.system.observable_dims, *self.system.path_series_dims]
        for name in self.spec.observables or ():
            if name not in known:
                raise InputError(f"observables: {unknown('observable', name, known)}")


class Draw(StageContext):
    """The model at one draw's values. It solves on demand."""

    def __init__(
        self,
        spec: StudyFile,
        system: System,
        values: Mapping[str, Any],
        number: int,
        solve: Callable[[], FirstOrderSolution] | None = None,
    ) -> None:
        super().__init__(spec, system)
        self.number, self.values = spec.design_draw(number), spec.parameters | dict(values)
        self._solve = solve or (
            lambda: FirstOrderSolution.of(LoopedBatch.one(system), DrawStatus(1))
        )

    @cached_property
    def solution(self) -> Solution:
        """The steady state and the first-order rule."""
        with np.errstate(all="ignore"):
            return Solution(self._solve())

    @cached_property
    def global_solution(self) -> GlobalSolution:
        """The nonlinear stochastic solution."""
        return GlobalSolution(self.solution, self.spec.solver.level)

    def view(self, countries: Sequence[str]) -> ObservedMoments:
        """The chosen observables, for the core and these countries."""
        return self.solution.view(self.selected(self.system.observable_dims), countries)

    def samples(
        self, view: ObservedMoments, periods: int, replications: int, seed: int
    ) -> Iterator[dict[str, Array]]:
        """Blocks of samples of `view`, from the solver that the study chose."""
        if self.spec.solver.method == "global":
            return map(view.restrict, self.global_solution.samples(periods, replications, seed))
        return view.samples(periods, replications, seed)

    def scenarios(self, experiments: Mapping[str, Experiment]) -> dict[str, Scenario]:
        """The experiments, with this draw's sizes, dates and random numbers."""
        results = {}
        for name, experiment in experiments.items():
            with at(name):
                results[name] = scenario(
                    experiment, self.system, self.values, self.spec.seed, self.number
                )
        return results


class Group(StageContext):
    """Draws that are solved together: those with these `numbers` and factors' values."""

    def __init__(
        self, spec: StudyFile, models: ModelBatch, columns: Mapping[str, Array], numbers: Array
    ) -> None:
        super().__init__(spec, models.system)
        self.models, self.columns, self.numbers = models, columns, numbers
        self.status = DrawStatus(len(numbers))
        self._draws: dict[int, Draw] = {}

    @cached_property
    def solved(self) -> FirstOrderSolution:
        """The steady states and the first-order rules."""
        return FirstOrderSolution.of(self.models, self.status)

    @cached_property
    def view(self) -> ObservedMoments:
        """The chosen observables."""
        return ObservedMoments(
            self.solved, self.selected(self.system.observable_dims), self.countries
        )

    def draw(self, position: int) -> Draw:
        """One of them."""
        if position not in self._draws:
            system, values = self.models.system_of(position), row(self.columns, position)
            number = int(self.numbers[position])
            self._draws[position] = Draw(
                self.spec, system, values, number, lambda: self.solved.single(position, system)
            )
        return self._draws[position]

    def map_draws(self, compute: Callable[[Draw], Mapping[str, Array]]) -> dict[str, Array]:
        """Arrays [draw, ...] of what is not worth finding for all at once."""
        results: dict[str, Array] = {}
        for position in np.flatnonzero(self.status.ok).tolist():
            try:
                arrays = compute(self.draw(position))
            except SolveFailure as failure:
                self.status.record(position, failure)
                continue
            for name, array in arrays.items():
                if name not in results:
                    results[name] = np.full((len(self.numbers), *np.shape(array)), np.nan)
                results[name][position] = array
        self.status.raise_if_all_failed()
        return results


class Stage(Protocol):
    """One kind of result. Each stage is a module with these two functions."""

    def layout(self, draw: Draw) -> Layout:
        """What it stores, found without solving; `InputError` if the study does not suit."""

    def compute(self, group: Group) -> dict[str, Array]:
        """The arrays [draw, ...], with `group.countries` along their country axes."""
