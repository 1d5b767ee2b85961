"""What a worker does: solve one batch and write its files. Dask is sent this code by name only."""

import hashlib
import pickle
import pkgutil
import socket
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from operator import methodcaller
from typing import Any

import numpy as np

from montecarlo.running.isolation.solving import BatchSolver, IsolatedSolver, PackedJob
from montecarlo.store.arrays import StoredArray
from montecarlo.store.layout import OK, PENDING, Layout
from montecarlo.store.location import Location
from montecarlo.store.ownership import current_token
from solvers.interface.arrays import Array

_MAX_BYTES_HELD = 32_000_000  # of a batch, that a solver is given at once
_SETUP_TIMEOUT = 2.0  # seconds that a task waits for its worker to be set up


@dataclass(frozen=True)
class Task:
    """A batch's number and parameter values, and its files so far if it is partly solved."""

    batch: int
    columns: Mapping[str, Array]
    files: Mapping[str, bytes | None]


@dataclass(frozen=True)
class BatchResult:
    """What came of a task. `unwritten` has the batch's files if the client must write them.

    Draws that the store has no room for stay pending, and `needed` is the layout to hold them.
    """

    draws: int
    failed: int
    solving: float = 0.0  # seconds
    writing: float = 0.0
    unwritten: Mapping[str, bytes] = field(default_factory=dict)
    needed: Layout = field(default_factory=Layout)


@dataclass(frozen=True)
class Destination:
    """The store, the token of the run that holds it, and a batch's arrays with `status` last."""

    location: Location
    token: str
    arrays: Mapping[str, StoredArray]


def write_batch(location: Location, files: Mapping[str, bytes]) -> None:
    """Write a batch's files, its status last, so that an interrupted batch is still pending."""
    *results, status = files.items()
    location.write(dict(results))
    location.write(dict([status]))


def count_draws(status: Array) -> tuple[int, int]:
    """Return how many draws are done, and how many of those have failed."""
    return int(np.sum(status != PENDING)), int(np.sum(status > OK))


