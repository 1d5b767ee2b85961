"""What the client calls on Dask's workers. It is sent by name, never as code."""

import hashlib
import pickle
import pkgutil
import socket
import time
from collections.abc import Callable
from dataclasses import dataclass
from operator import methodcaller
from typing import Any

from montecarlo.running.batches import BatchResult, BatchRunner, Destination, Task
from montecarlo.running.isolation.solving import IsolatedSolver, PackedJob

_BRIEFING_TIME = 2.0  # seconds that a task waits for its worker to be briefed


@dataclass(frozen=True)
class WorkerSetup:
    """All that a worker is told of a run."""

    job: PackedJob
    destination: Destination

    @property
    def name(self) -> str:
        """The same for each run on one store, so that a resumed run displaces a killed one."""
        place = f"{socket.gethostname()} {self.destination.location}"
        return f"montecarlo-{hashlib.sha256(place.encode()).hexdigest()[:16]}"

    def runner(self) -> BatchRunner:
        """What solves and writes this run's batches."""
        return BatchRunner(IsolatedSolver(self.job), self.destination)

    def call_for(self, task: Task) -> tuple[Callable[..., Any], str]:
        """A function and its argument that amount to `solve_batch`.

        The scheduler unpickles them, and may lack this project or run another Python. So they are
        made of what Dask itself needs, and only a worker looks our function up.
        """
        from toolz import compose

        call = methodcaller("__call__", self.name, self.destination.token, pickle.dumps(task))
        return compose(call, pkgutil.resolve_name), f"{__name__}:{solve_batch.__name__}"


def setup_worker(name: str, content: bytes, dask_worker: Any) -> None:
    """Make a worker ready for a run."""
    setup, known = pickle.loads(content), dask_worker.extensions.get(name)
    if known is None or known.token != setup.destination.token:
        teardown_worker(name, dask_worker)
        dask_worker.extensions[name] = setup.runner()  # the worker closes it as it ends


def teardown_worker(name: str, dask_worker: Any) -> None:
    """End a worker's part in a run."""
    if extension := dask_worker.extensions.pop(name, None):
        extension.close()


def solve_batch(name: str, token: str, task: bytes) -> BatchResult | str:
    """The receipt, or this worker's address if its briefing has not come."""
    from distributed import get_worker

    worker, deadline = get_worker(), time.monotonic() + _BRIEFING_TIME
    while time.monotonic() < deadline:
        runner = worker.extensions.get(name)
        if runner is not None and runner.token == token:
            return runner.run(pickle.loads(task))
        time.sleep(0.02)
    return worker.address
