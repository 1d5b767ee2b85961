"""A cluster that is started when a task first needs it, and is kept for later ones."""

from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from typing import TYPE_CHECKING, Any

from montecarlo.workers.clusters.resources import Resources
from montecarlo.workers.clusters.supervisor import Monitor
from montecarlo.workers.errors import Warn
from montecarlo.workers.setup import WorkerSetup

if TYPE_CHECKING:
    from montecarlo.workers.dispatch import Dispatcher

_MIN_ANALYSED = 50_000  # draws


class Connection:
    """The way to the `resources`. Closing it stops any cluster that it has started."""

    def __init__(self, resources: Resources, warn: Warn) -> None:
        self.resources = resources
        self.warn = warn
        self._stack = ExitStack()
        self._connected: tuple[Any, Monitor] | None = None  # a client, and its monitor

    @property
    def is_open(self) -> bool:
        """Whether the cluster has been started, or connected to."""
        return self._connected is not None

    def for_analysis(self, draws: int) -> "Connection | None":
        """Return this if a run's draws are worth it. No job waits in a queue for that alone."""
        is_ready = self.resources.local_workers > 1 if self.resources.is_local else self.is_open
        return self if is_ready and draws >= _MIN_ANALYSED else None

    @contextmanager
    def dispatcher(self, setup: WorkerSetup, max_workers: int) -> Iterator["Dispatcher"]:
        """Provide a dispatcher for one kind of task. `max_workers` caps a new local cluster."""
        from montecarlo.workers.dispatch import Dispatcher  # Dask is slow to import

        if self._connected is None:
            self._connected = self._stack.enter_context(self.resources.connect(max_workers))
        is_local = self.resources.is_local
        client, monitor = self._connected
        with closing(Dispatcher(client, monitor, setup, self.warn, is_local=is_local)) as opened:
            yield opened

    def close(self) -> None:
        """Stop any cluster that was started."""
        self._connected = None
        self._stack.close()
