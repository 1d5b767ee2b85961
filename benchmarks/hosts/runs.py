"""One case's study, the runs of it on the test hosts, and the local run to compare them with."""

import sys
import time
from collections.abc import Mapping
from contextlib import ExitStack
from itertools import count
from pathlib import Path

import psutil
import tomli_w

from benchmarks.hosts.network import Host
from benchmarks.hosts.servers import BUCKET, dask_cluster
from benchmarks.system import await_that, command
from montecarlo.store.location import Location, locate
from montecarlo.store.lock import RunRecord, Throughput

RESUME = "Run the same command again to resume"

_RUN = (sys.executable, "-m", "montecarlo", "run", "study.toml")
# Only the workers have PAUSE, so that planning and the local run are quick.
_MODEL = """
import os
import time

import numpy as np

def model(a=0.5, b=0.5, rng=None):
    if pause := float(os.environ.get("PAUSE", 0)):
        start = time.time()
        time.sleep(pause)
        with open("draws.log", "a") as log:
            print(os.getpid(), start, time.time(), file=log)
    return {"y": a * b + a, "path": a ** np.arange(40) + b * rng.normal(size=40)}
"""


class Run:
    """`montecarlo run` on a host."""

    def __init__(self, host: Host, process: psutil.Popen, log: Path) -> None:
        self.host = host
        self.process = process
        self._log = log

    @property
    def output(self) -> str:
        """What it has printed so far."""
        return self._log.read_text()

    def ends(self, code: int, seconds: float = 300.0) -> float:
        """Wait until it exits with this code, and return how long that took."""
        start = time.monotonic()
        await_that(lambda: self.process.poll() is not None, "the run ends", seconds)
        assert self.process.returncode == code, f"the run exited with {self.process.returncode}"
        assert "Traceback" not in self.output, "the run printed a traceback"
        assert code == 0 or RESUME in self.output, "the run did not say how to resume"
        return time.monotonic() - start


class Trial(ExitStack):
    """A study whose store is on S3 or on the client's disk. Closing it stops what it started."""

    def __init__(self, hosts: Mapping[str, Host], folder: Path, *, on_s3: bool) -> None:
        super().__init__()
        self.hosts = hosts
        self.nodes = [host for name, host in hosts.items() if name.startswith("node")]
        self.folder = folder
        self.on_s3 = on_s3
        self.out = f"s3://{BUCKET}/{folder.name}.zarr" if on_s3 else f"{folder.name}.zarr"
        self.runs: list[Run] = []
        self.workers: dict[str, psutil.Popen] = {}
        self.cluster: tuple[str, ...] = ()  # the options of `run` that name it
        self._serial = count()

    def write_study(self, draws: int, batch_size: int | None = 4) -> None:
        """Give the clients the study's files, and solve it locally."""
        study = {
            "model": "model.py:model",
            "vary": {name: {"low": 0.0, "high": 1.0} for name in "ab"},
            "design": {"method": "quasi-random", "n": draws},
            "claims": {"small": "y < 1"},
            "run": {"batch_size": batch_size} if batch_size else {},
        }
        for folder in (self.folder, self.hosts["client"].disk, self.hosts["laptop"].disk):
            (folder / "model.py").write_text(_MODEL)
            (folder / "study.toml").write_text(tomli_w.dumps(study))
        for node in self.nodes:
            (node.disk / "draws.log").write_text("")
        command(*_RUN, "--workers", 0, "--no-report", cwd=self.folder)

    def start_cluster(self, pause: float, threads: int = 1) -> None:
        """Start a worker on each node, where a draw takes `pause` seconds."""
        cluster = dask_cluster(self.hosts["head"], self.nodes, threads, PAUSE=str(pause))
        address, self.workers = self.enter_context(cluster)
        self.cluster = "--scheduler", address

    def run(self, on: str = "client", *, report: bool = False) -> Run:
        """Start the study on the cluster."""
        host = self.hosts[on]
        log = f"{self.folder.name}-{next(self._serial)}.log"
        options = ["--out", self.out, *self.cluster, *([] if report else ["--no-report"])]
        process = self.enter_context(host.running(*_RUN, *options, log=log))
        self.runs.append(Run(host, process, host.disk / log))
        return self.runs[-1]

    @property
    def store(self) -> Location:
        """The store of the latest run."""
        return locate(self.out if self.on_s3 else self.runs[-1].host.disk / self.out)

    @property
    def throughput(self) -> Throughput:
        """What the latest run has recorded so far."""
        record = RunRecord.read(self.store)
        return record.throughput if record else Throughput()

    def draws_on(self, node: Host) -> list[tuple[int, float, float]]:
        """The process, the start and the end of each draw that a node has solved."""
        rows = map(str.split, (node.disk / "draws.log").read_text().splitlines())
        return [(int(pid), float(start), float(end)) for pid, start, end in rows]

    def await_work(self) -> None:
        """Wait until every node has solved a draw, and some are saved."""

        def is_under_way() -> bool:
            assert self.runs[-1].process.poll() is None, "the run ended too soon"
            return all(map(self.draws_on, self.nodes)) and self.throughput.draws > 0

        await_that(is_under_way, "every worker solves")

    def check_store(self) -> None:
        """Compare every array's files with the local run's, byte for byte."""
        ours, local = map(_array_files, (self.store, locate(self.folder / "study.zarr")))
        differing = sorted(k for k in ours.keys() | local.keys() if ours.get(k) != local.get(k))
        assert not differing, f"{len(differing)} files differ from a local run's: {differing[:3]}"


def _array_files(location: Location) -> dict[str, bytes | None]:
    """Leave out the groups' attributes, which name the study's folder and the workers' kind."""
    groups = ("zarr.json", "baseline/zarr.json")
    keys = [key for key in location.sizes() if key not in groups and not key.startswith("run/")]
    assert keys, f"{location} is empty"
    return dict(zip(keys, location.read_many(keys), strict=True))
