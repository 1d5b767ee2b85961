"""A model's functions of three periods, such as its residuals, along the paths of many draws.

The unknowns' levels are arrays [draw, unknown, period], from the period before the path to the one
after it. A shock is an array [draw, component, period] that starts with the path's first period;
one that never changes has a single period. Complex values are complex steps.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from solvers.equations.complex_step import AHEAD, LAST, NOW, SHOCKS, SHOCKS_AHEAD, jvp
from solvers.equations.system import System
from solvers.expressions.graph import (
    STEP_FUNCTIONS,
    ZERO,
    differentials,
    gradients,
    symbol,
    symbols_in,
    topological_order,
)
from solvers.expressions.series_program import SeriesProgram
from solvers.expressions.symbolic import Untraceable, nodes_of, symbols
from solvers.interface.arrays import Array
from solvers.interface.shocks import Shape
from solvers.interface.variables import Exogenous
from solvers.numerics.batch import consecutive_slices, stack

# f(system, y(-1), y, y(+1), z, z(+1)) [stack, output], for one draw
PeriodFunction = Callable[[System, Array, Array, Array, Exogenous, Exogenous], Array]
Shocks = Mapping[str, Array]

_KINKS = {*STEP_FUNCTIONS, "select", "maximum", "minimum", "absolute"}
_DATES = LAST, NOW, AHEAD


class Entry(NamedTuple):
    """A derivative that is not always zero: of an output, by an unknown at one of three dates."""

    row: int
    date: int
    unknown: int


class SparseJacobian(NamedTuple):
    """The derivatives in every period: their `values` [entry, draw, period]."""

    entries: tuple[Entry, ...]
    values: Array


class DatedFunction(ABC):
    """A `PeriodFunction` of a batch of draws, each with the steady state that it reads."""

    is_traced = False
    has_kinks = False  # as far as is known

    @abstractmethod
    def __call__(self, levels: Array, shocks: Shocks) -> Array:
        """The outputs [draw, output, period]."""

    @abstractmethod
    def jacobian(self, levels: Array, shocks: Shocks) -> SparseJacobian:
        """The derivatives with respect to the unknowns."""

    @abstractmethod
    def subset(self, draws: Array) -> "DatedFunction":
        """The function of the draws at these positions."""


def shocks_of_draw(
    shocks: Shocks, shapes: Mapping[str, Shape], draw: int, periods: slice
) -> dict[str, Array]:
    """One draw's shocks as equations take them: [period, ...], without that axis if constant."""
    return {
        name: z[draw, :, 0].reshape(shapes[name])
        if z.shape[-1] == 1
        else z[draw, :, periods].T.reshape(-1, *shapes[name])
        for name, z in shocks.items()
    }


