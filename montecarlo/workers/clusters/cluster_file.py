"""A cluster file: which cluster to start for a run, and with which of Dask's options."""

import inspect
import shutil
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager
from dataclasses import dataclass
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from montecarlo.workers.clusters.queues import DaskJobs, recording_submit_errors, remove_tls_files
from montecarlo.workers.clusters.supervisor import Monitor, QueueSupervisor, WorkerMonitor
from montecarlo.workers.errors import Unfinished
from solvers.interface.errors import InputError, unknown
from sweeps.files import InputFile
from sweeps.reading import at, parse_toml

_QUEUES = {"slurm": "SLURMCluster", "pbs": "PBSCluster", "sge": "SGECluster", "lsf": "LSFCluster"}
_KEYS = ("kind", "jobs", "options")
_RESERVED = {"self", "n_workers", "asynchronous", "loop", "job_cls", "scheduler", "scheduler_cls"}
_LOOPBACK = "127.0.0.1:0"  # for dashboards, which Dask would open to the network
_SSH_TIMEOUT = 50.0  # seconds without a worker; nothing would start another
_IDLE_TIMEOUT = "10 minutes"  # after which an SSH cluster whose client was killed shuts down


@dataclass(frozen=True)
class ClusterFile:
    """A cluster to start. `jobs` is a range, and `options` go to Dask's class for this `kind`."""

    name: str
    kind: str
    jobs: tuple[int, int]
    options: dict[str, Any]

    @classmethod
    def read(cls, path: str) -> "ClusterFile":
        """Read and check a file, and start nothing."""
        content = parse_toml(InputFile.read(path))
        with at(path):
            _check_keys(content, _KEYS)
            kind = content.get("kind", "")
            options = content.get("options", {})
            if kind not in (*_QUEUES, "ssh"):
                raise InputError(unknown("kind", kind, [*_QUEUES, "ssh"]))
            if not isinstance(options, dict):
                raise InputError("options must be a table")
            if kind == "ssh" and "jobs" in content:
                raise InputError("jobs has no meaning for ssh; list the machines in options.hosts")
            file = cls(path, kind, _job_range(content.get("jobs", 1)), options)
            file._check_options()
        return file

    def start(self) -> AbstractContextManager[tuple[Any, Monitor]]:
        """Start the cluster and its monitor; stop it and cancel its jobs afterwards."""
        return self._start_ssh() if self.kind == "ssh" else self._start_queue()

    def _check_options(self) -> None:
        if not (find_spec("dask_jobqueue") and find_spec("asyncssh")):
            raise InputError("to start clusters, install trade-montecarlo with its extra [cluster]")
        with at("options"):
            _check_keys(self.options, sorted(self._valid_options()))
        hosts = self.options.get("hosts")
        if self.kind == "ssh" and not (isinstance(hosts, list) and len(hosts) > 1):
            raise InputError("options.hosts must list the scheduler's machine, then the workers'")

    def _valid_options(self) -> set[str]:
        classes = [self._cluster_class()]
        if self.kind != "ssh":
            classes += classes[0].job_cls.__mro__[:-1]
        parameters = [p for cls in classes for p in inspect.signature(cls).parameters.values()]
        return {p.name for p in parameters if p.kind is p.POSITIONAL_OR_KEYWORD} - _RESERVED

    def _cluster_class(self) -> Any:
        if self.kind == "ssh":
            return import_module("distributed").SSHCluster
        return getattr(import_module("dask_jobqueue"), _QUEUES[self.kind])

    def _with_private_dashboard(self, key: str) -> dict[str, Any]:
        return {key: {"dashboard_address": _LOOPBACK} | self.options.get(key, {})}

    @contextmanager
    def _start_ssh(self) -> Iterator[tuple[Any, WorkerMonitor]]:
        try:
            options = self.options | self._with_private_dashboard("scheduler_options")
            options |= self._with_private_dashboard("worker_options")
            options["scheduler_options"].setdefault("idle_timeout", _IDLE_TIMEOUT)
            cluster = self._cluster_class()(**options)
        except Exception as error:  # Dask raises plain exceptions here
            raise Unfinished(f"{self.name}: the cluster did not start: {error}") from None
        with cluster:
            yield cluster, WorkerMonitor(f"those of {self.name} have all ended", _SSH_TIMEOUT)

    @contextmanager
    def _start_queue(self) -> Iterator[tuple[Any, QueueSupervisor]]:
        minimum, maximum = self.jobs
        with ExitStack() as stack:
            cluster = self._empty_queue()
            stack.callback(remove_tls_files, cluster)
            stack.enter_context(cluster)
            jobs = DaskJobs(cluster)
            jobs.submit(max(1, minimum))  # one at least, so that a refusal shows now
            first = jobs.current()
            if not any(job.number for job in first):
                raise InputError(f"{self.name}: the queue refused the job: {first[0].submit_error}")
            # At a fixed size too, this replaces the jobs that are lost or cancelled.
            cluster.adapt(minimum_jobs=minimum, maximum_jobs=maximum)
            with QueueSupervisor(self.kind, jobs).polling() as supervisor:
                yield cluster, supervisor

    def _empty_queue(self) -> Any:
        """Create the queue's cluster, with no job submitted yet."""
        cluster_class = self._cluster_class()
        command = cluster_class.job_cls.submit_command
        if not shutil.which(command):
            raise InputError(f"{self.name}: {command} is not found; run this on a login node")
        try:
            options = self._queue_options(cluster_class.job_cls.config_name)
            return cluster_class(job_cls=recording_submit_errors(cluster_class.job_cls), **options)
        except (ValueError, TypeError, RuntimeError) as error:
            raise InputError(f"{self.name}: {error}") from None

    def _queue_options(self, config_name: str) -> dict[str, Any]:
        """Return the file's options, over those of the site's `jobqueue.yaml`, over our own."""
        import dask

        section = f"jobqueue.{self.options.get('config_name') or config_name}"

        def setting(key: str) -> Any:
            return self.options.get(key, dask.config.get(f"{section}.{key}", None))

        arguments = setting("worker_extra_args") or setting("extra") or []  # its old name
        scheduler = dask.config.get(f"{section}.scheduler_options", None) or {}
        given = self.options.get("scheduler_options", {})
        if given.keys() & {"host", "interface"}:  # Dask takes only one of the two
            scheduler = {k: v for k, v in scheduler.items() if k not in ("host", "interface")}
        return self.options | {
            # Dask notices a lost job only if it is one worker, which can serve any number of cores.
            "processes": self.options.get("processes", 1),
            "shared_temp_directory": setting("shared_temp_directory") or str(Path.cwd()),
            "scheduler_options": {"dashboard_address": _LOOPBACK} | scheduler | given,
            "worker_extra_args": ["--dashboard-address", _LOOPBACK, *arguments],
            "security": self.options.get("security") or None,  # Dask fails on False
        }


def _check_keys(table: dict[str, Any], valid: Sequence[str]) -> None:
    if extra := [key for key in table if key not in valid]:
        raise InputError(unknown("key", extra[0], valid))


def _job_range(given: Any) -> tuple[int, int]:
    match given:
        case int(count) if count >= 1:
            return count, count
        case {"min": int(low), "max": int(high), **rest}:
            if not rest and 0 <= low <= high and high >= 1:
                return low, high
    raise InputError(f"jobs must be a count, or a range such as {{ min = 0, max = 20 }}: {given}")
