"""What a run will take of disk and time."""

import math
import shutil
from collections.abc import Callable
from dataclasses import dataclass, replace

from montecarlo.display.amounts import duration, size
from montecarlo.planning import Plan
from montecarlo.running.isolation.solving import one_blas_thread
from montecarlo.store.inventory import Inventory
from montecarlo.store.layout import PENDING
from montecarlo.store.location import Folder, Location
from montecarlo.store.ownership import holds_store
from solvers.interface.errors import InputError
from sweeps.sampling import sample_size
from sweeps.schema import MOST_DRAWS
from sweeps.study import Study

_BLOCK = 4096  # bytes that a file takes, however small it is
_MANY_DRAWS = 2_000_000  # from here on, drawing the design takes much time and memory
_TRIAL_N = 8192


@dataclass(frozen=True)
class Cost:
    """Of the draws that are left. `disk` is before compression."""

    draws: int
    batches: int
    files: int
    disk: int

    @classmethod
    def of(cls, plan: Plan, draws: int, batch_size: int, location: Location) -> "Cost":
        """The cost of so many draws like the plan's, less those that the store already has."""
        if holds_store(location):
            stored = Inventory(location)
            draws -= int((stored.status != PENDING).sum())
            batch_size = stored.status_array.rows
        layout, factors = plan.job.layout, len(plan.draws.columns)
        batches = math.ceil(draws / batch_size)
        files = batches * (len(layout.fields) + factors + 1)
        disk = draws * (layout.bytes_per_draw + 8 * factors) + files * _BLOCK
        return cls(draws, batches, files, disk)

    def check_room(self, location: Location) -> None:
        """Refuse a run that the disk cannot hold."""
        if not isinstance(location, Folder):
            return
        existing = next(path for path in [location.path, *location.path.parents] if path.exists())
        if self.disk > (free := shutil.disk_usage(existing).free):
            raise InputError(
                f"{self.draws:,} draws need up to {size(self.disk)}, but {existing} has "
                f"{size(free)} free; keep less with [store], or choose another disk with --out"
            )

    def describe(self, plan: Plan, workers: int | None) -> list[str]:
        """The lines that `--dry-run` prints. It times a few draws."""
        lines = [f"Draws: {plan.draws.count:,}, of which {self.draws:,} are still to solve"]
        if not self.draws:
            return lines
        with one_blas_thread():
            each = plan.seconds_per_draw()
        total = each * self.draws
        time = f"Time: about {duration(each)} a draw, {duration(total)} on one core"
        if (sharing := min(workers or 1, self.batches)) > 1:
            time += f", {duration(total / sharing)} on {sharing} workers"
        return [
            *lines,
            f"Batches: {self.batches:,}",
            f"Disk: up to {size(self.disk)}, in {self.files:,} files",
            time,
        ]


def check_room_before_sampling(
    study: Study, location: Location, planner: Callable[[Study], Plan]
) -> None:
    """Refuse a very large sample that the disk cannot hold, judging by a small one."""
    design = study.spec.design
    if design.method in ("grid", "one-at-a-time"):
        return  # their n counts points, not samples, and they are quick to lay out
    draws = sample_size(design, [vary.group or name for name, vary in study.spec.vary.items()])
    if _MANY_DRAWS <= draws <= MOST_DRAWS:
        spec = study.spec.model_copy(update={"design": design.model_copy(update={"n": _TRIAL_N})})
        Cost.of(planner(replace(study, spec=spec)), draws, draws, location).check_room(location)