@dataclass(frozen=True)
class LoopedFunction(DatedFunction):
    """Runs the model's own code for each draw in turn, with the periods along its leading axis."""

    function: PeriodFunction
    shapes: Mapping[str, Shape]
    systems: Sequence[System]

    def __call__(self, levels: Array, shocks: Shocks) -> Array:
        def of_draw(k: int) -> Array:
            y = levels[k].T
            return self.function(self.systems[k], y[:-2], y[1:-1], y[2:], *self._shocks(shocks, k))

        return stack([of_draw(k).T for k in range(len(levels))])

    def subset(self, draws: Array) -> "LoopedFunction":
        return LoopedFunction(self.function, self.shapes, [self.systems[k] for k in draws])

    def jacobian(self, levels: Array, shocks: Shocks) -> SparseJacobian:
        """By the complex step, for a batch of one: which entries are zero depends on the draw."""
        (y,) = levels
        n = len(y)
        entries, values = [], []
        for date in _DATES:
            unknowns = np.arange(n)
            if date != NOW:  # few unknowns have a lag or a lead, and one period shows which
                unknowns = self._moving_unknowns(y, shocks, date)
            block = self._derivatives(y, shocks, date, np.eye(n)[unknowns])
            columns, rows = np.nonzero(block.any(axis=-1))
            pairs = zip(rows.tolist(), unknowns[columns].tolist(), strict=True)
            entries += [Entry(i, date, j) for i, j in pairs]
            values.append(block[columns, rows])
        return SparseJacobian(tuple(entries), np.concatenate(values)[:, None])

    def _moving_unknowns(self, y: Array, shocks: Shocks, date: int) -> Array:
        n = len(y)
        first = {name: z[..., :2] for name, z in shocks.items()}
        moving = self._derivatives(y[:, :3], first, date, np.eye(n)).any(axis=(1, 2))
        # The others could gain a derivative at a kink. These weights have no ratios that cancel.
        probe = ~moving * np.exp(np.arange(n) / n)
        return np.flatnonzero(moving | self._derivatives(y, shocks, date, probe[None]).any())

    def _derivatives(self, y: Array, shocks: Shocks, date: int, directions: Array) -> Array:
        """[direction, output, period]: derivatives along directions in one date's unknowns."""
        count, periods = len(directions), y.shape[1] - 2
        if not count:
            return np.zeros((0, len(y), periods))
        dates = [np.tile(y[:, k : k + periods], count) for k in _DATES]
        now, ahead = (
            {k: np.concatenate([z] * count) if z.shape != self.shapes[k] else z for k, z in part}
            for part in (part.items() for part in self._shocks(shocks, 0))
        )

        def outputs(moved: Array) -> Array:
            last, current, following = (moved.T if k == date else dates[k].T for k in _DATES)
            return self.function(self.systems[0], last, current, following, now, ahead).T

        derivatives = jvp(outputs, dates[date], np.repeat(directions.T, periods, axis=1))
        return derivatives.reshape(-1, count, periods).swapaxes(0, 1)

    def _shocks(self, shocks: Shocks, draw: int) -> tuple[Exogenous, Exogenous]:
        now = shocks_of_draw(shocks, self.shapes, draw, slice(None, -1))
        return now, shocks_of_draw(shocks, self.shapes, draw, slice(1, None))


class CompiledFunction:
    """A `PeriodFunction`, traced on a symbolic `system` for the shocks that have these `shapes`.

    The programs' parameters are the `parameters`, and then the steady state.
    """

    def __init__(
        self,
        function: PeriodFunction,
        shapes: Mapping[str, Shape],
        system: System,
        parameters: Sequence[Hashable],
    ) -> None:
        self.shapes = shapes
        self._size = n = system.size
        self.sizes = {name: int(np.prod(shape)) for name, shape in shapes.items()}
        columns = consecutive_slices(self.sizes)
        k = sum(self.sizes.values())
        last, now, ahead = (symbols("dated", date, count=n) for date in _DATES)
        shocks, shocks_ahead = (
            {name: z[:, part].reshape(1, *shapes[name]) for name, part in columns.items()}
            for z in (symbols("dated", date, count=k) for date in (SHOCKS, SHOCKS_AHEAD))
        )
        around = system.around(symbols("y", count=n)[0])
        self._outputs = nodes_of(function(around, last, now, ahead, shocks, shocks_ahead))
        self.count = len(self._outputs)
        self._parameters = [*parameters, *(("y", j) for j in range(n))]
        self._dated: dict[Hashable, tuple[int, int]] = {
            ("dated", date, j): (j, date) for date in _DATES for j in range(n)
        }
        self._unknowns = [*self._dated]
        for shift, date in enumerate((SHOCKS, SHOCKS_AHEAD)):
            self._dated |= {("dated", date, j): (n + j, shift) for j in range(k)}
        self._series = n + k
        self.values = SeriesProgram(self._outputs, self._dated, self._parameters)
        self.has_kinks = self._has_kinks()

    def check(self, inputs: Array, plain: LoopedFunction, point: Array) -> None:
        """Compare with the untraced model near a `point`, since code may test its values' types."""
        wiggle = np.linspace(0.01, 0.02, 3 * point.size).reshape(-1, 3)
        levels = (point[:, None] + np.where(point == 0, 1, point)[:, None] * wiggle)[None]
        shocks = {k: np.linspace(0.01, 0.02, 2 * n).reshape(1, n, 2) for k, n in self.sizes.items()}
        compiled = TracedFunction(self, np.vstack([inputs, point[:, None]]))
        require_same(compiled(levels, shocks), plain(levels, shocks))

    @cached_property
    def tangents(self) -> SeriesProgram:
        """The outputs, then their derivatives along the direction that further series give."""
        seeds = {name: {"step": symbol(("step", name))} for name in self._dated}
        tangents = [row.get("step", ZERO) for row in differentials(self._outputs, seeds)]
        steps: dict[Hashable, tuple[int, int]] = {
            ("step", name): (self._series + row, shift)
            for name, (row, shift) in self._dated.items()
        }
        return SeriesProgram([*self._outputs, *tangents], self._dated | steps, self._parameters)

    @cached_property
    def jacobian(self) -> tuple[tuple[Entry, ...], SeriesProgram]:
        """The derivatives that are not always zero, and their program."""
        rows = gradients(self._outputs, self._unknowns)
        entries = tuple(Entry(i, date, j) for i, row in enumerate(rows) for _, date, j in row)
        nodes = [node for row in rows for node in row.values()]
        return entries, SeriesProgram(nodes, self._dated, self._parameters)

    def _has_kinks(self) -> bool:
        kinks = [node for node in topological_order(self._outputs) if node.operation in _KINKS]
        return not symbols_in(kinks).isdisjoint(self._unknowns)


