"""A traced model: its equations compiled for many draws, and the batch that runs them."""

import math
from collections.abc import Callable, Collection, Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial
from typing import Any, TypeVar

import numpy as np

from solvers.equations.complex_step import AHEAD, LAST, NOW, SHOCKS, SHOCKS_AHEAD
from solvers.equations.dated import (
    CompiledFunction,
    DatedFunction,
    LoopedFunction,
    PeriodFunction,
    TracedFunction,
    require_same,
)
from solvers.equations.derivatives import Derivatives, JacobianBlocks, OwnDerivatives
from solvers.equations.model_batch import LoopedBatch, Measure, ModelBatch
from solvers.equations.shock_processes import ShockProcesses
from solvers.equations.system import System, stack_rows
from solvers.equations.traces import Compile, Trace, Traces
from solvers.expressions.graph import ZERO, Node, gradients, substitute, symbol
from solvers.expressions.program import Program
from solvers.expressions.sparse_arrays import SparseArrays
from solvers.expressions.symbolic import Symbolic, Tape, Untraceable, nodes_of, symbols
from solvers.interface.arrays import Array
from solvers.interface.errors import InputError
from solvers.interface.model import Model
from solvers.interface.shocks import Shape
from solvers.numerics.batch import DrawStatus, SplitBatch, map_arrays

Build = Callable[[Mapping[str, Any]], Model]  # the model at some values of the varied parameters
T = TypeVar("T")

_EXTRA_CONDITIONS = 32  # for a built-in model's special cases, which few draws meet


def _symbolic_system(build: Build, values: Mapping[str, float], tape: Tape) -> System:
    model = build({name: Symbolic(symbol(name)) for name in values})
    if isinstance(model, OwnDerivatives):
        if not model.is_small:
            raise Untraceable("at this size it supplies its own first derivatives")
        tape.max_conditions += _EXTRA_CONDITIONS
    system = System(model)
    system.in_logs  # noqa: B018  (record any condition on a parameter that this has)
    return system


def _traced_point(tape: Tape) -> Array:
    """The inputs [input, 1] of the draw that is being traced."""
    return np.array([*tape.values.values()])[:, None]


