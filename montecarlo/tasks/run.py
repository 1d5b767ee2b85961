"""Running a study from Python."""

import os
import sys
import traceback
import warnings
from typing import TYPE_CHECKING

import xarray as xr

from montecarlo.running.clusters.resources import Resources
from montecarlo.running.run import run_study
from montecarlo.store.location import locate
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
    retry_crashed: bool = False,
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
    retry_crashed
        Whether to solve the store's `crashed` draws again, as on a machine with more memory.

    Raises
    ------
    InputError
        If the study is wrong, or the store is in use or holds another study or model.
    RuntimeError
        If the run stops with draws pending, as when the disk fills. Calling again resumes it.
    """
    resources, location = Resources(workers=workers, client=client), locate(out)
    loaded = Study.load(study)
    run_study(
        loaded, location, resources, warn=_warn, progress=progress, retry_crashed=retry_crashed
    )
    return open_store(out)


def _warn(message: str) -> None:
    """At the caller's line, wherever in the run it arises."""
    frames = (frame.f_code for frame, _ in traceback.walk_stack(sys._getframe()))
    warnings.warn(message, stacklevel=2 + list(frames).index(run.__code__))
