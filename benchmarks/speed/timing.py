"""CPU time on one thread: of a call, and of a draw in a whole run."""

import gc
import os
import statistics
import tempfile
import time
import warnings
from collections.abc import Callable, Mapping
from itertools import count
from pathlib import Path
from typing import Any

import montecarlo
from montecarlo.store.layout import OK

# Dynare's answers and the scripts that time it, which are not part of this project.
REFERENCE = Path(os.environ.get("BENCHMARK_REFERENCE", Path(__file__).parents[3] / "shared"))

_FEW = 16  # enough for the audit, which solves up to eight draws again
_MAX_DRAWS = 2**17


def cpu_seconds(draw: Callable[[int], object], budget: float = 2.0) -> float:
    """The median of at least three calls, after one that warms up."""
    draw(0)
    times: list[float] = []
    for call in count(1):
        start = time.process_time()
        draw(call)
        times.append(time.process_time() - start)
        if call >= 3 and sum(times) > budget:
            break
    return statistics.median(times)


class Sweep:
    """Runs of a study with random draws, in this process and into a store on disk.

    They are lengthened until the draws take `budget` seconds. What a run of a few draws takes, for
    reading the model and planning, is left out.
    """

    def __init__(self, study: Mapping[str, Any], budget: float = 2.0) -> None:
        self._study = study
        self._run(_FEW)  # imports, and caches of the interpreter's
        self._start = min(self._run(_FEW), self._run(_FEW))
        self.draws = 3 * _FEW
        budget = max(budget, 2 * self._start)  # or the start's noise would show
        # Only a run that is long itself ends this, since a short one's time is mostly noise.
        while (
            self.draws < _MAX_DRAWS and (took := self._run(self.draws) - self._start) < 0.7 * budget
        ):
            self.draws = min(_MAX_DRAWS, round(self.draws * budget / max(took, budget / 10)))

    def seconds_a_draw(self) -> float:
        """From one more run."""
        return (self._run(self.draws) - self._start) / (self.draws - _FEW)

    def _run(self, draws: int) -> float:
        study = {**self._study, "design": {"method": "random", "n": draws}}
        with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
            gc.collect()  # or an earlier run's garbage would be charged to this one
            start = time.process_time()
            store = montecarlo.run(study, Path(folder, "timed.zarr"), workers=0)
            took = time.process_time() - start
            if failed := int((store["status"] != OK).sum()):
                raise montecarlo.SolveFailure("inaccurate", f"{failed} of {draws} draws failed")
        return took


def near(values: Mapping[str, float], share: float = 0.02) -> dict[str, dict[str, float]]:
    """A [vary] table that moves these parameters towards zero, by up to `share`."""
    ends = {name: sorted([x, (1 - share) * x]) for name, x in values.items()}
    return {name: {"low": low, "high": high} for name, (low, high) in ends.items()}
