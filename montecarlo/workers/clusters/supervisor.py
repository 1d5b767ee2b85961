"""Watching a cluster, so that a run never waits in silence for workers that will not come."""

import math
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from queue import SimpleQueue

from montecarlo.display.terminal import duration
from montecarlo.workers.clusters.queues import (
    DaskJobs,
    JobState,
    Phase,
    QueueJob,
    job_states,
    log_tail,
)
from montecarlo.workers.errors import Unfinished, printable

# In seconds:
_NO_WORKER_WARNING = 30.0
_POLL_INTERVAL = 5.0  # the queue is asked only about jobs that are not connected
_SLOW_POLL_INTERVAL, _SLOW_POLL_AFTER = 30.0, 120.0  # once nothing changes, to spare the queue
_WAIT_WARNING = 20.0  # after which a job's waiting is reported
_REMINDER_INTERVAL = 1800.0  # before the same thing is reported again
_CONNECT_TIMEOUT = 600.0  # for a job that is running
_MAX_BACKOFF = 600.0  # before a job is replaced, when its predecessors keep failing
_MAX_CLOCK_SKEW = 600.0  # between this machine and the file server

_MAX_FAILED_ROUNDS = 3  # in a row, with no worker, after which the run stops
_MAX_LOSSES = 5  # of workers, for each job that is wanted, while no batch is finished
_REPLACED = "; another takes its place"


class WorkerMonitor:
    """Reports a lack of workers that the run cannot replace, and gives up after `timeout`."""

    def __init__(self, advice: str, timeout: float = math.inf) -> None:
        self._advice = advice
        self._timeout = timeout
        self._last_seen = time.monotonic()
        self._has_warned = False

    def messages(self, workers: int, *, progressed: bool) -> Iterator[str]:
        """Yield what the user should now be told; raise `Unfinished` if waiting is pointless."""
        if workers or progressed:
            self._last_seen = time.monotonic()
            self._has_warned = False
        waited = time.monotonic() - self._last_seen
        message = f"there has been no worker for {duration(waited)}; {self._advice}"
        if waited >= self._timeout:
            raise Unfinished(message)
        if waited >= _NO_WORKER_WARNING and not self._has_warned:
            self._has_warned = True
            yield message


