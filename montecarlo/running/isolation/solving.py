"""Solving a batch's pending rows in groups of draws: in this process, or in one that may crash."""

import math
import time
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from montecarlo.store.layout import PENDING, Layout
from montecarlo.workers.child import IDLE
from montecarlo.workers.process import ProcessEnded, ProcessSupervisor
from solvers.interface.arrays import Array

if TYPE_CHECKING:
    from montecarlo.draws.batch import Job

_REPLY_INTERVAL = 0.5  # seconds of solved draws that a crash can take with it


@dataclass(frozen=True)
class SolveRequest:
    """Of `count` draws from number `first` on, the positions to solve alone and in groups."""

    first: int
    count: int
    columns: Mapping[str, Array]
    group_size: int
    alone: Array
    grouped: Array
    seconds: float = math.inf  # after which no further group is begun

    def groups(self) -> Iterator[list[int]]:
        """Yield the positions for each call of `Job.solve_into`."""
        yield from self.alone.reshape(-1, 1).tolist()
        positions = self.grouped.tolist()
        for start in range(0, len(positions), self.group_size):
            yield positions[start : start + self.group_size]


@dataclass(frozen=True)
class SolvedRows:
    """The rows at some positions. Any that are still pending do not fit, but would in `needed`."""

    positions: Array
    rows: Mapping[str, Array]
    needed: Layout


def solve_rows(
    job: "Job", request: SolveRequest, marker: memoryview | list[int]
) -> Iterator[SolvedRows]:
    """Solve a request's groups, yielding rows now and then. `marker` shows the current group."""
    from montecarlo.draws.batch import Batch  # Dask's workers load no model code
    from montecarlo.store.results import LayoutTooSmall, Results

    batch = Batch(request.first, request.count, request.columns)
    results = Results(job.layout, batch.first, batch.count)

    def solve(group: list[int], needed: Layout) -> None:
        try:
            job.solve_into(results, batch, group)
        except LayoutTooSmall as error:
            needed.extend(error.needed)
            unsolved = np.array(group)[results.status[group] == PENDING]
            for array in results.arrays.values():
                array[unsolved] = np.nan  # they may be recorded in part
            if len(group) > 1:
                for position in unsolved.tolist():
                    solve([position], needed)

    groups = request.groups()
    end = time.monotonic() + request.seconds
    while True:
        tried: list[int] = []
        needed = Layout()
        deadline = min(end, time.monotonic() + _REPLY_INTERVAL)
        for group in groups:
            marker[0] = group[0]
            solve(group, needed)
            marker[0] = IDLE
            tried += group
            if time.monotonic() > deadline:
                break
        if not tried:
            return
        positions = np.array(tried)
        rows = {name: array[positions] for name, array in results.with_status.items()}
        yield SolvedRows(positions, rows, needed)
        if time.monotonic() > end:
            return


class PendingRows:
    """Consecutive rows of each array, `status` among them, and which are left to solve."""

    def __init__(
        self,
        rows: Mapping[str, Array],
        first: int,
        columns: Mapping[str, Array],
        group_size: int,
        seconds: float,
    ) -> None:
        self.needed = Layout()  # by the draws that do not fit
        self.deadline = time.monotonic() + seconds
        self.is_left = rows["status"] == PENDING
        self._is_suspect = np.zeros_like(self.is_left)  # of having crashed or hung its group
        self._rows = rows
        none = np.arange(0)
        self._request = SolveRequest(first, len(self.is_left), columns, group_size, none, none)

    def request(self) -> SolveRequest:
        """Return a request for the rows that are left, with the suspects first and alone."""
        alone = np.flatnonzero(self.is_left & self._is_suspect)
        grouped = np.flatnonzero(self.is_left & ~self._is_suspect)
        seconds = self.deadline - time.monotonic()
        self._request = replace(self._request, alone=alone, grouped=grouped, seconds=seconds)
        return self._request

    def accept(self, solved: SolvedRows) -> None:
        """Copy solved rows into place."""
        for name, target in self._rows.items():
            target[solved.positions] = solved.rows[name]
        self.is_left[solved.positions] = False
        self.needed.extend(solved.needed)

    def split(self, position: int) -> bool:
        """Have the group that starts here solved one by one; say whether it had several draws."""
        group = next(group for group in self._request.groups() if group[0] == position)
        self._is_suspect[group] = True
        return len(group) > 1


class DirectSolver:
    """Solves in this process, where a debugger can follow. Nothing stops a crash or a hang."""

    def __init__(self, job: "Job") -> None:
        self.group_size = job.group_size
        self._job = job

    def fill(
        self,
        rows: Mapping[str, Array],
        first: int,
        columns: Mapping[str, Array],
        seconds: float = math.inf,
    ) -> PendingRows:
        """Solve pending rows in place, for about `seconds`; return what is left to do."""
        pending = PendingRows(rows, first, columns, self.group_size, seconds)
        for solved in solve_rows(self._job, pending.request(), [IDLE]):
            pending.accept(solved)
        return pending

    def start(self) -> None:
        """Do nothing, since there is no process to start."""

    def close(self) -> None:
        """Do nothing, since there is no process to stop."""


@dataclass(frozen=True)
class PackedJob:
    """A job for child processes. Only they unpack its `service`, which holds the model."""

    service: bytes
    statuses: Sequence[str]
    time_limit: float
    group_size: int

    @classmethod
    def of(cls, job: "Job") -> "PackedJob":
        """Pack a job, raising `InputError` if its model cannot be pickled."""
        from montecarlo.planning.shipping import pack  # which workers need not load

        service = pack(partial(solve_rows, replace(job, study=job.study.for_solving())))
        return cls(service, job.layout.statuses, job.study.spec.run.time_limit, job.group_size)


class IsolatedSolver:
    """Solves in child processes, and gives a draw that crashes or hangs its status.

    A group of draws has the time limit of one. If it passes that or crashes, its draws are solved
    one by one: halving it would cost a new process, and perhaps the whole limit, at each step.
    """

    def __init__(self, job: PackedJob) -> None:
        self.group_size = job.group_size
        self._job = job
        self._supervisor = ProcessSupervisor(job.service)

    def fill(
        self,
        rows: Mapping[str, Array],
        first: int,
        columns: Mapping[str, Array],
        seconds: float = math.inf,
    ) -> PendingRows:
        """Solve pending rows in place, for about `seconds`; return what is left to do."""
        pending = PendingRows(rows, first, columns, self.group_size, seconds)
        limit = self._job.time_limit
        while pending.is_left.any():
            try:
                self._supervisor.run(pending.request, pending.accept, limit, split=pending.split)
            except ProcessEnded as end:
                rows["status"][end.position] = self._job.statuses.index(end.cause)
                pending.is_left[end.position] = False
            if time.monotonic() > pending.deadline:
                break
        return pending

    def start(self) -> None:
        """Have this thread's child start in the background, unless it is there."""
        self._supervisor.process()

    def close(self) -> None:
        """Stop the child processes, abandoning any work in progress."""
        self._supervisor.close()


BatchSolver = DirectSolver | IsolatedSolver
