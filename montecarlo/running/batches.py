"""One batch, from its task to its files. This is all that a worker does."""

import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field

import numpy as np

from montecarlo.running.isolation.solving import BatchSolver
from montecarlo.store.arrays import StoredArray, is_intact
from montecarlo.store.layout import OK, PENDING, Layout
from montecarlo.store.location import Location
from montecarlo.store.ownership import current_token
from solvers.interface.arrays import Array

_MAX_BYTES_HELD = 32_000_000  # of a batch, that a solver is given


@dataclass(frozen=True)
class Task:
    """A batch's number and parameter values. `kept` has its files if it is partly solved."""

    batch: int
    columns: Mapping[str, Array]
    kept: Mapping[str, bytes]


@dataclass(frozen=True)
class BatchResult:
    """What came of a task. `unwritten` has the files if the client must write them.

    Draws that the store has no room for stay pending, and `wanted` is the room that they need.
    """

    draws: int
    failed: int
    solving: float  # seconds
    writing: float
    unwritten: Mapping[str, bytes]
    wanted: Layout = field(default_factory=Layout)


@dataclass(frozen=True)
class Destination:
    """The store, the token of the run that holds it, and a batch's arrays with `status` last."""

    location: Location
    token: str
    arrays: Mapping[str, StoredArray]


def write_batch(location: Location, files: Mapping[str, bytes]) -> None:
    """The status goes last, so that an interrupted batch is still pending."""
    *data, status = files.items()
    location.write(dict(data))
    location.write(dict([status]))


class BatchRunner:
    """Solves batches, and writes them for as long as it finds that it can."""

    def __init__(self, solver: BatchSolver, destination: Destination) -> None:
        self.token = destination.token
        self._solver, self._destination = solver, destination
        self._reaches_store = True

    def run(self, task: Task) -> BatchResult:
        """Solve the pending draws of one batch."""
        arrays, start = self._destination.arrays, time.perf_counter()
        rows = {name: _starting_rows(array, task) for name, array in arrays.items()}
        pending = rows["status"] == PENDING
        if (status := self._saved_status(task.batch)) is not None:
            return BatchResult(*_counts(status[pending]), 0.0, 0.0, {})
        wanted = self._fill(rows, arrays["status"].span(task.batch).start, task.columns)
        solved, counts = time.perf_counter(), _counts(rows["status"][pending])
        # Each array is let go once it is encoded, so that the batch is in memory only once.
        files = {a.key(task.batch): a.encode(rows.pop(name)) for name, a in arrays.items()}
        unwritten = {} if self._write(files) else files
        return BatchResult(*counts, solved - start, time.perf_counter() - solved, unwritten, wanted)

    def _fill(self, rows: Mapping[str, Array], first: int, columns: Mapping[str, Array]) -> Layout:
        """In parts, since a solver keeps a copy of what it is given."""
        count, group_size, wanted = len(rows["status"]), self._solver.group_size, Layout()
        each = sum(values.nbytes for values in rows.values()) // count
        step = group_size * max(1, _MAX_BYTES_HELD // (each * group_size))
        for start in range(0, count, step):
            some, values = (
                {name: array[start : start + step] for name, array in whole.items()}
                for whole in (rows, columns)
            )
            wanted.extend(self._solver.fill(some, first + start, values))
        return wanted

    def close(self) -> None:
        """Give up any batch in hand."""
        self._solver.close()

    def _saved_status(self, batch: int) -> Array | None:
        """Dask repeats a task if its worker is lost between saving the batch and saying so."""
        location, array = self._destination.location, self._destination.arrays["status"]
        with self._trying():
            content = location.read(array.key(batch)) if self._reaches_store else None
            if content and is_intact(content) and self._is_ours():
                status = array.decode(batch, content)
                return None if (status == PENDING).any() else status
        return None

    def _write(self, files: Mapping[str, bytes]) -> bool:
        with self._trying():
            if self._reaches_store and self._is_ours():
                write_batch(self._destination.location, files)
                return True
        return False

    def _is_ours(self) -> bool:
        """The token shows that this is the client's store, and that no later run has taken it."""
        return current_token(self._destination.location) == self.token

    @contextmanager
    def _trying(self) -> Iterator[None]:
        try:
            yield
        except (OSError, ImportError):  # a worker may have a read-only mount, or lack s3fs
            self._reaches_store = False  # finding that out again can be slow


def _counts(status: Array) -> tuple[int, int]:
    """How many draws are done, and how many of them have failed."""
    return int(np.sum(status != PENDING)), int(np.sum(status > OK))


def _starting_rows(array: StoredArray, task: Task) -> Array:
    if not task.kept:
        span = array.span(task.batch)
        return array.blank(span.stop - span.start)
    return array.decode(task.batch, task.kept[array.key(task.batch)])
