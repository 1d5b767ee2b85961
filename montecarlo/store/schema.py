"""The arrays and attributes that a study's store has, before any draw is solved."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from montecarlo.store.arrays import METADATA, StoredArray, group_metadata, stored_type
from montecarlo.store.description import Description
from montecarlo.store.layout import Layout
from montecarlo.store.manifest import BASELINE_GROUP, CHECKSUMS, Manifest, portable_folders, sealed
from montecarlo.store.reader import chunk_rows
from montecarlo.store.results import Results
from solvers.interface.arrays import Array
from sweeps.draws import Draws, column

_AXIS_NAMES = {
    "varied": "The factor that the draw varies",
    "partner": "Partner country",
    "period": "Period; 0 is the first",
    "time": "Period of the sample; the filter uses up those outside it",
    "summary": "Summary over replications",
    "response": "Impulse",
    "lead": "Periods k by which the first series is later",
}


@dataclass(frozen=True)
class StoreSchema:
    """All that defines a store. The baseline's results show which arrays each draw fills."""

    description: Description
    draws: Draws
    baseline: Results
    batch_size: int
    folders: dict[str, str] | None = None  # given only to keep those of an existing store

    @property
    def layout(self) -> Layout:
        """The arrays that each draw fills, and their labels."""
        return self.baseline.layout

    @cached_property
    def design(self) -> xr.Dataset:
        """The first draw's parameter values, and the labels of every axis."""
        return _design_dataset(self.description, self.layout, self.draws.template)

    @cached_property
    def _baseline_group(self) -> xr.Dataset:
        """The baseline, laid out like a store."""
        return baseline_dataset(self.description, self.draws, self.baseline)

    @cached_property
    def manifest(self) -> Manifest:
        """The names and folders of the arrays."""
        design = [str(name) for name in self.design.variables]
        results = [name for name in self.layout.fields if name not in design]
        folders = portable_folders([*design, *results]) if self.folders is None else self.folders
        return Manifest(design, results, folders)

    @cached_property
    def arrays(self) -> dict[str, StoredArray]:
        """Every array by its path, with `status` last."""
        arrays = {}
        for name, variable in self._baseline_group.variables.items():
            path = f"{BASELINE_GROUP}/{name}"
            arrays[path] = self._array(path, variable, len(variable), len(variable))
        for name in [*self.manifest.design, *self.manifest.results, "status"]:
            group = self.design if name in self.design else self._baseline_group
            rows = chunk_rows(name, self.batch_size)
            arrays[name] = self._array(name, group.variables[name], self.draws.count, rows)
        return arrays

    @cached_property
    def deferred(self) -> list[str]:
        """The arrays of the design that are written with each batch's results: a sample's."""
        return [*self.draws.template.arrays] if self.description.study.design.is_sampled else []

    def known_rows(self, path: str, rows: slice) -> Array:
        """Return some rows of any array that does not depend on solving the draws."""
        group, _, name = path.rpartition("/")
        if group or not self.arrays[path].is_by_draw:
            return np.asarray((self._baseline_group if group else self.design)[name].values)[rows]
        if name == "draw":
            return np.arange(rows.start, rows.stop)
        if name in self.draws.columns:
            return self.draws.columns[name][rows]
        return self.draws.take(np.r_[rows]).arrays[name]

    def groups(self) -> dict[str, bytes]:
        """Return the metadata files of the baseline group and of the root, in that order."""
        checksums = json.dumps({array.path: array.checksum for array in self.arrays.values()})
        return {
            f"{BASELINE_GROUP}/{METADATA}": self._group(self._baseline_group, {}),
            METADATA: self._group(self.design, {CHECKSUMS: checksums}),
        }

    def _group(self, dataset: xr.Dataset, extra: dict[str, str]) -> bytes:
        attrs = self.description.to_attrs() | self.manifest.to_attrs()
        if labels := [str(name) for name in dataset.coords if name not in dataset.dims]:
            attrs["coordinates"] = " ".join(labels)
        return group_metadata(sealed(attrs | extra))

    def _array(self, path: str, variable: Any, draws: int, rows: int) -> StoredArray:
        """Describe a variable's array. `draws` and `rows` apply only if it runs along `draw`."""
        dims = tuple(map(str, variable.dims))
        shape = variable.shape
        if dims[0] == "draw":
            shape = (draws, *shape[1:])
        else:
            rows = max(1, shape[0])
        dtype = stored_type(np.asarray(variable[:1].values))
        return StoredArray(self.manifest.folder(path), dims, shape, rows, dtype, variable.attrs)


def baseline_dataset(description: Description, draws: Draws, results: Results) -> xr.Dataset:
    """Lay the baseline out like a store of one draw, or of one for each crossed case."""
    layout = results.layout
    baselines = draws.baselines.values()
    columns = {name: column([values[name] for values in baselines]) for name in draws.baseline}
    labels = {name: column(["baseline"] * len(baselines)) for name in draws.template.labels}
    if draws.by_case:
        labels["case"] = column([*draws.by_case])
    design = Draws(len(baselines), columns, draws.baseline, labels)
    variables: dict[str, Any] = {}
    for name, field in layout.fields.items():
        attrs = {"long_name": field.long_name} | ({"units": field.units} if field.units else {})
        variables[name] = (("draw", *field.dims), results.arrays[name], attrs)
    status_attrs = {
        "long_name": "Outcome of the draw",
        "flag_values": list(range(len(layout.statuses))),
        "flag_meanings": " ".join(layout.statuses),
    }
    variables["status"] = ("draw", results.status, status_attrs)
    return _design_dataset(description, layout, design).assign(variables)


def _design_dataset(description: Description, layout: Layout, draws: Draws) -> xr.Dataset:
    variables: dict[str, Any] = {
        name: ("draw", values, {"long_name": description.factors[name].meaning or name})
        for name, values in draws.columns.items()
    }
    axes = {"draw": np.arange(draws.count)} | {k: column(v) for k, v in layout.axes.items()}
    if draws.unit is not None:
        axes["factor"] = column(list(draws.columns)[: draws.unit.shape[1]])
        attrs = {"long_name": "The draw in the unit cube"}
        variables["unit_draw"] = (("draw", "factor"), draws.unit, attrs)
    coords = _coordinates(axes, None) | _coordinates(draws.labels, "draw")
    return xr.Dataset(variables, coords, description.to_attrs())


def _coordinates(labels: Mapping[str, Array], dim: str | None) -> dict[str, Any]:
    return {
        name: (dim or name, values, {"long_name": _AXIS_NAMES.get(name, name.capitalize())})
        for name, values in labels.items()
    }
