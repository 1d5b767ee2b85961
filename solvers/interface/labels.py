"""Values that carry labels of their own are aligned by those, never by position."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from solvers.interface.errors import InputError, unknown

Axes = Sequence[tuple[str, Sequence[Any]]]  # each axis's name and labels


def aligned(value: Any, axes: Axes, what: str) -> Any:
    """A dict, a pandas object or a DataArray as an array along `axes`; anything else as it is."""
    if hasattr(value, "dims"):
        return _aligned_data_array(value, axes, what)
    if hasattr(value, "columns"):
        return _aligned_frame(value, axes, what)
    if not hasattr(value, "keys"):
        return value
    if not axes:
        raise InputError(f"{what} has labels, but runs along no axis")
    (dim, labels), *rest = axes
    values = [item for _, item in value.items()]
    order = _order(list(value.keys()), dim, labels, what)
    return np.array([aligned(values[k], rest, what) for k in order])


def _aligned_data_array(array: Any, axes: Axes, what: str) -> Any:
    names = [dim for dim, _ in axes]
    if sorted(array.dims) != sorted(names):
        raise InputError(f"{what} runs along {tuple(array.dims)}, not {tuple(names)}")
    order = {
        dim: _order(array[dim].values.tolist(), dim, labels, what)
        for dim, labels in axes
        if dim in array.coords
    }
    return array.isel(order).transpose(*names).values


def _aligned_frame(frame: Any, axes: Axes, what: str) -> Any:
    if len(axes) != 2:
        raise InputError(f"{what} is a table, but must have {len(axes)} axes")
    (rows, _), (columns, _) = axes
    if rows != columns and (frame.index.name == columns or frame.columns.name == rows):
        frame = frame.T
    orders = [
        _order(list(labels), *axis, what) for labels, axis in zip(frame.axes, axes, strict=True)
    ]
    return frame.to_numpy()[np.ix_(*orders)]


def _order(given: list[Any], dim: str, labels: Sequence[Any], what: str) -> list[int]:
    if given == list(range(len(labels))) and not set(given) & set(labels):
        return given  # pandas numbers what has no labels
    place: Mapping[Any, int] = {label: k for k, label in enumerate(given)}
    if len(place) < len(given):
        raise InputError(f"{what} has a {dim} twice")
    for label in given:
        if label not in labels:
            raise InputError(f"{what} has an {unknown(dim, label, labels)}")
    for label in labels:
        if label not in place:
            raise InputError(f"{what} has no value for the {dim} {label!r}")
    return [place[label] for label in labels]
