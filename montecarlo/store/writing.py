"""Creating, extending and repairing a store, in an order that a kill at any moment cannot spoil."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from montecarlo.store.arrays import METADATA, StoredArray, group_metadata, stored_type
from montecarlo.store.inventory import BASELINE_GROUP, Contents, Inventory
from montecarlo.store.location import Location
from montecarlo.store.ownership import CREATING, RUN_GROUP
from solvers.arrays import Array

_BATCHES_PER_INDEX_CHUNK = 64  # the coordinate `draw` is read whole whenever a store is opened
_FILES_AT_ONCE = 256


@dataclass(frozen=True)
class Blueprint:
    """A store before any batch is solved. The baseline shows which results each draw has."""

    design: xr.Dataset
    baseline: xr.Dataset
    batch_size: int

    @cached_property
    def contents(self) -> Contents:
        """The arrays' names."""
        design = [str(name) for name in self.design.variables]
        solved = [str(name) for name in self.baseline.data_vars if name not in design]
        return Contents(design, [name for name in solved if name != "status"])

    @cached_property
    def arrays(self) -> dict[str, StoredArray]:
        """Every array by its path, with `status` last."""
        count = self.design.sizes["draw"]
        arrays = {}
        for name, variable in self.baseline.variables.items():
            path = f"{BASELINE_GROUP}/{name}"
            arrays[path] = _array(path, variable, 1, 1)
        for name in self.contents.design:
            rows = self.batch_size * (_BATCHES_PER_INDEX_CHUNK if name == "draw" else 1)
            arrays[name] = _array(name, self.design.variables[name], count, rows)
        for name in [*self.contents.results, "status"]:
            arrays[name] = _array(name, self.baseline.variables[name], count, self.batch_size)
        return arrays

    @property
    def batch_arrays(self) -> dict[str, StoredArray]:
        """The arrays that a batch fills, with `status` last."""
        return {name: self.arrays[name] for name in [*self.contents.results, "status"]}

    def known_values(self) -> Iterator[tuple[StoredArray, Array]]:
        """The arrays that are written in advance, with their values; every draw is pending."""
        for name, variable in self.baseline.variables.items():
            yield self.arrays[f"{BASELINE_GROUP}/{name}"], np.asarray(variable.values)
        for name, variable in self.design.variables.items():
            yield self.arrays[str(name)], np.asarray(variable.values)
        yield self.arrays["status"], self.arrays["status"].blank(self.design.sizes["draw"])

    def groups(self) -> dict[str, bytes]:
        """The metadata files of the baseline and then of the root."""
        files = {}
        for key, dataset in (
            (f"{BASELINE_GROUP}/{METADATA}", self.baseline),
            (METADATA, self.design),
        ):
            labels = " ".join(str(name) for name in dataset.coords if name not in dataset.dims)
            extra = self.contents.to_attrs() | ({"coordinates": labels} if labels else {})
            files[key] = group_metadata(dataset.attrs | extra)
        return files


def _array(path: str, variable: Any, count: int, rows: int) -> StoredArray:
    dims, shape = tuple(map(str, variable.dims)), variable.shape
    if dims[0] == "draw":
        shape = (count, *shape[1:])
    else:
        rows = max(1, shape[0])
    dtype = stored_type(np.asarray(variable[:1].values))
    return StoredArray(path, dims, shape, rows, dtype, variable.attrs)


def create_store(location: Location, blueprint: Blueprint) -> None:
    """The root's metadata go last: until then this is no store, and a later run starts afresh."""
    location.write({CREATING: b""})
    for name in location.entries():
        if name != RUN_GROUP:
            location.remove(name)
    location.write({a.metadata_key: a.metadata() for a in blueprint.arrays.values()})
    _write_chunks(
        location, ((a, values, k) for a, values in blueprint.known_values() for k in a.chunks)
    )
    _write_in_order(location, blueprint.groups())
    location.remove(CREATING)


def update_store(stored: Inventory, blueprint: Blueprint, damaged: Collection[str]) -> None:
    """Bring a store up to `blueprint`: rewrite what is damaged, and make room for added draws.

    The added part of the design lies unseen past the arrays' ends until they are lengthened.
    `status` is lengthened last, so that a half-extended store does not open, and a later run can
    tell what is left to do.
    """
    location, count = stored.location, len(stored.status)

    def is_stale(array: StoredArray, chunk: int) -> bool:
        rows = array.span(chunk)
        # The status of the old last batch stays: its padding reads as pending.
        added = rows.start >= count if array.path == "status" else rows.stop > count
        return array.key(chunk) in damaged or (array.dims[0] == "draw" and added)

    known = blueprint.known_values()
    _write_chunks(location, ((a, v, k) for a, v in known for k in a.chunks if is_stale(a, k)))
    location.remove(CREATING)
    changed = [array for path, array in blueprint.arrays.items() if array != stored.arrays[path]]
    location.write({a.metadata_key: a.metadata() for a in changed if a.path != "status"})
    _write_in_order(
        location, {k: c for k, c in blueprint.groups().items() if location.read(k) != c}
    )
    location.write({a.metadata_key: a.metadata() for a in changed if a.path == "status"})


def _write_chunks(location: Location, chunks: Iterator[tuple[StoredArray, Array, int]]) -> None:
    files: dict[str, bytes] = {}
    for array, values, chunk in chunks:
        files[array.key(chunk)] = array.encode(values[array.span(chunk)])
        if len(files) == _FILES_AT_ONCE:
            location.write(files)
            files = {}
    location.write(files)


def _write_in_order(location: Location, files: Mapping[str, bytes]) -> None:
    for key, content in files.items():
        location.write({key: content})