def require_same(compiled: Array, expected: Array) -> None:
    """Refuse a trace whose values are not those of the model's own code."""
    noise = 1e-12 * np.nanmax(np.abs(expected), initial=0)
    if not np.allclose(compiled, expected, 1e-6, noise, equal_nan=True):
        raise Untraceable("the model gives other values for symbols than for numbers")


class TracedFunction(DatedFunction):
    """Evaluates a compiled function for all draws at once, at `inputs` [parameter, draw]."""

    is_traced = True

    def __init__(self, compiled: CompiledFunction, inputs: Array) -> None:
        self.compiled = compiled
        self.has_kinks = compiled.has_kinks
        self._inputs = inputs
        self._coefficients: dict[SeriesProgram, Array] = {}

    def __call__(self, levels: Array, shocks: Shocks) -> Array:
        blocks = self._blocks(levels, shocks)
        count, periods, outputs = len(levels), levels.shape[-1] - 2, self.compiled.count
        if not any(map(np.iscomplexobj, blocks)):
            return self._run(self.compiled.values, blocks, np.empty((count, outputs, periods)))
        parts = [block.real for block in blocks] + [block.imag for block in blocks]
        both = self._run(self.compiled.tangents, parts, np.empty((count, 2 * outputs, periods)))
        result = np.empty((count, outputs, periods), complex)
        result.real, result.imag = both[:, :outputs], both[:, outputs:]
        return result

    def jacobian(self, levels: Array, shocks: Shocks) -> SparseJacobian:
        entries, program = self.compiled.jacobian
        values = np.empty((len(entries), len(levels), levels.shape[-1] - 2))
        self._run(program, self._blocks(levels, shocks), values.swapaxes(0, 1))
        return SparseJacobian(entries, values)

    def subset(self, draws: Array) -> "TracedFunction":
        subset = TracedFunction(self.compiled, self._inputs[:, draws])
        subset._coefficients = {key: known[draws] for key, known in self._coefficients.items()}
        return subset

    def _blocks(self, levels: Array, shocks: Shocks) -> list[Array]:
        sizes = self.compiled.sizes.items()
        return [levels, *(shocks.get(name, np.zeros((len(levels), n, 1))) for name, n in sizes)]

    def _run(self, program: SeriesProgram, blocks: Sequence[Array], out: Array) -> Array:
        if program not in self._coefficients:
            self._coefficients[program] = program.coefficients(self._inputs)
        return program(blocks, self._coefficients[program], out)
