"""One run, from a study to a finished store."""

import time
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import replace
from functools import cache, partial

from montecarlo.planning import Plan, make_plan
from montecarlo.planning.probing import TrialRunner
from montecarlo.running.batches import BatchResult, Destination, write_batch
from montecarlo.running.clusters.resources import Resources
from montecarlo.running.costs import Cost, check_room_before_sampling
from montecarlo.running.errors import Unfinished
from montecarlo.running.estimate import estimate
from montecarlo.running.executor import Executor
from montecarlo.running.isolation.threads import one_blas_thread
from montecarlo.running.isolation.trials import IsolatedTrialRunner
from montecarlo.running.progress import Progress, display
from montecarlo.running.work import ResumePlan, Warn, Workload
from montecarlo.store.adopting import check_same_study
from montecarlo.store.layout import Layout
from montecarlo.store.location import Location
from montecarlo.store.lock import Lease, hold
from montecarlo.store.ownership import has_store, is_being_rewritten
from montecarlo.store.reader import StoreReader
from montecarlo.store.rewriting import finish_rewrite
from solvers.interface.errors import InputError
from sweeps.study import Study

_MAX_EXTENSIONS = 10  # one is enough, unless the model gives other labels each time


def run_study(
    study: Study,
    location: Location,
    resources: Resources,
    *,
    warn: Warn,
    progress: bool = False,
    retry_crashed: bool = False,
) -> None:
    """Create or resume the store, and solve its pending draws; `Unfinished` if any is left."""
    once = cache(warn)  # an adaptive design is planned anew for each round
    if study.spec.design.method == "adaptive" and is_being_rewritten(location):
        with hold(location), _writing_to(location):
            finish_rewrite(location)
    stage: Study | None = _first_round(study, location)
    with one_blas_thread(), ExitStack() as stack:
        held: tuple[Lease, Executor] | None = None
        while stage:
            with closing(_trial_runner(resources, warn)) as runner:
                plan = _plan(stage, location, runner, once)
                if held:
                    resume_plan = ResumePlan.of_own_store(plan, location)
                else:
                    _check_place(plan, location)
                    lease = stack.enter_context(hold(location))
                    held = lease, stack.enter_context(closing(Executor(resources, warn)))
                    with _writing_to(location):
                        finish_rewrite(location)
                        resume_plan = ResumePlan.of(
                            plan, location, runner, warn, retry_crashed=retry_crashed
                        )
            with _writing_to(location):
                resume_plan.cost.check_room(location)
                work = resume_plan.prepare(plan, location, warn)
            if work.batches:
                _solve(work, *held, warn, progress=progress)
            stage = _next_round(stage, location, warn)


def _first_round(study: Study, location: Location) -> Study:
    if study.spec.design.method != "adaptive":
        return study
    from montecarlo.running.rounds import where_it_stands  # other runs need no analysis

    return where_it_stands(study, location)


def _next_round(study: Study, location: Location, warn: Warn) -> Study | None:
    if study.spec.design.method != "adaptive":
        return None
    from montecarlo.running.rounds import next_round

    return next_round(study, location, warn)


def dry_run_study(
    study: Study,
    location: Location,
    resources: Resources,
    *,
    warn: Warn,
    retry_crashed: bool = False,
) -> list[str]:
    """Make a run's checks, and say what it would cost. Nothing is written."""
    with one_blas_thread(), closing(_trial_runner(resources, warn)) as runner:
        plan = _plan(_first_round(study, location), location, runner, warn)
        resume_plan = ResumePlan.of(plan, location, runner, warn, retry_crashed=retry_crashed)
    resume_plan.cost.check_room(location)
    workers = resources.local_workers if resources.is_local else None
    plan = plan.following(resume_plan.schema)
    lines = estimate(plan, resume_plan.cost, workers, isolated=resources.workers != 0)
    if (design := study.spec.design).method == "adaptive":
        lines.append(f"That is one round; more may follow, up to {design.max_draws:,} draws in all")
    return lines


def _trial_runner(resources: Resources, warn: Warn) -> TrialRunner:
    return TrialRunner() if resources.workers == 0 else IsolatedTrialRunner(warn)


def _plan(study: Study, location: Location, runner: TrialRunner, warn: Warn) -> Plan:
    planner = partial(make_plan, runner=runner)
    check_room_before_sampling(study, location, planner)
    plan = planner(study)
    for text in plan.notes:
        warn(text)
    return plan


def _check_place(plan: Plan, location: Location) -> None:
    """Refuse what can be refused before the lock leaves its files there."""
    if not has_store(location):
        Cost.of(plan.schema, None).check_room(location)
    elif not is_being_rewritten(location):
        check_same_study(plan.description, StoreReader(location))


def _solve(work: Workload, lease: Lease, crew: Executor, warn: Warn, *, progress: bool) -> None:
    tally = Progress(work.status)
    lease.record.throughput = tally.throughput
    with display(tally, visible=progress) as show:
        for _ in range(_MAX_EXTENSIONS):
            wanted = Layout()
            destination = Destination(work.location, lease.record.token, work.schema.batch_arrays)
            with closing(crew.solve(work, destination)) as receipts:
                for receipt in receipts:
                    _check_held(lease)
                    if receipt:
                        receipt = _delivered(receipt, work.location)
                        wanted.extend(receipt.wanted)
                    tally.count(receipt, crew.workers)
                    show()
            if not wanted.fields:
                break
            with _writing_to(work.location):
                lease.change_token()
                _check_held(lease)
                work = work.extended(wanted, warn)
        else:
            raise InputError(f"each try gives {', '.join(wanted.fields)} yet other labels")
    if left := tally.total - tally.done:
        raise Unfinished(f"{left:,} draws are pending, because their workers were lost every time")


def _check_held(lease: Lease) -> None:
    if lease.lost:
        raise Unfinished(f"{lease.location} was deleted, or another run has taken it")


def _delivered(receipt: BatchResult, location: Location) -> BatchResult:
    """Write what a worker could not."""
    if not receipt.unwritten:
        return receipt
    start = time.perf_counter()
    with _writing_to(location):
        write_batch(location, receipt.unwritten)
    return replace(receipt, writing=receipt.writing + time.perf_counter() - start)


@contextmanager
def _writing_to(location: Location) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise Unfinished(f"cannot write to {location}: {error.strerror or error}") from None
