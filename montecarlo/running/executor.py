"""Choosing where tasks are carried out: in this process, in one child, or on a cluster."""

import pickle
import time
from collections.abc import Generator, Iterator, Sequence
from contextlib import closing
from dataclasses import replace
from functools import partial
from itertools import chain, islice
from typing import Any

from montecarlo.planning.batching import is_quick
from montecarlo.release import numerical_libraries
from montecarlo.running.backlog import Backlog
from montecarlo.running.isolation.solving import DirectSolver, PackedJob
from montecarlo.running.worker import (
    BatchResult,
    BatchRunner,
    Check,
    Destination,
    Merge,
    Solve,
    isolated_runner,
)
from montecarlo.running.workload import Workload
from montecarlo.store.batches import damaged_files
from montecarlo.store.lock import Lease
from montecarlo.store.reader import StoreReader
from montecarlo.workers.connection import Connection
from montecarlo.workers.errors import Unfinished, Warn, writing_to
from montecarlo.workers.setup import Runner, WorkerSetup
from solvers.interface.errors import listed

_MIN_CLUSTER_WORK = 5.0  # seconds on one core; starting a local cluster takes about half
_CHILD_START_TIME = 1.0  # seconds, roughly
_FILES_PER_CHECK = 200

Replies = Generator[tuple[Any, Any] | None]  # tasks with their results, and None now and then


class Executor:
    """Carries out a run's tasks, and does itself what a worker cannot for want of the store."""

    def __init__(self, connection: Connection, lease: Lease, warn: Warn) -> None:
        self.workers = 0  # how many draws can be solved at once just now
        self._connection = connection
        self._resources = connection.resources
        self._lease = lease
        self._warn = warn
        self._libraries_seen: list[dict[str, str]] = []

    def solve(self, workload: Workload, stored: StoreReader) -> Generator[BatchResult | None]:
        """Solve and save the pending draws. Yield each task's result, and None now and then."""
        plan = workload.plan
        backlog = Backlog(stored, plan.draws, plan.job.group_size)
        token, sample = self._lease.record.token, pickle.dumps(plan.draws.sample)
        store = Destination(stored.location, stored.batch_arrays, token, sample)
        with closing(self._replies(workload, store, backlog)) as replies:
            for finished in replies:
                self.check_lease()
                match finished:
                    case (Solve() as task, result):
                        result = _write_for_worker(store, result)
                        backlog.accept(task, result)
                        yield result
                        continue
                    case (Merge(parts), is_merged) if not is_merged:
                        _merge_for_worker(store, parts)
                yield None
        with writing_to(store.location):
            store.merge_leftovers()  # of tasks that were given up, or were carried out twice

    def damaged(self, workload: Workload, groups: Iterator[list[str]]) -> Iterator[str]:
        """Read some files, on the workers if they are a cluster's; yield the damaged ones."""
        location = workload.location
        if self._resources.is_local:
            for keys in groups:
                yield from damaged_files(location, keys)
            return
        store = Destination(location, {}, self._lease.record.token, b"")
        runner = partial(isolated_runner, PackedJob.of(workload.plan.job), store)
        tasks = map(Check, _regrouped(groups))
        unchecked = set()

        def next_task(_: int) -> Check | None:
            if task := next(tasks, None):
                unchecked.add(task)
            return task

        with self._connection.dispatcher(WorkerSetup(str(location), runner), 1) as dispatcher:
            for task, damaged in filter(None, dispatcher.run(next_task)):
                if damaged is not None:
                    unchecked.remove(task)
                    yield from damaged
        for task in unchecked:
            yield from damaged_files(location, task.keys)

    def check_lease(self) -> None:
        """Raise `Unfinished` if the store is no longer this run's."""
        if self._lease.is_lost:
            raise Unfinished(f"{self._lease.location} was deleted, or another run has taken it")

    def _replies(self, workload: Workload, store: Destination, backlog: Backlog) -> Replies:
        job = workload.plan.job
        if self._resources.workers == 0:
            yield from self._serially(BatchRunner(DirectSolver(job), store), backlog)
            return
        make_runner = partial(isolated_runner, PackedJob.of(job), store)
        is_new = self._resources.is_local and not self._connection.is_open
        if is_new and (len(backlog) == 1 or is_quick(job)):
            # The first tasks do not wait for Dask, and show whether it is worth starting.
            start_time = _CHILD_START_TIME
            with closing(make_runner()) as runner:
                for finished in self._serially(runner, backlog):
                    yield finished
                    if finished and isinstance(result := finished[1], BatchResult):
                        seconds = result.solving + result.writing - start_time
                        start_time = 0.0
                        draws = result.stop - finished[0].draws.start
                        if backlog.left > 1 and backlog.left * seconds > _MIN_CLUSTER_WORK * draws:
                            break
        if backlog:
            yield from self._on_cluster(
                workload, WorkerSetup(str(store.location), make_runner), backlog
            )

    def _serially(self, runner: Runner, backlog: Backlog) -> Replies:
        self.workers = 1
        yield None
        while task := backlog.next_task(1):
            yield task, runner.run(task)

    def _on_cluster(self, workload: Workload, setup: WorkerSetup, backlog: Backlog) -> Replies:
        with self._connection.dispatcher(setup, max(1, backlog.left)) as dispatcher:
            for finished in dispatcher.run(backlog.next_task):
                self.workers = dispatcher.threads
                while not dispatcher.roster.libraries.empty():
                    self._record_libraries(workload, dispatcher.roster.libraries.get())
                yield finished

    def _record_libraries(self, workload: Workload, libraries: dict[str, str]) -> None:
        if libraries in self._libraries_seen:
            return
        self._libraries_seen.append(libraries)
        with writing_to(workload.location):
            workload.record_libraries(libraries)
        here = numerical_libraries()
        if others := [f"{k} {v} (here {here[k]})" for k, v in libraries.items() if v != here[k]]:
            self._warn(
                f"a worker has {listed(others)}; the last digits may depend on who solves a draw"
            )


def _write_for_worker(store: Destination, result: BatchResult) -> BatchResult:
    """Write the files that a worker could not, and add the time for that to its result."""
    if not result.unwritten:
        return result
    start = time.perf_counter()
    with writing_to(store.location):
        store.write(result.unwritten)
    return replace(result, writing=result.writing + time.perf_counter() - start)


def _merge_for_worker(store: Destination, parts: Sequence[range]) -> None:
    with writing_to(store.location):
        if files := store.merged_files(parts):
            store.write(files)
            store.remove_parts(parts)


def _regrouped(groups: Iterator[list[str]]) -> Iterator[tuple[str, ...]]:
    keys = chain.from_iterable(groups)
    while group := tuple(islice(keys, _FILES_PER_CHECK)):
        yield group
