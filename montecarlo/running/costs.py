"""What a run will take of disk and time."""

import math
import shutil
from dataclasses import dataclass

from montecarlo.planning import Plan
from montecarlo.running.wording import duration, size
from montecarlo.store.location import Folder, Location
from solvers.errors import InputError

_BLOCK = 4096  # bytes that a file takes, however small it is


@dataclass(frozen=True)
class Cost:
    """Of the draws that are left. `disk` is before compression."""

    draws: int
    batches: int
    files: int
    disk: int

    @classmethod
    def of(cls, plan: Plan, draws: int, batch_size: int) -> "Cost":
        """The cost of so many of the plan's draws."""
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
