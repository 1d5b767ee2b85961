"""Opening a store. Arrays are read when they are used, and nothing that it names is run."""

import os
from pathlib import Path

import xarray as xr

from montecarlo.store.description import Description
from montecarlo.store.writing import BASELINE_GROUP
from solvers.errors import InputError


def open_store(store: str | os.PathLike[str], *, baseline: bool = False) -> xr.Dataset:
    """The draws of a store or, with `baseline`, its baseline as a data set of one draw."""
    path = Path(store)
    if not (path / "zarr.json").is_file():
        raise InputError(f"{path} is not a store" if path.exists() else f"{path} does not exist")
    group = BASELINE_GROUP if baseline else None
    dataset = xr.open_zarr(
        path,
        group=group,
        consolidated=False,
        chunks=None,
        decode_times=False,
        decode_timedelta=False,
    )
    Description.from_attrs(dataset.attrs)
    return dataset
