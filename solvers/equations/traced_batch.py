"""Draws that one trace of their model serves."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from solvers.equations.derivatives import Derivatives
from solvers.equations.model_batch import Measure, ModelBatch
from solvers.equations.shock_processes import ShockProcesses
from solvers.equations.system import System
from solvers.equations.tracing import Build, CompiledModel
from solvers.interface.arrays import Array
from solvers.numerics.batch import DrawStatus


class TracedBatch(ModelBatch):
    """The draws with a trace's inputs `parameters`. No Python runs for any one of them."""

    def __init__(
        self, programs: CompiledModel, build: Build, names: Sequence[str], parameters: Array
    ) -> None:
        self.system, self._programs = programs.system, programs
        self._build, self._names, self._parameters = build, names, parameters

    def __len__(self) -> int:
        return self._parameters.shape[1]

    def part(self, draws: Array) -> "TracedBatch":
        return TracedBatch(self._programs, self._build, self._names, self._parameters[:, draws])

    def system_of(self, draw: int) -> System:
        values = zip(self._names, self._parameters[: len(self._names), draw].tolist(), strict=True)
        return System(self._build(dict(values)))

    def start(self) -> tuple[Array, bool]:
        return self._programs.start(self._parameters)[0], self._programs.is_exact

    def residuals(self, y: Array) -> Array:
        return self._programs.residuals(self._inputs(y))

    def slopes(self, y: Array) -> Array:
        return self._programs.slopes(self._inputs(y))[0]

    def derivatives(self, y: Array) -> Derivatives:
        return self._programs.derivatives(self._inputs(y))

    @cached_property
    def laws(self) -> ShockProcesses:
        return self._programs.laws(self._parameters)

    def measure(self, name: str, measure: Measure, steady: Array, status: DrawStatus) -> Array:
        if name not in self._programs.measures:
            return super().measure(name, measure, steady, status)
        return self._programs.measures[name](self._inputs(steady))[0]

    def _inputs(self, y: Array) -> Array:
        return np.vstack([self._parameters, y.T])
