"""What a run will take of the disk."""

import math
import os
import shutil
from collections.abc import Callable, Collection
from dataclasses import dataclass, replace

import numpy as np

from montecarlo.display.amounts import size
from montecarlo.planning import Plan
from montecarlo.planning.batching import batch_size
from montecarlo.store.adopting import fits_in_place
from montecarlo.store.layout import PENDING
from montecarlo.store.location import Folder, Location
from montecarlo.store.ownership import has_store, is_being_rewritten
from montecarlo.store.reader import StoreReader
from montecarlo.store.schema import StoreSchema
from solvers.interface.errors import InputError
from sweeps.sampling import sample_size
from sweeps.schema.study_file import MAX_DRAWS
from sweeps.study import Study

_BLOCK = 4096  # bytes that a file takes, however small it is
_FOR_EACH_ARRAY = 5  # its folder and metadata, the baseline's, and the baseline's chunk
_MANY_DRAWS = 2_000_000  # from here on, drawing the design takes much time and memory
_TRIAL_N = 8192


@dataclass(frozen=True)
class Cost:
    """Of the draws that are left. `disk` is before compression, and `files` counts folders too."""

    draws: int
    batches: int
    files: int
    disk: int

    @classmethod
    def of(
        cls, schema: StoreSchema, stored: StoreReader | None, retried: Collection[str] = ()
    ) -> "Cost":
        """A store that must be rewritten needs room for a whole new one."""
        count, rows = schema.draws.count, schema.batch_size
        if stored is None:
            return cls.of_new(schema, count, rows)
        again = [code for code, cause in enumerate(stored.statuses) if cause in retried]
        done = np.zeros(count, dtype=bool)
        done[: len(stored.status)] = ~np.isin(stored.status, [PENDING, *again])
        draws = count - int(done.sum())
        batches = int(np.logical_or.reduceat(~done, np.arange(0, count, rows)).sum())
        if not fits_in_place(schema, stored):
            return replace(cls.of_new(schema, count, rows), draws=draws, batches=batches)
        return cls._of_batches(schema, draws, batches)

    @classmethod
    def of_new(cls, schema: StoreSchema, draws: int, rows: int) -> "Cost":
        """Of a new store like this one, with so many draws in batches of `rows`."""
        cost = cls._of_batches(schema, draws, math.ceil(draws / rows))
        return replace(cost, files=cost.files + _FOR_EACH_ARRAY * len(schema.manifest.names))

    @classmethod
    def _of_batches(cls, schema: StoreSchema, draws: int, batches: int) -> "Cost":
        layout, factors = schema.layout, len(schema.draws.columns)
        files = batches * (len(layout.fields) + factors + 1)
        disk = draws * (layout.bytes_per_draw + 8 * factors) + files * _BLOCK
        return cls(draws, batches, files, disk)

    def check_room(self, location: Location) -> None:
        """Refuse a run that the disk cannot hold, in bytes or in files."""
        if not isinstance(location, Folder):
            return
        existing = next(path for path in [location.path, *location.path.parents] if path.exists())
        if self.disk > (free := shutil.disk_usage(existing).free):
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


def check_room_before_sampling(
    study: Study, location: Location, planner: Callable[[Study], Plan]
) -> None:
    """Refuse a very large sample that the disk cannot hold, judging by a small one."""
    design = study.spec.design
    if design.method in ("grid", "one-at-a-time", "table", "adaptive"):
        return  # their n is no sample's size
    draws = sample_size(design, [vary.group or name for name, vary in study.spec.vary.items()])
    draws *= len(study.spec.crossed) or 1
    if not _MANY_DRAWS <= draws <= MAX_DRAWS or is_being_rewritten(location):
        return
    if has_store(location):
        draws -= int((StoreReader(location).status != PENDING).sum())
    if draws > 0:
        spec = study.spec.model_copy(update={"design": design.model_copy(update={"n": _TRIAL_N})})
        small = planner(replace(study, spec=spec))
        rows = batch_size(small.job, replace(small.draws, count=draws))
        Cost.of_new(small.schema, draws, rows).check_room(location)
