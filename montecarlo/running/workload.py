"""Making a store ready for a run, and listing the batches that are left."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass

from montecarlo.planning.plan import Plan
from montecarlo.planning.trials import TrialRunner
from montecarlo.running.errors import Warn
from montecarlo.running.estimate import Cost, batches_with
from montecarlo.running.same_model import check_same_model
from montecarlo.running.worker import Task
from montecarlo.store.layout import PENDING, Layout
from montecarlo.store.location import Location
from montecarlo.store.ownership import has_store
from montecarlo.store.reader import StoreReader
from montecarlo.store.resuming import reconcile, resume_store
from montecarlo.store.schema import StoreSchema
from montecarlo.store.writing import create_store, write_groups
from solvers.interface.arrays import Array
from solvers.interface.errors import listed


@dataclass(frozen=True)
class Workload:
    """A plan, its store, and each draw's status as solving begins."""

    plan: Plan
    location: Location
    schema: StoreSchema
    status: Array

    @property
    def batches(self) -> list[int]:
        """The numbers of the batches that have a pending draw."""
        return batches_with(self.status == PENDING, self.plan.batch_size)

    def tasks(self) -> Iterator[Task]:
        """Yield a task for each batch that has a pending draw."""
        arrays = self.schema.batch_arrays
        for batch in self.batches:
            span = arrays["status"].span(batch)
            files = {}
            if (self.status[span] != PENDING).any():  # n was raised, or some draws are retried
                keys = [array.key(batch) for array in arrays.values()]
                files = dict(zip(keys, self.location.read_many(keys), strict=True))
            yield Task(batch, self.plan.batch(span.start, span.stop - span.start).columns, files)

    def record_libraries(self, libraries: dict[str, str]) -> None:
        """Record in the store that some of its workers had these libraries."""
        if libraries not in self.schema.description.workers:
            self.schema.description.workers.append(libraries)
            write_groups(self.location, self.schema)

    def extended(self, needed: Layout, warn: Warn) -> "Workload":
        """Make room in the store for further results and labels, and return what is left to do."""
        return ResumePlan.unchecked(self.plan.extended(needed), self.location).apply(warn)


@dataclass(frozen=True)
class ResumePlan:
    """What a run will do with a location: create a store, or resume the one that is `stored`."""

    plan: Plan
    location: Location
    schema: StoreSchema
    stored: StoreReader | None = None
    retried: Collection[str] = ()  # the causes of failure whose draws are solved again

    @classmethod
    def of(
        cls, plan: Plan, location: Location, runner: TrialRunner, warn: Warn, *, retry_crashed: bool
    ) -> "ResumePlan":
        """Decide what to do, and refuse a store of another study or model. Nothing is written."""
        if not has_store(location):
            return cls(plan, location, plan.schema)
        stored = StoreReader(location)
        schema = reconcile(plan.schema, stored)
        retried = check_same_model(plan.for_store(schema), stored, runner, warn)
        if retried:
            warn(f"solving the {listed(sorted(retried))} draws again, since some now end otherwise")
        if plan.job.study.spec.run.time_limit > stored.description.study.run.time_limit:
            retried.add("timed_out")
        if retry_crashed:
            retried.add("crashed")
        return cls(plan, location, schema, stored, retried)

    @classmethod
    def unchecked(cls, plan: Plan, location: Location) -> "ResumePlan":
        """Plan to go on with a store that this run has filled, whose model needs no check."""
        stored = StoreReader(location)
        return cls(plan, location, reconcile(plan.schema, stored), stored)

    @property
    def cost(self) -> Cost:
        """The cost of the draws that are left."""
        return Cost.of(self.schema, self.stored, self.retried)

    def apply(self, warn: Warn) -> Workload:
        """Create the store, or repair and extend it. The caller holds its lock."""
        self.cost.check_disk(self.location)
        if self.stored is None:
            create_store(self.location, self.schema)
            status = self.schema.all_pending()
        else:
            status = resume_store(self.schema, self.stored, self.retried, warn)
        old, new = self.schema.description.versions, self.plan.description.versions
        changed = [f"{k} {v} (now {new.get(k)})" for k, v in old.items() if v != new.get(k)]
        if changed and (status == PENDING).any():
            warn(f"the store was begun with {listed(changed)}; the last digits may differ")
        return Workload(self.plan.for_store(self.schema), self.location, self.schema, status)
