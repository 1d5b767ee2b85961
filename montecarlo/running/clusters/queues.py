"""Asking a queue about its jobs, in its own commands and words."""

import re
import subprocess
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from enum import Enum, auto
from pathlib import Path

_ANSWER_TIME = 15.0  # seconds
_LOG_LINES, _LOG_BYTES = 8, 4000
# Slurm keeps such a job pending for ever, as it asks for more than any one job may have.
_HOPELESS = re.compile(
    r"Partition(Config|NodeLimit|TimeLimit)|BadConstraints|DependencyNeverSatisfied"
    r"|Invalid(Account|QOS)|(Account|QOS)NotAllowed|(QOS|Assoc)(Max\w*Per(Job|Node)|Min)"
)
_FORGOTTEN = re.compile(
    r"invalid job id|unknown job id|job has finished|do(es)? not exist|is not found", re.IGNORECASE
)


class Phase(Enum):
    """What has become of a job."""

    WAITING = auto()
    HOPELESS = auto()  # waiting, for something that cannot come
    RUNNING = auto()
    ENDED = auto()
    UNKNOWN = auto()  # the queue does not answer


@dataclass(frozen=True)
class JobState:
    """`reason` is in the queue's words."""

    phase: Phase
    reason: str


_GONE = JobState(Phase.ENDED, "the queue no longer lists it")


class _NoAnswer(Exception):
    pass


def job_states(kind: str, jobs: Sequence[str]) -> dict[str, JobState]:
    """The state of each of these jobs."""
    try:
        if kind == "slurm":
            return _slurm(jobs) if jobs else {}
        return {job: _ONE_BY_ONE[kind](job) for job in jobs}
    except _NoAnswer as error:
        return dict.fromkeys(jobs, JobState(Phase.UNKNOWN, str(error)))


def _ask(*command: str) -> str:
    """What a command prints; nothing if the queue has forgotten the job."""
    try:
        done = subprocess.run(
            command,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            errors="replace",
            timeout=_ANSWER_TIME,
            check=False,
        )
    except (OSError, subprocess.TimeoutExpired) as error:
        raise _NoAnswer(f"{command[0]} does not answer: {error}") from None
    if _FORGOTTEN.search(done.stderr or (done.stdout if done.returncode else "")):
        return ""
    if done.returncode:
        raise _NoAnswer(f"{command[0]} fails: {done.stderr.strip()}")
    return done.stdout


def _slurm(jobs: Sequence[str]) -> dict[str, JobState]:
    found = dict.fromkeys(jobs, _GONE)
    listing = _ask("squeue", "-h", "-t", "all", "-o", "%i|%T|%r", "-j", ",".join(jobs))
    for job, state, reason in re.findall(r"^\s*(\S+?)\|(\w+)\|(.*?)\s*$", listing, re.MULTILINE):
        if state == "RUNNING":
            phase = Phase.RUNNING
        elif re.match("PENDING|CONFIGURING|SUSPENDED|STOPPED|COMPLETING|REQUEUE|RES", state):
            phase = Phase.HOPELESS if _HOPELESS.match(reason) else Phase.WAITING
        else:
            phase = Phase.ENDED
        found[job] = JobState(phase, state if reason == "None" else f"{state}, {reason}")
    return found


def _pbs(job: str) -> JobState:
    listing = _ask("qstat", "-f", job).replace("\n\t", "")  # long values are folded
    if not listing:
        return _GONE
    state = _field(listing, "job_state =")
    comment = _field(listing, "comment =")
    phase = {"R": Phase.RUNNING, "C": Phase.ENDED, "F": Phase.ENDED}.get(state, Phase.WAITING)
    if "Can Never Run" in comment:
        phase = Phase.HOPELESS
    return JobState(phase, ", ".join(filter(None, [f"state {state}", comment])))


def _sge(job: str) -> JobState:
    if not (listing := _ask("qstat", "-j", job)):
        return _GONE
    if error := _field(listing, r"error reason\s+\d*:"):
        return JobState(Phase.HOPELESS, error)
    if _field(listing, r"usage\s+\d*:"):
        return JobState(Phase.RUNNING, "running")
    return JobState(Phase.WAITING, _field(listing, "scheduling info:") or "waiting")


def _lsf(job: str) -> JobState:
    words = _ask("bjobs", "-noheader", "-o", "stat pend_reason exit_reason", job).split()
    if not words:
        return _GONE
    phases = {"RUN": Phase.RUNNING, "DONE": Phase.ENDED, "EXIT": Phase.ENDED}
    return JobState(phases.get(words[0], Phase.WAITING), " ".join(w for w in words if w != "-"))


_ONE_BY_ONE: dict[str, Callable[[str], JobState]] = {"pbs": _pbs, "sge": _sge, "lsf": _lsf}


def _field(listing: str, label: str) -> str:
    found = re.search(rf"^\s*{label}[ \t]*(.*)$", listing, re.MULTILINE)
    return found[1].strip() if found else ""


def log_ending(job: str, folder: Path, since: float) -> str:
    """The last lines that a job has written, under its log's name; nothing if there are none.

    Queues put a job's number in that name. `since` tells its logs from an older namesake's.
    """
    named = re.compile(rf"(-{job}\.(err|out)|\.[eo]{job}|^{job}\..*\.(ER|OU))$")
    endings = []
    for path in sorted(folder.glob(f"*{job}*")):
        try:
            if not named.search(path.name) or path.stat().st_mtime < since:
                continue
            with path.open("rb") as log:
                log.seek(max(0, path.stat().st_size - _LOG_BYTES))
                lines = log.read().decode(errors="replace").strip().splitlines()[-_LOG_LINES:]
        except OSError:
            continue
        if lines:
            endings.append(f"\n  {path} ends:" + "".join(f"\n    {line}" for line in lines))
    return "".join(endings)
