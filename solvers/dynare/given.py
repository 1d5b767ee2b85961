"""Which of a file's assignments the values that a study gives replace."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from solvers.dynare.matlab.workspace import same_value


@dataclass
class ParameterHistory:
    """Each parameter's assigned values, and the parameters that the last was computed from."""

    values: dict[str, list[Any]] = field(default_factory=lambda: defaultdict(list))
    sources: dict[str, set[str]] = field(default_factory=lambda: defaultdict(set))
    overwritten: set[str] = field(default_factory=set)  # by the steady-state block or file

    def final_assignments(self, name: str) -> tuple[int, set[int]]:
        """The number of a parameter's last assignment, and of earlier ones of the same value."""
        values = self.values.get(name, [])
        return len(values) - 1, {k for k, x in enumerate(values) if same_value(x, values[-1])}


class GivenValues:
    """Which assignments the given values replace.

    A value replaces the parameter's last assignment in the `baseline` run, any later one, and any
    earlier one of the same number. Where it has none, it holds from the start.
    """

    def __init__(self, values: Mapping[str, Any], baseline: ParameterHistory) -> None:
        self.values = values
        self._final = {name: baseline.final_assignments(name) for name in values}

    def replaces(self, name: str, count: int) -> bool:
        """Whether the value holds after the parameter's assignment `count`; -1 is the start."""
        last, alike = self._final.get(name, (np.inf, ()))
        return count >= last or count in alike

    def cover(self, history: ParameterHistory) -> bool:
        """Add the last assignments of a run on another branch; return whether any was missing."""
        lasts = {name: len(history.values.get(name, [])) - 1 for name in self.values}
        missed = {name: last for name, last in lasts.items() if not self.replaces(name, last)}
        self._final |= {name: (last, self._final[name][1]) for name, last in missed.items()}
        return bool(missed)
