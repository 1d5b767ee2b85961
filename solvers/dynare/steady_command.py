"""The result of a `steady` command, for files that go on to use it."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np

from solvers.dynare.equations import ModelEquations
from solvers.equations.model_batch import LoopedBatch, ModelBatch
from solvers.equations.system import System
from solvers.equations.traces import Traces
from solvers.equations.tracing import CompiledModel, TracedBatch
from solvers.expressions.implicit import computed
from solvers.expressions.symbolic import Symbolic, traced
from solvers.interface.arrays import Array
from solvers.interface.errors import SolveFailure
from solvers.interface.model import Model
from solvers.interface.variables import Period, Variable, levels_of, steady_levels_around
from solvers.numerics.batch import DrawStatus
from solvers.steady_state import steady_states


def as_vector(values: Sequence[Any]) -> Array:
    """Numbers, plain or symbolic, as an array."""
    symbolic = any(isinstance(value, Symbolic) for value in values)
    return traced(np.array(values, dtype=object if symbolic else float))


def named_residuals(
    equations: ModelEquations,
    parameters: Array,
    periods: tuple[Period, Period, Period],
    shocks: Sequence[Sequence[Array]],
) -> dict[str, Array]:
    """The static or dynamic residuals. `shocks` are their levels now, ahead and at rest."""
    last, y, ahead = map(levels_of, periods)
    if (steady := steady_levels_around(periods[1])) is None:
        residuals = equations.static(np.hstack([y, *shocks[0]]), parameters)
    else:
        dated = [last, y, ahead, np.tile(steady, (len(y), 1)), *(z for t in shocks for z in t)]
        residuals = equations.dynamic(np.hstack(dated), parameters)
    return dict(zip(equations.dynamic_residuals, residuals.T, strict=True))


class _ModelAtRest(Model):
    """The model block alone, given each parameter's and shock's value and each unknown's guess."""

    def __init__(self, equations: ModelEquations, values: Mapping[str, Any]) -> None:
        self._equations = equations
        self._values = values

    def variables(self) -> dict[str, Variable]:
        return {name: Variable(self._values[name], log=False) for name in self._equations.unknowns}

    def equations(self, last: Period, now: Period, ahead: Period) -> dict[str, Array]:
        parameters = as_vector([self._values[name] for name in self._equations.parameters])
        zeros = np.zeros((len(levels_of(now)), 1))
        shocks = [self._values[name] + zeros for name in self._equations.shocks]
        return named_residuals(self._equations, parameters, (last, now, ahead), [shocks] * 3)


class SteadySolver:
    """Finds a model block's steady states, for plain values or in every draw of a trace."""

    def __init__(self, equations: ModelEquations) -> None:
        self.equations = equations
        self._names = [*equations.parameters, *equations.shocks, *equations.unknowns]
        self._build = partial(_ModelAtRest, equations)
        self._traces = Traces(self._names, partial(CompiledModel, self._build))

    def __call__(self, values: Mapping[str, Any]) -> Array:
        """The unknowns' levels, or NaN; `values` has the parameters, shocks and guesses."""
        arguments = as_vector([values.get(name, 0.0) for name in self._names])
        return computed(self._solve, arguments, len(self.equations.unknowns))

    @np.errstate(all="ignore")
    def _solve(self, values: Array) -> Array:
        models: ModelBatch
        if compiled := self._traces.at(values[0]).compiled:
            models = TracedBatch(compiled, self._build, self._names, values.T)
        else:
            draws = (dict(zip(self._names, row, strict=True)) for row in values.tolist())
            models = LoopedBatch([System(self._build(draw)) for draw in draws])
        status = DrawStatus(len(values))
        with suppress(SolveFailure):
            y = steady_states(models, status).y
            return np.where(status.ok[:, None], y, np.nan)
        return np.full((len(values), len(self.equations.unknowns)), np.nan)