class CompiledModel:
    """A model's steady state, residuals and exact derivatives, as programs for many draws.

    They take the parameters [parameter, draw], then the components of any shocks that are `held`
    away from zero in the steady state, and then the unknowns [unknown, draw] where needed.

    Attributes
    ----------
    further
        Traces of the model's other code, made when they are first needed.
    """

    def __init__(
        self,
        build: Build,
        values: Mapping[str, float],
        tape: Tape,
        *,
        measures: Callable[[Model], Mapping[str, Measure]] = lambda _: {},
        held: Sequence[str] = (),
    ) -> None:
        self.further: dict[Hashable, Traces[Any]] = {}
        system = _symbolic_system(build, values, tape)
        # The shocks' checks can only fail a draw, so they do not count against the limit.
        spare = tape.max_conditions - len(tape.conditions)
        tape.max_conditions += 10_000
        for name, shock in system.shocks.items():
            shock.check(name)
        tape.max_conditions = len(tape.conditions) + spare

        n = system.size
        shapes = system.shapes
        shocks = {k: symbols("held", k, count=math.prod(shapes[k])) for k in held}
        parameters = [*tape.values, *(node.value for z in shocks.values() for node in nodes_of(z))]
        shocks = {name: z.reshape(shapes[name]) for name, z in shocks.items()}
        self._inputs = inputs = [*parameters, *(("y", k) for k in range(n))]
        exact = system.model.steady_state()
        self.is_exact = exact is not None
        start = system.guess if exact is None else system.flatten(exact)
        self.start = SparseArrays.of([start], parameters)
        self._processes = ShockProcesses.without_draw_axis(system, {})
        self._process_arrays = SparseArrays.of([*self._processes.arrays.values()], parameters)

        y = symbols("y", count=n)
        static = nodes_of(system.steady_residuals(y, shocks))
        self.residuals = Program(static, inputs)
        jacobian = gradients(static, inputs[len(parameters) :])
        entries = {
            i * n + k: node for i, row in enumerate(jacobian) for (_, k), node in row.items()
        }
        self.jacobian = SparseArrays([(n, n)], [entries], inputs)
        self.measures: dict[str, SparseArrays] = {}
        for name, measure in measures(system.model).items():
            try:
                self.measures[name] = SparseArrays.of([measure(system, y[0])], inputs)
            except (Untraceable, Exception):
                continue  # it is then computed draw by draw

        self.system = System(build(values))
        self._differentiate(system.around(y[0]), shocks)
        self._check(_traced_point(tape), held)

    def _differentiate(self, system: System, held: Mapping[str, Array]) -> None:
        """Compile the Jacobians of the dynamic equations and of the observables."""
        n = system.size
        columns = {} if held else system.shock_columns
        k = max((part.stop for part in columns.values()), default=0)
        last, now, ahead = (symbols("dated", date, count=n) for date in (LAST, NOW, AHEAD))
        shocks, shocks_ahead = (
            {name: z[:, part].reshape(1, *system.shapes[name]) for name, part in columns.items()}
            for z in (symbols("dated", date, count=k) for date in (SHOCKS, SHOCKS_AHEAD))
        )
        outputs = nodes_of(system.residuals(last, now, ahead, held or shocks, held or shocks_ahead))
        if columns:
            outputs += nodes_of(stack_rows(system.observe_scaled(last, now, shocks), 1))
        at_steady_state = {
            ("dated", date, j): symbol(("y", j)) for date in (LAST, NOW, AHEAD) for j in range(n)
        }
        at_steady_state |= {
            ("dated", date, j): ZERO for date in (SHOCKS, SHOCKS_AHEAD) for j in range(k)
        }
        rows = gradients(outputs, at_steady_state)
        keys = [(i, date, j) for i, row in enumerate(rows) for _, date, j in row]
        nodes = substitute([node for row in rows for node in row.values()], at_steady_state)
        partials = {key: node for key, node in zip(keys, nodes, strict=True) if not node.is_(0)}

        states = sorted({j for _, date, j in partials if date == LAST})
        forward = sorted({i for i, date, _ in partials if date in (AHEAD, SHOCKS_AHEAD)})
        by_date = states, range(n), range(n), range(k), range(k)

        def arrays(rows: Sequence[int], dates: Sequence[int]) -> SparseArrays:
            row = {i: place for place, i in enumerate(rows)}
            entries: dict[int, dict[int, Node]] = {date: {} for date in dates}
            state = {j: place for place, j in enumerate(states)}
            for (i, date, j), node in partials.items():
                if i in row and date in entries:
                    column = state[j] if date == LAST else j
                    entries[date][row[i] * len(by_date[date]) + column] = node
            shapes = [(len(rows), len(by_date[date])) for date in dates]
            return SparseArrays(shapes, [*entries.values()], self._inputs)

        self._equations = arrays(range(n), (LAST, NOW, SHOCKS))
        self._ahead = arrays(forward, (AHEAD, SHOCKS_AHEAD))
        rows_of = self.system.observable_rows
        self._observables = cache(
            lambda k: arrays([n + i for i in rows_of(k)], (LAST, NOW, SHOCKS))
        )
        self._states = np.array(states, dtype=int)
        self._forward = np.array(forward, dtype=int)
        self._columns = columns
        self._pattern = np.zeros((n, n), dtype=bool)
        for i, date, j in partials:
            if date == NOW and i < n:
                self._pattern[i, j] = True

    def _check(self, parameters: Array, held: Sequence[str]) -> None:
        """Compare with the untraced model, which may test types or keep state between calls."""
        looped = LoopedBatch.one(self.system)
        start = looped.start()[0]
        shock_processes = ShockProcesses.of(self.system)
        y = start + np.where(start == 0, 1, start) * np.linspace(0.01, 0.02, start.size)
        shocks = {k: np.full((1, math.prod(self.system.shapes[k])), 0.01) for k in held}
        parameters = np.vstack([parameters, *(z.T for z in shocks.values())])
        pairs = [
            (self.start(parameters)[0], start),
            (self.residuals(np.vstack([parameters, y.T])), looped.with_shocks(shocks).residuals(y)),
            *zip(
                self.shock_processes(parameters).arrays.values(),
                shock_processes.arrays.values(),
                strict=True,
            ),
        ]
        for compiled, expected in pairs:
            require_same(compiled, expected)

    def shock_processes(self, parameters: Array) -> ShockProcesses:
        """Evaluate the shocks' persistences and covariances."""
        arrays = zip(self._processes.arrays, self._process_arrays(parameters), strict=True)
        return replace(self._processes, arrays=dict(arrays))

    def derivatives(self, inputs: Array) -> Derivatives:
        """Evaluate the linearised model."""
        ahead, shocks_ahead = self._ahead(inputs)
        return Derivatives(
            self._states,
            self._forward,
            JacobianBlocks(*self._equations(inputs)),
            ahead,
            shocks_ahead,
            self._columns,
            lambda names: JacobianBlocks(*self._observables(tuple(names))(inputs)),
            self._pattern,
        )


