"""A cluster file: which cluster to start for a run, and with which of Dask's options."""

import inspect
import shutil
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from dataclasses import dataclass
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from montecarlo.running.clusters.jobs import DaskJobs, recording_submit_errors, remove_keys
from montecarlo.running.clusters.supervisor import QueueSupervisor
from montecarlo.running.clusters.watch import WorkerMonitor
from montecarlo.running.errors import Unfinished
from solvers.interface.errors import InputError, unknown
from sweeps.files import InputFile
from sweeps.reading import at, parse_toml

_QUEUES = {"slurm": "SLURMCluster", "pbs": "PBSCluster", "sge": "SGECluster", "lsf": "LSFCluster"}
_KEYS = ("kind", "jobs", "options")
_OURS = {"self", "n_workers", "asynchronous", "loop", "job_cls", "scheduler", "scheduler_cls"}
_LOOPBACK = "127.0.0.1:0"  # for dashboards, which Dask would open to the network
_SSH_PATIENCE = 50.0  # seconds without a worker; nothing would start another
_ABANDONED = "10 minutes"  # without tasks; then an SSH cluster whose client was killed shuts down


@dataclass(frozen=True)
class ClusterFile:
    """`jobs` is the fewest and the most; `options` go to Dask's class for this `kind`."""

    name: str
    kind: str
    jobs: tuple[int, int]
    options: dict[str, Any]

    @classmethod
    def read(cls, path: str) -> "ClusterFile":
        """Read and check a file, and start nothing."""
        content = parse_toml(InputFile.read(path))
        with at(path):
            for key in content.keys() - _KEYS:
                raise InputError(unknown("key", key, _KEYS))
            kind, options = content.get("kind", ""), content.get("options", {})
            if kind not in (*_QUEUES, "ssh"):
                raise InputError(unknown("kind", kind, [*_QUEUES, "ssh"]))
            if not isinstance(options, dict):
                raise InputError("options must be a table")
            if kind == "ssh" and "jobs" in content:
                raise InputError("jobs has no meaning for ssh; list the machines in options.hosts")
            file = cls(path, kind, _jobs(content.get("jobs", 1)), options)
            file._check_options()
        return file

    def start(self) -> AbstractContextManager[tuple[Any, WorkerMonitor | QueueSupervisor]]:
        """Start the cluster and its watch; stop it and cancel its jobs afterwards."""
        return self._ssh() if self.kind == "ssh" else self._queue()

    def _check_options(self) -> None:
        if not (find_spec("dask_jobqueue") and find_spec("asyncssh")):
            raise InputError("to start clusters, install trade-montecarlo with its extra [cluster]")
        valid = self._valid_options()
        for key in self.options.keys() - valid:
            raise InputError(f"options: {unknown('key', key, sorted(valid))}")
        hosts = self.options.get("hosts")
        if self.kind == "ssh" and not (isinstance(hosts, list) and len(hosts) > 1):
            raise InputError("options.hosts must list the scheduler's machine, then the workers'")

    def _valid_options(self) -> set[str]:
        factory = self._factory()
        takers = [factory] if self.kind == "ssh" else [factory, *factory.job_cls.__mro__[:-1]]
        parameters = [p for taker in takers for p in inspect.signature(taker).parameters.values()]
        return {p.name for p in parameters if p.kind is p.POSITIONAL_OR_KEYWORD} - _OURS

    def _factory(self) -> Any:
        if self.kind == "ssh":
            return import_module("distributed").SSHCluster
        return getattr(import_module("dask_jobqueue"), _QUEUES[self.kind])

    def _with_private_dashboard(self, key: str) -> dict[str, Any]:
        return {key: {"dashboard_address": _LOOPBACK} | self.options.get(key, {})}

    @contextmanager
    def _ssh(self) -> Iterator[tuple[Any, WorkerMonitor]]:
        try:
            options = self.options | self._with_private_dashboard("scheduler_options")
            options |= self._with_private_dashboard("worker_options")
            options["scheduler_options"].setdefault("idle_timeout", _ABANDONED)
            cluster = self._factory()(**options)
        except Exception as error:  # Dask raises plain exceptions here
            raise Unfinished(f"{self.name}: the cluster did not start: {error}") from None
        with cluster:
            yield cluster, WorkerMonitor(f"those of {self.name} have all ended", _SSH_PATIENCE)

    @contextmanager
    def _queue(self) -> Iterator[tuple[Any, QueueSupervisor]]:
        fewest, most = self.jobs
        with ExitStack() as stack:
            stack.callback(remove_keys, cluster := self._empty_queue())
            stack.enter_context(cluster)
            jobs = DaskJobs(cluster)
            jobs.submit(max(1, fewest))  # one at least, so that a refusal shows now
            first = jobs.current()
            if not any(job.number for job in first):
                raise InputError(f"{self.name}: the queue refused the job: {first[0].submit_error}")
            # At a fixed size too, this replaces the jobs that are lost or withdrawn.
            cluster.adapt(minimum_jobs=fewest, maximum_jobs=most)
            with QueueSupervisor(self.kind, jobs, jobs.log_folder).on_duty() as supervisor:
                yield cluster, supervisor

    def _empty_queue(self) -> Any:
        factory = self._factory()
        if not shutil.which(command := factory.job_cls.submit_command):
            raise InputError(f"{self.name}: {command} is not found; run this on a login node")
        # Dask notices a lost job only if it is one worker, and one can serve any number of cores.
        options: dict[str, Any] = {"processes": 1, "shared_temp_directory": str(Path.cwd())}
        try:
            options |= self.options | self._with_private_dashboard("scheduler_options")
            given = options.get("worker_extra_args", [])
            options["worker_extra_args"] = ["--dashboard-address", _LOOPBACK, *given]
            return factory(job_cls=recording_submit_errors(factory.job_cls), **options)
        except (ValueError, TypeError, RuntimeError) as error:
            raise InputError(f"{self.name}: {error}") from None


def _jobs(given: Any) -> tuple[int, int]:
    match given:
        case int(count) if count >= 1:
            return count, count
        case {"min": int(fewest), "max": int(most), **rest} if (
            not rest and 0 <= fewest <= most and most >= 1
        ):
            return fewest, most
    raise InputError(f"jobs must be a count, or a range such as {{ min = 0, max = 20 }}: {given}")
