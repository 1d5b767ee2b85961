"""One run, from a plan to a finished store."""

from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import zarr
from distributed import Client, LocalCluster, as_completed
from threadpoolctl import threadpool_limits

from montecarlo.draws.batch import Batch, Job
from montecarlo.draws.layout import OK, PENDING
from montecarlo.planning import Plan
from montecarlo.store.contents import baseline_dataset, design_dataset
from montecarlo.store.description import Description
from montecarlo.store.reading import open_store
from montecarlo.store.writing import create_store, write_batch
from solvers.arrays import Array
from solvers.errors import InputError


def run_plan(
    plan: Plan,
    out: str,
    *,
    client: Client | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    cluster: str | None = None,
    progress: bool = False,
) -> None:
    """Create or resume the store at `out`, and solve its pending batches."""
    path = Path(out).resolve()
    if not path.exists():
        design = design_dataset(plan.description, plan.job.layout, plan.draws)
        baseline = baseline_dataset(plan.description, plan.draws, plan.baseline)
        create_store(path, design, baseline, plan.job.layout, plan.batch_size)
    stored = open_store(path)
    if changes := plan.description.differences(Description.from_attrs(stored.attrs)):
        raise InputError(f"{out} holds another study: {changes}")
    zarr.open_group(path, mode="r+").attrs.update(plan.description.to_attrs())
    status, size = stored["status"].values, stored["status"].encoding["chunks"][0]
    firsts = [k for k in range(0, len(status), size) if (status[k : k + size] == PENDING).any()]
    batches = [plan.batch(first, min(size, len(status) - first)) for first in firsts]
    with ExitStack() as stack:
        if client is None and workers != 0 and batches:
            address = scheduler or stack.enter_context(_local_cluster(workers))
            client = stack.enter_context(Client(address, set_as_default=False))
        for done in _solve(plan.job, batches, path, client):
            if progress:
                print(f"{len(done)} draws, {np.sum(done > OK)} failed")


def _local_cluster(workers: int | None) -> LocalCluster:
    return LocalCluster(
        n_workers=workers,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
    )


def _solve(job: Job, batches: list[Batch], path: Path, client: Client | None) -> Iterator[Array]:
    if client is None:
        yield from (_solve_and_write(job, batch, path) for batch in batches)
        return
    futures = [client.submit(_solve_and_write, job, batch, path, pure=False) for batch in batches]
    for future in as_completed(futures, loop=client.loop):
        yield future.result()


def _solve_and_write(job: Job, batch: Batch, path: Path) -> Array:
    with threadpool_limits(1):
        results = job.solve(batch)
    write_batch(path, results)
    return results.status
