"""One run, from a study to a finished store."""

from collections.abc import Iterator
from contextlib import ExitStack, closing
from functools import cache, partial

from montecarlo.planning.audit import plain_route, with_pristine_copy
from montecarlo.planning.plan import Plan, make_plan
from montecarlo.planning.trials import TrialRunner
from montecarlo.running.adding import (
    add_results,
    added_store,
    find_addition,
    is_begun,
    plan_addition,
    remove_added_store,
)
from montecarlo.running.audit import audit_store
from montecarlo.running.estimate import Cost, check_disk_before_sampling, describe_cost
from montecarlo.running.executor import Executor
from montecarlo.running.isolation.trials import IsolatedTrialRunner
from montecarlo.running.progress import Progress, display
from montecarlo.running.workload import FileCheck, Workload
from montecarlo.store.batches import BatchWriter
from montecarlo.store.layout import INTERRUPTED, Layout
from montecarlo.store.location import Location
from montecarlo.store.lock import Lease, lock_store
from montecarlo.store.ownership import PARTS, has_store, is_being_rewritten
from montecarlo.store.reader import StoreReader
from montecarlo.store.resuming import check_same_study
from montecarlo.store.writing import finish_rewrite
from montecarlo.workers.clusters.resources import Resources
from montecarlo.workers.connection import Connection
from montecarlo.workers.errors import Unfinished, Warn, writing_to
from montecarlo.workers.process import one_blas_thread
from solvers.interface.errors import InputError, listed
from sweeps.study import Study

_HOPELESS = 500  # draws that all fail, after which a run stops
_MAX_EXTENSIONS = 10  # of the layout; one is enough, unless the model gives other labels each time


def run_study(
    study: Study,
    location: Location,
    connection: Connection,
    *,
    warn: Warn,
    show_progress: bool = False,
    retry_crashed: bool = False,
    verify: bool = False,
) -> None:
    """Create or resume the store and solve its pending draws; raise `Unfinished` if any is left."""
    if is_being_rewritten(location):
        with lock_store(location), writing_to(location):
            finish_rewrite(location)  # since what there is to do is read from the store
    study = with_pristine_copy(_stored_edition(study, location, warn))
    warn_once = cache(warn)  # a study may be planned several times, with the same notes
    run = partial(
        _run,
        connection=connection,
        warn=warn,
        warn_once=warn_once,
        show_progress=show_progress,
        retry_crashed=retry_crashed,
        verify=verify,
    )
    if addition := find_addition(study, location):
        with one_blas_thread(), closing(_trial_runner(connection.resources, warn)) as runner:
            plan = plan_addition(addition, location, runner)
        add_results(addition, plan, location, lambda each, place: run(iter([each]), place), warn)
    run(_rounds(study, location, warn, connection), location)
    remove_added_store(location)


def _run(
    rounds: Iterator[Study],
    location: Location,
    *,
    connection: Connection,
    warn: Warn,
    warn_once: Warn,
    show_progress: bool,
    retry_crashed: bool,
    verify: bool,
) -> None:
    """Fill a store for each of a study's sizes in turn."""
    resources = connection.resources
    with one_blas_thread(), ExitStack() as stack:
        runner = stack.enter_context(closing(_trial_runner(resources, warn)))
        plan = _plan(next(rounds), location, runner, warn_once)
        _check_before_locking(plan, location)
        lease = stack.enter_context(lock_store(location))
        with writing_to(location):
            finish_rewrite(location)
            if location.entries(PARTS) and has_store(location):
                BatchWriter(location, StoreReader(location).batch_arrays).merge_leftovers()
            first = Workload(plan, location)
            first.check_model(runner, warn, retry_crashed=retry_crashed)
        plain = stack.enter_context(plain_route(plan.job.study, runner))
        executor = Executor(connection, lease, warn)
        check = partial(executor.damaged, first) if verify else first.quick_check()
        _fill(first, check, lease, executor, warn, show_progress)
        for larger in rounds:
            plan = _plan(larger, location, runner, warn_once)
            _fill(Workload(plan, location), None, lease, executor, warn, show_progress)
        audit_store(Workload(plan, location).plan, StoreReader(location), plain, warn)


