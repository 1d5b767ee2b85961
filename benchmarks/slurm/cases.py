"""Each case starts a run, does something to its jobs, and checks what comes of it."""

import signal
import subprocess
import sys
import time
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import tomli_w

import montecarlo
from benchmarks.slurm.queue import jobs
from benchmarks.system import await_that, command

_PROMISE = 60.0  # seconds within which a run reports a job's trouble
_MODEL = """
import time

def model(x=0.0, pause=0.0):
    time.sleep(pause * (0 < x < 1))
    return {"y": x**2}
"""


class Run(ExitStack):
    """`montecarlo run` on this queue, in a folder of its own."""

    def __init__(self, folder: Path) -> None:
        super().__init__()
        self.folder = folder
        self._log = folder / "output.txt"
        self.reported: float | None = None  # seconds from the trouble to the first word of it

    def start(self, jobs: Any = 1, pause: float = 0.0, **options: Any) -> None:
        """A small study, with TLS."""
        study = {
            "model": "model.py:model",
            "parameters": {"pause": pause},
            "vary": {"x": {"low": 0.0, "high": 1.0}},
            "design": {"method": "random", "n": 40},
            "run": {"batch_size": 2},
        }
        usual = {
            "cores": 1,
            "memory": "1GB",
            "walltime": "00:10:00",
            "log_directory": "logs",
            "security": True,
            "scheduler_options": {"host": "127.0.0.1"},
            "worker_extra_args": ["--host", "127.0.0.1"],
        }
        cluster = {"kind": "slurm", "jobs": jobs, "options": usual | options}
        (self.folder / "model.py").write_text(_MODEL)
        (self.folder / "study.toml").write_text(tomli_w.dumps(study))
        (self.folder / "slurm.toml").write_text(tomli_w.dumps(cluster))
        words = ["-m", "montecarlo", "run", "study.toml", "--cluster", "slurm.toml", "--no-report"]
        log = self.enter_context(self._log.open("w"))
        self.process = self.enter_context(
            subprocess.Popen([sys.executable, *words], cwd=self.folder, stdout=log, stderr=log)
        )
        self.callback(self.process.terminate)

    @property
    def output(self) -> str:
        """What it has printed."""
        return self._log.read_text()

    def says(self, *texts: str) -> None:
        """Check that it prints all this within the promised time from now."""
        start = time.monotonic()
        await_that(lambda: all(text in self.output for text in texts), f"it says {texts}", _PROMISE)
        self.reported = self.reported or time.monotonic() - start

    def ends(self, code: int) -> None:
        """Check its exit status, that it leaves nothing behind, and any finished store."""
        _require(self.process.wait(300) == code, f"it exits with {code}")
        _require("Traceback" not in self.output, "there is no traceback")
        _require(not jobs("PENDING,RUNNING"), "no job is left")
        _require(not list(self.folder.glob(".dask-jobqueue*")), "no key is left")
        if code == 0:
            store = montecarlo.open(self.folder / "study.zarr")
            right = [x**2 for x in store["x"].values.tolist()]
            _require(store["y"].values.tolist() == right, "every result is right to the bit")

    def has_results(self) -> bool:
        """Whether a batch is saved."""
        return any(self.folder.glob("study.zarr/y/c.*"))


def _require(holds: bool, what: str) -> None:
    if not holds:
        raise AssertionError(f"it is not so that {what}")


def _occupy_the_node() -> str:
    return command(
        "sbatch", "--parsable", "-c", 8, "-o", "/dev/null", "--wrap", "sleep 600"
    ).strip()


def dying(run: Run) -> None:
    """Every job's script exits with 1"""
    run.start(jobs=2, job_script_prologue=["echo 'no such module' >&2", "exit 1"])
    run.says("NonZeroExitCode", "no such module")
    run.ends(1)


def cancelled(run: Run) -> None:
    """A job waits behind another user's, and is cancelled in the queue"""
    other = _occupy_the_node()
    run.start(jobs={"min": 0, "max": 1})
    run.says("has not started (PENDING")
    run.reported = None
    command("scancel", *jobs("PENDING"))
    run.says("(CANCELLED")
    command("scancel", other)
    run.ends(0)


def refused(run: Run) -> None:
    """The partition is drained, so a lost job's replacement is refused"""
    run.start(pause=0.5)
    await_that(run.has_results, "a batch is saved")
    command("scontrol", "update", "PartitionName=main", "State=DRAIN")
    run.callback(command, "scontrol", "update", "PartitionName=main", "State=UP")
    command("scancel", *jobs())
    run.says("refused", "partition not available")
    run.ends(1)


def oversized(run: Run) -> None:
    """A job asks for 16 cores of nodes that have 8"""
    run.start(cores=16)
    run.says("can never start")
    run.ends(1)


def preempted(run: Run) -> None:
    """A job is cancelled while it solves"""
    run.start(pause=0.3)
    await_that(run.has_results, "a batch is saved")
    command("scancel", *jobs())
    run.says("has ended (CANCELLED")
    run.ends(0)


def hangup(run: Run) -> None:
    """The terminal closes while jobs are queued"""
    other = _occupy_the_node()
    run.start(jobs=2)
    await_that(lambda: len(jobs("PENDING")) == 2 and "waiting" in run.output, "the run waits")
    run.process.send_signal(signal.SIGHUP)
    run.says("interrupted")
    command("scancel", other)
    run.ends(1)


CASES = (dying, cancelled, refused, oversized, preempted, hangup)