@dataclass
class TracedBatch(ModelBatch):
    """Draws that share a compiled model, so that no Python code runs for any one of them.

    `parameters` [input, draw] holds the varied parameters `names`, then any roots that the trace
    needs.
    """

    compiled: CompiledModel
    build: Build
    names: Sequence[str]
    parameters: Array

    def __post_init__(self) -> None:
        self.system = self.compiled.system

    def __len__(self) -> int:
        return self.parameters.shape[1]

    def subset(self, draws: Array) -> "TracedBatch":
        return replace(self, parameters=self.parameters[:, draws])

    def system_of(self, draw: int) -> System:
        values = zip(self.names, self.parameters[: len(self.names), draw].tolist(), strict=True)
        return System(self.build(dict(values)))

    def start(self) -> tuple[Array, bool]:
        return self.compiled.start(self.parameters)[0], self.compiled.is_exact

    def residuals(self, y: Array) -> Array:
        return self.compiled.residuals(self._inputs(y))

    def jacobian(self, y: Array) -> Array:
        return self.compiled.jacobian(self._inputs(y))[0]

    def derivatives(self, y: Array) -> Derivatives:
        return self.compiled.derivatives(self._inputs(y))

    @cached_property
    def shock_processes(self) -> ShockProcesses:
        return self.compiled.shock_processes(self.parameters)

    def measure(self, name: str, measure: Measure, steady: Array, status: DrawStatus) -> Array:
        if name not in self.compiled.measures:
            return super().measure(name, measure, steady, status)
        return self.compiled.measures[name](self._inputs(steady))[0]

    def with_shocks(self, shocks: Mapping[str, Array]) -> ModelBatch:
        held = tuple(shocks)
        compiled, inputs = self._trace(held, partial(CompiledModel, self.build, held=held))
        if compiled is None:
            return LoopedBatch([*map(self.system_of, range(len(self)))]).with_shocks(shocks)
        parameters = np.vstack([inputs, *(z.T for z in shocks.values())])
        return replace(self, compiled=compiled, parameters=parameters)

    def dated(
        self, function: PeriodFunction, shapes: Mapping[str, Shape], steady: Array
    ) -> DatedFunction:
        compile_ = partial(_compile_function, self.build, function, shapes)
        compiled, inputs = self._trace((function, *shapes), compile_)
        if compiled is None:
            return super().dated(function, shapes, steady)
        return TracedFunction(compiled, np.vstack([inputs, steady.T]))

    def traced_arrays(self, function: Callable[[System], T]) -> T | None:
        compiled, inputs = self._trace(function, partial(_compile_arrays, self.build, function))
        return None if compiled is None else compiled(inputs)

    def compiled_on_symbols(
        self, key: Hashable, compile_: Callable[[System, Collection[Hashable]], T]
    ) -> tuple[Trace[T], Array]:
        """Compile something from a symbolic system and the names of its parameters."""

        def on_tape(values: Mapping[str, float], tape: Tape) -> T:
            return compile_(_symbolic_system(self.build, values, tape), tape.values)

        return self._further_trace(key, on_tape)

    def _trace(self, key: Hashable, compile_: Compile[T]) -> tuple[T | None, Array]:
        trace, inputs = self._further_trace(key, compile_)
        return trace.compiled, inputs

    def _further_trace(self, key: Hashable, compile_: Compile[T]) -> tuple[Trace[T], Array]:
        """Compile further code, with its inputs. `SplitBatch` if its conditions part the draws."""
        values = self.parameters[: len(self.names)]
        trace = self.compiled.further.setdefault(key, Traces(self.names, compile_)).at(values[:, 0])
        inputs = trace.inputs(values)
        if not (holds := trace.holds(inputs)).all():
            raise SplitBatch(holds)
        return trace, inputs

    def _inputs(self, y: Array) -> Array:
        return np.vstack([self.parameters, y.T])


def traced_alone(model: Model, needed_for: str = "") -> ModelBatch:
    """One model as a batch, traced if it can be; `InputError` if it cannot and is `needed_for`."""
    nothing = np.zeros((0, 1))
    trace = Traces((), partial(CompiledModel, lambda _: model)).at(nothing[:, 0])
    if trace.compiled is None and needed_for:
        raise InputError(f"{needed_for} needs to trace the model, but cannot ({trace.obstacle})")
    if trace.compiled is None:
        return LoopedBatch.one(System(model))
    return TracedBatch(trace.compiled, lambda _: model, (), trace.inputs(nothing))


def _compile_function(
    build: Build,
    function: PeriodFunction,
    shapes: Mapping[str, Shape],
    values: Mapping[str, float],
    tape: Tape,
) -> CompiledFunction:
    system = _symbolic_system(build, values, tape)
    compiled = CompiledFunction(function, shapes, system, [*tape.values])
    plain = System(build(values))
    looped = LoopedFunction(function, shapes, [plain.around(plain.guess)])
    compiled.check(_traced_point(tape), looped, plain.guess)
    return compiled


def _compile_arrays(
    build: Build, function: Callable[[System], T], values: Mapping[str, float], tape: Tape
) -> Callable[[Array], T]:
    structure = function(_symbolic_system(build, values, tape))
    leaves: list[Array] = []
    map_arrays(leaves.append, structure)
    program = SparseArrays.of(leaves, [*tape.values])

    def evaluate(inputs: Array) -> T:
        arrays = iter(program(inputs))
        return map_arrays(lambda _: next(arrays), structure)

    map_arrays(require_same, evaluate(_traced_point(tape)), function(System(build(values))))
    return evaluate
