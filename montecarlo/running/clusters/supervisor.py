"""Looking after a queue's jobs.

Dask replaces a worker that it loses, but knows nothing of a job that never becomes one.
"""

import math
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from queue import SimpleQueue
from typing import Protocol

from montecarlo.display.amounts import duration
from montecarlo.running.clusters.queues import JobState, Phase, job_states, log_ending
from montecarlo.running.errors import Unfinished
from montecarlo.running.summary import printable

# In seconds:
_POLL_INTERVAL = 5.0  # between looks; the queue is asked only about jobs that are not connected
_SLOW_LOOK, _SETTLED = 30.0, 120.0  # once nothing has changed for so long, to spare the queue
_PATIENCE = 20.0  # after which a job's waiting is reported
_REMINDER = 1800.0  # before the same thing is reported again
_CONNECTING = 600.0  # that a running job has to connect
_LONGEST_PAUSE = 600.0  # before a job is replaced, when its predecessors keep failing
_CLOCK_ERROR = 600.0  # between this machine and the file server

_MAX_ROUNDS = 3  # of failures in a row, with no worker, after which the run stops
_MAX_LOSSES = 5  # of workers, for each job that is wanted, while no batch is finished
_REPLACED = "; another takes its place"


@dataclass(frozen=True)
class QueueJob:
    """`name` is Dask's, which reuses it. `number` is the queue's; a refused job has none."""

    name: str
    number: str | None
    submit_error: str = field(default="", compare=False)
    connected: bool = field(default=False, compare=False)
    has_worked: bool = field(default=False, compare=False)


class Jobs(Protocol):
    """A cluster's jobs."""

    def current(self) -> list[QueueJob]:
        """Those that are submitted, or were refused."""

    def withdraw(self, name: str) -> None:
        """Cancel a job. The cluster submits another if it wants one."""


class QueueSupervisor:
    """Reports jobs that wait or fail, has the failed ones replaced, and knows when to give up."""

    def __init__(self, kind: str, jobs: Jobs, logs: Path) -> None:
        self._kind, self._jobs, self._logs, self._began = kind, jobs, logs, time.time()
        self._news: SimpleQueue[str | Exception] = SimpleQueue()
        self._now = self._changed = self._asked = -math.inf
        self._phases: dict[QueueJob, tuple[Phase, float]] = {}  # and since when
        self._failed: dict[QueueJob, float] = {}  # and when to replace each
        self._worked: set[QueueJob] = set()
        self._told: dict[str, float] = {}
        self._rounds = self._losses = 0

    def news(self, workers: int, *, progressed: bool) -> Iterator[str]:
        """What the user should now be told; `Unfinished` if there is no point in waiting."""
        if progressed:
            self._losses = 0
        while not self._news.empty():
            if isinstance(item := self._news.get(), Exception):
                raise item
            yield item

    @contextmanager
    def on_duty(self) -> Iterator["QueueSupervisor"]:
        """Look now and then, in a thread, since a queue may be slow to answer."""
        stop = threading.Event()

        def keep_looking() -> None:
            try:
                while not stop.wait(_POLL_INTERVAL):
                    self.look(time.monotonic())
            except Exception as error:  # for the run to raise
                self._news.put(error)

        threading.Thread(target=keep_looking, name="montecarlo queue", daemon=True).start()
        try:
            yield self
        finally:
            stop.set()

    def look(self, now: float) -> None:
        """Ask the queue about the jobs that are not connected, and act on the answers."""
        self._now, jobs = now, self._jobs.current()
        if newcomers := {job for job in jobs if job.has_worked} - self._worked:
            self._worked |= newcomers
            self._rounds = 0
        absent = [job for job in jobs if not job.connected and job not in self._failed]
        settled = now - self._changed > _SETTLED and self._phases.keys() >= {*absent}
        if absent and not (settled and now - self._asked < _SLOW_LOOK):
            self._asked = now
            self._judge(absent, jobs)
        for job in [job for job, due in self._failed.items() if due <= now]:
            del self._failed[job]
            if job in jobs:
                self._jobs.withdraw(job.name)

    def _judge(self, absent: list[QueueJob], jobs: list[QueueJob]) -> None:
        states = job_states(self._kind, [job.number for job in absent if job.number])
        failures = {}
        for job in absent:
            if job.number is None:
                failures[job] = f"the queue refused a job: {job.submit_error}"
            elif job.has_worked and states[job.number].phase is Phase.ENDED:
                self._lose(job, states[job.number], len(jobs))
            elif failure := self._failure(job, states[job.number]):
                failures[job] = failure
        if failures:
            # A site that limits the jobs in its queue refuses further ones until those have run.
            queued = any(job.number for job in absent if job not in failures)
            at_a_limit = queued and not any(job.number for job in failures)
            self._fail(failures, go_on=at_a_limit or any(job.connected for job in jobs))

    def _failure(self, job: QueueJob, state: JobState) -> str | None:
        """What is wrong with a job; None if it may yet connect."""
        if job not in self._phases or self._phases[job][0] is not state.phase:
            self._phases[job], self._changed = (state.phase, self._now), self._now
        waited = self._now - self._phases[job][1]
        if state.phase is Phase.ENDED and waited:  # the second look gives its log time to arrive
            return f"ended before it connected ({state.reason})"
        if state.phase is Phase.HOPELESS:
            return f"can never start ({state.reason})"
        if state.phase is Phase.RUNNING and waited >= _CONNECTING:
            return f"ran for {duration(_CONNECTING)} without being connected"
        if state.phase is Phase.RUNNING and waited >= _PATIENCE:
            self._tell(job, "is running, but is not connected")
        elif waited >= _PATIENCE:
            self._tell(job, f"has not started ({state.reason})")
        return None

    def _lose(self, job: QueueJob, state: JobState, wanted: int) -> None:
        """Pre-emption and walltimes are ordinary, as long as batches get done."""
        self._losses += 1
        self._failed[job], what = self._now, f"has ended ({state.reason})"
        if self._losses >= _MAX_LOSSES * wanted:
            raise Unfinished(
                f"{self._losses} jobs in a row ended before any batch was finished; give them more "
                f"time or memory, or lower [run] batch_size. The last: {self._about(job, what)}"
            )
        self._tell(job, what, _REPLACED)

    def _fail(self, failures: dict[QueueJob, str], *, go_on: bool) -> None:
        """Jobs that fail together count once: one command may have cancelled them all."""
        self._rounds += 1
        if self._rounds >= _MAX_ROUNDS and not go_on:
            last = self._about(*failures.popitem())
            raise Unfinished(f"jobs failed {self._rounds} times in a row, and none works; {last}")
        pause = _SLOW_LOOK * max(0, self._rounds - _MAX_ROUNDS + 1) ** 2
        for job, what in failures.items():
            self._failed[job] = self._now + min(pause, _LONGEST_PAUSE)
            self._tell(job, what, _REPLACED)

    def _tell(self, job: QueueJob, what: str, sequel: str = "") -> None:
        """Once for all the jobs in the same plight."""
        if self._now - self._told.get(what, -math.inf) >= _REMINDER:
            self._told[what] = self._now
            self._news.put(self._about(job, what + sequel))

    def _about(self, job: QueueJob, what: str) -> str:
        if job.number:
            log = log_ending(job.number, self._logs, self._began - _CLOCK_ERROR)
            what = f"job {job.number} {what}{log}"
        return "\n".join(map(printable, what.splitlines()))
