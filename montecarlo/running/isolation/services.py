"""What a solving process does with a request."""

import time
from collections.abc import Callable, Iterator, Mapping
from typing import Any

from montecarlo.draws.batch import Batch, Job
from montecarlo.planning.probing import Prober
from montecarlo.running.isolation.child import IDLE
from montecarlo.store.results import Results
from solvers.interface.arrays import Array
from solvers.interface.errors import SolveFailure
from sweeps.study import Study

_REPORTING = 0.5  # seconds of solved draws that a crash can take with it


def solve_rows(
    job: Job, request: tuple[int, int, Mapping[str, Array], list[int]], marker: memoryview
) -> Iterator[tuple[list[int], dict[str, Array]]]:
    """Solve some positions of a batch, and hand their rows over as they accumulate."""
    first, count, columns, positions = request
    batch, results = Batch(first, count, columns), Results(job.layout, first, count)
    solved, reported = [], time.monotonic()
    for position in positions:
        marker[0] = position
        job.solve_into(results, batch, [position])
        marker[0] = IDLE
        solved.append(position)
        if position == positions[-1] or time.monotonic() - reported > _REPORTING:
            yield solved, results.rows(solved)
            solved, reported = [], time.monotonic()


def probe(
    study: Study, request: tuple[Callable[..., Any], tuple[Any, ...]], marker: memoryview
) -> Iterator[list[Any]]:
    """Run a task on the study. The list holds what it returns, or the failure that it raises."""
    task, arguments = request
    marker[0] = 0
    try:
        found = Prober().call(task, study, *arguments)
    except SolveFailure as failure:
        found = failure
    marker[0] = IDLE
    yield [found]
