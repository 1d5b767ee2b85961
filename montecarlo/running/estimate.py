"""What a run will cost in disk space and in time."""

import math
import os
import shutil
import time
from collections import Counter
from collections.abc import Collection
from contextlib import closing
from dataclasses import dataclass, field, replace

import numpy as np

from montecarlo.display.terminal import duration, size
from montecarlo.planning.batching import batch_size
from montecarlo.planning.plan import Plan, make_plan
from montecarlo.planning.trials import TrialRunner, evenly_spaced, time_limited
from montecarlo.running.isolation.solving import (
    BatchSolver,
    DirectSolver,
    IsolatedSolver,
    PackedJob,
)
from montecarlo.store.layout import INTERRUPTED, PENDING, failure_counts
from montecarlo.store.location import Folder, Location
from montecarlo.store.ownership import has_store, is_being_rewritten
from montecarlo.store.reader import StoreReader
from montecarlo.store.results import Results
from montecarlo.store.resuming import fits_in_place
from montecarlo.store.schema import StoreSchema
from montecarlo.workers.clusters.resources import Resources
from montecarlo.workers.process import one_blas_thread
from solvers.interface.errors import InputError
from sweeps.study import Study
from sweeps.toml_table import MAX_DRAWS

_BLOCK_BYTES = 4096  # that a file takes, however small it is
_FILES_PER_ARRAY = 5  # its folder and metadata, the baseline's, and the baseline's chunk
_LARGE_SAMPLE = 2_000_000  # from here on, drawing the design takes much time and memory
_PILOT_N = 8192
# In seconds:
_TIME_BUDGET = 3.0  # for timing draws
_MIN_CALL_TIME = 0.05  # below which a call is mostly overhead, so that the next takes more draws
_DRAW_TIMEOUT = 60.0


