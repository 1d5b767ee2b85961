"""Filling a batch's pending rows: in this process, or in one that may crash."""

import threading
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Protocol

import numpy as np

from montecarlo.running.errors import Unfinished
from montecarlo.running.isolation.child import IDLE
from montecarlo.running.isolation.process import ProcessEnded, SolvingProcess
from montecarlo.running.isolation.services import SolvedRows, SolveRequest, solve_rows
from montecarlo.store.layout import PENDING, Layout
from solvers.interface.arrays import Array

if TYPE_CHECKING:
    from montecarlo.draws.batch import Job

_DEATHS_OF_A_CRASH = 2  # one death may be the machine's doing
_MAX_IDLE_DEATHS = 5


class BatchSolver(Protocol):
    """`rows` has each array of some consecutive draws, and their `status`."""

    group_size: int

    def fill(self, rows: Mapping[str, Array], first: int, columns: Mapping[str, Array]) -> Layout:
        """Solve the pending draws, in place. Returns the room that any which stay pending need."""

    def close(self) -> None:
        """Give up any work in hand."""


class _Filling:
    """Some rows, and how far they are solved."""

    def __init__(self, rows: Mapping[str, Array], first: int, columns: Mapping[str, Array]) -> None:
        self.rows, self.wanted, self._first, self._columns = rows, Layout(), first, columns
        self.left = rows["status"] == PENDING
        self.suspect = np.zeros_like(self.left)  # those of a group that crashed or hung

    def request(self, group_size: int) -> SolveRequest:
        alone, grouped = (np.flatnonzero(self.left & (self.suspect == k)) for k in (True, False))
        return SolveRequest(self._first, len(self.left), self._columns, alone, grouped, group_size)

    def take(self, answer: SolvedRows) -> None:
        for name, target in self.rows.items():
            target[answer.positions] = answer.rows[name]
        self.left[answer.positions] = False
        self.wanted.extend(answer.wanted)


class DirectSolver:
    """Solves in this process, where a debugger can follow. Nothing stops a crash or a hang."""

    def __init__(self, job: "Job") -> None:
        self._job, self.group_size = job, job.group_size

    def fill(self, rows: Mapping[str, Array], first: int, columns: Mapping[str, Array]) -> Layout:
        filling = _Filling(rows, first, columns)
        for answer in solve_rows(self._job, filling.request(self.group_size), [IDLE]):
            filling.take(answer)
        return filling.wanted

    def close(self) -> None:
        """There is nothing to stop."""


@dataclass(frozen=True)
class PackedJob:
    """A job for solving processes. Only they unpack its `service`, which holds the model."""

    service: bytes
    statuses: Sequence[str]
    time_limit: float
    group_size: int

    @classmethod
    def of(cls, job: "Job") -> "PackedJob":
        """An `InputError` if the model cannot be sent."""
        from montecarlo.running.isolation.shipping import pack  # which workers need not load

        service, limit = pack(partial(solve_rows, job)), job.study.spec.run.time_limit
        return cls(service, job.layout.statuses, limit, job.group_size)


class IsolatedSolver:
    """Gives each thread that calls it a lasting child process.

    A group of draws has the time limit of one. If it passes that or crashes, its draws are solved
    one by one: halving it would cost a new process, and perhaps the whole limit, at each step.
    """

    def __init__(self, job: PackedJob) -> None:
        self._job, self.group_size = job, job.group_size
        self._processes: dict[int, SolvingProcess] = {}
        self._guard, self._closed = threading.Lock(), False

    def fill(self, rows: Mapping[str, Array], first: int, columns: Mapping[str, Array]) -> Layout:
        filling, deaths = _Filling(rows, first, columns), Counter[int | None]()
        while filling.left.any():
            request = filling.request(self.group_size)
            try:
                with self._process() as process:
                    for answer in process.ask(request, self._job.time_limit):
                        filling.take(answer)
            except ProcessEnded as end:
                if self._closed:
                    raise Unfinished("the run was stopped") from None
                if end.position is not None and len(group := request.group_of(end.position)) > 1:
                    filling.suspect[group] = True
                else:
                    deaths[end.position] += 1
                    self._judge(end, deaths[end.position], filling)
        return filling.wanted

    def close(self) -> None:
        with self._guard:
            self._closed, processes = True, list(self._processes.values())
        for process in processes:
            process.stop()

    def _judge(self, end: ProcessEnded, deaths: int, filling: _Filling) -> None:
        """Give the draw a status if it is to blame; otherwise it stays pending, to be retried."""
        if end.position is None:
            if deaths >= _MAX_IDLE_DEATHS:
                raise Unfinished("the solving process keeps ending before it starts on a draw")
        elif end.timed_out or deaths >= _DEATHS_OF_A_CRASH:
            cause = "timed_out" if end.timed_out else "crashed"
            filling.rows["status"][end.position] = self._job.statuses.index(cause)
            filling.left[end.position] = False
        else:
            filling.suspect[end.position] = True  # so it is tried first, and in a new process

    @contextmanager
    def _process(self) -> Iterator[SolvingProcess]:
        thread = threading.get_ident()
        with self._guard:
            if self._closed:
                raise Unfinished("the run was stopped")
            if thread not in self._processes:
                self._processes[thread] = SolvingProcess(self._job.service)
        try:
            yield self._processes[thread]
        except BaseException:
            with self._guard:
                process = self._processes.pop(thread)
            process.stop()
            raise
