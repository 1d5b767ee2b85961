"""Solving part of a batch in groups of draws, here or in a solving process."""

import time
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from montecarlo.running.isolation.child import IDLE
from montecarlo.store.layout import PENDING, Layout
from solvers.interface.arrays import Array

if TYPE_CHECKING:
    from montecarlo.draws.batch import Job
    from montecarlo.store.results import Results

_REPORTING = 0.5  # seconds of solved draws that a crash can take with it


@dataclass(frozen=True)
class SolveRequest:
    """Of `count` draws from number `first` on, the positions to solve `alone`, and the others."""

    first: int
    count: int
    columns: Mapping[str, Array]
    alone: Array
    grouped: Array
    group_size: int

    def groups(self) -> Iterator[list[int]]:
        """The positions for each call of `Job.solve_into`."""
        yield from self.alone.reshape(-1, 1).tolist()
        positions = self.grouped.tolist()
        for start in range(0, len(positions), self.group_size):
            yield positions[start : start + self.group_size]

    def group_of(self, leader: int) -> list[int]:
        """The group that starts at this position."""
        return next(group for group in self.groups() if group[0] == leader)


@dataclass(frozen=True)
class SolvedRows:
    """The rows at some positions. Those still pending need a store as wide as `wanted`."""

    positions: Array
    rows: Mapping[str, Array]
    wanted: Layout


def solve_rows(
    job: "Job", request: SolveRequest, marker: "memoryview | list[int]"
) -> Iterator[SolvedRows]:
    """Hand rows over as they accumulate. `marker` shows where the group in hand starts."""
    from montecarlo.draws.batch import Batch  # Dask's workers load no model code
    from montecarlo.store.results import LayoutTooSmall, Results

    batch = Batch(request.first, request.count, request.columns)
    results, wanted = Results(job.layout, batch.first, batch.count), Layout()

    def solve(group: list[int]) -> None:
        try:
            job.solve_into(results, batch, group)
        except LayoutTooSmall as misfit:
            wanted.extend(misfit.wanted)
            if len(group) > 1:
                for position in np.array(group)[results.status[group] == PENDING].tolist():
                    solve([position])

    tried: list[int] = []
    due = time.monotonic() + _REPORTING
    for group in request.groups():
        marker[0] = group[0]
        solve(group)
        marker[0] = IDLE
        tried += group
        if time.monotonic() > due:
            yield _answer(results, tried, wanted)
            tried, wanted, due = [], Layout(), time.monotonic() + _REPORTING
    if tried:
        yield _answer(results, tried, wanted)


def _answer(results: "Results", tried: list[int], wanted: Layout) -> SolvedRows:
    positions = np.array(tried)
    rows = results.rows(positions)
    if wanted.fields:
        for name in results.arrays:
            rows[name][rows["status"] == PENDING] = np.nan
    return SolvedRows(positions, rows, wanted)
