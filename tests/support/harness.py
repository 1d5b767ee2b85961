"""A small study whose draws can be watched and held up, and real processes to run it in."""

import os
import socket
import subprocess
import sys
import time
import uuid
from collections import Counter
from contextlib import suppress

import numpy as np
import psutil
import tomli_w
import xarray as xr

from montecarlo.store.location import locate
from montecarlo.store.reader import StoreReader
from solvers.interface.errors import InputError
from support import forkserver

TIMEOUT = 180  # seconds; reached only if a test is about to fail
DRAWS = 60
BATCH = 5
LOOPBACK = ["--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0", "--no-dashboard"]

MODEL = """
import time, traceback
from pathlib import Path
import numpy as np

def model(x=-1.0, control=""):
    callers = [frame.f_code.co_name for frame, _ in traceback.walk_stack(None)]
    if control and "solve_into" in callers:  # in a batch, not in a trial or a check
        with open(Path(control, "started"), "a") as log:
            print(int(x), file=log)
        if Path(control, "slow").exists():
            time.sleep(0.01)
        while Path(control, f"hold-{int(x)}").exists():
            time.sleep(0.02)
    return {"y": np.sin(x), "noise": np.random.default_rng(int(x) + 1).random(1000)}
"""


def wait_until(condition, what):
    deadline = time.monotonic() + TIMEOUT
    while not (result := condition()):
        assert time.monotonic() < deadline, f"gave up waiting until {what}"
        time.sleep(0.03)
    return result


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def assert_same_bits(first, second):
    assert set(first.variables) == set(second.variables)
    for name, variable in first.variables.items():
        ours, theirs = variable.values, second[name].values
        assert (variable.dims, ours.dtype) == (second[name].dims, theirs.dtype)
        if ours.dtype == float:
            assert ours.tobytes() == theirs.tobytes(), name
        else:
            assert ours.tolist() == theirs.tolist(), name


class Sweep:
    """A study in a folder of its own. Draw k has x = k, and logs each time that it is started."""

    def __init__(self, folder, *, watched=True):
        self.control = folder / "control"
        self.folder = folder / "project"
        self.study = self.folder / "study.toml"
        self.store = self.folder / "study.zarr"
        self.control.mkdir()
        self.folder.mkdir()
        (self.control / "started").touch()
        (self.folder / "model.py").write_text(MODEL)
        content = {
            "model": "model.py:model",
            "parameters": {"control": str(self.control) if watched else ""},
            "vary": {"x": {"values": np.arange(float(DRAWS)).tolist()}},
            "design": {"method": "grid"},
            "run": {"batch_size": BATCH},
        }
        self.study.write_text(tomli_w.dumps(content))

    def command(self, *options):
        return ["run", self.study, "--out", self.store, "--no-report", *options]

    def hold(self, draw):
        (self.control / f"hold-{draw}").touch()

    def slow_down(self):
        (self.control / "slow").touch()

    def release(self):
        for path in [*self.control.glob("hold-*"), *self.control.glob("slow")]:
            path.unlink()

    def starts(self):
        return Counter(map(int, (self.control / "started").read_text().split()))

    def await_start(self, draw, times=1):
        wait_until(lambda: self.starts()[draw] >= times, f"draw {draw} has started")

    def saved(self):
        try:
            return set(np.flatnonzero(StoreReader(locate(self.store)).status).tolist())
        except InputError:
            return set()

    def checkpoint(self):
        """How often each draw that is saved by now was started."""
        saved = self.saved()
        return {draw: count for draw, count in self.starts().items() if draw in saved}

    def open(self):
        return xr.open_zarr(self.store, consolidated=False, chunks=None).load()

    def assert_finished(self, undisturbed, checkpoint=None):
        assert_same_bits(self.open(), undisturbed)
        starts = self.starts()
        assert {draw: starts[draw] for draw in checkpoint or {}} == (checkpoint or {})


class Process:
    """A Python command in a session of its own, with its output in a file."""

    def __init__(self, folder, arguments, env, *, forked=True):
        self.mark = uuid.uuid4().hex[:14]
        self.log = folder / f"{self.mark}.log"
        with self.log.open("w") as log:
            process = (forkserver.popen if forked else subprocess.Popen)(
                [sys.executable, *map(str, arguments)],
                cwd=folder,
                env=os.environ | env | {forkserver.MARK: self.mark},
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                start_new_session=True,
                preexec_fn=forkserver.default_signals if os.name == "posix" else None,
            )
        self.pid = process.pid
        self.wait = process.wait
        self.kill = process.kill

    @property
    def output(self):
        return self.log.read_text()

    def finish(self, code=0):
        assert self.wait(TIMEOUT) == code, self.output
        return self.output

    def family(self):
        """List this process and all that it has started, orphans too, if they still run."""
        members = []
        for process in psutil.process_iter():
            with suppress(psutil.Error):
                marks = process.name(), process.environ().get(forkserver.MARK)
                if self.mark in marks and process.status() != psutil.STATUS_ZOMBIE:
                    members.append(process)
        return members

    def listening_on(self):
        sockets = [c for process in self.family() for c in process.net_connections()]
        return {c.laddr.ip for c in sockets if c.status == psutil.CONN_LISTEN}

    def await_no_survivors(self):
        wait_until(lambda: not self.family(), "no process is left")


class Processes:
    """Starts processes, and ends whatever is left of them."""

    def __init__(self, folder):
        self.folder = folder
        self._started = []

    def python(self, *arguments, env=None, **options):
        env = {"DASK_TEMPORARY_DIRECTORY": str(self.folder)} | (env or {})
        self._started.append(Process(self.folder, arguments, env, **options))
        return self._started[-1]

    def montecarlo(self, *arguments, **options):
        return self.python("-m", "montecarlo", *arguments, **options)

    def scheduler(self, *arguments, protocol="tcp", **options):
        command = ["-m", "dask", "scheduler", "--port", "0", "--protocol", protocol, *LOOPBACK]
        process = self.python(*command, *arguments, **options)
        wait_until(lambda: "dashboard at:" in process.output, "the scheduler is up")
        process.address = process.output.split("Scheduler at:")[1].split()[0]
        return process

    def worker(self, scheduler, *, threads=1, **options):
        command = ["-m", "dask", "worker", scheduler.address, "--no-nanny", "--nthreads", threads]
        process = self.python(*command, *LOOPBACK, **options)
        wait_until(lambda: "Registered to" in process.output, "the worker has joined")
        return process

    def cluster(self):
        """Start a scheduler and a worker, and return both."""
        scheduler = self.scheduler()
        return scheduler, self.worker(scheduler)

    def starting_with(self, code):
        """An environment in which each Python process first runs `code`."""
        folder = self.folder / uuid.uuid4().hex
        folder.mkdir()
        (folder / "sitecustomize.py").write_text(code)
        return {"PYTHONPATH": os.pathsep.join([str(folder), os.environ.get("PYTHONPATH", "")])}

    def end_all(self):
        for started in self._started:
            for process in started.family():
                with suppress(psutil.Error):
                    process.kill()
            started.kill()
            started.wait()
