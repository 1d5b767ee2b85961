"""Running a study from Python."""

import os
import warnings
from typing import TYPE_CHECKING

import xarray as xr

from montecarlo.running.clusters.resources import Resources
from montecarlo.running.run import plan_study, run_plan
from montecarlo.store.location import locate
from montecarlo.store.reading import open_store
from sweeps.study import StudyLike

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

    Raises
    ------
    InputError
        If the study is wrong, or the store is in use or holds another study.
    RuntimeError
        If the run stops with draws pending, as when the disk fills. Calling again resumes it.
    """
    resources, location = Resources(workers=workers, client=client), locate(out)
    plan = plan_study(study, location, isolated=workers != 0)
    for note in plan.notes:
        _warn(note)
    run_plan(plan, location, resources, note=_warn, progress=progress)
    return open_store(out)


def _warn(note: str) -> None:
    warnings.warn(note, stacklevel=3)
