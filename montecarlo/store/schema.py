"""What a study's store looks like, array by array."""

import json
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from montecarlo.store.arrays import METADATA, StoredArray, group_metadata, stored_type
from montecarlo.store.checksums import CHECKSUMS, array_checksum, sealed
from montecarlo.store.contents import baseline_dataset, design_dataset
from montecarlo.store.description import Description
from montecarlo.store.layout import Layout
from montecarlo.store.manifest import BASELINE_GROUP, Manifest
from montecarlo.store.names import portable_folders
from montecarlo.store.reader import BATCHES_PER_INDEX_CHUNK
from montecarlo.store.results import Results
from solvers.interface.arrays import Array
from sweeps.draws import Draws


@dataclass(frozen=True)
class StoreSchema:
    """A store before any batch is solved. The baseline shows which results each draw has."""

    description: Description
    draws: Draws
    baseline_results: Results
    batch_size: int
    folders: dict[str, str] | None = None  # those of an existing store

    @property
    def layout(self) -> Layout:
        """What each draw stores."""
        return self.baseline_results.layout

    @cached_property
    def design(self) -> xr.Dataset:
        """All that is known before solving."""
        return design_dataset(self.description, self.layout, self.draws)

    @cached_property
    def baseline(self) -> xr.Dataset:
        """The baseline, as a store of one draw."""
        return baseline_dataset(self.description, self.draws, self.baseline_results)

    @cached_property
    def manifest(self) -> Manifest:
        """The arrays' names."""
        design = [str(name) for name in self.design.variables]
        solved = [str(name) for name in self.baseline.data_vars if name not in design]
        results = [name for name in solved if name != "status"]
        folders = portable_folders([*design, *results]) if self.folders is None else self.folders
        return Manifest(design, results, folders)

    @cached_property
    def arrays(self) -> dict[str, StoredArray]:
        """Every array by its path, with `status` last."""
        count, folder = self.design.sizes["draw"], self.manifest.folder
        arrays, baselines = {}, self.baseline.sizes["draw"]
        for name, variable in self.baseline.variables.items():
            path = f"{BASELINE_GROUP}/{name}"
            arrays[path] = _array(folder(path), variable, baselines, baselines)
        for name in self.manifest.design:
            rows = self.batch_size * (BATCHES_PER_INDEX_CHUNK if name == "draw" else 1)
            arrays[name] = _array(folder(name), self.design.variables[name], count, rows)
        for name in [*self.manifest.results, "status"]:
            variable = self.baseline.variables[name]
            arrays[name] = _array(folder(name), variable, count, self.batch_size)
        return arrays

    @property
    def batch_arrays(self) -> dict[str, StoredArray]:
        """The arrays that a batch fills, with `status` last."""
        return {name: self.arrays[name] for name in [*self.manifest.results, "status"]}

    def known_values(self) -> Iterator[tuple[StoredArray, Array]]:
        """The arrays that are written in advance, with their values."""
        for name, variable in self.baseline.variables.items():
            yield self.arrays[f"{BASELINE_GROUP}/{name}"], np.asarray(variable.values)
        for name, variable in self.design.variables.items():
            yield self.arrays[str(name)], np.asarray(variable.values)

    def all_pending(self) -> Array:
        """Each draw's status in a new store."""
        return self.arrays["status"].blank(self.draws.count)

    def groups(self) -> dict[str, bytes]:
        """The metadata files of the baseline and then of the root."""
        files, checksums = {}, {array.path: array_checksum(array) for array in self.arrays.values()}
        for key, dataset in (
            (f"{BASELINE_GROUP}/{METADATA}", self.baseline),
            (METADATA, self.design),
        ):
            labels = " ".join(str(name) for name in dataset.coords if name not in dataset.dims)
            extra = self.manifest.to_attrs() | ({"coordinates": labels} if labels else {})
            extra |= {CHECKSUMS: json.dumps(checksums)} if key == METADATA else {}
            files[key] = group_metadata(sealed(self.description.to_attrs() | extra))
        return files


def _array(path: str, variable: Any, count: int, rows: int) -> StoredArray:
    dims, shape = tuple(map(str, variable.dims)), variable.shape
    if dims[0] == "draw":
        shape = (count, *shape[1:])
    else:
        rows = max(1, shape[0])
    dtype = stored_type(np.asarray(variable[:1].values))
    return StoredArray(path, dims, shape, rows, dtype, variable.attrs)
