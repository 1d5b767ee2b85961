"""What the client calls on Dask's workers."""

import hashlib
import socket
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

from montecarlo.running.batches import BatchRunner, Destination
from montecarlo.running.isolation.solving import IsolatedSolver


@dataclass(frozen=True)
class Briefing:
    """All that a worker is told of a run. Only its solving processes unpack the model."""

    packed_service: bytes
    statuses: list[str]
    time_limit: float
    destination: Destination

    @property
    def name(self) -> str:
        """The same for each run on one store, so that a resumed run displaces a killed one."""
        place = f"{socket.gethostname()} {self.destination.location}"
        return f"montecarlo-{hashlib.sha256(place.encode()).hexdigest()[:16]}"

    def runner(self) -> BatchRunner:
        """What solves and writes this run's batches."""
        solver = IsolatedSolver(self.packed_service, self.statuses, self.time_limit)
        return BatchRunner(solver, self.destination)


class RemoteFunctions(NamedTuple):
    """See `remote_functions`."""

    identify: Callable[[], str]
    brief: Callable[..., None]
    solve_batch: Callable[..., Any]
    dismiss: Callable[..., None]


def remote_functions() -> RemoteFunctions:
    """Functions that are sent as code, because they are nested and use no global of ours.

    So the scheduler needs no copy of this project, and a worker that lacks one can say so.
    """

    def identify() -> str:
        try:
            from montecarlo.running.release import release

            return release()
        except ImportError as error:
            return f"not installed ({error})"

    def dismiss(name: str, dask_worker: Any) -> None:
        if extension := dask_worker.extensions.pop(name, None):
            extension.close()

    def brief(name: str, content: bytes, dask_worker: Any) -> None:
        import pickle

        briefing, known = pickle.loads(content), dask_worker.extensions.get(name)
        if known is None or known.token != briefing.destination.token:
            dismiss(name, dask_worker)
            dask_worker.extensions[name] = briefing.runner()  # the worker closes it as it ends

    def solve_batch(name: str, token: str, task: bytes) -> Any:
        """The receipt, or this worker's address if its briefing has not come."""
        import pickle
        import time

        from distributed import get_worker

        worker = get_worker()
        for _ in range(100):
            runner = worker.extensions.get(name)
            if runner is not None and runner.token == token:
                return runner.run(pickle.loads(task))
            time.sleep(0.02)
        return worker.address

    return RemoteFunctions(identify, brief, solve_batch, dismiss)
