"""Adding results to a store. They are run into a store of their own, and then merged into it."""

from collections.abc import Callable

from montecarlo.planning.additions import Addition
from montecarlo.planning.plan import Plan, make_plan
from montecarlo.planning.trials import TrialRunner
from montecarlo.store.adding import check_addition, merge_stores
from montecarlo.store.location import Location
from montecarlo.store.lock import lock_store
from montecarlo.store.ownership import ADDED, has_store, is_being_rewritten
from montecarlo.store.reader import StoreReader
from montecarlo.store.resuming import check_same_study
from montecarlo.workers.errors import Unfinished, Warn, writing_to
from solvers.interface.errors import InputError, counted, listed
from sweeps.study import Study


def find_addition(study: Study, location: Location) -> Addition | None:
    """Return what a study adds to the results of a store, if anything."""
    if not has_store(location):
        return None
    stored = StoreReader(location)
    earlier = stored.description.study
    if addition := Addition.between(earlier, study):
        # An addition is planned on the stored design, which other draws would not suit.
        draws = {key: getattr(study.spec, key) for key in ("design", "vary", "cases")}
        changed = stored.description.model_copy(update={"study": earlier.model_copy(update=draws)})
        check_same_study(changed, stored)
    return addition


def plan_addition(addition: Addition, location: Location, runner: TrialRunner) -> Plan:
    """Check the enlarged study, and that it changes nothing else, before any work is done."""
    plan = make_plan(addition.whole, runner)
    check_addition(plan, addition.earlier.spec, StoreReader(location))
    return plan


def add_results(
    addition: Addition,
    plan: Plan,
    location: Location,
    run: Callable[[Study, Location], None],
    warn: Warn,
) -> None:
    """Finish and check the store as it is, `run` the rest of the study, and merge the two."""
    run(addition.earlier, location)
    with lock_store(location) as lease:
        with writing_to(location):
            old = StoreReader(location)
            check_addition(plan, addition.earlier.spec, old)  # another run may have come between
            if not is_begun(addition.rest, added_store(location)):
                location.remove(ADDED)
            added = location.subfolder(ADDED)
        warn(f"adding results to the {counted(old.count, 'draw')} in the store")
        run(addition.rest, added)
        with writing_to(location):
            lease.renew()
            if lease.is_lost:
                raise Unfinished(f"{location} was deleted, or another run has taken it")
            failed = merge_stores(plan, old, StoreReader(added))
    if failed:
        causes = listed(f"{count:,} {cause}" for cause, count in failed.items())
        warn(f"what was added fails in draws that were solved, which lose their results: {causes}")


def added_store(location: Location) -> Location:
    """Return where the results that are being added to a store lie."""
    return type(location)(f"{location.address}/{ADDED}")


def is_begun(study: Study, location: Location) -> bool:
    """Return whether an interrupted run has left a store of this study that can be resumed."""
    try:
        if is_being_rewritten(location):
            return False
        stored = StoreReader(location).description
    except InputError:
        return False
    return not stored.model_copy(update={"study": study.spec}).differences(stored)


def remove_added_store(location: Location) -> None:
    """Delete added results that have been merged, or that the study no longer asks for."""
    with writing_to(location):
        if location.entries(ADDED):
            with lock_store(location):
                location.remove(ADDED)
