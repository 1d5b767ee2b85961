"""Choosing where batches are solved: in this process, in one child, or on a cluster."""

from collections.abc import Generator, Iterator
from contextlib import ExitStack, closing
from typing import Any

from montecarlo.planning.batching import is_quick
from montecarlo.release import numerical_libraries
from montecarlo.running.clusters.resources import Resources
from montecarlo.running.clusters.supervisor import Monitor
from montecarlo.running.errors import Warn
from montecarlo.running.isolation.solving import DirectSolver, PackedJob
from montecarlo.running.worker import BatchResult, BatchRunner, Destination, Task, WorkerSetup
from montecarlo.running.workload import Workload
from solvers.interface.errors import listed

_MIN_CLUSTER_WORK = 5.0  # seconds on one core; starting a local cluster takes about half
_CHILD_START_TIME = 1.0  # seconds, roughly


class Executor:
    """Solves a run's batches. It starts a cluster only when one is needed, and then keeps it."""

    def __init__(self, resources: Resources, warn: Warn) -> None:
        self.workers = 0  # how many draws can be solved at once just now
        self._resources = resources
        self._warn = warn
        self._stack = ExitStack()
        self._connection: tuple[Any, Monitor] | None = None  # a client, and its monitor
        self._libraries_seen: list[dict[str, str]] = []

    def solve(self, workload: Workload, token: str) -> Generator[BatchResult | None]:
        """Yield each batch's result as it finishes, and None now and then while none does."""
        job = workload.plan.job
        destination = Destination(workload.location, token, workload.plan.batch_arrays)
        tasks = workload.tasks()
        if self._resources.workers == 0:
            yield from self._serially(BatchRunner(DirectSolver(job), destination), tasks)
            return
        setup = WorkerSetup(PackedJob.of(job), destination)
        left = len(workload.batches)
        if self._resources.is_local and not self._connection and (left == 1 or is_quick(job)):
            # The first batches do not wait for Dask, and show whether it is worth starting.
            start_time = _CHILD_START_TIME
            with closing(setup.runner()) as runner:
                for result in self._serially(runner, tasks):
                    yield result
                    if result:
                        left -= 1
                        seconds = result.solving + result.writing - start_time
                        start_time = 0.0
                        if left > 1 and left * seconds > _MIN_CLUSTER_WORK:
                            break
        if left:
            yield from self._on_cluster(workload, setup, tasks, left)

    def close(self) -> None:
        """Stop any cluster that was started."""
        self._stack.close()

    def _serially(self, runner: BatchRunner, tasks: Iterator[Task]) -> Iterator[BatchResult | None]:
        self.workers = 1
        yield None
        yield from map(runner.run, tasks)

    def _on_cluster(
        self, workload: Workload, setup: WorkerSetup, tasks: Iterator[Task], batches: int
    ) -> Iterator[BatchResult | None]:
        from montecarlo.running.dispatch import Dispatcher  # Dask is slow to import

        if self._connection is None:
            self._connection = self._stack.enter_context(self._resources.connect(batches))
        client, monitor = self._connection
        dispatcher = Dispatcher(client, setup, self._warn, is_local=self._resources.is_local)
        with closing(dispatcher):
            for finished in dispatcher.run(lambda: next(tasks, None)):
                result = finished[1] if finished else None
                self.workers = dispatcher.threads
                while not dispatcher.roster.libraries.empty():
                    self._record_libraries(workload, dispatcher.roster.libraries.get())
                for message in monitor.messages(self.workers, progressed=result is not None):
                    self._warn(message)
                yield result

    def _record_libraries(self, workload: Workload, libraries: dict[str, str]) -> None:
        if libraries in self._libraries_seen:
            return
        self._libraries_seen.append(libraries)
        workload.record_libraries(libraries)
        here = numerical_libraries()
        if others := [f"{k} {v} (here {here[k]})" for k, v in libraries.items() if v != here[k]]:
            self._warn(
                f"a worker has {listed(others)}; the last digits may depend on who solves a draw"
            )
