"""Running a model's code once on symbols, to get programs that serve any number of draws."""

import math
import traceback
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from solvers.equations.complex_step import shock_columns
from solvers.equations.derivatives import Derivatives, JacobianBlocks, OwnDerivatives
from solvers.equations.model_batch import LoopedBatch, Measure
from solvers.equations.shock_processes import ShockProcesses
from solvers.equations.system import System, stack_rows
from solvers.expressions.graph import ZERO, Node, gradients, substitute, symbol
from solvers.expressions.program import Program
from solvers.expressions.symbolic import (
    Symbolic,
    Tape,
    Untraceable,
    nodes_of,
    recording,
    traced,
)
from solvers.interface.arrays import Array
from solvers.interface.model import Model

Build = Callable[[Mapping[str, Any]], Model]  # the model at some values of the varied parameters

_MAX_CONDITIONS = 12  # each may double the number of traces
_EXTRA_CONDITIONS = 32  # more, in a built-in model, that nearly all draws answer alike
_MAX_OPERATIONS = 40_000
_SOLVERS_FOLDER = Path(__file__).parents[1]


class SparseArrays:
    """Arrays [draw, ...] that are mostly zero, from the nodes of their other entries."""

    def __init__(
        self,
        shapes: Sequence[tuple[int, ...]],
        entries: Sequence[Mapping[Any, Node]],
        inputs: Sequence[Hashable],
    ) -> None:
        """`entries` has each array's nodes by their flat positions."""
        self._shapes = shapes
        self._places = [np.fromiter(part, int, len(part)) for part in entries]
        self._program = Program([node for part in entries for node in part.values()], inputs)

    @classmethod
    def of(cls, arrays: Sequence[Any], inputs: Sequence[Hashable]) -> "SparseArrays":
        """From arrays of symbolic and plain numbers."""
        entries = [{k: n for k, n in enumerate(nodes_of(a)) if not n.is_(0)} for a in arrays]
        return cls([np.shape(array) for array in arrays], entries, inputs)

    def __call__(self, inputs: Array) -> list[Array]:
        """From [input, draw]."""
        values, arrays, first = self._program(inputs), [], 0
        for shape, places in zip(self._shapes, self._places, strict=True):
            flat = np.zeros((len(values), math.prod(shape)))
            flat[:, places] = values[:, first : (first := first + len(places))]
            arrays.append(flat.reshape(len(values), *shape))
        return arrays


@dataclass(frozen=True)
class Trace:
    """What came of tracing at one draw. It holds for all that answer its conditions alike.

    Attributes
    ----------
    programs
        None if those draws must run the model's own code, for the `obstacle` given.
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
        """Whatever goes wrong is an obstacle: the model's own code then shows if it is an error."""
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
        """What its programs call parameters: these [parameter, draw], and the roots at them."""
        for root in self.roots:
            parameters = np.vstack([parameters, root(parameters)])
        return parameters

    def holds(self, inputs: Array) -> Array:
        """For which draws."""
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
    """A model's functions of [parameter, draw], or of those followed by [unknown, draw]."""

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
        system.in_logs  # noqa: B018  (this may hang on a parameter)
        # These conditions only ever end a draw, so they do not multiply the traces.
        tape.max_conditions += (allowance := 10_000)
        asked = len(tape.conditions)
        for name, shock in system.shocks.items():
            shock.check(name)
        tape.max_conditions += len(tape.conditions) - asked - allowance

        n, parameters = system.size, [*tape.values]
        self._inputs = inputs = [*parameters, *(("y", k) for k in range(n))]
        exact = system.model.steady_state()
        self.is_exact = exact is not None
        self.start = SparseArrays.of(
            [system.guess if exact is None else system.flatten(exact)], parameters
        )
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
                continue  # it is then taken draw by draw

        self.system = System(build(values))
        self._differentiate(system.around(y[0]))
        self._check(np.array([*tape.values.values()])[:, None])

    def _differentiate(self, system: System) -> None:
        n, columns = system.size, shock_columns(system)
        k = max((part.stop for part in columns.values()), default=0)
        last, now, ahead = (_symbols("dated", date, count=n) for date in range(3))
        shocks, shocks_ahead = (
            {name: z[:, part].reshape(1, *system.shapes[name]) for name, part in columns.items()}
            for z in (_symbols("dated", date, count=k) for date in (3, 4))
        )
        outputs = nodes_of(system.residuals(last, now, ahead, shocks, shocks_ahead))
        if columns:
            outputs += nodes_of(stack_rows(system.observe_scaled(last, now, shocks), 1))
        at_steady_state = {
            ("dated", date, j): symbol(("y", j)) for date in range(3) for j in range(n)
        }
        at_steady_state |= {("dated", date, j): ZERO for date in (3, 4) for j in range(k)}
        rows = gradients(outputs, at_steady_state)
        keys = [(i, date, j) for i, row in enumerate(rows) for _, date, j in row]
        nodes = substitute([node for row in rows for node in row.values()], at_steady_state)
        partials = {key: node for key, node in zip(keys, nodes, strict=True) if not node.is_(0)}

        states = sorted({j for _, date, j in partials if date == 0})
        forward = sorted({i for i, date, _ in partials if date in (2, 4)})
        by_date = states, range(n), range(n), range(k), range(k)

        def arrays(rows: Sequence[int], dates: Sequence[int]) -> SparseArrays:
            row = {i: place for place, i in enumerate(rows)}
            entries: dict[int, dict[int, Node]] = {date: {} for date in dates}
            state = {j: place for place, j in enumerate(states)}
            for (i, date, j), node in partials.items():
                if i in row and date in entries:
                    entries[date][row[i] * len(by_date[date]) + (j if date else state[j])] = node
            shapes = [(len(rows), len(by_date[date])) for date in dates]
            return SparseArrays(shapes, [*entries.values()], self._inputs)

        self._equations, self._ahead = arrays(range(n), (0, 1, 3)), arrays(forward, (2, 4))
        self._observables = cache(
            lambda names: arrays([n + i for i in self.system.observable_rows(names)], (0, 1, 3))
        )
        self._states, self._forward = np.array(states, dtype=int), np.array(forward, dtype=int)
        self._columns, self._pattern = columns, np.zeros((n, n), dtype=bool)
        for i, date, j in partials:
            if date == 1 and i < n:
                self._pattern[i, j] = True

    def _check(self, parameters: Array) -> None:
        """Code can tell a symbol from a number, or keep one from an earlier call."""
        looped = LoopedBatch.one(self.system)
        start, shock_processes = looped.start()[0], ShockProcesses.of(self.system)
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
        """How the shocks move."""
        arrays = zip(self._processes.arrays, self._process_arrays(parameters), strict=True)
        return replace(self._processes, arrays=dict(arrays))

    def derivatives(self, inputs: Array) -> Derivatives:
        """The linearised model."""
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
