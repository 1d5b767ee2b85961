"""One batch, from its task to its files. This is all that a worker does."""

import time
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from montecarlo.draws.layout import OK, PENDING
from montecarlo.running.solving import Solver
from montecarlo.store.arrays import StoredArray
from montecarlo.store.location import Location
from montecarlo.store.ownership import current_token
from solvers.arrays import Array


@dataclass(frozen=True)
class Task:
    """A batch's number and parameter values. `kept` has its files if it is partly solved."""

    batch: int
    columns: Mapping[str, Array]
    kept: Mapping[str, bytes]


@dataclass(frozen=True)
class Receipt:
    """What came of a task. `unwritten` has the files if the client must write them."""

    draws: int
    failed: int
    solving: float  # seconds
    writing: float
    unwritten: Mapping[str, bytes]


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

    def __init__(self, solver: Solver, destination: Destination) -> None:
        self.token = destination.token
        self._solver, self._destination = solver, destination
        self._reaches_store = True

    def run(self, task: Task) -> Receipt:
        """Solve the pending draws of one batch."""
        arrays, start = self._destination.arrays, time.perf_counter()
        rows = {name: _starting_rows(array, task) for name, array in arrays.items()}
        pending = rows["status"] == PENDING
        self._solver.fill(rows, arrays["status"].span(task.batch).start, task.columns)
        solved = time.perf_counter()
        files = {array.key(task.batch): array.encode(rows[name]) for name, array in arrays.items()}
        written = self._reaches_store and self._write(files)
        return Receipt(
            draws=int(pending.sum()),
            failed=int(np.sum(rows["status"][pending] > OK)),
            solving=solved - start,
            writing=time.perf_counter() - solved,
            unwritten={} if written else files,
        )

    def close(self) -> None:
        """Give up any batch in hand."""
        self._solver.close()

    def _write(self, files: Mapping[str, bytes]) -> bool:
        """The token shows that this is the client's store, and that no later run has taken it."""
        location = self._destination.location
        try:
            if current_token(location) == self.token:
                write_batch(location, files)
                return True
        except (OSError, ImportError):  # a worker may have a read-only mount, or lack s3fs
            self._reaches_store = False  # finding that out again can be slow
        return False


def _starting_rows(array: StoredArray, task: Task) -> Array:
    if not task.kept:
        span = array.span(task.batch)
        return array.blank(span.stop - span.start)
    return array.decode(task.batch, task.kept[array.key(task.batch)])
