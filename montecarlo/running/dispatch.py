"""Checking Dask's workers as they come and go, and handing them a bounded number of tasks."""

import itertools
import pickle
import platform
import time
from collections import Counter, deque
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import CancelledError
from contextlib import suppress
from queue import Empty, SimpleQueue
from typing import Any

from distributed import Client, Future, KilledWorker

from montecarlo.release import numerical_libraries, release
from montecarlo.running.errors import Unfinished
from montecarlo.running.worker import BatchResult, Task, WorkerSetup, setup_worker, teardown_worker
from solvers.interface.errors import InputError

_TASKS_PER_THREAD = 2  # one running and one ready
_SPARE_TASKS = 16  # these also make an adaptive cluster grow
_MAX_LOSSES = 5  # times that Dask may give a batch up, each after several lost workers
_MAX_LISTED = 5
# In seconds:
_POLL_INTERVAL = 0.5
_REPLY_TIMEOUT = 10.0  # after which workers are asked again later
_TEARDOWN_TIMEOUT = 3.0


def max_in_flight(threads: int) -> int:
    """Return how many tasks the scheduler is given at a time."""
    return _TASKS_PER_THREAD * threads + _SPARE_TASKS


class Dispatcher:
    """Sets each worker up once, when it joins, so that the scheduler holds only small tasks."""

    def __init__(self, client: Client, setup: WorkerSetup, *, is_local: bool) -> None:
        self.threads = 0
        self.libraries: list[dict[str, str]] = []  # of each worker whose versions were checked
        self._client = client
        self._setup = setup
        self._is_local = is_local
        self._ready: set[str] = set()
        self._in_flight: dict[Future[Any], Task] = {}
        self._completed: SimpleQueue[Future[Any]] = SimpleQueue()
        self._retries: deque[Task] = deque()
        self._losses: Counter[int] = Counter()
        self._serial = itertools.count()
        self._next_poll = 0.0
        self._fetch_timeout = _REPLY_TIMEOUT

    def run(self, tasks: Iterator[Task]) -> Iterator[BatchResult | None]:
        """Yield each batch's result as it finishes, and None now and then while none does."""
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
            self._call(teardown_worker, None, self._setup.name, timeout=_TEARDOWN_TIMEOUT)

    def _poll_workers(self) -> None:
        if time.monotonic() < self._next_poll:
            return
        self._check_connection()
        with suppress(OSError, CancelledError):  # either it passes, or the connection is lost
            threads = self._client.nthreads(callback_timeout=_REPLY_TIMEOUT)
            self.threads = sum(threads.values())
            self._ready &= threads.keys()
            if joined := sorted(threads.keys() - self._ready):
                self._set_up(joined)
        self._next_poll = time.monotonic() + _POLL_INTERVAL

    def _check_connection(self) -> None:
        if self._client.status != "running":
            raise Unfinished("the connection to the scheduler was lost")

    def _set_up(self, workers: list[str]) -> None:
        if not self._is_local:
            libraries = check_versions(workers, self._call)
            self.libraries += libraries.values()
            workers = list(libraries)
        pickled = pickle.dumps(self._setup)
        timeout = _REPLY_TIMEOUT + len(pickled) * len(workers) / 1e6  # a megabyte a second
        replies = self._call(setup_worker, workers, self._setup.name, pickled, timeout=timeout)
        for worker, reply in replies.items():
            if not isinstance(reply, Exception):
                self._ready.add(worker)
            elif not isinstance(reply, OSError):  # that would be a worker that has just gone
                raise reply

    def _call(
        self, function: Any, workers: list[str] | None, *args: Any, timeout: float = _REPLY_TIMEOUT
    ) -> dict[str, Any]:
        """Call a function on some workers, or on all; return each one's result or exception."""
        if workers == []:
            return {}
        return self._client.run(
            function, *args, workers=workers, on_error="return", callback_timeout=timeout
        )

    def _submit(self, tasks: Iterator[Task]) -> None:
        token = self._setup.destination.token
        while len(self._in_flight) < max_in_flight(self.threads):
            task = self._retries.popleft() if self._retries else next(tasks, None)
            if task is None:
                return
            self._check_connection()
            key = (f"montecarlo-{token}", next(self._serial))  # Dask runs equal keys only once
            future = self._client.submit(*self._setup.call_for(task), key=key, priority=-task.batch)
            self._in_flight[future] = task
            future.add_done_callback(self._completed.put)

    def _collect(self, future: "Future[Any]") -> BatchResult | None:
        """Return a task's result, or queue it again if it has none through no fault of its own."""
        task = self._in_flight.pop(future)
        reply = self._fetch(future)
        future.release()
        if isinstance(reply, BatchResult):
            return reply
        if isinstance(reply, str):  # the address of a worker that was not set up in time
            self._ready.discard(reply)
        elif isinstance(reply, KilledWorker):
            self._losses[task.batch] += 1
        elif isinstance(reply, BaseException):
            self._next_poll = 0.0  # so that a new worker which lacks the project is named as such
            self._poll_workers()
            raise reply
        if self._losses[task.batch] < _MAX_LOSSES:
            self._retries.append(task)
        return None

    def _fetch(self, future: "Future[Any]") -> Any:
        """Return what a task returned or raised, or None if that was lost with its worker."""
        self._check_connection()
        if future.status == "error":
            return future.exception()
        if future.status != "finished":
            return None
        try:
            # Without a limit, a result that is lost just now would be awaited until it is redone.
            return future.result(timeout=self._fetch_timeout)
        except KilledWorker as error:
            return error
        except (OSError, CancelledError):
            self._fetch_timeout *= 2  # or else the line is slow, and no result would ever arrive
            return None


def check_versions(
    workers: list[str], call: Callable[[Callable[[], Any], list[str]], Mapping[str, Any]]
) -> dict[str, dict[str, str]]:
    """Refuse workers that run other code; return the numerical libraries of those that reply.

    `call(function, workers)` returns each worker's result or exception. Python's version is asked
    for first, through the standard library: another minor version may crash on our compiled code.
    """

    def ask(function: Callable[[], Any], workers: list[str]) -> dict[str, Any]:
        return {
            worker: f"not installed ({reply})" if isinstance(reply, Exception) else reply
            for worker, reply in call(function, workers).items()
            if not isinstance(reply, OSError)  # from a worker that has just gone
        }

    here = platform.python_version()
    pythons = ask(platform.python_version, workers)
    if others := {w: f"Python {v}" for w, v in pythons.items() if _minor(v) != _minor(here)}:
        remedy = f"Start the workers with Python {_minor(here)}, or this command with theirs"
        raise _mismatch(f"Python {here}", "another minor version", others, remedy)
    releases = ask(release, list(pythons))
    if others := {worker: text for worker, text in releases.items() if text != release()}:
        remedy = "Install the same version on every worker, and restart them"
        raise _mismatch(f"trade-montecarlo {release()}", "another version or none", others, remedy)
    libraries = ask(numerical_libraries, list(releases))
    return {worker: reply for worker, reply in libraries.items() if isinstance(reply, dict)}


def _minor(version: str) -> str:
    return ".".join(version.split(".")[:2])


def _mismatch(ours: str, theirs: str, workers: Mapping[str, str], remedy: str) -> InputError:
    lines = "".join(f"\n  {name}: {text}" for name, text in list(workers.items())[:_MAX_LISTED])
    verb = "has" if len(workers) == 1 else "have"
    return InputError(
        f"this is {ours}, but {len(workers)} of the workers {verb} {theirs}:{lines}\n{remedy}"
    )