@dataclass(frozen=True)
class Cost:
    """The draws left, and the bytes before compression and the files and folders that they add."""

    draws: int
    batches: int
    files: int
    disk: int

    @classmethod
    def of(
        cls, schema: StoreSchema, stored: StoreReader | None, retried: Collection[str] = ()
    ) -> "Cost":
        """Return the cost of finishing a store. One that must be rewritten counts as a new one."""
        new = cls.of_new(schema, schema.draws.count, schema.batch_size)
        if stored is None:
            return new
        left = stored.counts[:, [PENDING, *schema.layout.codes(retried)]].sum(axis=1)
        added = new.draws - stored.count
        draws = int(left.sum()) + added
        if not fits_in_place(schema, stored):
            return replace(new, draws=draws, batches=math.ceil(draws / schema.batch_size))
        grown = range(stored.count // schema.batch_size, new.batches) if added else ()
        return cls._of_batches(schema, draws, len({*np.flatnonzero(left).tolist(), *grown}))

    @classmethod
    def of_new(cls, schema: StoreSchema, draws: int, batch_size: int) -> "Cost":
        """Return the cost of a new store with the schema's arrays and this many draws."""
        cost = cls._of_batches(schema, draws, math.ceil(draws / batch_size))
        return replace(cost, files=cost.files + _FILES_PER_ARRAY * len(schema.manifest.names))

    @classmethod
    def _of_batches(cls, schema: StoreSchema, draws: int, batches: int) -> "Cost":
        factors = len(schema.draws.template.columns)
        files = batches * (len(schema.layout.fields) + factors + 1)
        disk = draws * (schema.layout.bytes_per_draw + 8 * factors) + files * _BLOCK_BYTES
        return cls(draws, batches, files, disk)

    def check_disk(self, location: Location) -> None:
        """Refuse a run that the disk cannot hold, in bytes or in files."""
        if not isinstance(location, Folder):
            return
        existing = next(path for path in [location.path, *location.path.parents] if path.exists())
        free = shutil.disk_usage(existing).free
        if self.disk > free:
            raise InputError(
                f"{self.draws:,} draws need up to {size(self.disk)}, but {existing} has "
                f"{size(free)} free; keep less with [store], or choose another disk with --out"
            )
        # Windows has no such count, and some file systems report none.
        inodes = os.statvfs(existing) if hasattr(os, "statvfs") else None
        if inodes and inodes.f_files and self.files > inodes.f_favail:
            raise InputError(
                f"{self.draws:,} draws need {self.files:,} files, but {existing} has room for "
                f"{inodes.f_favail:,} more (free inodes); raise [run] batch_size, keep fewer "
                "arrays with [store], or choose another disk with --out"
            )


def resized(study: Study, **sizes: int | None) -> Study:
    """Return a study whose design has another `n`, or other `blocks`."""
    design = study.spec.design.model_copy(update=sizes)
    return replace(study, spec=study.spec.model_copy(update={"design": design}))


def check_disk_before_sampling(study: Study, location: Location, runner: TrialRunner) -> None:
    """Refuse a very large sample that the disk cannot hold, judging by the plan of a small one."""
    design = study.spec.design
    draws = design.sample_size(study.spec.vary) * (len(study.spec.crossed) or 1)
    if design.is_flat or not _LARGE_SAMPLE <= draws <= MAX_DRAWS:
        return
    if is_being_rewritten(location):
        return
    if has_store(location):
        draws -= StoreReader(location).done
    if draws > 0:
        pilot = make_plan(resized(study, n=_PILOT_N), runner)
        rows = batch_size(pilot.job, replace(pilot.draws, count=draws))
        Cost.of_new(pilot, draws, rows).check_disk(location)


@dataclass
class Timing:
    """The `seconds` for a draw, if any finished, and how many crashed or ran past the `limit`."""

    limit: float
    seconds: float | None = None
    interrupted: Counter[str] = field(default_factory=Counter)


def time_draws(plan: Plan, *, isolated: bool) -> Timing:
    """Time a few groups of draws from all over the design, solving them as a run would."""
    job = plan.job
    timing = Timing(min(_DRAW_TIMEOUT, job.study.spec.run.time_limit))
    solver: BatchSolver = DirectSolver(job)
    if isolated:
        solver = IsolatedSolver(replace(PackedJob.of(job), time_limit=timing.limit))
    count = min(job.group_size, plan.batch_size)
    spread = evenly_spaced(plan.draws)
    numbers = spread[::3] + spread[1::3] + spread[2::3]  # so that the first few are spread too
    total_seconds, total_draws = 0.0, 0
    is_warm = False  # the first draws in a process also pay for its start
    with closing(solver), one_blas_thread():
        for number in time_limited(_TIME_BUDGET, numbers, at_least=1):
            batch = plan.batch(min(number, plan.draws.count - count), count)
            results = Results(job.layout, batch.first, count)
            start = time.perf_counter()
            solver.fill(results.with_status, batch.first, batch.columns)
            seconds = time.perf_counter() - start
            failures = failure_counts(results.status, job.layout.statuses)
            interrupted = {cause: n for cause, n in failures.items() if cause in INTERRUPTED}
            timing.interrupted.update(interrupted)
            if not interrupted and is_warm:
                total_seconds += seconds
                total_draws += count
                timing.seconds = total_seconds / total_draws
                if seconds < _MIN_CALL_TIME:
                    count = min(4 * count, plan.batch_size)
            elif not interrupted and not total_draws:
                timing.seconds = seconds / count
            is_warm = not interrupted
    return timing


def describe_cost(plan: Plan, cost: Cost, resources: Resources) -> list[str]:
    """Time some draws, and return the lines that `--dry-run` prints."""
    lines = [f"Draws: {plan.draws.count:,}, of which {cost.draws:,} are still to solve"]
    if not cost.draws:
        return lines
    memory = size(plan.batch_size * plan.job.layout.bytes_per_draw)
    lines.append(f"Batches: {cost.batches:,}, of {plan.batch_size:,} draws and {memory} each")
    lines.append(f"Disk: up to {size(cost.disk)}, in {cost.files:,} files")
    lines.append(f"Route: {plan.job.route}")
    timing = time_draws(plan, isolated=resources.workers != 0)
    if timing.seconds is None:
        lines.append("Time: unknown, since no trial draw ended")
    else:
        total = timing.seconds * cost.draws
        line = f"Time: about {duration(timing.seconds)} a draw, {duration(total)} on one core"
        workers = min(resources.local_workers, cost.draws) if resources.is_local else 1
        if workers > 1:
            line += f", {duration(total / workers)} on {workers} workers"
        lines.append(line)
    if crashed := timing.interrupted["crashed"]:
        lines.append(f"Not timed: {crashed} trial draw(s) crashed")
    if timed_out := timing.interrupted["timed_out"]:
        lines.append(f"Not timed: {timed_out} trial draw(s) ran past {duration(timing.limit)}")
    return lines
