"""Cutting the pending draws into tasks, by how long draws take and how many workers there are.

This never changes what is stored: a batch that is solved in parts ends up as the same files.
"""

import math
from collections import Counter, defaultdict, deque

import numpy as np

from montecarlo.running.worker import BatchResult, Merge, Solve
from montecarlo.store.layout import PENDING
from montecarlo.store.reader import StoreReader
from montecarlo.workers.setup import max_in_flight
from solvers.interface.arrays import Array
from sweeps.draws import Draws

# In seconds:
_MIN_TASK = 1.0  # a shorter one would not be worth its overhead
_LONG_TASK = 60.0
_MAX_TASK = 120.0  # after which a task saves what it has; a kill loses no more
_FIRST_TASK = 5.0  # the same, while nothing is known of how long draws take


class Backlog:
    """The draws that are left to solve, and the batches whose parts are left to merge."""

    def __init__(self, stored: StoreReader, draws: Draws, group_size: int) -> None:
        self._stored = stored
        self._draws = draws
        self._group_size = group_size
        self._spans: deque[range] = deque()  # each within one batch, and not handed out yet
        for batch in np.flatnonzero(stored.counts[:, PENDING]).tolist():
            span = stored.status_array.span(batch)
            self._spans.append(range(span.start, span.stop))
        self._open = Counter({self._batch(span): len(span) for span in self._spans})  # draws
        self._begun = set(stored.begun_batches)
        self._parts: dict[int, list[range]] = defaultdict(list)
        self._merges: deque[Merge] = deque()
        self.left = stored.pending  # the pending draws that no task has
        self._seconds = 0.0
        self._timed = 0

    def __len__(self) -> int:
        """Return the number of tasks that are waiting, if none is cut further."""
        return len(self._spans) + len(self._merges)

    def next_task(self, threads: int) -> Solve | Merge | None:
        """Return a task, or None if there is none until another has finished."""
        if self._merges:
            return self._merges.popleft()
        if not self._spans:
            return None
        span = self._spans.popleft()
        status = self._status(span)
        is_pending = np.ones(len(span), dtype=bool) if status is None else status == PENDING
        pending = np.flatnonzero(is_pending)
        size = self._task_size(len(pending), threads)
        if size < len(pending):
            self._spans.appendleft(span[pending[size] :])
            span = span[: pending[size]]
        self.left -= size
        held = self._draws.held(slice(span.start, span.stop))
        seconds = _MAX_TASK if self._timed else _FIRST_TASK
        return Solve(span, held, None if status is None else status[: len(span)], seconds)

    def accept(self, task: Solve, result: BatchResult) -> None:
        """Take note of a task whose files are written."""
        done, rest = range(task.draws.start, result.stop), range(result.stop, task.draws.stop)
        if rest:
            self._spans.appendleft(rest)
            self.left += len(rest)
            if task.status is not None:
                self.left -= int(np.count_nonzero(task.status[len(done) :]))
        if result.solving:
            self._seconds += result.solving
            self._timed += result.draws
        batch = self._batch(task.draws)
        if result.is_part and done:
            self._parts[batch].append(done)
        self._open[batch] -= len(done)
        if not self._open[batch] and batch in self._parts:
            self._merges.append(Merge(self._parts.pop(batch)))

    def _task_size(self, count: int, threads: int) -> int:
        """Return how many of `count` draws to give one task; they are cut into equal parts.

        Tasks get shorter as the work runs out (guided self-scheduling), so all end at about once.
        A task may wait behind others on its worker, so the tasks in flight count too.
        """
        size = self.left / (max_in_flight(threads) + threads) if threads > 1 else math.inf
        if self._timed:
            rate = self._timed / self._seconds
            size = max(_MIN_TASK * rate, min(size, _LONG_TASK * rate))
        elif threads <= len(self._open):
            return count
        else:
            size = max(size, self._group_size)
        size = math.ceil(count / max(1, count // max(1, size)))
        if size > self._group_size:
            size = self._group_size * math.ceil(size / self._group_size)
        return min(size, count)

    def _batch(self, span: range) -> int:
        return span.start // self._stored.batch_size

    def _status(self, span: range) -> Array | None:
        """Return the stored status of some draws, if any draw of their batch is done."""
        if self._batch(span) not in self._begun:
            return None
        return self._stored.read_rows(self._stored.status_array, np.array(span))[0]