def dry_run_study(
    study: Study, location: Location, resources: Resources, *, warn: Warn, retry_crashed: bool
) -> list[str]:
    """Make a run's checks, and return lines that say what it would cost. Nothing is written."""
    opening = []
    study = _stored_edition(study, location, warn)
    with one_blas_thread(), closing(_trial_runner(resources, warn)) as runner:
        if addition := find_addition(study, location):
            plan_addition(addition, location, runner)
            opening = ["The study adds results to the store's draws. For that:"]
            study, location = addition.rest, added_store(location)
            plan = _plan(study, location, runner, warn)
            workload = Workload(plan, location, afresh=not is_begun(study, location))
        else:
            plan = _plan(next(_rounds(study, location, warn)), location, runner, warn)
            workload = Workload(plan, location)
        workload.check_model(runner, warn, retry_crashed=retry_crashed)
    workload.cost.check_disk(location)
    lines = opening + describe_cost(workload.plan, workload.cost, resources)
    design = study.spec.design
    if design.runs_in_rounds and not addition:
        lines.append(f"That is one round; more may follow, up to {design.max_draws:,} draws in all")
    return lines


def _stored_edition(study: Study, location: Location, warn: Warn) -> Study:
    """Go on with the earlier edition of a shipped study, if that is what the store holds."""
    earlier = study.earlier_edition()
    if not (earlier and has_store(location) and not is_being_rewritten(location)):
        return study
    if StoreReader(location).description.study.vary != earlier.spec.vary:
        return study
    warn(
        f"{location} holds an earlier edition of {study.name}, now called {earlier.name}, and that "
        "is resumed. For the present one, choose another store with --out"
    )
    return earlier


def _rounds(
    study: Study, location: Location, warn: Warn, connection: Connection | None = None
) -> Iterator[Study]:
    if not study.spec.design.runs_in_rounds:
        return iter([study])
    from montecarlo.running.rounds import adaptive_rounds  # other runs need no analysis

    return adaptive_rounds(study, location, warn, connection)


def _trial_runner(resources: Resources, warn: Warn) -> TrialRunner:
    return TrialRunner() if resources.workers == 0 else IsolatedTrialRunner(warn)


def _plan(study: Study, location: Location, runner: TrialRunner, warn: Warn) -> Plan:
    check_disk_before_sampling(study, location, runner)
    if has_store(location) and not is_being_rewritten(location):
        # A store keeps the output that it began with, whatever this release would guess.
        study = study.with_output(StoreReader(location).description.model.output)
    plan = make_plan(study, runner)
    for note in plan.notes:
        warn(note)
    return plan


def _check_before_locking(plan: Plan, location: Location) -> None:
    """Refuse what can be refused before the lock leaves its files in the location."""
    if not has_store(location):
        Cost.of(plan, None).check_disk(location)
    elif not is_being_rewritten(location):
        check_same_study(plan.description, StoreReader(location))


def _fill(
    workload: Workload,
    check: FileCheck | None,
    lease: Lease,
    executor: Executor,
    warn: Warn,
    show_progress: bool,
) -> None:
    """Prepare the store and solve its pending draws, extending its layout if some need that."""
    location = workload.location
    with writing_to(location):
        stored = workload.prepare(warn, check)
    if not stored.pending:
        return
    progress = Progress(stored.count, stored.done, sum(stored.failures.values()))
    lease.record.throughput = progress.throughput
    # In an ordered design the first draws say nothing of the rest. Running again goes on.
    may_give_up = workload.plan.job.study.spec.design.has_random_order and not stored.done
    with display(progress, visible=show_progress) as refresh:
        for _ in range(_MAX_EXTENSIONS):
            needed = Layout()
            with closing(executor.solve(workload, stored)) as results:
                for result in results:
                    if result:
                        needed.extend(result.needed)
                    progress.update(result, executor.workers)
                    refresh()
                    if may_give_up and _HOPELESS <= progress.failed == progress.done < stored.count:
                        raise Unfinished(
                            f"none of the first {progress.done:,} draws solves, so the run stops"
                            f"{_first_failure(workload.plan, location)}"
                        )
            if not needed.fields:
                break
            with writing_to(location):
                lease.change_token()
                executor.check_lease()
                workload = Workload(workload.plan.extended(needed), location)
                stored = workload.prepare(warn)
        else:
            raise InputError(f"each try gives {listed(needed.fields)} yet other labels")
    with writing_to(location):
        lease.renew()
        executor.check_lease()
        left = StoreReader(location).pending
    if left:
        raise Unfinished(f"{left:,} draws are pending, because their workers were lost every time")
    if progress.failed == progress.total > 1:
        warn(f"no draw solves{_first_failure(workload.plan, location)}")


def _first_failure(plan: Plan, location: Location) -> str:
    """Say why a draw fails, by solving it again unless that could crash or hang this process."""
    advice = f"`montecarlo replay {location} 0` says"
    if StoreReader(location).failures.keys() & INTERRUPTED:
        return f"; {advice} why"
    outcome = TrialRunner().solve(plan.job.study, plan.draws.rows([0])[0], 0)
    return f". Draw 0 fails with {outcome.status}: {outcome.detail}; {advice} more"
