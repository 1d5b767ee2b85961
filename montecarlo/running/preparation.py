"""Making a store ready for a run, and listing the batches that are left."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from montecarlo.draws.layout import PENDING
from montecarlo.planning import Plan
from montecarlo.running import resuming
from montecarlo.running.batches import Task
from montecarlo.store.arrays import StoredArray
from montecarlo.store.contents import baseline_dataset, design_dataset
from montecarlo.store.inventory import Inventory
from montecarlo.store.location import Folder, Location
from montecarlo.store.ownership import holds_store
from montecarlo.store.writing import Blueprint, create_store, update_store
from solvers.arrays import Array


@dataclass(frozen=True)
class Work:
    """A plan, the arrays that its batches fill, and each draw's status as the run begins."""

    plan: Plan
    location: Location
    arrays: dict[str, StoredArray]
    status: Array

    @property
    def batches(self) -> list[int]:
        """Those with a pending draw."""
        return np.unique(np.flatnonzero(self.status == PENDING) // self.plan.batch_size).tolist()

    def tasks(self) -> Iterator[Task]:
        """One for each of these batches, made when it is wanted."""
        for batch in self.batches:
            span, kept = self.arrays["status"].span(batch), {}
            if (self.status[span] != PENDING).any():  # n or the time limit was raised
                keys = [array.key(batch) for array in self.arrays.values()]
                found = zip(keys, self.location.read_many(keys), strict=True)
                kept = {key: content for key, content in found if content}
            yield Task(batch, self.plan.batch(span.start, span.stop - span.start).columns, kept)


def prepare(plan: Plan, location: Location, note: Callable[[str], None]) -> Work:
    """Create the store, or check, repair and extend it. The caller holds its lock."""
    if holds_store(location):
        return _resume(plan, Inventory(location), note)
    blueprint = _blueprint(plan)
    create_store(location, blueprint)
    arrays = blueprint.batch_arrays
    return Work(plan, location, arrays, arrays["status"].blank(plan.draws.count))


def _blueprint(plan: Plan) -> Blueprint:
    return Blueprint(
        design_dataset(plan.description, plan.job.layout, plan.draws),
        baseline_dataset(plan.description, plan.draws, plan.baseline),
        plan.batch_size,
    )


def _resume(fresh: Plan, stored: Inventory, note: Callable[[str], None]) -> Work:
    resuming.check_same_study(fresh, stored)
    plan = resuming.as_stored(fresh, stored)
    blueprint, location = _blueprint(plan), stored.location
    resuming.check_same_arrays(blueprint, stored)
    resuming.check_same_baseline(plan, stored, note)

    if isinstance(location, Folder):
        location.remove_partial_files()
    damaged = set(stored.find_damage(blueprint.arrays))
    if damaged:
        note(f"repairing {len(damaged)} damaged or missing file(s), such as {min(damaged)}")
    status = _reopen(stored, blueprint, damaged, plan)
    update_store(stored, blueprint, damaged)
    if (status == PENDING).any():
        _note_versions(fresh, stored, note)
    return Work(plan, location, blueprint.batch_arrays, status)


def _reopen(stored: Inventory, blueprint: Blueprint, damaged: set[str], plan: Plan) -> Array:
    """Each draw's status, once damaged batches and draws that now have more time are pending."""
    arrays, old = blueprint.batch_arrays, stored.status_array
    status = arrays["status"].blank(plan.draws.count)
    kept = status[: len(stored.status)]
    kept[:] = stored.status
    if plan.description.study.run.time_limit > stored.description.study.run.time_limit:
        kept[kept == plan.job.layout.statuses.index("timed_out")] = PENDING
    files = {}
    for batch in old.chunks:
        rows = old.span(batch)
        if spoilt := any(array.key(batch) in damaged for array in arrays.values()):
            kept[rows] = PENDING
        if spoilt or (kept[rows] != stored.status[rows]).any():
            files[old.key(batch)] = old.encode(kept[rows])
    stored.location.write(files)
    return status


def _note_versions(plan: Plan, stored: Inventory, note: Callable[[str], None]) -> None:
    now, before = plan.description.versions, stored.description.versions
    if changed := [f"{k} {v} (now {now.get(k)})" for k, v in before.items() if v != now.get(k)]:
        note(f"the store was begun with {', '.join(changed)}; the last digits may differ")
