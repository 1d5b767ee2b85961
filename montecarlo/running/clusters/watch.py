"""Keeping an eye on a cluster, so that a run never waits in silence."""

import math
import time

from montecarlo.display.amounts import duration
from montecarlo.running.errors import Unfinished

_SILENCE = 30.0  # seconds without a worker, after which the run says so


class WorkerMonitor:
    """Of a cluster whose workers the run cannot replace. It gives up after `patience` seconds."""

    def __init__(self, advice: str, patience: float = math.inf) -> None:
        self._advice, self._patience = advice, patience
        self._last_seen, self._told = time.monotonic(), False

    def news(self, workers: int, *, progressed: bool) -> list[str]:
        """What the user should now be told; `Unfinished` if there is no point in waiting."""
        if workers or progressed:
            self._last_seen, self._told = time.monotonic(), False
        waited = time.monotonic() - self._last_seen
        if waited < _SILENCE or (self._told and waited < self._patience):
            return []
        message, self._told = (
            f"there has been no worker for {duration(waited)}; {self._advice}",
            True,
        )
        if waited >= self._patience:
            raise Unfinished(message)
        return [message]
