"""Filling a batch's pending rows: in this process, or in one that may crash."""

import threading
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Protocol

import numpy as np

from montecarlo.running.errors import Unfinished
from montecarlo.running.isolation.process import ProcessEnded, SolvingProcess
from montecarlo.store.layout import PENDING
from solvers.interface.arrays import Array

if TYPE_CHECKING:
    from montecarlo.draws.batch import Job

_DEATHS_OF_A_CRASH = 2  # one death may be the machine's doing
_MOST_IDLE_DEATHS = 5


class Solver(Protocol):
    """`rows` has each of a batch's arrays and its `status`."""

    def fill(self, rows: dict[str, Array], first: int, columns: Mapping[str, Array]) -> None:
        """Solve the pending draws, in place."""

    def close(self) -> None:
        """Give up any work in hand."""


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Threads would change the order of sums, and with it the last bits of the results."""
    import scipy.linalg  # noqa: F401  (SciPy has a BLAS of its own, to be loaded first)
    from threadpoolctl import threadpool_limits

    with threadpool_limits(1):
        yield


class DirectSolver:
    """Solves in this process, where a debugger can follow. Nothing stops a crash or a hang."""

    def __init__(self, job: "Job") -> None:
        self._job = job

    def fill(self, rows: dict[str, Array], first: int, columns: Mapping[str, Array]) -> None:
        from montecarlo.draws.batch import Batch
        from montecarlo.store.results import Results  # workers load no model code

        count, positions = len(rows["status"]), _pending(rows)
        batch, results = Batch(first, count, columns), Results(self._job.layout, first, count)
        self._job.solve_into(results, batch, positions)
        _copy(rows, positions, results.rows(positions))

    def close(self) -> None:
        """There is nothing to stop."""


class IsolatedSolver:
    """Gives each thread that calls it a lasting child process."""

    def __init__(self, packed_service: bytes, statuses: Sequence[str], time_limit: float) -> None:
        self._packed_service = packed_service
        self._statuses, self._time_limit = statuses, time_limit
        self._processes: dict[int, SolvingProcess] = {}
        self._guard, self._closed = threading.Lock(), False

    def fill(self, rows: dict[str, Array], first: int, columns: Mapping[str, Array]) -> None:
        deaths: Counter[int | None] = Counter()
        while positions := _pending(rows):
            request = (first, len(rows["status"]), columns, positions)
            try:
                with self._process() as process:
                    for solved, values in process.ask(request, self._time_limit):
                        _copy(rows, solved, values)
            except ProcessEnded as end:
                deaths[end.position] += 1
                self._judge(end, deaths[end.position], rows["status"])

    def close(self) -> None:
        with self._guard:
            self._closed, processes = True, list(self._processes.values())
        for process in processes:
            process.stop()

    def _judge(self, end: ProcessEnded, deaths: int, status: Array) -> None:
        """Give the draw a status if it is to blame; otherwise it stays pending, to be retried."""
        if self._closed:
            raise Unfinished("the run was stopped")
        if end.position is None:
            if deaths >= _MOST_IDLE_DEATHS:
                raise Unfinished("the solving process keeps ending before it starts on a draw")
        elif end.timed_out or deaths >= _DEATHS_OF_A_CRASH:
            status[end.position] = self._statuses.index("timed_out" if end.timed_out else "crashed")

    @contextmanager
    def _process(self) -> Iterator[SolvingProcess]:
        thread = threading.get_ident()
        with self._guard:
            if self._closed:
                raise Unfinished("the run was stopped")
            if thread not in self._processes:
                self._processes[thread] = SolvingProcess(self._packed_service)
        try:
            yield self._processes[thread]
        except BaseException:
            with self._guard:
                process = self._processes.pop(thread)
            process.stop()
            raise


def _pending(rows: Mapping[str, Array]) -> list[int]:
    return np.flatnonzero(rows["status"] == PENDING).tolist()


def _copy(rows: Mapping[str, Array], positions: list[int], values: Mapping[str, Array]) -> None:
    index = np.array(positions)
    for name, target in rows.items():
        target[index] = values[name]
