"""A queue's jobs: submitting and cancelling them, and reading their states and logs."""

import re
import subprocess
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from enum import Enum, auto
from pathlib import Path
from typing import Any

_COMMAND_TIMEOUT = 15.0  # seconds
_TAIL_LINES, _TAIL_BYTES = 8, 4000
# Slurm keeps such a job pending for ever, as it asks for more than any one job may have.
# PartitionNodeLimit is not among them: it also means that nodes are down or drained for now.
_UNSCHEDULABLE = re.compile(
    r"Partition(Config|TimeLimit)|BadConstraints|DependencyNeverSatisfied"
    r"|Invalid(Account|QOS)|(Account|QOS)NotAllowed|(QOS|Assoc)(Max\w*Per(Job|Node)|Min)"
)
_UNKNOWN_JOB = re.compile(
    r"invalid job id|unknown job id|job has finished|do(es)? not exist|is not found", re.IGNORECASE
)


class Phase(Enum):
    """What has become of a job."""

    WAITING = auto()
    UNSCHEDULABLE = auto()  # waiting, for something that cannot come
    RUNNING = auto()
    ENDED = auto()
    UNKNOWN = auto()  # the queue does not answer


@dataclass(frozen=True)
class JobState:
    """A job's phase, and the `reason` for it in the queue's own words."""

    phase: Phase
    reason: str


_GONE = JobState(Phase.ENDED, "the queue no longer lists it")


class _QueryFailed(Exception):
    """A queue's command failed or timed out."""


def job_states(kind: str, jobs: Sequence[str]) -> dict[str, JobState]:
    """Ask a queue of this kind for the state of each job."""
    try:
        if kind in _QUERY_ALL:
            return _QUERY_ALL[kind](jobs) if jobs else {}
        return {job: _QUERY_ONE[kind](job) for job in jobs}
    except _QueryFailed as error:
        return dict.fromkeys(jobs, JobState(Phase.UNKNOWN, str(error)))


def _output_of(*command: str) -> str:
    """Run a command and return its output, or "" if the queue no longer knows the job."""
    try:
        result = subprocess.run(
            command,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            errors="replace",
            timeout=_COMMAND_TIMEOUT,
        )
    except (OSError, subprocess.TimeoutExpired) as error:
        raise _QueryFailed(f"{command[0]} does not answer: {error}") from None
    if _UNKNOWN_JOB.search(result.stderr or (result.stdout if result.returncode else "")):
        return ""
    if result.returncode:
        raise _QueryFailed(f"{command[0]} fails: {result.stderr.strip()}")
    return result.stdout


def _slurm(jobs: Sequence[str]) -> dict[str, JobState]:
    states = dict.fromkeys(jobs, _GONE)
    listing = _output_of("squeue", "-h", "-t", "all", "-o", "%i|%T|%r", "-j", ",".join(jobs))
    for job, state, reason in re.findall(r"^\s*(\S+?)\|(\w+)\|(.*?)\s*$", listing, re.MULTILINE):
        if state == "RUNNING":
            phase = Phase.RUNNING
        elif re.match("PENDING|CONFIGURING|SUSPENDED|STOPPED|COMPLETING|REQUEUE|RES", state):
            phase = Phase.UNSCHEDULABLE if _UNSCHEDULABLE.match(reason) else Phase.WAITING
        else:
            phase = Phase.ENDED
        states[job] = JobState(phase, state if reason == "None" else f"{state}, {reason}")
    return states


def _pbs(job: str) -> JobState:
    listing = _output_of("qstat", "-f", job).replace("\n\t", "")  # long values are folded
    if not listing:
        return _GONE
    state = _field(listing, "job_state =")
    comment = _field(listing, "comment =")
    phases = {"R": Phase.RUNNING} | dict.fromkeys("CFX", Phase.ENDED)  # C is Torque's
    phase = phases.get(state, Phase.WAITING)
    if "Can Never Run" in comment:
        phase = Phase.UNSCHEDULABLE
    return JobState(phase, ", ".join(filter(None, [f"state {state}", comment])))


def _sge(jobs: Sequence[str]) -> dict[str, JobState]:
    """The plain listing has the states of sge_status(5); `qstat -j` has only their reasons."""
    states = dict.fromkeys(jobs, _GONE)
    rows = re.findall(r"^\s*(\d+) +[\d.]+ +\S+ +\S+ +(\w+) ", _output_of("qstat"), re.MULTILINE)
    for job, state in rows:
        if job not in states:
            continue
        if "d" in state:
            states[job] = JobState(Phase.ENDED, f"state {state}")
        elif state.lstrip("hR") in ("r", "t"):
            states[job] = JobState(Phase.RUNNING, f"state {state}")
        else:
            phase = Phase.UNSCHEDULABLE if "E" in state else Phase.WAITING
            label = r"error reason\s*\d*:" if "E" in state else "scheduling info:"
            reason = _field(_output_of("qstat", "-j", job), label)
            states[job] = JobState(phase, ", ".join(filter(None, [f"state {state}", reason])))
    return states


