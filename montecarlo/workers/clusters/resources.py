"""Where batches are solved, and getting a Dask client for it."""

import logging
import os
import signal
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from importlib.machinery import ModuleSpec
from typing import TYPE_CHECKING, Any

from montecarlo.workers.clusters.cluster_file import ClusterFile
from montecarlo.workers.clusters.supervisor import Monitor, WorkerMonitor
from montecarlo.workers.errors import Unfinished
from solvers.interface.errors import InputError

if TYPE_CHECKING:
    from distributed import Client

_CLOSE_TIMEOUT = 5.0  # seconds
_LOCAL_WORKER_TIMEOUT = 120.0  # seconds without a worker

# Dask watches itself many times a second, for a dashboard that a local cluster does not have.
_QUIET = {
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.interval": "1s",
    "distributed.admin.system-monitor.interval": "10s",
    "distributed.admin.system-monitor.gil.enabled": False,
    "distributed.scheduler.work-stealing-interval": "1s",
    "distributed.scheduler.active-memory-manager.start": False,
}


@dataclass(frozen=True)
class Resources:
    """Where to solve. At most one field is set; with none, each local core gets a worker."""

    workers: int | None = None
    scheduler: str | None = None
    cluster: ClusterFile | None = None
    client: "Client | None" = None

    def __post_init__(self) -> None:
        given = [name for name, value in vars(self).items() if value is not None]
        if len(given) > 1:
            raise InputError(f"give either {given[0]} or {given[1]}, not both")
        if self.workers is not None and (not isinstance(self.workers, int) or self.workers < 0):
            raise InputError(f"workers must be a whole number, 0 or more, not {self.workers!r}")
        if self.client is not None and getattr(self.client, "status", None) != "running":
            raise InputError(f"client must be a running dask.distributed.Client, not {self.client}")

    @property
    def is_local(self) -> bool:
        """Whether the work stays on this machine, in processes of our own."""
        return self.scheduler is None and self.cluster is None and self.client is None

    @property
    def local_workers(self) -> int:
        """The number of local workers: as given, or one for each core that may be used."""
        from dask.system import CPU_COUNT

        return CPU_COUNT if self.workers is None else self.workers

    @contextmanager
    def connect(self, max_workers: int) -> Iterator[tuple["Client", Monitor]]:
        """Provide a client, and afterwards stop whatever was started."""
        monitor: Monitor = WorkerMonitor("the run goes on when one joins the scheduler")
        if self.client is not None:
            yield self.client, monitor
            return
        # Dask logs a traceback whenever a worker's connection closes in mid-message, as it may at
        # any shutdown, and also after the cluster has handed the logging level back.
        logging.getLogger("distributed.batched").setLevel(logging.WARNING)
        with ExitStack() as stack:
            if self.cluster is not None:
                target, monitor = stack.enter_context(self.cluster.start())
            elif self.scheduler is not None:
                target = self.scheduler
            else:
                target = stack.enter_context(_local_cluster(min(self.local_workers, max_workers)))
                monitor = WorkerMonitor("the local ones keep ending", _LOCAL_WORKER_TIMEOUT)
            yield stack.enter_context(_client(target)), monitor


@contextmanager
def _client(target: Any) -> Iterator["Client"]:
    from distributed import Client

    try:
        client = Client(target, set_as_default=False)
    except OSError as error:
        reason = error.__cause__ or error
        raise Unfinished(f"cannot reach the scheduler at {target}: {reason}") from None
    except (ValueError, TypeError, RuntimeError) as error:
        raise InputError(f"cannot use the scheduler address {target}: {error}") from None
    logger = logging.getLogger("distributed.client")
    level = logger.level
    logger.setLevel(logging.CRITICAL + 1)  # a lost scheduler gets our message, not tracebacks
    try:
        yield client
    finally:
        with suppress(OSError):
            client.close(timeout=_CLOSE_TIMEOUT)
        logger.setLevel(level)


@contextmanager
def _local_cluster(workers: int) -> Iterator[Any]:
    """Start a cluster on loopback only; Dask's defaults would open a dashboard to the network."""
    import dask
    from distributed import LocalCluster

    with dask.config.set(_QUIET), _environment_restored(), _script_hidden(), ExitStack() as stack:
        with _interrupts_blocked():
            cluster = LocalCluster(
                n_workers=workers,
                threads_per_worker=1,
                memory_limit=0,  # the memory is used by the solving processes, not the workers
                host="127.0.0.1",
                dashboard_address=None,
                worker_dashboard_address="127.0.0.1:0",
                scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
                silence_logs=logging.CRITICAL,
            )
            stack.enter_context(cluster)
        yield cluster


@contextmanager
def _environment_restored() -> Iterator[None]:
    """Remove afterwards the variables that Dask sets in this process for its workers."""
    before = set(os.environ)
    try:
        yield
    finally:
        for name in set(os.environ) - before:
            del os.environ[name]


@contextmanager
def _script_hidden() -> Iterator[None]:
    """Keep new workers from running the user's script, which then needs no `__main__` guard.

    They have no use for it, since the model travels as code, and multiprocessing leaves alone a
    main module whose import name is `__main__`.
    """
    main = sys.modules["__main__"]
    spec = getattr(main, "__spec__", None)
    main.__spec__ = ModuleSpec("__main__", None)
    try:
        yield
    finally:
        main.__spec__ = spec


@contextmanager
def _interrupts_blocked() -> Iterator[None]:
    """Block Ctrl-C in the threads and processes started inside; the client acts on it."""
    if sys.platform == "win32":
        yield
        return
    from multiprocessing import resource_tracker

    resource_tracker.ensure_running()  # starting it would let the signal through again
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)
