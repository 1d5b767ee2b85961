"""Traces: a model's code runs once on symbols, and is compiled to serve any number of draws."""

import traceback
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Generic, TypeVar

import numpy as np

from solvers.expressions.program import Program
from solvers.expressions.symbolic import Tape, Untraceable, recording
from solvers.interface.arrays import Array

T = TypeVar("T")
Compile = Callable[[Mapping[str, float], Tape], T]  # given the values of the draw that is traced

_MAX_CONDITIONS = 12  # each may double the number of traces
_MAX_OPERATIONS = 40_000
_MAX_TRACES = 64
_SOLVERS_FOLDER = Path(__file__).parents[1]


@dataclass(frozen=True)
class Trace(Generic[T]):
    """The result of tracing at one draw, valid for all draws whose conditions come out alike.

    Attributes
    ----------
    compiled
        None if those draws must run the model's own code; `obstacle` then says why.
    """

    roots: Sequence[Callable[[Array], Array]]
    conditions: Program
    answers: Array
    compiled: T | None
    obstacle: str = ""

    def inputs(self, parameters: Array) -> Array:
        """Extend `parameters` [parameter, draw] by the roots that the compiled model needs."""
        for root in self.roots:
            parameters = np.vstack([parameters, root(parameters)])
        return parameters

    def holds(self, inputs: Array) -> Array:
        """Which draws give the conditions the same truth values as the traced draw."""
        return ((self.conditions(inputs) != 0) == self.answers).all(axis=1)


class Traces(Generic[T]):
    """The traces of some code, in which the parameters `names` are symbols."""

    def __init__(self, names: Sequence[str], compile_: Compile[T]) -> None:
        self._names = names
        self._compile = compile_
        self._traces: list[Trace[T]] = []

    def at(self, values: Array) -> Trace[T]:
        """The trace that holds for one draw's values."""
        for trace in self._traces:
            if trace.holds(trace.inputs(values[:, None]))[0]:
                return trace
        trace = self._trace(dict(zip(self._names, values.tolist(), strict=True)))
        self._traces = [*self._traces[1 - _MAX_TRACES :], trace]
        return trace

    def _trace(self, values: Mapping[str, float]) -> Trace[T]:
        """An error is only an obstacle: a true one recurs when the code runs untraced."""
        tape = Tape({**values}, _MAX_CONDITIONS, _MAX_OPERATIONS)  # type: ignore[dict-item]
        compiled, obstacle = None, ""
        try:
            with recording(tape), np.errstate(all="ignore"):
                compiled = self._compile(values, tape)
        except (Untraceable, Exception) as error:
            obstacle = _explain_failure(error)
        conditions = Program([*tape.conditions], [*tape.values])
        answers = np.array([*tape.conditions.values()])
        return Trace(tape.roots, conditions, answers, compiled, obstacle)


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
