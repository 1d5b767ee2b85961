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
    """Draws that share a compiled model, so that no Python code runs for any one of them.

    `parameters` [input, draw] holds the varied parameters `names`, then any roots that the trace
    needs.
    """

    def __init__(
        self, compiled: CompiledModel, build: Build, names: Sequence[str], parameters: Array
    ) -> None:
        self.system = compiled.system
        self._compiled = compiled
        self._build = build
        self._names = names
        self._parameters = parameters

    def __len__(self) -> int:
        return self._parameters.shape[1]

    def subset(self, draws: Array) -> "TracedBatch":
        return TracedBatch(self._compiled, self._build, self._names, self._parameters[:, draws])

    def system_of(self, draw: int) -> System:
        values = zip(self._names, self._parameters[: len(self._names), draw].tolist(), strict=True)
        return System(self._build(dict(values)))

    def start(self) -> tuple[Array, bool]:
        return self._compiled.start(self._parameters)[0], self._compiled.is_exact

    def residuals(self, y: Array) -> Array:
        return self._compiled.residuals(self._inputs(y))

    def jacobian(self, y: Array) -> Array:
        return self._compiled.jacobian(self._inputs(y))[0]

    def derivatives(self, y: Array) -> Derivatives:
        return self._compiled.derivatives(self._inputs(y))

    @cached_property
    def shock_processes(self) -> ShockProcesses:
        return self._compiled.shock_processes(self._parameters)

    def measure(self, name: str, measure: Measure, steady: Array, status: DrawStatus) -> Array:
        if name not in self._compiled.measures:
            return super().measure(name, measure, steady, status)
        return self._compiled.measures[name](self._inputs(steady))[0]

    def _inputs(self, y: Array) -> Array:
        return np.vstack([self._parameters, y.T])
