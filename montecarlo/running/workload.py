"""Making a store ready for a run."""

from collections.abc import Callable, Iterable, Iterator
from functools import cached_property, partial

from montecarlo.planning.plan import Plan
from montecarlo.planning.trials import TrialRunner
from montecarlo.running.estimate import Cost
from montecarlo.running.same_model import check_same_model
from montecarlo.store.batches import damaged_files
from montecarlo.store.location import Location
from montecarlo.store.ownership import has_store
from montecarlo.store.reader import StoreReader
from montecarlo.store.resuming import fits_in_place, reconcile, resume_store
from montecarlo.store.writing import create_store, write_groups
from montecarlo.workers.errors import Warn
from solvers.interface.errors import listed

FileCheck = Callable[[Iterator[list[str]]], Iterable[str]]  # picks the damaged from groups of keys

_FEW_FILES, _FEW_BYTES = 5000, 200_000_000  # that can be read in about a second


class Workload:
    """A plan, and the store that it creates or resumes. Nothing is written before `prepare`."""

    def __init__(self, plan: Plan, location: Location, *, afresh: bool = False) -> None:
        self.location = location
        self._stored = StoreReader(location) if not afresh and has_store(location) else None
        self._versions = plan.description.versions
        self._retried: set[str] = set()  # the causes of failure whose draws are solved again
        self.plan = reconcile(plan, self._stored) if self._stored else plan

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

    def prepare(self, warn: Warn, check: FileCheck | None = None) -> StoreReader:
        """Create the store, or repair and extend it, and return it. The caller holds its lock.

        Without a `check` of its files, only a store that is to be rewritten is searched for damage.
        """
        self.cost.check_disk(self.location)
        if self._stored is None:
            create_store(self.location, self.plan)
        else:
            in_place = fits_in_place(self.plan, self._stored)
            damaged: list[str] = []
            if check or not in_place:
                expected = self.plan.arrays if in_place else {}
                damaged = self._stored.find_damage(expected, check)
            if damaged:
                count = len(set(damaged))
                warn(f"repairing {count} damaged or missing file(s), such as {min(damaged)}")
            resume_store(self.plan, self._stored, damaged, self._retried)
        stored = StoreReader(self.location)
        old, new = self.plan.description.versions, self._versions
        changed = [f"{k} {v} (now {new.get(k)})" for k, v in old.items() if v != new.get(k)]
        if changed and stored.pending:
            warn(f"the store was begun with {listed(changed)}; the last digits may differ")
        return stored

    def quick_check(self) -> FileCheck:
        """Return a check that reads a small store, and of a large one looks for missing files."""
        location, stored = self.location, self._stored
        if stored and fits_in_place(self.plan, stored):
            whole = Cost.of_new(self.plan, stored.count, stored.batch_size)
            if whole.files > _FEW_FILES or whole.disk > _FEW_BYTES:
                return partial(_missing_files, stored)
        return lambda groups: (key for keys in groups for key in damaged_files(location, keys))

    def record_libraries(self, libraries: dict[str, str]) -> None:
        """Record in the store that some of its workers had these libraries."""
        if libraries not in self.plan.description.workers:
            self.plan.description.workers.append(libraries)
            write_groups(self.location, self.plan)


def _missing_files(stored: StoreReader, groups: Iterator[list[str]]) -> Iterator[str]:
    """Yield the files that are missing or empty, as after a power cut, and any damaged status."""
    sizes = stored.location.sizes()
    yield from (key for keys in groups for key in keys if not sizes.get(key))
    array = stored.status_array  # a damaged chunk of it reads as pending
    unbegun = set(array.chunks) - set(stored.begun_batches)
    yield from damaged_files(stored.location, [*map(array.key, sorted(unbegun))])
