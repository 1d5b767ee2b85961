"""Who solves a run's batches: this process, one child, or a cluster that starts when needed."""

from collections.abc import Generator, Iterator
from contextlib import ExitStack, closing

from montecarlo.planning.batching import is_quick
from montecarlo.running.batches import BatchResult, BatchRunner, Destination, Task
from montecarlo.running.clusters.resources import Connection, Resources
from montecarlo.running.isolation.solving import DirectSolver, PackedJob
from montecarlo.running.remote import WorkerSetup
from montecarlo.running.vetting import differences
from montecarlo.running.work import Warn, Workload

_MIN_CLUSTER_WORK = 5.0  # seconds of work on one core; starting a local cluster takes about half


class Executor:
    """`workers` is how many draws can be solved at once just now."""

    def __init__(self, resources: Resources, warn: Warn) -> None:
        self.workers = 0
        self._resources, self._warn, self._stack = resources, warn, ExitStack()
        self._connection: Connection | None = None
        self._met: list[dict[str, str]] = []

    def solve(self, work: Workload, destination: Destination) -> Generator[BatchResult | None]:
        """Receipts as batches finish, and None now and then while none does."""
        job, tasks, left = work.plan.job, work.tasks(), len(work.batches)
        if self._resources.workers == 0:
            yield from self._one_by_one(BatchRunner(DirectSolver(job), destination), tasks)
            return
        setup = WorkerSetup(PackedJob.of(job), destination)
        if self._resources.is_local and not self._connection and (left == 1 or is_quick(job)):
            # The first batches do not wait for Dask, and show whether it is worth starting.
            with closing(setup.runner()) as runner:
                for count, receipt in enumerate(self._one_by_one(runner, tasks)):
                    yield receipt
                    left -= bool(receipt)
                    seconds = receipt.solving + receipt.writing if receipt else 0.0
                    starting = 1.0 if count == 1 else 0.0  # the child's own start, about
                    if left > 1 and left * (seconds - starting) > _MIN_CLUSTER_WORK:
                        break
        if left:
            yield from self._on_cluster(work, setup, tasks, left)

    def close(self) -> None:
        """Stop whatever was started."""
        self._stack.close()

    def _one_by_one(
        self, runner: BatchRunner, tasks: Iterator[Task]
    ) -> Iterator[BatchResult | None]:
        self.workers = 1
        yield None
        for task in tasks:
            yield runner.run(task)

    def _on_cluster(
        self, work: Workload, setup: WorkerSetup, tasks: Iterator[Task], batches: int
    ) -> Iterator[BatchResult | None]:
        from montecarlo.running.dispatch import Dispatcher  # Dask is slow to import

        if self._connection is None:
            self._connection = self._stack.enter_context(self._resources.connect(batches))
        client, watch = self._connection.client, self._connection.watch
        with closing(Dispatcher(client, setup, vetting=not self._resources.is_local)) as crew:
            for receipt in crew.run(tasks):
                self.workers = crew.threads
                while crew.libraries:
                    self._meet(work, crew.libraries.pop())
                for text in watch.news(self.workers, progressed=receipt is not None):
                    self._warn(text)
                yield receipt

    def _meet(self, work: Workload, libraries: dict[str, str]) -> None:
        if libraries in self._met:
            return
        self._met.append(libraries)
        work.record_workers(libraries)
        if other := differences(libraries):
            self._warn(f"a worker has {other}; the last digits may depend on who solves a draw")
