"""A model at many parameter values: the interface through which the solvers see a batch."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Mapping, Sequence
from functools import cached_property, partial
from typing import Any, TypeVar

import numpy as np

from solvers.equations.complex_step import differentiate, jacobian
from solvers.equations.dated import DatedFunction, LoopedFunction, PeriodFunction
from solvers.equations.derivatives import Derivatives, OwnDerivatives
from solvers.equations.shock_processes import ShockProcesses
from solvers.equations.system import System
from solvers.interface.arrays import Array
from solvers.interface.shocks import Shape
from solvers.interface.variables import Exogenous
from solvers.numerics.batch import DrawStatus, select_draws, stack
from solvers.numerics.units import Units, natural_units, power_of_two

Measure = Callable[[System, Array], Any]  # of one draw's steady state
T = TypeVar("T")


class ModelBatch(ABC):
    """A batch of draws that have the same `structure`. Points y are arrays [draw, unknown].

    Attributes
    ----------
    system
        Has the names, shapes and labels that the draws share. Its parameter values are any draw's.
    """

    system: System

    @abstractmethod
    def __len__(self) -> int: ...

    @abstractmethod
    def subset(self, draws: Array) -> "ModelBatch":
        """The batch of the draws at these positions."""

    @abstractmethod
    def system_of(self, draw: int) -> System:
        """The system at one draw's parameter values."""

    @abstractmethod
    def start(self) -> tuple[Array, bool]:
        """The model's steady states and True, if it supplies them; else its guesses and False."""

    @abstractmethod
    def residuals(self, y: Array) -> Array:
        """The static residuals f(y, y, y) [draw, equation]."""

    @abstractmethod
    def jacobian(self, y: Array) -> Array:
        """The Jacobian [draw, equation, unknown] of the static residuals."""

    @abstractmethod
    def derivatives(self, y: Array) -> Derivatives:
        """Linearise the dynamic equations at the steady states y."""

    @property
    @abstractmethod
    def shock_processes(self) -> ShockProcesses:
        """The shocks' persistences and covariances."""

    @abstractmethod
    def with_shocks(self, shocks: Mapping[str, Array]) -> "ModelBatch":
        """The batch in whose steady states the shocks stay at these values [draw, component]."""

    def dated(
        self, function: PeriodFunction, shapes: Mapping[str, Shape], steady: Array
    ) -> DatedFunction:
        """Prepare `function` for paths around `steady` on which the shocks in `shapes` move."""
        systems = [self.system_of(k).around(y) for k, y in enumerate(steady)]
        return LoopedFunction(function, shapes, systems)

    def traced_arrays(self, function: Callable[[System], T]) -> T | None:
        """The structure of arrays that `function` gives, with a draw axis; None if not traced."""
        return None

    def single_draw(self, draw: int, system: System | None) -> "ModelBatch":
        """One draw as a batch, with any `system` of its own and this batch's shock processes."""
        batch: Any = LoopedBatch([system]) if system else self.subset(np.array([draw]))
        batch.shock_processes = select_draws(self.shock_processes, slice(draw, draw + 1))
        return batch

    def measure(self, name: str, measure: Measure, steady: Array, status: DrawStatus) -> Array:
        """Evaluate a function of the steady state [draw, ...]; a trace knows it by `name`."""
        return status.map_draws(lambda k: {name: measure(self.system_of(k), steady[k])})[name]

    def units(self, y: Array, derivatives: Derivatives) -> Units:
        """The natural units near `y`. A logarithm's unit is at least one."""
        magnitudes = derivatives.static_jacobian(np.abs)
        if is_of_order_one(self.system):
            return Units(np.ones(y.shape), power_of_two(magnitudes.max(axis=-1)))
        sd = np.zeros((len(self), 0))
        if derivatives.columns:
            sd = self.shock_processes.deviations(list(derivatives.columns), len(self))
        sizes = np.where(self.system.in_logs, 1.0, np.abs(y))
        return natural_units(magnitudes, sizes, derivatives.shock_terms(sd))


