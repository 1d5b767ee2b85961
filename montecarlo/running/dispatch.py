"""Handing tasks to Dask, a bounded number at a time, through whatever befalls the workers."""

import itertools
import pickle
import time
from collections import Counter, deque
from collections.abc import Iterator
from concurrent.futures import CancelledError
from contextlib import suppress
from queue import Empty, SimpleQueue
from typing import Any

from distributed import Client, Future, KilledWorker

from montecarlo.running.batches import BatchResult, Task
from montecarlo.running.errors import Unfinished
from montecarlo.running.remote import WorkerSetup, setup_worker, teardown_worker
from montecarlo.running.vetting import check_versions

_TASKS_PER_THREAD = 2  # one running and one ready
_SPARE_TASKS = 16  # these also make an adaptive cluster grow
_POLL_INTERVAL = 0.5  # seconds between looks at which workers there are
_MAX_LOSSES = 5  # times that Dask may give a batch up, each after several lost workers
_ANSWER_TIME = 10.0  # seconds that workers have to answer before they are asked again later
_FAREWELL_TIME = 3.0


def max_in_flight(threads: int) -> int:
    """How many tasks the scheduler has at any time."""
    return _TASKS_PER_THREAD * threads + _SPARE_TASKS


class Dispatcher:
    """Briefs each worker once, whenever it joins. The scheduler holds nothing but small tasks."""

    def __init__(self, client: Client, setup: WorkerSetup, *, vetting: bool) -> None:
        self.threads = 0
        self.libraries: list[dict[str, str]] = []  # of each worker that was vetted
        self._client, self._setup, self._vetting = client, setup, vetting
        self._ready: set[str] = set()
        self._in_flight: dict[Future[Any], Task] = {}
        self._completed: SimpleQueue[Future[Any]] = SimpleQueue()
        self._retries: deque[Task] = deque()
        self._losses: Counter[int] = Counter()
        self._serial = itertools.count()
        self._next_poll, self._fetch_time = 0.0, _ANSWER_TIME

    def run(self, tasks: Iterator[Task]) -> Iterator[BatchResult | None]:
        """Receipts as batches finish, and None now and then while none does."""
        self._poll_workers()
        yield None
        while True:
            self._poll_workers()
            self._submit(tasks)
            if not self._in_flight:
                return
            try:
                future = self._completed.get(timeout=_POLL_INTERVAL)
            except Empty:
                yield None
            else:
                yield self._collect(future)

    def close(self) -> None:
        """Withdraw the tasks and end the solving processes, as far as the cluster still answers."""
        if self._client.status != "running":
            return
        for future in self._in_flight:
            future.release()
        with suppress(OSError, CancelledError):
            self._ask(teardown_worker, self._setup.name, timeout=_FAREWELL_TIME)

    def _poll_workers(self) -> None:
        if time.monotonic() < self._next_poll:
            return
        self._check_connection()
        with suppress(OSError, CancelledError):  # either it passes, or the connection is lost
            threads = self._client.nthreads(callback_timeout=_ANSWER_TIME)
            self.threads = sum(threads.values())
            self._ready &= threads.keys()
            if newcomers := sorted(threads.keys() - self._ready):
                self._set_up(self._vetted(newcomers) if self._vetting else newcomers)
        self._next_poll = time.monotonic() + _POLL_INTERVAL

    def _check_connection(self) -> None:
        if self._client.status != "running":
            raise Unfinished("the connection to the scheduler was lost")

    def _vetted(self, workers: list[str]) -> list[str]:
        """Those that answer; an `InputError` if any runs other code than this process."""
        found = check_versions(
            workers, lambda what, whom: self._ask(what, workers=whom, timeout=_ANSWER_TIME)
        )
        self.libraries += found.values()
        return list(found)

    def _set_up(self, workers: list[str]) -> None:
        if not workers:
            return
        content = pickle.dumps(self._setup)
        patience = _ANSWER_TIME + len(content) * len(workers) / 1e6  # a megabyte a second
        arguments = (self._setup.name, content)
        answers = self._ask(setup_worker, *arguments, workers=workers, timeout=patience)
        for worker, answer in answers.items():
            if not isinstance(answer, Exception):
                self._ready.add(worker)
            elif not isinstance(answer, OSError):  # that would be a worker that has just gone
                raise answer

    def _ask(
        self, function: Any, *arguments: Any, workers: list[str] | None = None, timeout: float
    ) -> dict[str, Any]:
        return self._client.run(
            function, *arguments, workers=workers, on_error="return", callback_timeout=timeout
        )

    def _submit(self, tasks: Iterator[Task]) -> None:
        token = self._setup.destination.token
        while len(self._in_flight) < max_in_flight(self.threads):
            task = self._retries.popleft() if self._retries else next(tasks, None)
            if task is None:
                return
            self._check_connection()
            key = (f"montecarlo-{token}", next(self._serial))  # Dask runs equal keys only once
            call = self._setup.call_for(task)
            future = self._client.submit(*call, key=key, priority=-task.batch)
            self._in_flight[future] = task
            future.add_done_callback(self._completed.put)

    def _collect(self, future: "Future[Any]") -> BatchResult | None:
        """A task's receipt. If it has none through no fault of the model, it is tried again."""
        task = self._in_flight.pop(future)
        answer = self._answer(future)
        future.release()
        if isinstance(answer, BatchResult):
            return answer
        if isinstance(answer, str):  # the address of a worker that was not briefed in time
            self._ready.discard(answer)
        elif isinstance(answer, KilledWorker):
            self._losses[task.batch] += 1
        elif isinstance(answer, BaseException):
            self._next_poll = 0.0  # a newcomer that lacks the project is named as such
            self._poll_workers()
            raise answer
        if self._losses[task.batch] < _MAX_LOSSES:
            self._retries.append(task)
        return None

    def _answer(self, future: "Future[Any]") -> Any:
        """What the task returned or raised; None if that went down with its worker."""
        self._check_connection()
        if future.status == "error":
            return future.exception()
        if future.status != "finished":
            return None
        try:
            # Without a limit, a result that is lost just now would be awaited until it is redone.
            return future.result(timeout=self._fetch_time)
        except KilledWorker as error:
            return error
        except (OSError, CancelledError):
            self._fetch_time *= 2  # or else the line is slow, and no result would ever arrive
            return None
