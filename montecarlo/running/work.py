"""Making a store ready for a run, and listing the batches that are left."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from montecarlo.planning import Plan
from montecarlo.planning.probing import Prober
from montecarlo.running.batches import Task
from montecarlo.running.same_model import check_same_model
from montecarlo.store.arrays import StoredArray
from montecarlo.store.inventory import Inventory
from montecarlo.store.layout import PENDING
from montecarlo.store.location import Location
from montecarlo.store.ownership import holds_store
from montecarlo.store.resuming import adopt, reopen
from montecarlo.store.writing import create_store
from solvers.interface.arrays import Array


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


def prepare(plan: Plan, location: Location, prober: Prober, note: Callable[[str], None]) -> Work:
    """Create the store, or check, repair and extend it. The caller holds its lock."""
    if not holds_store(location):
        blueprint = plan.blueprint()
        create_store(location, blueprint)
        arrays = blueprint.batch_arrays
        return Work(plan, location, arrays, arrays["status"].blank(plan.draws.count))
    stored = Inventory(location)
    blueprint = adopt(plan.blueprint(), stored)
    resumed = plan.following(blueprint)
    retried = check_same_model(resumed, stored, prober, note)
    if retried:
        note(
            f"solving the {' and '.join(sorted(retried))} draws again, since some now end otherwise"
        )
    if plan.job.study.spec.run.time_limit > stored.description.study.run.time_limit:
        retried.add("timed_out")
    status = reopen(blueprint, stored, retried, note)
    if (status == PENDING).any():
        _note_versions(plan, stored, note)
    return Work(resumed, location, blueprint.batch_arrays, status)


def _note_versions(plan: Plan, stored: Inventory, note: Callable[[str], None]) -> None:
    now, before = plan.description.versions, stored.description.versions
    if changed := [f"{k} {v} (now {now.get(k)})" for k, v in before.items() if v != now.get(k)]:
        note(f"the store was begun with {', '.join(changed)}; the last digits may differ")
