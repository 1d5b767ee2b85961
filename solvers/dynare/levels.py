"""The variables' levels as a file sets them, and what is known of those that `steady` finds."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from solvers.dynare.equations import ModelEquations
from solvers.dynare.matlab.values import UnknownValue
from solvers.dynare.matlab.workspace import same_value
from solvers.dynare.source import Place


@dataclass(frozen=True)
class UnsolvedLevel(UnknownValue):
    """A result of `steady`, which is left for the solvers unless the file itself `uses` one."""

    uses: list[Place] = field(compare=False)

    def on_use(self) -> None:
        self.uses.append(self.place)


@dataclass(frozen=True)
class SteadyCall:
    """The inputs of a `steady` command, and its `result`, whose values may be unknown."""

    place: Place
    guess: list[Any]
    shocks: list[Any]
    parameters: list[Any]
    result: list[Any]

    def with_guesses(self, levels: list[Any]) -> list[Any]:
        """Replace each of `levels` that is still this command's result by its guess."""
        triples = zip(levels, self.result, self.guess, strict=True)
        return [guess if level is result else level for level, result, guess in triples]


@dataclass(frozen=True)
class LevelSnapshot:
    """The variables' and shocks' values at one moment, and the last `steady` before it."""

    variables: list[Any]
    shocks: list[Any]
    steady_call: SteadyCall | None


def initial_guesses(levels: list[Any], steady_call: SteadyCall | None) -> list[Any]:
    """Starting values for a steady-state search, with 1 in place of unknown ones."""
    if steady_call:
        levels = steady_call.with_guesses(levels)
    return [1.0 if isinstance(x, UnknownValue) or same_value(x, np.nan) else x for x in levels]


def with_auxiliaries(
    equations: ModelEquations, value_of: Callable[[str, int], Any]
) -> dict[str, Any]:
    """The level of every unknown, auxiliaries included, given `value_of(name, shift)`."""

    def level(name: str, shift: int = 0) -> Any:
        if (auxiliary := equations.auxiliaries.get(name)) is None:
            return value_of(name, shift)
        return 0.0 if auxiliary.source is None else level(auxiliary.source, shift + auxiliary.shift)

    return {name: level(name) for name in equations.unknowns}