class QueueSupervisor:
    """Reports a queue's jobs that wait or fail, replaces the failed ones, and may give up.

    Dask replaces a worker that it loses, but knows nothing of a job that never becomes one.
    """

    def __init__(self, kind: str, jobs: DaskJobs) -> None:
        self._kind = kind
        self._jobs = jobs
        self._log_folder = jobs.log_folder
        self._start = time.time()
        self._messages: SimpleQueue[str | Exception] = SimpleQueue()
        self._now = self._last_change = self._last_query = -math.inf
        self._phases: dict[QueueJob, tuple[Phase, float]] = {}  # and since when
        self._replace_at: dict[QueueJob, float] = {}  # for the jobs that have failed
        self._reported_at: dict[str, float] = {}
        self._ever_connected: set[QueueJob] = set()
        self._failed_rounds = self._losses = 0

    def messages(self, workers: int, *, progressed: bool) -> Iterator[str]:
        """Yield what the user should now be told; raise `Unfinished` if waiting is pointless."""
        if progressed:
            self._losses = 0
        while not self._messages.empty():
            message = self._messages.get()
            if isinstance(message, Exception):
                raise message
            yield message

    @contextmanager
    def polling(self) -> Iterator["QueueSupervisor"]:
        """Poll in a thread, since a queue may be slow to answer."""
        stop = threading.Event()

        def keep_polling() -> None:
            try:
                while not stop.wait(_POLL_INTERVAL):
                    self.poll(time.monotonic())
            except Exception as error:  # for the run to raise
                self._messages.put(error)

        threading.Thread(target=keep_polling, name="montecarlo queue", daemon=True).start()
        try:
            yield self
        finally:
            stop.set()

    def poll(self, now: float) -> None:
        """Ask the queue about the jobs that are not connected, and act on the answers."""
        self._now = now
        jobs = self._jobs.current()
        if joined := {job for job in jobs if job.has_worked} - self._ever_connected:
            self._ever_connected |= joined
            self._failed_rounds = 0
        absent = [job for job in jobs if not job.connected and job not in self._replace_at]
        is_settled = now - self._last_change > _SLOW_POLL_AFTER and self._phases.keys() >= {*absent}
        if absent and not (is_settled and now - self._last_query < _SLOW_POLL_INTERVAL):
            self._last_query = now
            self._check_absent(absent, jobs)
        for job in [job for job, due in self._replace_at.items() if due <= now]:
            del self._replace_at[job]
            if job in jobs:
                self._jobs.cancel(job.name)

    def _check_absent(self, absent: list[QueueJob], jobs: list[QueueJob]) -> None:
        states = job_states(self._kind, [job.number for job in absent if job.number])
        failures = {}
        for job in absent:
            if job.number is None:
                failures[job] = f"the queue refused a job: {job.submit_error}"
            elif job.has_worked and states[job.number].phase is Phase.ENDED:
                self._handle_loss(job, states[job.number], len(jobs))
            elif failure := self._diagnose(job, states[job.number]):
                failures[job] = failure
        if failures:
            # A site that limits the jobs in its queue refuses further ones until those have run.
            has_queued = any(job.number for job in absent if job not in failures)
            is_at_limit = has_queued and not any(job.number for job in failures)
            self._handle_failures(failures, go_on=is_at_limit or any(job.connected for job in jobs))

    def _diagnose(self, job: QueueJob, state: JobState) -> str | None:
        """Return what is wrong with a job, or None if it may yet connect."""
        if job not in self._phases or self._phases[job][0] is not state.phase:
            self._phases[job] = state.phase, self._now
            self._last_change = self._now
        waited = self._now - self._phases[job][1]
        if state.phase is Phase.ENDED and waited:  # the second poll gives its log time to arrive
            return f"ended before it connected ({state.reason})"
        if state.phase is Phase.UNSCHEDULABLE:
            return f"can never start ({state.reason})"
        if state.phase is Phase.RUNNING and waited >= _CONNECT_TIMEOUT:
            return f"ran for {duration(_CONNECT_TIMEOUT)} without being connected"
        if state.phase is Phase.RUNNING and waited >= _WAIT_WARNING:
            self._report(job, "is running, but is not connected")
        elif waited >= _WAIT_WARNING:
            self._report(job, f"has not started ({state.reason})")
        return None

    def _handle_loss(self, job: QueueJob, state: JobState, job_count: int) -> None:
        """Replace a job that was pre-empted or ran out of time, as long as batches get done."""
        self._losses += 1
        self._replace_at[job] = self._now
        problem = f"has ended ({state.reason})"
        if self._losses >= _MAX_LOSSES * job_count:
            raise Unfinished(
                f"{self._losses} jobs in a row ended before any batch was finished; give them more "
                f"time or memory, or lower [run] batch_size. The last: {self._about(job, problem)}"
            )
        self._report(job, problem + _REPLACED)

    def _handle_failures(self, failures: dict[QueueJob, str], *, go_on: bool) -> None:
        """Replace jobs that failed together. They count once: one command may cancel them all."""
        self._failed_rounds += 1
        rounds = self._failed_rounds
        if rounds >= _MAX_FAILED_ROUNDS and not go_on:
            last = self._about(*failures.popitem())
            raise Unfinished(f"jobs failed {rounds} times in a row, and none works; {last}")
        backoff = _SLOW_POLL_INTERVAL * max(0, rounds - _MAX_FAILED_ROUNDS + 1) ** 2
        for job, problem in failures.items():
            self._replace_at[job] = self._now + min(backoff, _MAX_BACKOFF)
            self._report(job, problem + _REPLACED)

    def _report(self, job: QueueJob, problem: str) -> None:
        """Queue a message, once for all the jobs that have the same problem."""
        if self._now - self._reported_at.get(problem, -math.inf) >= _REMINDER_INTERVAL:
            self._reported_at[problem] = self._now
            self._messages.put(self._about(job, problem))

    def _about(self, job: QueueJob, problem: str) -> str:
        if job.number:
            log = log_tail(job.number, self._log_folder, self._start - _MAX_CLOCK_SKEW)
            problem = f"job {job.number} {problem}{log}"
        return "\n".join(map(printable, problem.splitlines()))


Monitor = WorkerMonitor | QueueSupervisor
