"""One run, from a study to a finished store."""

import time
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import replace
from functools import cache, partial

from montecarlo.planning import Plan, make_plan
from montecarlo.planning.probing import Prober
from montecarlo.running.batches import Destination, Receipt, write_batch
from montecarlo.running.clusters.resources import Resources
from montecarlo.running.costs import Cost, check_room_before_sampling
from montecarlo.running.crew import Crew
from montecarlo.running.errors import Unfinished
from montecarlo.running.estimate import estimate
from montecarlo.running.isolation.probing import IsolatedProber
from montecarlo.running.isolation.threads import one_blas_thread
from montecarlo.running.progress import Tally, display
from montecarlo.running.work import Note, Outlook, Work
from montecarlo.store.adopting import check_same_study
from montecarlo.store.layout import Layout
from montecarlo.store.location import Location
from montecarlo.store.lock import Lease, hold
from montecarlo.store.ownership import holds_store, is_being_rewritten
from montecarlo.store.reader import StoreReader
from montecarlo.store.rewriting import finish_rewrite
from solvers.interface.errors import InputError
from sweeps.study import Study

_MAX_WIDENINGS = 10  # one is enough, unless the model gives other labels each time


def run_study(
    study: Study,
    location: Location,
    resources: Resources,
    *,
    note: Note,
    progress: bool = False,
    retry_crashed: bool = False,
) -> None:
    """Create or resume the store, and solve its pending draws; `Unfinished` if any is left."""
    once = cache(note)  # an adaptive design is planned anew for each round
    if study.spec.design.method == "adaptive" and is_being_rewritten(location):
        with hold(location), _writing_to(location):
            finish_rewrite(location)
    stage: Study | None = _first_round(study, location)
    with one_blas_thread(), ExitStack() as stack:
        held: tuple[Lease, Crew] | None = None
        while stage:
            with closing(_prober(resources, note)) as prober:
                plan = _plan(stage, location, prober, once)
                if held:
                    outlook = Outlook.of_own_store(plan, location)
                else:
                    _check_place(plan, location)
                    lease = stack.enter_context(hold(location))
                    held = lease, stack.enter_context(closing(Crew(resources, note)))
                    with _writing_to(location):
                        finish_rewrite(location)
                        outlook = Outlook.of(
                            plan, location, prober, note, retry_crashed=retry_crashed
                        )
            with _writing_to(location):
                outlook.cost.check_room(location)
                work = outlook.prepare(plan, location, note)
            if work.batches:
                _solve(work, *held, note, progress=progress)
            stage = _next_round(stage, location, note)


def _first_round(study: Study, location: Location) -> Study:
    if study.spec.design.method != "adaptive":
        return study
    from montecarlo.running.rounds import where_it_stands  # other runs need no analysis

    return where_it_stands(study, location)


def _next_round(study: Study, location: Location, note: Note) -> Study | None:
    if study.spec.design.method != "adaptive":
        return None
    from montecarlo.running.rounds import next_round

    return next_round(study, location, note)


def rehearse(
    study: Study,
    location: Location,
    resources: Resources,
    *,
    note: Note,
    retry_crashed: bool = False,
) -> list[str]:
    """Make a run's checks, and say what it would cost. Nothing is written."""
    with one_blas_thread(), closing(_prober(resources, note)) as prober:
        plan = _plan(_first_round(study, location), location, prober, note)
        outlook = Outlook.of(plan, location, prober, note, retry_crashed=retry_crashed)
    outlook.cost.check_room(location)
    workers = resources.local_workers if resources.is_local else None
    plan = plan.following(outlook.blueprint)
    lines = estimate(plan, outlook.cost, workers, isolated=resources.workers != 0)
    if (design := study.spec.design).method == "adaptive":
        lines.append(f"That is one round; more may follow, up to {design.max_draws:,} draws in all")
    return lines


def _prober(resources: Resources, note: Note) -> Prober:
    return Prober() if resources.workers == 0 else IsolatedProber(note)


def _plan(study: Study, location: Location, prober: Prober, note: Note) -> Plan:
    planner = partial(make_plan, prober=prober)
    check_room_before_sampling(study, location, planner)
    plan = planner(study)
    for text in plan.notes:
        note(text)
    return plan


def _check_place(plan: Plan, location: Location) -> None:
    """Refuse what can be refused before the lock leaves its files there."""
    if not holds_store(location):
        Cost.of(plan.blueprint, None).check_room(location)
    elif not is_being_rewritten(location):
        check_same_study(plan.description, StoreReader(location))


def _solve(work: Work, lease: Lease, crew: Crew, note: Note, *, progress: bool) -> None:
    tally = Tally(work.status)
    lease.record.throughput = tally.throughput
    with display(tally, visible=progress) as show:
        for _ in range(_MAX_WIDENINGS):
            wanted = Layout()
            destination = Destination(
                work.location, lease.record.token, work.blueprint.batch_arrays
            )
            with closing(crew.solve(work, destination)) as receipts:
                for receipt in receipts:
                    _check_held(lease)
                    if receipt:
                        receipt = _delivered(receipt, work.location)
                        wanted.widen(receipt.wanted)
                    tally.count(receipt, crew.workers)
                    show()
            if not wanted.fields:
                break
            with _writing_to(work.location):
                lease.change_token()
                _check_held(lease)
                work = work.widened(wanted, note)
        else:
            raise InputError(f"each try gives {', '.join(wanted.fields)} yet other labels")
    if left := tally.total - tally.done:
        raise Unfinished(f"{left:,} draws are pending, because their workers were lost every time")


def _check_held(lease: Lease) -> None:
    if lease.lost:
        raise Unfinished(f"{lease.location} was deleted, or another run has taken it")


def _delivered(receipt: Receipt, location: Location) -> Receipt:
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
