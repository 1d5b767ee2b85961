"""Making a store ready for a run, and listing the batches that are left."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from montecarlo.planning import Plan
from montecarlo.planning.probing import TrialRunner
from montecarlo.running.batches import Task
from montecarlo.running.costs import Cost
from montecarlo.running.same_model import check_same_model
from montecarlo.store.adopting import reconcile
from montecarlo.store.layout import PENDING, Layout
from montecarlo.store.location import Location
from montecarlo.store.ownership import has_store
from montecarlo.store.reader import StoreReader
from montecarlo.store.resuming import reopen
from montecarlo.store.schema import StoreSchema
from montecarlo.store.writing import create_store, write_groups
from solvers.interface.arrays import Array

Warn = Callable[[str], None]


@dataclass(frozen=True)
class Workload:
    """A plan, its store as it is laid out, and each draw's status as solving begins."""

    plan: Plan
    location: Location
    schema: StoreSchema
    status: Array

    @property
    def batches(self) -> list[int]:
        """Those with a pending draw."""
        starts = np.arange(0, len(self.status), self.plan.batch_size)
        return np.flatnonzero(np.logical_or.reduceat(self.status == PENDING, starts)).tolist()

    def tasks(self) -> Iterator[Task]:
        """One for each of these batches, made when it is wanted."""
        arrays = self.schema.batch_arrays
        for batch in self.batches:
            span, kept = arrays["status"].span(batch), {}
            if (self.status[span] != PENDING).any():  # n was raised, or some draws are retried
                keys = [array.key(batch) for array in arrays.values()]
                found = zip(keys, self.location.read_many(keys), strict=True)
                kept = {key: content for key, content in found if content}
            yield Task(batch, self.plan.batch(span.start, span.stop - span.start).columns, kept)

    def record_workers(self, libraries: dict[str, str]) -> None:
        """Keep in the store that some of its workers had these libraries."""
        if libraries not in (known := self.schema.description.workers):
            known.append(libraries)
            write_groups(self.location, self.schema)

    def extended(self, wanted: Layout, warn: Warn) -> "Workload":
        """What is left, once the store has room for draws that it could not hold."""
        plan, stored = self.plan.extended(wanted), StoreReader(self.location)
        schema = reconcile(plan.schema, stored)
        Cost.of(schema, stored).check_room(self.location)
        status = reopen(schema, stored, (), warn)
        return Workload(plan.following(schema), self.location, schema, status)


@dataclass(frozen=True)
class ResumePlan:
    """What a run will make of a place: its store, if any, and the causes of failure to retry."""

    schema: StoreSchema
    stored: StoreReader | None
    retried: set[str]

    @classmethod
    def of(
        cls, plan: Plan, location: Location, runner: TrialRunner, warn: Warn, *, retry_crashed: bool
    ) -> "ResumePlan":
        """Refuse a store of another study or another model; change nothing."""
        if not has_store(location):
            return cls(plan.schema, None, set())
        stored = StoreReader(location)
        schema = reconcile(plan.schema, stored)
        if retried := check_same_model(plan.following(schema), stored, runner, warn):
            causes = " and ".join(sorted(retried))
            warn(f"solving the {causes} draws again, since some now end otherwise")
        if plan.job.study.spec.run.time_limit > stored.description.study.run.time_limit:
            retried.add("timed_out")
        return cls(schema, stored, retried | ({"crashed"} if retry_crashed else set()))

    @classmethod
    def of_own_store(cls, plan: Plan, location: Location) -> "ResumePlan":
        """Of one that this run has just filled, so that its model needs no check."""
        stored = StoreReader(location)
        return cls(reconcile(plan.schema, stored), stored, set())

    @property
    def cost(self) -> Cost:
        """Of what is left to do."""
        return Cost.of(self.schema, self.stored, self.retried)

    def prepare(self, plan: Plan, location: Location, warn: Warn) -> Workload:
        """Create the store, or repair and extend it. The caller holds its lock."""
        if self.stored is None:
            return Workload(plan, location, self.schema, create_store(location, self.schema))
        status = reopen(self.schema, self.stored, self.retried, warn)
        now, before = plan.description.versions, self.stored.description.versions
        changed = [f"{k} {v} (now {now.get(k)})" for k, v in before.items() if v != now.get(k)]
        if changed and (status == PENDING).any():
            warn(f"the store was begun with {', '.join(changed)}; the last digits may differ")
        return Workload(plan.following(self.schema), location, self.schema, status)
