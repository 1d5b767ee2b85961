"""What `--dry-run` prints. It times a few draws, in the way that a run solves them."""

import time
from collections import Counter
from contextlib import closing
from dataclasses import dataclass, replace

from montecarlo.display.amounts import duration, size
from montecarlo.draws.batch import Batch
from montecarlo.planning import Plan
from montecarlo.planning.probing import INTERRUPTED, within
from montecarlo.planning.trials import spread
from montecarlo.running.costs import Cost
from montecarlo.running.isolation.solving import (
    BatchSolver,
    DirectSolver,
    IsolatedSolver,
    PackedJob,
)
from montecarlo.running.isolation.threads import one_blas_thread
from montecarlo.store.layout import Layout, failure_counts
from montecarlo.store.results import Results

_BUDGET = 3.0  # seconds
_BRIEF = 0.05  # so that handing the draws over is much of it, and more are taken next time
_LONGEST = 60.0  # that a draw is waited for


@dataclass(frozen=True)
class Timing:
    """`seconds` for a draw, if any ended, and how many crashed or were given up after `limit`."""

    seconds: float | None
    interrupted: Counter[str]
    limit: float


def time_draws(plan: Plan, *, isolated: bool) -> Timing:
    """Solve a few groups of draws from all over the design."""
    job, limit = plan.job, min(_LONGEST, plan.job.study.spec.run.time_limit)
    solver: BatchSolver = DirectSolver(job)
    if isolated:
        solver = IsolatedSolver(replace(PackedJob.of(job), time_limit=limit))
    count, numbers = min(job.group_size, plan.batch_size), spread(plan.draws)
    seconds, timed, interrupted, is_warm = 0.0, 0, Counter[str](), False
    cold: float | None = None  # the first draws in a process also pay for its start
    with closing(solver), one_blas_thread():
        for number in within(_BUDGET, numbers[::3] + numbers[1::3] + numbers[2::3]):
            batch = plan.batch(min(number, plan.draws.count - count), count)
            took, lost = _time_batch(solver, job.layout, batch)
            interrupted.update(lost)
            if not lost and is_warm:
                seconds, timed = seconds + took, timed + count
                if took < _BRIEF:
                    count = min(4 * count, plan.batch_size)
            elif not lost:
                cold = took / count
            is_warm = not lost
    return Timing(seconds / timed if timed else cold, interrupted, limit)


def _time_batch(solver: BatchSolver, layout: Layout, batch: Batch) -> tuple[float, Counter[str]]:
    """The seconds that it takes, and how many of its draws crashed or hung."""
    results, start = Results(layout, batch.first, batch.count), time.perf_counter()
    solver.fill(results.arrays | {"status": results.status}, batch.first, batch.columns)
    took, causes = time.perf_counter() - start, failure_counts(results.status, layout.statuses)
    return took, Counter({cause: causes[cause] for cause in INTERRUPTED if cause in causes})


def estimate(plan: Plan, cost: Cost, workers: int | None, *, isolated: bool) -> list[str]:
    """The lines for a run on so many workers, if that is known."""
    lines = [f"Draws: {plan.draws.count:,}, of which {cost.draws:,} are still to solve"]
    if not cost.draws:
        return lines
    memory = size(plan.batch_size * plan.job.layout.bytes_per_draw)
    lines.append(f"Batches: {cost.batches:,}, of {plan.batch_size:,} draws and {memory} each")
    lines.append(f"Disk: up to {size(cost.disk)}, in {cost.files:,} files")
    lines.append(f"Route: {plan.job.route}")
    timing = time_draws(plan, isolated=isolated)
    if (each := timing.seconds) is None:
        lines.append("Time: unknown, since no trial draw ended")
    else:
        total = each * cost.draws
        lines.append(f"Time: about {duration(each)} a draw, {duration(total)} on one core")
        if (sharing := min(workers or 1, cost.batches)) > 1:
            lines[-1] += f", {duration(total / sharing)} on {sharing} workers"
    if crashed := timing.interrupted["crashed"]:
        lines.append(f"Not timed: {crashed} trial draw(s) crashed")
    if hung := timing.interrupted["timed_out"]:
        lines.append(f"Not timed: {hung} trial draw(s) ran past {duration(timing.limit)}")
    return lines
