"""Making a store ready for a run, and listing the batches that are left."""

from collections.abc import Iterator
from functools import cached_property

from montecarlo.planning.plan import Plan
from montecarlo.planning.trials import TrialRunner
from montecarlo.running.errors import Warn
from montecarlo.running.estimate import Cost, batches_with
from montecarlo.running.same_model import check_same_model
from montecarlo.running.worker import Task
from montecarlo.store.layout import PENDING
from montecarlo.store.location import Location
from montecarlo.store.ownership import has_store
from montecarlo.store.reader import StoreReader
from montecarlo.store.resuming import reconcile, resume_store
from montecarlo.store.writing import create_store, write_groups
from solvers.interface.errors import listed


class Workload:
    """A plan, and the store that it creates or resumes. Nothing is written before `prepare`."""

    def __init__(self, plan: Plan, location: Location) -> None:
        self.location = location
        self._stored = StoreReader(location) if has_store(location) else None
        self._versions = plan.description.versions
        self._retried: set[str] = set()  # the causes of failure whose draws are solved again
        self.plan = reconcile(plan, self._stored) if self._stored else plan
        self.status = self.plan.all_pending()

    def check_model(self, runner: TrialRunner, warn: Warn, *, retry_crashed: bool) -> None:
        """Refuse a store of another model, and decide which of its failed draws to solve again."""
        if self._stored is None:
            return
        self._retried = retried = check_same_model(self.plan, self._stored, runner, warn)
        if retried:
            warn(f"solving the {listed(sorted(retried))} draws again, since some now end otherwise")
        if self.plan.job.study.spec.run.time_limit > self._stored.description.study.run.time_limit:
            retried.add("timed_out")
        if retry_crashed:
            retried.add("crashed")

    @cached_property
    def cost(self) -> Cost:
        """The cost of the draws that are left."""
        return Cost.of(self.plan, self._stored, self._retried)

    def prepare(self, warn: Warn) -> None:
        """Create the store, or repair and extend it. The caller holds its lock."""
        self.cost.check_disk(self.location)
        if self._stored is None:
            create_store(self.location, self.plan)
        else:
            self.status = resume_store(self.plan, self._stored, self._retried, warn)
        old, new = self.plan.description.versions, self._versions
        changed = [f"{k} {v} (now {new.get(k)})" for k, v in old.items() if v != new.get(k)]
        if changed and self.batches:
            warn(f"the store was begun with {listed(changed)}; the last digits may differ")

    @property
    def batches(self) -> list[int]:
        """The numbers of the batches that have a pending draw."""
        return batches_with(self.status == PENDING, self.plan.batch_size)

    def tasks(self) -> Iterator[Task]:
        """Yield a task for each batch that has a pending draw."""
        arrays = self.plan.batch_arrays
        for batch in self.batches:
            span = arrays["status"].span(batch)
            files = {}
            if (self.status[span] != PENDING).any():  # n was raised, or some draws are retried
                keys = [array.key(batch) for array in arrays.values()]
                files = dict(zip(keys, self.location.read_many(keys), strict=True))
            yield Task(batch, self.plan.batch(span.start, span.stop - span.start).columns, files)

    def record_libraries(self, libraries: dict[str, str]) -> None:
        """Record in the store that some of its workers had these libraries."""
        if libraries not in self.plan.description.workers:
            self.plan.description.workers.append(libraries)
            write_groups(self.location, self.plan)