def is_of_order_one(system: System) -> bool:
    """Whether the unknowns need no scaling."""
    return bool(system.in_logs.all()) or isinstance(system.model, OwnDerivatives)


def structure(system: System) -> Hashable:
    """A key that is equal for draws that can be solved in one batch."""
    shocks = [
        (name, s.sd is None, s.is_white, s.is_vector, s.is_factored, *s.correlated_with)
        for name, s in system.shocks.items()
    ]
    return (
        *((name, v.log, system.shapes[name]) for name, v in system.variables.items()),
        *shocks,
        *((dim, *labels) for dim, labels in system.labels.items()),
        tuple(system.model.core),
    )


class LoopedBatch(ModelBatch):
    """A batch that runs the model's own code for each draw in turn, which suits any model.

    With `shocks`, each draw's steady state is the one at which they stay at its values for ever.
    """

    def __init__(
        self,
        systems: Sequence[System],
        exact: Sequence[Array] | None = None,
        shocks: Sequence[Exogenous] | None = None,
    ) -> None:
        self.system = systems[0]
        self._systems = systems
        self._exact = exact
        self._shocks = shocks or [{}] * len(systems)

    @classmethod
    def one(cls, system: System) -> "LoopedBatch":
        """A batch of one; `SolveFailure` if its shocks or its supplied steady state are invalid."""
        for name, shock in system.shocks.items():
            shock.check(name)
        exact = system.model.steady_state()
        return cls([system], None if exact is None else [system.flatten(exact)])

    @classmethod
    def join(cls, draws: Sequence["LoopedBatch"]) -> "LoopedBatch":
        """Concatenate batches of one that have the same `key`."""
        exact = [y for draw in draws for y in draw._exact or ()]
        return cls([draw.system for draw in draws], exact or None)

    @property
    def key(self) -> Hashable:
        """Equal for draws that can be joined."""
        return structure(self.system), self._exact is None

    def __len__(self) -> int:
        return len(self._systems)

    def subset(self, draws: Array) -> "LoopedBatch":
        exact = self._exact and [self._exact[k] for k in draws]
        systems, shocks = [self._systems[k] for k in draws], [self._shocks[k] for k in draws]
        return LoopedBatch(systems, exact, shocks)

    def with_shocks(self, shocks: Mapping[str, Array]) -> "LoopedBatch":
        shapes = self.system.shapes
        by_draw = [
            {name: z[k].reshape(shapes[name]) for name, z in shocks.items()}
            for k in range(len(self))
        ]
        return LoopedBatch(self._systems, None, by_draw)

    def system_of(self, draw: int) -> System:
        return self._systems[draw]

    def start(self) -> tuple[Array, bool]:
        return np.array(self._exact or [s.guess for s in self._systems]), bool(self._exact)

    def residuals(self, y: Array) -> Array:
        draws = zip(self._systems, y, self._shocks, strict=True)
        return stack([s.steady_residuals(point[None], shocks)[0] for s, point, shocks in draws])

    def jacobian(self, y: Array) -> Array:
        def of_draw(system: System, point: Array, shocks: Exogenous) -> Array:
            return jacobian(lambda x: system.steady_residuals(x, shocks), point)

        return stack([*map(of_draw, self._systems, y, self._shocks)])

    def derivatives(self, y: Array) -> Derivatives:
        if self._supplied_derivatives:
            return Derivatives.join(self._supplied_derivatives)
        linearise = partial(differentiate, by_shocks=not self._shocks[0])
        return Derivatives.join([*map(linearise, self._systems, y, self._shocks)])

    @cached_property
    def shock_processes(self) -> ShockProcesses:
        pools = [d.pools for d in self._supplied_derivatives] or [{}] * len(self)
        return ShockProcesses.join([*map(ShockProcesses.without_draw_axis, self._systems, pools)])

    @cached_property
    def _supplied_derivatives(self) -> list[Derivatives]:
        models = [] if self._shocks[0] else [system.model for system in self._systems]
        return [model.derivatives() for model in models if isinstance(model, OwnDerivatives)]
