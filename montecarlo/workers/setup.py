"""Giving a Dask worker a runner for some kind of task. Dask is sent this code by name only."""

import hashlib
import pickle
import pkgutil
import socket
import time
import uuid
from collections.abc import Callable
from dataclasses import dataclass
from operator import methodcaller
from typing import Any, Protocol

_TASKS_PER_THREAD = 2  # one running and one ready
_SPARE_TASKS = 16  # these also make an adaptive cluster grow
_SETUP_TIMEOUT = 2.0  # seconds that a task waits for its worker to be set up


def max_in_flight(threads: int) -> int:
    """Return how many tasks the scheduler is given at a time."""
    return _TASKS_PER_THREAD * threads + _SPARE_TASKS


class Runner(Protocol):
    """What carries out tasks on a worker."""

    def run(self, task: Any) -> Any:
        """Return a task's result."""

    def close(self) -> None:
        """Abandon any task in progress."""


class WorkerSetup:
    """How a worker makes its runner for some tasks. A later setup of one `subject` displaces it.

    So a resumed run frees the workers of a killed one.
    """

    def __init__(self, subject: str, make_runner: Callable[[], Runner]) -> None:
        digest = hashlib.sha256(f"{socket.gethostname()} {subject}".encode()).hexdigest()
        self.name = f"montecarlo-{digest[:16]}"
        self.token = uuid.uuid4().hex
        self._make_runner = make_runner

    def start(self) -> None:
        """Make the runner, on a worker."""
        self.runner = self._make_runner()

    def close(self) -> None:
        """Close the runner. A worker calls this as it ends."""
        self.runner.close()

    def call_for(self, task: Any) -> tuple[Callable[..., Any], str]:
        """Return a function and an argument that amount to calling `run_task` for a task.

        The scheduler unpickles them, and may lack this project or run another Python. So they are
        made of what Dask itself needs, and only a worker looks our function up.
        """
        from toolz import compose

        call = methodcaller("__call__", self.name, self.token, pickle.dumps(task))
        return compose(call, pkgutil.resolve_name), f"{__name__}:{run_task.__name__}"


@dataclass(frozen=True)
class NotSetUp:
    """The answer to a task that reached the worker at `address` before its setup did."""

    address: str


def setup_worker(name: str, pickled_setup: bytes, dask_worker: Any) -> None:
    """Give a Dask worker a runner for this run, in place of any earlier run's."""
    setup = pickle.loads(pickled_setup)
    current = dask_worker.extensions.get(name)
    if current is None or current.token != setup.token:
        teardown_worker(name, dask_worker)
        setup.start()
        dask_worker.extensions[name] = setup


def teardown_worker(name: str, dask_worker: Any) -> None:
    """Close and remove a Dask worker's runner."""
    if setup := dask_worker.extensions.pop(name, None):
        setup.close()


def run_task(name: str, token: str, pickled_task: bytes) -> Any:
    """Run a task on a Dask worker, which may be about to be set up."""
    from distributed import get_worker

    worker = get_worker()
    deadline = time.monotonic() + _SETUP_TIMEOUT
    while time.monotonic() < deadline:
        setup = worker.extensions.get(name)
        if setup is not None and setup.token == token:
            return setup.runner.run(pickle.loads(pickled_task))
        time.sleep(0.02)
    return NotSetUp(worker.address)
