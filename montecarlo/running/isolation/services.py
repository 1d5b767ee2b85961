"""What a solving process does with a request."""

import time
from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any

from montecarlo.draws.batch import Batch, Job
from montecarlo.draws.solve import draw_layout
from montecarlo.running.isolation.child import IDLE
from montecarlo.store.layout import Layout
from montecarlo.store.results import Results
from solvers.interface.arrays import Array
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


def lay_out(study: Study, values: Mapping[str, Any], marker: memoryview) -> Iterator[list[Layout]]:
    """Find what a trial draw stores; the list is empty if it raises."""
    found = []
    marker[0] = 0
    with suppress(Exception):
        found.append(draw_layout(study, values))
    marker[0] = IDLE
    yield found
