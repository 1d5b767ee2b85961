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
    """A draw has a result or a label that the store has no place for.

    `news` names one such thing, and `wanted` is the layout that would hold the draw.
    """

    def __init__(self, news: str, wanted: Layout) -> None:
        super().__init__(news, wanted)
        self.news, self.wanted = news, wanted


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
        self.first, self.layout = first, layout
        self.status = np.zeros(count, dtype=np.int8)
        self.arrays = {
            name: np.full((count, *layout.shape(name)), np.nan) for name in layout.fields
        }

    def record(
        self,
        position: int | Array,
        outcome: Outcome,
        *,
        store: Store = _EVERYTHING,
        leave_out: bool = False,
    ) -> None:
        """Put one draw in its row, by the names of its axes and by their labels.

        Anything else is `LayoutTooSmall`, unless the study's `store` does not keep it
        or it is to be left out. For several positions, the arrays have a leading axis.
        """
        layout = self.layout
        if outcome.status not in layout.statuses:
            raise InputError(
                f"the model raised an {unknown('cause', outcome.status, layout.statuses[OK + 1 :])}"
            )
        moves = {
            dim: _positions(labels, layout.axes[dim])
            for dim, labels in outcome.axes.items()
            if dim in layout.axes and list(labels) != layout.axes[dim]
        }
        for name, value in outcome.arrays.items():
            own = outcome.fields.get(name)
            if name not in self.arrays:
                if own and not leave_out and (not own.is_optional or store.keeps(name)):
                    raise LayoutTooSmall(f"the result {name}", self._wanted(outcome, store))
                continue
            target, dims = self.arrays[name], layout.fields[name].dims
            if own and not (own.dims or dims):
                target[position] = value
                continue
            if own and own.dims != dims:
                check_same_axes(name, layout.fields[name], own)
                value = value.transpose([own.dims.index(dim) for dim in dims])
            if moves.keys().isdisjoint(dims):
                target[position] = np.reshape(value, np.shape(position) + target.shape[1:])
                continue
            if not leave_out:
                self._check_labels(name, outcome, store)
            axes = [moves.get(dim) or 2 * (range(len(layout.axes[dim])),) for dim in dims]
            source, destination = zip(*axes, strict=True)
            rows = np.atleast_1d(position)
            target[np.ix_(rows, *destination)] = value[(..., *np.ix_(*source))]
        self.status[position] = layout.statuses.index(outcome.status)

    def _check_labels(self, name: str, outcome: Outcome, store: Store) -> None:
        for dim in self.layout.fields[name].dims:
            if dim in _COUNTRIES and store.countries != "all":
                continue
            known = set(self.layout.axes[dim])
            for label in outcome.axes.get(dim, ()):
                if label not in known:
                    news = f"the label {label!r} along {dim!r} of {name}"
                    raise LayoutTooSmall(news, self._wanted(outcome, store))

    def _wanted(self, outcome: Outcome, store: Store) -> Layout:
        fields = {
            name: own
            for name, own in (outcome.fields or self.layout.fields).items()
            if name in self.arrays or not own.is_optional or store.keeps(name)
        }
        used = {dim for own in fields.values() for dim in own.dims}
        axes = {dim: list(labels) for dim, labels in outcome.axes.items() if dim in used}
        if store.countries != "all":
            axes |= {dim: self.layout.axes[dim] for dim in _COUNTRIES if dim in self.layout.axes}
        return Layout(fields, axes)

    def outcome(self, position: int) -> Outcome:
        """One draw, to be recorded elsewhere."""
        arrays = {name: values[position] for name, values in self.arrays.items()}
        status = self.layout.statuses[self.status[position]]
        return Outcome(status, arrays, self.layout.axes, fields=self.layout.fields)

    def rows(self, positions: Sequence[int] | Array) -> dict[str, Array]:
        """Some draws' part of every array, `status` among them."""
        index, arrays = np.array(positions), self.arrays | {"status": self.status}
        return {name: values[index] for name, values in arrays.items()}

    def laid_out_as(self, layout: Layout) -> "Results":
        """The same results in a layout that has more labels or statuses, or another order."""
        moved = Results(layout, self.first, len(self.status))
        for position in range(len(self.status)):
            moved.record(position, self.outcome(position))
        return moved


def _positions(labels: Sequence[Any], stored: list[Any]) -> tuple[Sequence[int], Sequence[int]]:
    """Where the labels that both have lie in each."""
    place = {label: k for k, label in enumerate(stored)}
    source = [k for k, label in enumerate(labels) if label in place]
    return source, [place[labels[k]] for k in source]
