"""What a worker does: solve draws and write their files."""

import math
import pickle
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any, TypeVar

import numpy as np

from montecarlo.running.isolation.solving import BatchSolver, IsolatedSolver, PackedJob
from montecarlo.store.batches import BatchWriter, damaged_files
from montecarlo.store.layout import OK, PENDING, Layout
from montecarlo.store.ownership import current_token
from solvers.interface.arrays import Array
from sweeps.draws import Draws, Sample

T = TypeVar("T")

# What a solver is given at once:
_MAX_BYTES_HELD = 32_000_000
_MAX_DRAWS_HELD = 16_384
_STORAGE_PAUSE = 300.0  # seconds before storage that failed is tried again, which can be slow


@dataclass(frozen=True)
class Solve:
    """Solve `draws` of one batch, but stop after `seconds` and save those that are done by then."""

    draws: range
    held: Draws  # what the worker cannot compute of their design
    status: Array | None  # theirs in the store, if any draw of the batch is done
    seconds: float


@dataclass(frozen=True)
class Merge:
    """Merge a batch's parts. The answer is whether the worker could."""

    parts: Sequence[range]


@dataclass(frozen=True)
class Check:
    """List those of some files that are damaged. The answer is None if the worker cannot tell."""

    keys: Sequence[str]


Task = Solve | Merge | Check


@dataclass(frozen=True)
class BatchResult:
    """What came of solving. `unwritten` has the files if the client must write them.

    Draws that the store has no room for stay pending, and `needed` is the layout to hold them.
    """

    draws: int
    failed: int
    stop: int  # the first draw that there was no time for
    is_part: bool = False
    solving: float = 0.0  # seconds
    writing: float = 0.0
    unwritten: Mapping[str, bytes] = field(default_factory=dict)
    needed: Layout = field(default_factory=Layout)


@dataclass(frozen=True)
class Destination(BatchWriter):
    """The store, the token of the run that holds it, and the pickled `Sample` of its design."""

    token: str
    sample: bytes


def count_draws(status: Array) -> tuple[int, int]:
    """Return how many draws are done, and how many of those have failed."""
    return int(np.sum(status != PENDING)), int(np.sum(status > OK))


class BatchRunner:
    """Carries out tasks, and writes their files whenever it can reach the store."""

    def __init__(self, solver: BatchSolver, destination: Destination) -> None:
        self.destination = destination
        self._solver = solver
        self._storage_failed = -math.inf

    def run(self, task: Task) -> Any:
        """Carry out a task."""
        if isinstance(task, Solve):
            return self._solve(task)
        if isinstance(task, Merge):
            return self._using_store(partial(self._merge, task.parts))
        return self._using_store(partial(self._check, task.keys))

    def close(self) -> None:
        """Abandon any task in progress."""
        self._solver.close()

    @cached_property
    def _sample(self) -> Sample | None:
        return pickle.loads(self.destination.sample)  # only now, since it loads scipy.stats

    def _solve(self, task: Solve) -> BatchResult:
        start = time.perf_counter()
        store = self.destination
        batch, offset = divmod(task.draws.start, store.status.rows)
        rows = {name: array.blank(len(task.draws)) for name, array in store.arrays.items()}
        if task.status is not None:
            rows["status"][:] = task.status
        is_new = rows["status"] == PENDING
        # A task is repeated if its worker is lost between saving the batch and saying so.
        if (saved := self._using_store(partial(self._finished_status, batch))) is not None:
            return BatchResult(*count_draws(saved[offset:][: len(is_new)][is_new]), task.draws.stop)

        count, needed = self._fill(rows, task)
        solved = time.perf_counter()
        draws = task.draws[:count]
        done, failed = count_draws(rows["status"][:count][is_new[:count]])
        span = store.status.span(batch)
        is_part = task.status is not None or draws != range(span.start, span.stop)
        files = store.part_file(draws, rows) if is_part else store.chunk_files(batch, rows)
        unwritten = {} if self._using_store(partial(self._write, batch, files)) else files
        seconds = solved - start, time.perf_counter() - solved
        return BatchResult(done, failed, draws.stop, is_part, *seconds, unwritten, needed)

    def _fill(self, rows: Mapping[str, Array], task: Solve) -> tuple[int, Layout]:
        """Compute the design and solve it, in steps. Return how many draws there was time for."""
        self._solver.start()
        design = replace(task.held, sample=self._sample)
        deadline = time.monotonic() + task.seconds
        count, group_size = len(task.draws), self._solver.group_size
        most = min(_MAX_DRAWS_HELD, _MAX_BYTES_HELD * count // sum(v.nbytes for v in rows.values()))
        step = group_size * max(1, most // group_size)
        needed = Layout()
        for start in range(0, count, step):
            if start and time.monotonic() > deadline:
                return start, needed
            part = {name: array[start : start + step] for name, array in rows.items()}
            numbers = task.draws[start : start + step]
            draws = design.take(np.arange(numbers.start, numbers.stop))
            for name in draws.arrays.keys() & part.keys():
                part.pop(name)[:] = draws.arrays[name]
            left = self._solver.fill(
                part, numbers.start, draws.columns, deadline - time.monotonic()
            )
            needed.extend(left.needed)
            if left.is_left.any():
                return start + int(left.is_left.argmax()), needed
        return count, needed

    def _finished_status(self, batch: int) -> Array | None:
        status = self.destination.saved_status(batch)
        is_finished = status is not None and (status != PENDING).all()
        return status if is_finished and self._owns_store() else None

    def _write(self, batch: int, files: Mapping[str, bytes]) -> bool:
        if not self._owns_store():
            return False
        if self._finished_status(batch) is None:  # others take over from a worker that is silent
            self.destination.write(files)
        return True

    def _merge(self, parts: Sequence[range]) -> bool:
        files = self.destination.merged_files(parts) if self._owns_store() else None
        if not (files and self._write(parts[0].start // self.destination.status.rows, files)):
            return False
        self.destination.remove_parts(parts)
        return True

    def _check(self, keys: Sequence[str]) -> list[str] | None:
        return damaged_files(self.destination.location, keys) if self._owns_store() else None

    def _owns_store(self) -> bool:
        """Whether the path leads to the client's store, and no later run has taken that over."""
        return current_token(self.destination.location) == self.destination.token

    def _using_store(self, action: Callable[[], T]) -> T | None:
        """Return what an action returns, or None if the storage fails or has lately done so."""
        if time.monotonic() > self._storage_failed + _STORAGE_PAUSE:
            try:
                return action()
            except (OSError, ImportError):  # a worker may have a read-only mount, or lack s3fs
                self._storage_failed = time.monotonic()
        return None


def isolated_runner(job: PackedJob, destination: Destination) -> BatchRunner:
    """Return a runner that solves in child processes."""
    return BatchRunner(IsolatedSolver(job), destination)
