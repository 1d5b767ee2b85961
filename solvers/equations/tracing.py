"""Tracing a model: its code runs once on symbols, and is compiled to serve any number of draws."""

import math
import traceback
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property
from pathlib import Path
from typing import Any

import numpy as np

from solvers.equations.complex_step import AHEAD, LAST, NOW, SHOCKS, SHOCKS_AHEAD
from solvers.equations.derivatives import Derivatives, JacobianBlocks, OwnDerivatives
from solvers.equations.model_batch import LoopedBatch, Measure, ModelBatch
from solvers.equations.shock_processes import ShockProcesses
from solvers.equations.system import System, stack_rows
from solvers.expressions.graph import ZERO, Node, gradients, substitute, symbol
from solvers.expressions.program import Program
from solvers.expressions.symbolic import Symbolic, Tape, Untraceable, nodes_of, recording, traced
from solvers.interface.arrays import Array
from solvers.interface.model import Model
from solvers.numerics.batch import DrawStatus, consecutive_slices

Build = Callable[[Mapping[str, Any]], Model]  # the model at some values of the varied parameters

_MAX_CONDITIONS = 12  # each may double the number of traces
_EXTRA_CONDITIONS = 32  # for a built-in model's special cases, which few draws meet
_MAX_OPERATIONS = 40_000
_SOLVERS_FOLDER = Path(__file__).parents[1]


class SparseArrays:
    """Evaluates some sparse arrays [draw, ...] from the nodes of their nonzero entries."""

    def __init__(
        self,
        shapes: Sequence[tuple[int, ...]],
        entries: Sequence[Mapping[Any, Node]],
        inputs: Sequence[Hashable],
    ) -> None:
        """`entries` has each array's nodes by their flat positions."""
        self._shapes = shapes
        self._places = [np.fromiter(part, int, len(part)) for part in entries]
        self._outputs = consecutive_slices({k: len(part) for k, part in enumerate(entries)})
        self._program = Program([node for part in entries for node in part.values()], inputs)

    @classmethod
    def of(cls, arrays: Sequence[Any], inputs: Sequence[Hashable]) -> "SparseArrays":
        """Compile arrays of symbolic and plain numbers."""
        entries = [{k: n for k, n in enumerate(nodes_of(a)) if not n.is_(0)} for a in arrays]
        return cls([np.shape(array) for array in arrays], entries, inputs)

    def __call__(self, inputs: Array) -> list[Array]:
        """Evaluate the arrays at inputs [input, draw]."""
        values = self._program(inputs)
        arrays = []
        for k, shape in enumerate(self._shapes):
            flat = np.zeros((len(values), math.prod(shape)))
            flat[:, self._places[k]] = values[:, self._outputs[k]]
            arrays.append(flat.reshape(len(values), *shape))
        return arrays


@dataclass(frozen=True)
class Trace:
    """The result of tracing at one draw, valid for all draws whose conditions come out alike.

    Attributes
    ----------
    compiled
        None if those draws must run the model's own code; `obstacle` then says why.
    """

    roots: Sequence[Callable[[Array], Array]]
    conditions: Program
    answers: Array
    compiled: "CompiledModel | None"
    obstacle: str = ""

    @classmethod
    def at(
        cls,
        build: Build,
        values: Mapping[str, float],
        measures: Callable[[Model], Mapping[str, Measure]],
    ) -> "Trace":
        """Trace at these values. An error is only an obstacle: a true one recurs when untraced."""
        tape = Tape({**values}, _MAX_CONDITIONS, _MAX_OPERATIONS)  # type: ignore[dict-item]
        compiled, obstacle = None, ""
        try:
            with recording(tape), np.errstate(all="ignore"):
                compiled = CompiledModel(build, values, measures, tape)
        except (Untraceable, Exception) as error:
            obstacle = _explain_failure(error)
        conditions = Program([*tape.conditions], [*tape.values])
        answers = np.array([*tape.conditions.values()])
        return cls(tape.roots, conditions, answers, compiled, obstacle)

    def inputs(self, parameters: Array) -> Array:
        """Extend `parameters` [parameter, draw] by the roots that the compiled model needs."""
        for root in self.roots:
            parameters = np.vstack([parameters, root(parameters)])
        return parameters

    def holds(self, inputs: Array) -> Array:
        """Which draws give the conditions the same truth values as the traced draw."""
        return ((self.conditions(inputs) != 0) == self.answers).all(axis=1)


