"""Submitting, listing and cancelling the jobs of a dask-jobqueue cluster."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any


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