def _lsf(job: str) -> JobState:
    words = _output_of("bjobs", "-noheader", "-o", "stat pend_reason exit_reason", job).split()
    if not words:
        return _GONE
    # A job on a host that LSF has lost is UNKWN, and ZOMBI once it has been killed there.
    phases = dict.fromkeys(["RUN", "UNKWN"], Phase.RUNNING)
    phases |= dict.fromkeys(["DONE", "EXIT", "ZOMBI", "POST_DONE", "POST_ERR"], Phase.ENDED)
    return JobState(phases.get(words[0], Phase.WAITING), " ".join(w for w in words if w != "-"))


_QUERY_ONE: dict[str, Callable[[str], JobState]] = {"pbs": _pbs, "lsf": _lsf}
_QUERY_ALL = {"slurm": _slurm, "sge": _sge}


def _field(listing: str, label: str) -> str:
    match = re.search(rf"^\s*{label}[ \t]*(.*)$", listing, re.MULTILINE)
    return match[1].strip() if match else ""


def log_tail(job: str, folder: Path, since: float) -> str:
    """Return the name and the last lines of each of a job's logs.

    Queues put a job's number in that name. `since` tells its logs from an older namesake's.
    """
    log_name = re.compile(rf"(-{job}\.(err|out)|\.[eo]{job}|^{job}\..*\.(ER|OU))$")
    tails = []
    for path in sorted(folder.glob(f"*{job}*")):
        try:
            if not log_name.search(path.name) or path.stat().st_mtime < since:
                continue
            with path.open("rb") as log:
                log.seek(max(0, path.stat().st_size - _TAIL_BYTES))
                lines = log.read().decode(errors="replace").strip().splitlines()[-_TAIL_LINES:]
        except OSError:
            continue
        if lines:
            tails.append(f"\n  {path} ends:" + "".join(f"\n    {line}" for line in lines))
    return "".join(tails)


@dataclass(frozen=True)
class QueueJob:
    """A job. `name` is Dask's, which reuses it; `number` is the queue's, unless it was refused."""

    name: str
    number: str | None
    submit_error: str = field(default="", compare=False)
    connected: bool = field(default=False, compare=False)
    has_worked: bool = field(default=False, compare=False)


class DaskJobs:
    """A cluster's jobs. They change on its event loop, so they are also read there."""

    def __init__(self, cluster: Any) -> None:
        from distributed import SchedulerPlugin

        class MarkArrivals(SchedulerPlugin):  # a job may come and go between two polls
            def add_worker(self, scheduler: Any, worker: str) -> None:
                for name in _job_names([scheduler.workers[worker]]) & cluster.workers.keys():
                    cluster.workers[name].has_worked = True

        self._cluster = cluster
        cluster.scheduler.add_plugin(MarkArrivals())

    @property
    def log_folder(self) -> Path:
        """Where the jobs write their logs."""
        folders = (job.log_directory for job in list(self._cluster.workers.values()))
        return Path(next(folders, None) or ".")

    def submit(self, count: int) -> None:
        """Submit jobs, and wait for the queue's answers."""

        async def scale() -> None:
            self._cluster.scale(jobs=count)
            await self._cluster

        self._cluster.sync(scale)

    def current(self) -> list[QueueJob]:
        """List the jobs that are submitted or were refused."""

        async def read() -> list[QueueJob]:
            joined = _job_names(self._cluster.scheduler.workers.values())
            for name in joined & self._cluster.workers.keys():
                self._cluster.workers[name].has_worked = True
            return [
                QueueJob(name, job.job_id, job.submit_error, name in joined, job.has_worked)
                for name, job in self._cluster.workers.items()
            ]

        return self._cluster.sync(read)

    def cancel(self, name: str) -> None:
        """Cancel a job. The cluster submits another if it wants one."""
        self._cluster.sync(self._cluster.scale_down, [name])


def _job_names(workers: Iterable[Any]) -> set[str]:
    """Return the names that the workers' jobs may have; a job numbers its workers if several."""
    names = {str(worker.name) for worker in workers}
    return names | {name.rpartition("-")[0] for name in names}


def remove_tls_files(cluster: Any) -> None:
    """Delete the temporary keys, which Dask leaves to a garbage collection that may never come."""
    for part in ("ca_file", "cert", "key"):
        if file := getattr(cluster, f"_job_{part}", None):
            file.close()


def recording_submit_errors(job_class: Any) -> Any:
    """Subclass a job class to keep the queue's refusal, which Dask would only log."""
    from distributed.core import Status

    class RecordingJob(job_class):
        submit_error = ""
        has_worked = False

        async def start(self) -> None:
            try:
                await super().start()
            except (RuntimeError, ValueError, OSError) as error:
                self.submit_error = str(error).rpartition("stderr:")[2].strip() or str(error)
                self.status = Status.running  # the other jobs carry on without it

    return RecordingJob
