"""One run, from a plan to a finished store."""

import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from dataclasses import replace
from functools import partial

from montecarlo.planning import Plan, make_plan
from montecarlo.planning.probing import Prober
from montecarlo.running.batches import BatchRunner, Destination, Receipt, write_batch
from montecarlo.running.clusters.resources import Resources
from montecarlo.running.costs import Cost, check_room_before_sampling
from montecarlo.running.errors import Unfinished
from montecarlo.running.isolation.probing import IsolatedProber
from montecarlo.running.isolation.services import solve_rows
from montecarlo.running.isolation.shipping import pack
from montecarlo.running.isolation.solving import DirectSolver, one_blas_thread
from montecarlo.running.progress import Tally, display
from montecarlo.running.remote import Briefing
from montecarlo.running.work import Work, prepare
from montecarlo.store.inventory import Inventory
from montecarlo.store.location import Location
from montecarlo.store.lock import Lease, hold
from montecarlo.store.ownership import holds_store
from montecarlo.store.resuming import check_same_study
from sweeps.study import Study, StudyLike

Receipts = Iterator[tuple[Receipt | None, int]]  # each with the number of workers at that time


def plan_study(
    study: Study | StudyLike, location: Location | None = None, *, isolated: bool = False
) -> Plan:
    """Check a study and solve its baseline, under the same conditions as any draw.

    With `isolated`, the model is run in another process, since it may crash or hang.
    """
    loaded = study if isinstance(study, Study) else Study.load(study)
    with one_blas_thread(), closing(IsolatedProber() if isolated else Prober()) as prober:
        planner = partial(make_plan, prober=prober)
        if location is not None:
            check_room_before_sampling(loaded, location, planner)
        return planner(loaded)


def check_run(plan: Plan, location: Location) -> Cost:
    """Refuse a place that cannot take this study; change nothing."""
    if holds_store(location):
        check_same_study(plan.description, Inventory(location))
    cost = Cost.of(plan, plan.draws.count, plan.batch_size, location)
    cost.check_room(location)
    return cost


def run_plan(
    plan: Plan,
    location: Location,
    resources: Resources,
    *,
    note: Callable[[str], None],
    progress: bool = False,
) -> None:
    """Create or resume the store, and solve its pending draws; `Unfinished` if any is left."""
    check_run(plan, location)
    with hold(location) as lease, one_blas_thread():
        prober = Prober() if resources.workers == 0 else IsolatedProber()
        with _writing_to(location), closing(prober):
            work = prepare(plan, location, prober, note)
        if work.batches:
            _solve(work, lease, resources, progress=progress)


def _solve(work: Work, lease: Lease, resources: Resources, *, progress: bool) -> None:
    tally = Tally(work.status)
    lease.record.throughput = tally.throughput
    destination = Destination(work.location, lease.record.token, work.arrays)
    with (
        _receipts(work, destination, resources) as receipts,
        display(tally, visible=progress) as show,
    ):
        for receipt, workers in receipts:
            if lease.lost:
                raise Unfinished(f"{work.location} was deleted, or another run has taken it")
            tally.count(receipt and _delivered(receipt, work.location), workers)
            show()
    if left := tally.total - tally.done:
        raise Unfinished(f"{left:,} draws are pending, because their workers were lost every time")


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


@contextmanager
def _receipts(work: Work, destination: Destination, resources: Resources) -> Iterator[Receipts]:
    job, batches = work.plan.job, len(work.batches)
    if resources.workers == 0:
        yield _one_by_one(BatchRunner(DirectSolver(job), destination), work)
        return
    service = pack(partial(solve_rows, job))
    briefing = Briefing(service, job.layout.statuses, job.study.spec.run.time_limit, destination)
    if resources.is_local and batches == 1:  # a cluster would only add the time to start it
        with closing(briefing.runner()) as runner:
            yield _one_by_one(runner, work)
        return
    from montecarlo.running.dispatch import Dispatcher  # Dask is slow to import

    with (
        resources.connect(batches) as client,
        closing(Dispatcher(client, briefing, check_release=not resources.is_local)) as dispatcher,
    ):
        yield ((receipt, dispatcher.threads) for receipt in dispatcher.run(work.tasks()))


def _one_by_one(runner: BatchRunner, work: Work) -> Receipts:
    yield None, 1
    for task in work.tasks():
        yield runner.run(task), 1
