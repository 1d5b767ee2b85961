"""Creating a store, and writing batches to it."""

from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
import zarr
from zarr.codecs import ZstdCodec

from montecarlo.draws.batch import Results
from montecarlo.draws.layout import PENDING, Layout
from montecarlo.store.contents import result_attrs
from solvers.arrays import Array

BASELINE_GROUP = "baseline"


def create_store(
    path: Path, design: xr.Dataset, baseline: xr.Dataset, layout: Layout, batch_size: int
) -> None:
    """Write the design and the baseline; every draw is pending."""
    root = zarr.create_group(path, zarr_format=3, attributes=design.attrs)
    _write_dataset(root, design, batch_size)
    _write_dataset(root.create_group(BASELINE_GROUP, attributes=baseline.attrs), baseline, 1)
    count = design.sizes["draw"]
    for name, attrs in result_attrs(layout).items():
        if name == "status":
            _create(root, name, {"draw": count}, np.dtype(np.int8), attrs, batch_size)
        else:
            sizes = dict(zip(layout.fields[name].dims, layout.shape(name), strict=True))
            _create(root, name, {"draw": count} | sizes, np.dtype(float), attrs, batch_size)


def _write_dataset(group: zarr.Group, dataset: xr.Dataset, batch_size: int) -> None:
    extra = [str(name) for name in dataset.coords if name not in dataset.dims]
    if extra:
        group.attrs["coordinates"] = " ".join(extra)
    for name, variable in dataset.variables.items():
        values: Array = np.asarray(variable.values)
        sizes = {str(dim): size for dim, size in variable.sizes.items()}
        _create(group, str(name), sizes, values.dtype, variable.attrs, batch_size)[...] = values


def _create(
    group: zarr.Group,
    name: str,
    sizes: dict[str, int],
    dtype: np.dtype,
    attrs: dict[Any, Any],
    batch_size: int,
) -> Any:
    return group.create_array(
        name,
        shape=tuple(sizes.values()),
        chunks=tuple(batch_size if dim == "draw" else size for dim, size in sizes.items()),
        dtype=str if dtype.kind in "OU" else dtype,
        fill_value={"f": np.nan, "i": PENDING, "b": False}.get(dtype.kind, ""),
        compressors=ZstdCodec(level=1, checksum=True),  # without it a flipped bit goes unseen
        dimension_names=list(sizes),
        attributes=attrs,
    )


def write_batch(path: Path, results: Results) -> None:
    """The status goes last, so that an interrupted batch is still pending."""
    rows = slice(results.first, results.first + len(results.status))
    root = zarr.open_group(path, mode="r+", use_consolidated=False)
    for name, values in [*results.arrays.items(), ("status", results.status)]:
        array: Any = root[name]
        array[rows] = values
