"""What the stages are given: a study's settings, with one draw or with a group of draws."""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any, Protocol, Self, TypeVar

import numpy as np

from montecarlo.store.layout import Field, Layout
from solvers.equations.model_batch import ModelBatch
from solvers.equations.system import System
from solvers.first_order.solution import FirstOrderSolution
from solvers.interface.arrays import Array
from solvers.interface.errors import InputError, unknown
from solvers.interface.model import Model
from solvers.interface.scenario import Scenario
from solvers.moments.observed import ObservedMoments
from solvers.numerics.batch import DrawStatus
from solvers.paths.ends import ExpansionPoint
from solvers.solution import Solution
from sweeps.draws import row
from sweeps.experiments import scenario
from sweeps.reading import at
from sweeps.schema.study_file import Experiment, StudyFile

BASELINE = -1  # the baseline's draw number

T = TypeVar("T")


def with_mean(name: str, dims: tuple[str, ...], meaning: str, units: str = "1") -> dict[str, Field]:
    """An array's field and, if it runs along countries, that of its mean over the core."""
    fields = {name: Field(dims, meaning[0].upper() + meaning[1:], units)}
    if "country" in dims:
        others = tuple(dim for dim in dims if dim != "country")
        fields[f"mean_{name}"] = Field(others, f"Mean {meaning}", units)
    return fields


class StageContext:
    """A study's settings, and a system with the names, shapes and labels that draws share."""

    def __init__(self, spec: StudyFile, system: System) -> None:
        self.spec = spec
        self.system = system
        self.model = system.model
        self._cache: dict[object, Any] = {}

    def cached(self, compute: Callable[[Self], T]) -> T:
        """The value of compute(self), computed once for all the stages."""
        if compute not in self._cache:
            self._cache[compute] = compute(self)
        return self._cache[compute]

    @property
    def stochastic(self) -> bool:
        """Whether the model has random shocks."""
        return bool(self.system.random_shocks)

    @property
    def has_moments(self) -> bool:
        """Whether the model has random shocks, and the study an observable that they can move."""
        return self.stochastic and bool(self.selected(self.system.observable_dims))

    @property
    def has_trade(self) -> bool:
        """Whether there are pairs of countries with a trade intensity."""
        return type(self.model).intensity is not Model.intensity and len(self.model.countries) > 1

    @cached_property
    def countries(self) -> list[str]:
        """The countries to compute: those that are stored, and the core."""
        kept = self.spec.store.countries
        wanted = {*self.model.core, *(kept if isinstance(kept, list) else ())}
        return [c for c in self.model.countries if kept == "all" or c in wanted]

    @cached_property
    def index(self) -> Array:
        """The positions of `countries` among the model's."""
        return np.array([self.model.countries.index(c) for c in self.countries], dtype=int)

    def selected(self, available: Sequence[str] | Mapping[str, Any]) -> list[str]:
        """The names among `available` that the study wants as observables."""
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
    """The model at one draw's values, which is solved when a stage first needs it."""

    def __init__(
        self,
        spec: StudyFile,
        system: System,
        values: Mapping[str, Any],
        number: int,
        solve: Callable[[], FirstOrderSolution] | None = None,
    ) -> None:
        super().__init__(spec, system)
        self.number = spec.design_draw(number)
        self.values = spec.parameters | dict(values)
        self._solve = solve

    @cached_property
    def solution(self) -> Solution:
        """The steady state and the first-order rule."""
        with np.errstate(all="ignore"):
            return Solution(self._solve() if self._solve else self.model)

    def observed(self, countries: Sequence[str]) -> ObservedMoments:
        """The selected observables, for the core and these countries."""
        return self.solution.view(self.selected(self.system.observable_dims), countries)

    def scenarios(self, experiments: Mapping[str, Experiment]) -> dict[str, Scenario]:
        """The experiments, with this draw's sizes, dates and random numbers."""
        results = {}
        for name, experiment in experiments.items():
            with at(name):
                results[name] = scenario(
                    experiment, self.system, self.values, self.spec.seed, self.number
                )
        return results

    @cached_property
    def paths(self) -> Mapping[str, Scenario]:
        """The study's paths or, if it names none, the model's."""
        return self.scenarios(self.spec.paths) if self.spec.paths else self.model.scenarios()


class DrawGroup(StageContext):
    """Draws that are solved as one batch, with their `numbers` and their factors' `columns`."""

    def __init__(
        self, spec: StudyFile, models: ModelBatch, columns: Mapping[str, Array], numbers: Array
    ) -> None:
        super().__init__(spec, models.system)
        self.models = models
        self.columns = columns
        self.numbers = numbers
        self.status = DrawStatus(len(numbers))
        self._draws: dict[int, Draw] = {}

    @cached_property
    def solved(self) -> FirstOrderSolution:
        """The steady states and the first-order rules."""
        return FirstOrderSolution.of(self.models, self.status)

    @cached_property
    def origin(self) -> ExpansionPoint:
        """The steady states that paths start from."""
        return ExpansionPoint(self.solved)

    def draw(self, position: int) -> Draw:
        """The draw at a position in the group."""
        if position not in self._draws:
            system = self.models.system_of(position)
            values = row(self.columns, position)
            number = int(self.numbers[position])
            self._draws[position] = Draw(
                self.spec, system, values, number, lambda: self.solved.single(position, system)
            )
        return self._draws[position]

    def map_draws(self, compute: Callable[[Draw], Mapping[str, Array]]) -> dict[str, Array]:
        """Call `compute` for each draw that has not failed, and stack its arrays [draw, ...]."""
        return self.status.map_draws(lambda position: compute(self.draw(position)))


class Stage(Protocol):
    """One kind of result. Each stage is a module with these two functions."""

    def layout(self, draw: Draw) -> Layout:
        """The arrays that it stores, found without solving; `InputError` for a bad study."""

    def compute(self, group: DrawGroup) -> dict[str, Array]:
        """Those arrays [draw, ...], with `group.countries` along their country axes."""
