"""Running a study from Python."""

import os
import warnings
from typing import TYPE_CHECKING

import xarray as xr

from montecarlo.planning import make_plan
from montecarlo.running.sweep import run_plan
from montecarlo.store.reading import open_store
from sweeps.study import Study, StudyLike

if TYPE_CHECKING:
    from distributed import Client


def run(
    study: StudyLike,
    out: str | os.PathLike[str],
    client: "Client | None" = None,
    *,
    workers: int | None = None,
    progress: bool = False,
) -> xr.Dataset:
    """Run or resume a study, and return its store.

    Parameters
    ----------
    study
        A study file, a shipped study's name, or a mapping with a study file's keys, in which
        `model` may also be a class or a function.
    out
        The store: a folder, or a URL on S3.
    client
        A Dask client to run on. Without one, a local cluster is started and stopped.
    workers
        The size of that cluster (default: one for each core); 0 runs in this process.
    progress
        Whether to show a progress bar.
    """
    plan = make_plan(Study.load(study))
    for note in plan.notes:
        warnings.warn(note, stacklevel=2)
    run_plan(plan, os.fspath(out), client=client, workers=workers, progress=progress)
    return open_store(out)
