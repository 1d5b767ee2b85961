"""The jobs of a cluster of dask-jobqueue, as a supervisor sees them."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

from montecarlo.running.clusters.supervisor import QueueJob


class DaskJobs:
    """The cluster changes on its event loop, so it is also read there."""

    def __init__(self, cluster: Any) -> None:
        from distributed import SchedulerPlugin

        class Arrivals(SchedulerPlugin):  # a job may come and go between two looks
            def add_worker(self, scheduler: Any, worker: str) -> None:
                for name in _job_names([scheduler.workers[worker]]) & cluster.workers.keys():
                    cluster.workers[name].has_worked = True

        self._cluster = cluster
        cluster.scheduler.add_plugin(Arrivals())

    @property
    def log_folder(self) -> Path:
        """Where the jobs write their logs."""
        folders = (job.log_directory for job in list(self._cluster.workers.values()))
        return Path(next(folders, None) or ".")

    def submit(self, count: int) -> None:
        """Hand the queue so many jobs, and wait for its answers."""

        async def scale() -> None:
            self._cluster.scale(jobs=count)
            await self._cluster

        self._cluster.sync(scale)

    def current(self) -> list[QueueJob]:
        """Those that are submitted, or were refused."""

        async def read() -> list[QueueJob]:
            joined = _job_names(self._cluster.scheduler.workers.values())
            for name in joined & self._cluster.workers.keys():
                self._cluster.workers[name].has_worked = True
            return [
                QueueJob(name, job.job_id, job.submit_error, name in joined, job.has_worked)
                for name, job in self._cluster.workers.items()
            ]

        return self._cluster.sync(read)

    def withdraw(self, name: str) -> None:
        """Cancel a job. The cluster submits another if it wants one."""
        self._cluster.sync(self._cluster.scale_down, [name])


def _job_names(workers: Iterable[Any]) -> set[str]:
    """A job with several workers gives each its own name and a number."""
    names = {str(worker.name) for worker in workers}
    return names | {name.rpartition("-")[0] for name in names}


def remove_keys(cluster: Any) -> None:
    """Dask leaves its temporary TLS files to the garbage collector, which may never come."""
    for part in ("ca_file", "cert", "key"):
        if file := getattr(cluster, f"_job_{part}", None):
            file.close()


def recording_submit_errors(job_class: Any) -> Any:
    """Dask would only log a refusal, with tracebacks, and leave the run waiting for workers."""
    from distributed.core import Status

    class Job(job_class):
        submit_error, has_worked = "", False

        async def start(self) -> None:
            try:
                await super().start()
            except (RuntimeError, ValueError, OSError) as error:
                self.submit_error = str(error).rpartition("stderr:")[2].strip() or str(error)
                self.status = Status.running  # the other jobs carry on without it

    return Job
