"""Making a store ready for a run, and listing the batches that are left."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from montecarlo.planning import Plan
from montecarlo.planning.probing import Prober
from montecarlo.running.batches import Task
from montecarlo.running.costs import Cost
from montecarlo.running.same_model import check_same_model
from montecarlo.store.adopting import adopt
from montecarlo.store.layout import PENDING, Layout
from montecarlo.store.location import Location
from montecarlo.store.ownership import holds_store
from montecarlo.store.reader import StoreReader
from montecarlo.store.resuming import reopen
from montecarlo.store.schema import StoreSchema
from montecarlo.store.writing import create_store, write_groups
from solvers.interface.arrays import Array

Note = Callable[[str], None]


@dataclass(frozen=True)
class Work:
    """A plan, its store as it is laid out, and each draw's status as solving begins."""

    plan: Plan
    location: Location
    blueprint: StoreSchema
    status: Array

    @property
    def batches(self) -> list[int]:
        """Those with a pending draw."""
        starts = np.arange(0, len(self.status), self.plan.batch_size)
        return np.flatnonzero(np.logical_or.reduceat(self.status == PENDING, starts)).tolist()

    def tasks(self) -> Iterator[Task]:
        """One for each of these batches, made when it is wanted."""
        arrays = self.blueprint.batch_arrays
        for batch in self.batches:
            span, kept = arrays["status"].span(batch), {}
            if (self.status[span] != PENDING).any():  # n was raised, or some draws are retried
                keys = [array.key(batch) for array in arrays.values()]
                found = zip(keys, self.location.read_many(keys), strict=True)
                kept = {key: content for key, content in found if content}
            yield Task(batch, self.plan.batch(span.start, span.stop - span.start).columns, kept)

    def record_workers(self, libraries: dict[str, str]) -> None:
        """Keep in the store that some of its workers had these libraries."""
        if libraries not in (known := self.blueprint.description.workers):
            known.append(libraries)
            write_groups(self.location, self.blueprint)

    def widened(self, wanted: Layout, note: Note) -> "Work":
        """What is left, once the store has room for draws that it could not hold."""
        plan, stored = self.plan.widened(wanted), StoreReader(self.location)
        blueprint = adopt(plan.blueprint, stored)
        Cost.of(blueprint, stored).check_room(self.location)
        status = reopen(blueprint, stored, (), note)
        return Work(plan.following(blueprint), self.location, blueprint, status)


@dataclass(frozen=True)
class Outlook:
    """What a run will make of a place: its store, if any, and the causes of failure to retry."""

    blueprint: StoreSchema
    stored: StoreReader | None
    retried: set[str]

    @classmethod
    def of(
        cls, plan: Plan, location: Location, prober: Prober, note: Note, *, retry_crashed: bool
    ) -> "Outlook":
        """Refuse a store of another study or another model; change nothing."""
        if not holds_store(location):
            return cls(plan.blueprint, None, set())
        stored = StoreReader(location)
        blueprint = adopt(plan.blueprint, stored)
        if retried := check_same_model(plan.following(blueprint), stored, prober, note):
            causes = " and ".join(sorted(retried))
            note(f"solving the {causes} draws again, since some now end otherwise")
        if plan.job.study.spec.run.time_limit > stored.description.study.run.time_limit:
            retried.add("timed_out")
        return cls(blueprint, stored, retried | ({"crashed"} if retry_crashed else set()))

    @classmethod
    def of_own_store(cls, plan: Plan, location: Location) -> "Outlook":
        """Of one that this run has just filled, so that its model needs no check."""
        stored = StoreReader(location)
        return cls(adopt(plan.blueprint, stored), stored, set())

    @property
    def cost(self) -> Cost:
        """Of what is left to do."""
        return Cost.of(self.blueprint, self.stored, self.retried)

    def prepare(self, plan: Plan, location: Location, note: Note) -> Work:
        """Create the store, or repair and extend it. The caller holds its lock."""
        if self.stored is None:
            return Work(plan, location, self.blueprint, create_store(location, self.blueprint))
        status = reopen(self.blueprint, self.stored, self.retried, note)
        now, before = plan.description.versions, self.stored.description.versions
        changed = [f"{k} {v} (now {now.get(k)})" for k, v in before.items() if v != now.get(k)]
        if changed and (status == PENDING).any():
            note(f"the store was begun with {', '.join(changed)}; the last digits may differ")
        return Work(plan.following(self.blueprint), location, self.blueprint, status)
