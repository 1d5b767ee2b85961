"""Solving single draws apart from the sweep, to learn about the model."""

import math
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from montecarlo.draws.solve import solve_draw
from montecarlo.planning.mistakes import explained
from montecarlo.store.results import Outcome
from solvers.interface.errors import SolveFailure
from sweeps.draws import Draws, row
from sweeps.study import Study

T = TypeVar("T")

UNREPEATABLE = "the model gives other results each time it is solved"
ROUNDING = 1e-6  # results that differ by less than this share of their size are the same
INTERRUPTED = ("crashed", "timed_out")  # statuses that say nothing of a draw's results


@dataclass(frozen=True)
class Trial:
    """A draw's number, from which its random numbers follow, and its values."""

    number: int
    values: Mapping[str, Any]

    @classmethod
    def of(cls, draws: Draws, number: int) -> "Trial":
        """One of a design's draws."""
        return cls(number, row(draws.columns, number))


class TrialRunner:
    """Runs a study's model in this process. A subclass runs it where it may crash or hang."""

    def call(
        self, task: Callable[..., T], study: Study, *arguments: Any, seconds: float = math.inf
    ) -> T:
        """`task(study, *arguments)`; an error in the user's code is an `InputError`.

        Where it can be stopped, it has `seconds` or the study's time limit, whichever is less.
        """
        with explained(study.model):
            return task(study, *arguments)

    def attempt(
        self, task: Callable[..., T], study: Study, point: Trial, seconds: float = math.inf
    ) -> T | None:
        """A task at one point, or None if it fails in any way, which is for the run to report."""
        try:
            return self.call(task, study, point.values, point.number, seconds=seconds)
        except Exception:
            return None

    def solve(self, study: Study, point: Trial) -> Outcome:
        """One draw; a crash or a hang is its status."""
        try:
            return self.call(solve_draw, study, point.values, point.number)
        except SolveFailure as failure:
            return Outcome(failure.cause, detail=failure.detail)

    def expect(self, study: Study) -> None:
        """Get ready for a study, while the caller does something else."""

    def close(self) -> None:
        """End whatever was started."""


def within(seconds: float, items: Iterable[T], *, at_least: int = 0) -> Iterator[T]:
    """The items, for as long as the loop over them has taken less than `seconds`."""
    deadline = time.monotonic() + seconds
    for count, item in enumerate(items):
        if count >= at_least and time.monotonic() > deadline:
            return
        yield item


def unrepeatable(first: Outcome | None, second: Outcome | None) -> list[str]:
    """The results that differ between two solutions of one draw."""
    if first is None or second is None:
        return []
    if first.status != second.status:
        return ["status"]
    names = dict.fromkeys([*first.arrays, *second.arrays])
    return [name for name in names if not _same(first.arrays.get(name), second.arrays.get(name))]


def _same(first: Any, second: Any) -> bool:
    if first is None or second is None or np.shape(first) != np.shape(second):
        return False
    return np.allclose(first, second, rtol=ROUNDING, atol=0, equal_nan=True)
