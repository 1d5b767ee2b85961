"""Handing Dask a bounded number of tasks, and handing them out again if a worker is lost."""

import itertools
import logging
import time
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from contextlib import suppress
from dataclasses import dataclass
from queue import Empty, SimpleQueue
from typing import Any

from distributed import Client, Future, KilledWorker
from distributed.client import AllExit

from montecarlo.workers.clusters.supervisor import Monitor
from montecarlo.workers.errors import Warn
from montecarlo.workers.roster import REPLY_TIMEOUT, Roster
from montecarlo.workers.setup import NotSetUp, WorkerSetup, max_in_flight

_MAX_LOSSES = 5  # times that Dask may give a task up, each after several lost workers
_POLL_INTERVAL = 0.5  # seconds
_WORKERS_PER_SECOND = 200  # whose state is asked for, so that a large cluster is asked less often
_LOST = object()  # in place of a result


def _is_worth_logging(record: logging.LogRecord) -> bool:
    """Dask signals to itself with `AllExit`, which goes astray if a run is stopped in mid-fetch."""
    return not (record.exc_info and isinstance(record.exc_info[1], AllExit))


@dataclass
class _Attempt:
    task: Any
    position: int  # earlier tasks go first
    losses: int = 0
    workers: frozenset[str] = frozenset()  # the only ones that may take it, if any are named


class Dispatcher:
    """Runs tasks on workers that are set up once, so that the scheduler holds only small ones."""

    def __init__(
        self, client: Client, monitor: Monitor, setup: WorkerSetup, warn: Warn, *, is_local: bool
    ) -> None:
        self.roster = Roster(client, setup, warn, is_local=is_local)
        self._client = client
        self._monitor = monitor
        self._warn = warn
        self._setup = setup
        self._in_flight: dict[Future[Any], _Attempt] = {}
        self._completed: SimpleQueue[Future[Any]] = SimpleQueue()
        self._retries: deque[_Attempt] = deque()
        self._serial = itertools.count()
        self._next_poll = 0.0
        self._fetch_timeout = REPLY_TIMEOUT
        for name in ("asyncio", "tornado.application"):
            logging.getLogger(name).addFilter(_is_worth_logging)

    @property
    def threads(self) -> int:
        """How many tasks can run at once just now."""
        return sum(self.roster.threads.values())

    @property
    def capacity(self) -> int:
        """How many tasks the scheduler is given at a time just now."""
        return max_in_flight(self.threads)

    def run(self, next_task: Callable[[int], Any]) -> Iterator[tuple[Any, Any] | None]:
        """Yield each task with its result as it finishes, and None now and then while none does.

        `next_task(threads)` may have no task for now, and is then asked again after each result.
        """
        self._poll()
        yield None
        while True:
            self._poll()
            self._submit(next_task)
            if not self._in_flight:
                return
            finished = self._collect()
            for message in self._monitor.messages(self.threads, progressed=bool(finished)):
                self._warn(message)
            yield from finished
            if not finished:
                yield None

    def close(self) -> None:
        """Withdraw the tasks and end the solving processes, as far as the cluster still answers."""
        if self._client.status == "running":
            for future in self._in_flight:
                future.release()
            self.roster.close()

    def _poll(self) -> None:
        if time.monotonic() < self._next_poll:
            return
        self.roster.refresh()
        if self.roster.threads:
            with suppress(OSError, CancelledError):  # the next poll tries again
                self._withdraw_stranded()
        interval = max(_POLL_INTERVAL, len(self.roster.threads) / _WORKERS_PER_SECOND)
        self._next_poll = time.monotonic() + interval

    def _withdraw_stranded(self) -> None:
        """Take back the tasks that silent workers hold, or that no other worker may take."""
        roster = self.roster
        held = roster.ask("processing", workers=[*roster.silent]) if roster.silent else {}
        keys = {key for keys in held.values() for key in keys}
        for future, attempt in [*self._in_flight.items()]:
            is_barred = attempt.workers and attempt.workers.isdisjoint(roster.threads)
            if future.key in keys or is_barred:
                self._retries.append(self._in_flight.pop(future))
                future.release()

    def _submit(self, next_task: Callable[[int], Any]) -> None:
        while self._retries or len(self._in_flight) < self.capacity:
            if self._retries:
                attempt = self._retries.popleft()
            elif (task := next_task(self.threads)) is not None:
                attempt = _Attempt(task, next(self._serial))
            else:
                return
            self.roster.check_connection()
            # To Dask, a silent worker looks idle.
            attempt.workers = frozenset(self.roster.threads if self.roster.silent else ())
            future = self._client.submit(
                *self._setup.call_for(attempt.task),
                key=(f"montecarlo-{self._setup.token}", next(self._serial)),  # equal keys run once
                priority=-attempt.position,
                workers=[*attempt.workers] or None,
            )
            self._in_flight[future] = attempt
            future.add_done_callback(self._completed.put)

    def _collect(self) -> list[tuple[Any, Any]]:
        """Return the finished tasks and their results, and queue again those that were lost."""
        done = []
        with suppress(Empty):
            done.append(self._completed.get(timeout=_POLL_INTERVAL))
            while True:
                done.append(self._completed.get_nowait())
        finished = []
        for future, reply in self._fetch([f for f in done if f in self._in_flight]).items():
            attempt = self._in_flight.pop(future)
            future.release()
            if isinstance(reply, NotSetUp):
                self.roster.set_up_again(reply.address)
            elif isinstance(reply, KilledWorker):
                attempt.losses += 1
            elif isinstance(reply, BaseException):
                self.roster.refresh()  # so that a new worker which lacks the project is named
                self.roster.raise_errors()
                raise reply
            elif reply is not _LOST:
                finished.append((attempt.task, reply))
                continue
            if attempt.losses < _MAX_LOSSES:
                self._retries.append(attempt)
        return finished

    def _fetch(self, futures: "list[Future[Any]]") -> "dict[Future[Any], Any]":
        """Return what each task returned or raised. All results come in one round trip."""
        self.roster.check_connection()
        replies = {f: f.exception() if f.status == "error" else _LOST for f in futures}
        finished = [future for future in futures if future.status == "finished"]

        async def gather() -> list[Any]:
            return await self._client.gather(finished, asynchronous=True)

        try:
            # Without a limit, a result that is lost just now would be awaited until it is redone.
            if finished:
                results = self._client.sync(gather, callback_timeout=self._fetch_timeout)
                replies |= zip(finished, results, strict=True)
        except (OSError, CancelledError, KilledWorker):
            self._fetch_timeout *= 2  # or else the line is slow, and no result would ever arrive
        return replies