class BatchRunner:
    """Solves batches, and writes them for as long as it can reach the store."""

    def __init__(self, solver: BatchSolver, destination: Destination) -> None:
        self.destination = destination
        self._solver = solver
        self._reaches_store = True

    def run(self, task: Task) -> BatchResult:
        """Solve the pending draws of one batch."""
        start = time.perf_counter()
        arrays = self.destination.arrays
        rows = {name: _initial_rows(array, task) for name, array in arrays.items()}
        pending = rows["status"] == PENDING
        if (status := self._saved_status(task.batch)) is not None:
            return BatchResult(*count_draws(status[pending]))
        needed = self._fill(rows, arrays["status"].span(task.batch).start, task.columns)
        solved = time.perf_counter()
        counts = count_draws(rows["status"][pending])
        # Each array is let go once it is encoded, so that the batch is in memory only once.
        files = {a.key(task.batch): a.encode(rows.pop(name)) for name, a in arrays.items()}
        unwritten = {} if self._write(files) else files
        return BatchResult(*counts, solved - start, time.perf_counter() - solved, unwritten, needed)

    def close(self) -> None:
        """Abandon any batch in progress."""
        self._solver.close()

    def _fill(self, rows: Mapping[str, Array], first: int, columns: Mapping[str, Array]) -> Layout:
        """Solve the rows a part at a time, since a solver keeps a copy of what it is given."""
        count = len(rows["status"])
        group_bytes = self._solver.group_size * (sum(v.nbytes for v in rows.values()) // count)
        step = self._solver.group_size * max(1, _MAX_BYTES_HELD // group_bytes)
        needed = Layout()
        for start in range(0, count, step):
            part = {name: array[start : start + step] for name, array in rows.items()}
            values = {name: array[start : start + step] for name, array in columns.items()}
            needed.extend(self._solver.fill(part, first + start, values))
        return needed

    def _saved_status(self, batch: int) -> Array | None:
        """Return a batch's status if the store already has it finished.

        Dask repeats a task if its worker is lost between saving the batch and saying so.
        """
        array = self.destination.arrays["status"]
        with self._noting_storage_errors():
            if self._reaches_store:
                status = array.decode(batch, self.destination.location.read(array.key(batch)))
                if status is not None and (status != PENDING).all() and self._owns_store():
                    return status
        return None

    def _write(self, files: Mapping[str, bytes]) -> bool:
        with self._noting_storage_errors():
            if self._reaches_store and self._owns_store():
                write_batch(self.destination.location, files)
                return True
        return False

    def _owns_store(self) -> bool:
        """Whether the path leads to the client's store, and no later run has taken that over."""
        return current_token(self.destination.location) == self.destination.token

    @contextmanager
    def _noting_storage_errors(self) -> Iterator[None]:
        try:
            yield
        except (OSError, ImportError):  # a worker may have a read-only mount, or lack s3fs
            self._reaches_store = False  # finding that out again can be slow


def _initial_rows(array: StoredArray, task: Task) -> Array:
    if not task.files:
        span = array.span(task.batch)
        return array.blank(span.stop - span.start)
    rows = array.decode(task.batch, task.files[array.key(task.batch)])
    if rows is None:
        raise OSError(f"{array.key(task.batch)} was damaged during the run")
    return rows


@dataclass(frozen=True)
class WorkerSetup:
    """All that a worker needs to know of a run."""

    job: PackedJob
    destination: Destination

    @property
    def token(self) -> str:
        """What tells this run from any other."""
        return self.destination.token

    @property
    def name(self) -> str:
        """A key that depends on the store alone, so that a resumed run displaces a killed one."""
        address = f"{socket.gethostname()} {self.destination.location}"
        return f"montecarlo-{hashlib.sha256(address.encode()).hexdigest()[:16]}"

    def runner(self) -> BatchRunner:
        """Return a runner that solves this run's batches in child processes."""
        return BatchRunner(IsolatedSolver(self.job), self.destination)

    def call_for(self, task: Task) -> tuple[Callable[..., Any], str]:
        """Return a function and an argument that amount to calling `solve_batch` for a task.

        The scheduler unpickles them, and may lack this project or run another Python. So they are
        made of what Dask itself needs, and only a worker looks our function up.
        """
        from toolz import compose

        call = methodcaller("__call__", self.name, self.destination.token, pickle.dumps(task))
        return compose(call, pkgutil.resolve_name), f"{__name__}:{solve_batch.__name__}"


@dataclass(frozen=True)
class NotSetUp:
    """The answer to a task that reached the worker at `address` before its setup did."""

    address: str


def setup_worker(name: str, pickled_setup: bytes, dask_worker: Any) -> None:
    """Give a Dask worker a runner for this run, in place of any earlier run's."""
    setup = pickle.loads(pickled_setup)
    runner = dask_worker.extensions.get(name)
    if runner is None or runner.destination.token != setup.destination.token:
        teardown_worker(name, dask_worker)
        dask_worker.extensions[name] = setup.runner()  # the worker closes it as it ends


def teardown_worker(name: str, dask_worker: Any) -> None:
    """Close and remove a Dask worker's runner."""
    if runner := dask_worker.extensions.pop(name, None):
        runner.close()


def solve_batch(name: str, token: str, pickled_task: bytes) -> BatchResult | NotSetUp:
    """Run a task on a Dask worker, which may be about to be set up."""
    from distributed import get_worker

    worker = get_worker()
    deadline = time.monotonic() + _SETUP_TIMEOUT
    while time.monotonic() < deadline:
        runner = worker.extensions.get(name)
        if runner is not None and runner.destination.token == token:
            return runner.run(pickle.loads(pickled_task))
        time.sleep(0.02)
    return NotSetUp(worker.address)
