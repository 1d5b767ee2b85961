"""Running a study from Python."""

import os
import sys
import traceback
import warnings
from contextlib import closing
from typing import TYPE_CHECKING

import xarray as xr

from montecarlo.running.run import run_study
from montecarlo.store.location import locate
from montecarlo.store.reading import open_store
from montecarlo.workers.clusters.resources import Resources
from montecarlo.workers.connection import Connection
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
    verify: bool = False,
) -> xr.Dataset:
    """Solve a model for each draw of a study, and keep the results in a store.

    Calling it again resumes an interrupted run, adds draws if the design's `n` was raised, and adds
    results if the study now has more observables, responses, paths or moments.

    Parameters
    ----------
    study : str, path or mapping
        A study file, a shipped study's name, or a mapping with a study file's keys, in which
        `model` may also be a class or a function.
    out : str or path
        The store: a folder, or an ``s3://`` URL.
    client : dask.distributed.Client, optional
        The cluster to run on. Without one, a local cluster is started and stopped.
    workers : int, optional
        The size of that local cluster, by default one worker a core. 0 runs in this process.
    progress : bool
        Show a progress bar.
    retry_crashed : bool
        Solve the store's `crashed` draws again, as on a machine with more memory.
    verify : bool
        Read every file of an existing store, however large, and repair any that is damaged.

    Returns
    -------
    xarray.Dataset
        The parameters and results along `draw`, as `montecarlo.open` gives them.

    Raises
    ------
    InputError
        If the study is wrong, or the store is in use or holds another study or model.
    RuntimeError
        If the run stops with draws pending, as when the disk fills. Calling again resumes it.

    Examples
    --------
    The model may be a plain function, here the gains from trade at a given elasticity.

    >>> import montecarlo
    >>> def gains(elasticity=4.0, home_share=0.8):
    ...     return {"gain": 1 - home_share ** (1 / elasticity)}
    >>> vary = {"elasticity": {"values": [2.0, 4.0, 8.0]}}
    >>> study = {"model": gains, "vary": vary, "design": {"method": "grid"}}
    >>> montecarlo.run(study, "gains.zarr", workers=0)["gain"].values.round(3)
    array([0.106, 0.054, 0.028])
    """
    resources = Resources(workers=workers, client=client)
    location = locate(out)
    options = {"show_progress": progress, "retry_crashed": retry_crashed, "verify": verify}
    with closing(Connection(resources, _warn)) as connection:
        run_study(Study.load(study), location, connection, warn=_warn, **options)
    return open_store(out)


def _warn(message: str) -> None:
    """Issue a warning at the line that called `run`, wherever in the run it arises."""
    frames = (frame.f_code for frame, _ in traceback.walk_stack(sys._getframe()))
    warnings.warn(message, stacklevel=2 + list(frames).index(run.__code__))
