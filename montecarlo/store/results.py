"""Draws' results, in the rows and under the labels that the store gives them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from montecarlo.store.layout import OK, Field, Layout, check_same_axes
from solvers.interface.arrays import Array
from solvers.interface.errors import InputError, unknown
from sweeps.schema.study_file import Store

_EVERYTHING = Store()
_COUNTRIES = ("country", "partner")  # the axes that a study's [store] may cut short


class LayoutTooSmall(Exception):
    """The layout lacks a draw's result or label, `missing`. The layout `needed` would hold it."""

    def __init__(self, missing: str, needed: Layout) -> None:
        super().__init__(missing, needed)
        self.missing = missing
        self.needed = needed


@dataclass(frozen=True)
class Outcome:
    """A draw's status and arrays. `axes` labels the axes that may differ from the store's.

    A plain function, which declares nothing in advance, also gives each array's `fields`.
    """

    status: str
    arrays: Mapping[str, Array] = field(default_factory=dict)
    axes: Mapping[str, Sequence[Any]] = field(default_factory=dict)
    detail: str = ""
    fields: Mapping[str, Field] = field(default_factory=dict)


class Results:
    """A batch's statuses and arrays, NaN until a draw is recorded."""

    def __init__(self, layout: Layout, first: int, count: int) -> None:
        self.first = first
        self.layout = layout
        self.status = np.zeros(count, dtype=np.int8)
        self.arrays = {
            name: np.full((count, *layout.shape(name)), np.nan) for name in layout.fields
        }

    @property
    def with_status(self) -> dict[str, Array]:
        """All the arrays, `status` among them."""
        return self.arrays | {"status": self.status}

    def record(
        self,
        position: int | Array,
        outcome: Outcome,
        *,
        store: Store = _EVERYTHING,
        drop_extra: bool = False,
    ) -> None:
        """Put a draw in its row, aligned by the names and the labels of its axes.

        For several positions, the outcome's arrays have a leading axis. A result or label that the
        layout lacks raises `LayoutTooSmall`, unless `store` or `drop_extra` leaves it out.
        """
        layout = self.layout
        if outcome.status not in layout.statuses:
            causes = layout.statuses[OK + 1 :]
            raise InputError(f"the model raised an {unknown('cause', outcome.status, causes)}")
        indexers = {
            dim: _shared_positions(labels, layout.axes[dim])
            for dim, labels in outcome.axes.items()
            if dim in layout.axes and list(labels) != layout.axes[dim]
        }
        for name, value in outcome.arrays.items():
            given = outcome.fields.get(name)
            if name not in self.arrays:
                if given and not drop_extra and (not given.is_optional or store.keeps(name)):
                    raise LayoutTooSmall(f"the result {name}", self._needed(outcome, store))
                continue
            target = self.arrays[name]
            dims = layout.fields[name].dims
            if given and not (given.dims or dims):
                target[position] = value
                continue
            if given and given.dims != dims:
                check_same_axes(name, layout.fields[name], given)
                value = value.transpose([given.dims.index(dim) for dim in dims])
            if indexers.keys().isdisjoint(dims):
                target[position] = np.reshape(value, np.shape(position) + target.shape[1:])
                continue
            if not drop_extra:
                self._check_labels(name, outcome, store)
            axes = [indexers.get(dim) or 2 * (range(len(layout.axes[dim])),) for dim in dims]
            source, destination = zip(*axes, strict=True)
            target[np.ix_(np.atleast_1d(position), *destination)] = value[(..., *np.ix_(*source))]
        self.status[position] = layout.statuses.index(outcome.status)

    def outcome(self, position: int) -> Outcome:
        """Return the draw in one row."""
        arrays = {name: values[position] for name, values in self.arrays.items()}
        status = self.layout.statuses[self.status[position]]
        return Outcome(status, arrays, self.layout.axes, fields=self.layout.fields)

    def reindexed(self, layout: Layout) -> "Results":
        """Return these results in a layout that has more labels or statuses, or another order."""
        results = Results(layout, self.first, len(self.status))
        for position in range(len(self.status)):
            results.record(position, self.outcome(position))
        return results

    def _check_labels(self, name: str, outcome: Outcome, store: Store) -> None:
        for dim in self.layout.fields[name].dims:
            if dim in _COUNTRIES and store.countries != "all":
                continue
            known = set(self.layout.axes[dim])
            for label in outcome.axes.get(dim, ()):
                if label not in known:
                    missing = f"the label {label!r} along {dim!r} of {name}"
                    raise LayoutTooSmall(missing, self._needed(outcome, store))

    def _needed(self, outcome: Outcome, store: Store) -> Layout:
        """Return the layout that would hold as much of an outcome as `store` keeps."""
        needed = Layout()
        for name, given in (outcome.fields or self.layout.fields).items():
            if name in self.arrays or not given.is_optional or store.keeps(name):
                needed.fields[name] = given
        needed.axes = {dim: [*labels] for dim, labels in outcome.axes.items() if dim in needed.dims}
        if store.countries != "all":
            needed.axes |= {k: self.layout.axes[k] for k in _COUNTRIES if k in self.layout.axes}
        return needed


def _shared_positions(labels: Sequence[Any], stored: list[Any]) -> tuple[list[int], list[int]]:
    """Return the positions, in each of two lists, of the labels that both have."""
    position = {label: k for k, label in enumerate(stored)}
    source = [k for k, label in enumerate(labels) if label in position]
    return source, [position[labels[k]] for k in source]