def _explain_failure(error: BaseException) -> str:
    frames = traceback.extract_tb(error.__traceback__)
    model_frames = [
        frame
        for frame in frames
        if _SOLVERS_FOLDER / "models" in (path := Path(frame.filename)).parents
        or not (
            _SOLVERS_FOLDER in path.parents
            or "site-packages" in path.parts
            or frame.filename[0] == "<"
        )
    ]
    place = (
        f"{Path(model_frames[-1].filename).name}, line {model_frames[-1].lineno}: "
        if model_frames
        else ""
    )
    return place + (str(error) if isinstance(error, Untraceable) else "this needs plain numbers")


def _symbols(*name: Any, count: int) -> Array:
    return traced(np.array([[Symbolic(symbol((*name, k))) for k in range(count)]], dtype=object))


class CompiledModel:
    """A model's steady state, residuals and exact derivatives, as programs for many draws.

    They take the parameters [parameter, draw], followed by the unknowns [unknown, draw] where
    needed.
    """

    def __init__(
        self,
        build: Build,
        values: Mapping[str, float],
        measures: Callable[[Model], Mapping[str, Measure]],
        tape: Tape,
    ) -> None:
        model = build({name: Symbolic(symbol(name)) for name in values})
        if isinstance(model, OwnDerivatives):
            if not model.is_small:
                raise Untraceable("at this size, the derivatives that it supplies are the quicker")
            tape.max_conditions += _EXTRA_CONDITIONS
        system = System(model)
        system.in_logs  # noqa: B018  (record any condition on a parameter that this has)
        # The shocks' checks can only fail a draw, so they do not count against the limit.
        spare = tape.max_conditions - len(tape.conditions)
        tape.max_conditions += 10_000
        for name, shock in system.shocks.items():
            shock.check(name)
        tape.max_conditions = len(tape.conditions) + spare

        n = system.size
        parameters = [*tape.values]
        self._inputs = inputs = [*parameters, *(("y", k) for k in range(n))]
        exact = system.model.steady_state()
        self.is_exact = exact is not None
        start = system.guess if exact is None else system.flatten(exact)
        self.start = SparseArrays.of([start], parameters)
        self._processes = ShockProcesses.without_draw_axis(system, {})
        self._process_arrays = SparseArrays.of([*self._processes.arrays.values()], parameters)

        y = _symbols("y", count=n)
        static = nodes_of(system.steady_residuals(y))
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
        self._differentiate(system.around(y[0]))
        self._check(np.array([*tape.values.values()])[:, None])

    def _differentiate(self, system: System) -> None:
        """Compile the Jacobians of the dynamic equations and of the observables."""
        n = system.size
        columns = system.shock_columns
        k = max((part.stop for part in columns.values()), default=0)
        last, now, ahead = (_symbols("dated", date, count=n) for date in (LAST, NOW, AHEAD))
        shocks, shocks_ahead = (
            {name: z[:, part].reshape(1, *system.shapes[name]) for name, part in columns.items()}
            for z in (_symbols("dated", date, count=k) for date in (SHOCKS, SHOCKS_AHEAD))
        )
        outputs = nodes_of(system.residuals(last, now, ahead, shocks, shocks_ahead))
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

    def _check(self, parameters: Array) -> None:
        """Compare with the untraced model, which may test types or keep state between calls."""
        looped = LoopedBatch.one(self.system)
        start = looped.start()[0]
        shock_processes = ShockProcesses.of(self.system)
        y = start + np.where(start == 0, 1, start) * np.linspace(0.01, 0.02, start.size)
        pairs = [
            (self.start(parameters)[0], start),
            (self.residuals(np.vstack([parameters, y.T])), looped.residuals(y)),
            *zip(
                self.shock_processes(parameters).arrays.values(),
                shock_processes.arrays.values(),
                strict=True,
            ),
        ]
        for compiled, expected in pairs:
            noise = 1e-12 * np.nanmax(np.abs(expected), initial=0)
            if not np.allclose(compiled, expected, 1e-6, noise, equal_nan=True):
                raise Untraceable("the model gives other values for symbols than for numbers")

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

    def _inputs(self, y: Array) -> Array:
        return np.vstack([self.parameters, y.T])
