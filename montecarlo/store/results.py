"""Draws' results, in the rows and under the labels that the store gives them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from montecarlo.store.layout import OK, Layout
from solvers.interface.arrays import Array
from solvers.interface.errors import InputError, unknown


@dataclass(frozen=True)
class Outcome:
    """A draw's status and arrays. `axes` labels the axes that may differ from the store's."""

    status: str
    arrays: Mapping[str, Array] = field(default_factory=dict)
    axes: Mapping[str, Sequence[Any]] = field(default_factory=dict)
    detail: str = ""


class Results:
    """A batch's statuses and arrays, NaN until a draw is recorded."""

    def __init__(self, layout: Layout, first: int, count: int) -> None:
        self.first, self.layout = first, layout
        self.status = np.zeros(count, dtype=np.int8)
        self.arrays = {
            name: np.full((count, *layout.shape(name)), np.nan) for name in layout.fields
        }

    def record(self, position: int, outcome: Outcome, *, drop_countries: bool = False) -> None:
        """Put one draw in its row. With `drop_countries`, the store may lack some of them."""
        layout = self.layout
        if outcome.status not in layout.statuses:
            raise InputError(
                f"the model raised an {unknown('cause', outcome.status, layout.statuses[OK + 1 :])}"
            )
        self.status[position] = layout.statuses.index(outcome.status)
        moves = {
            dim: _positions(dim, labels, layout.axes[dim], drop=drop_countries)
            for dim, labels in outcome.axes.items()
            if dim in layout.axes and list(labels) != layout.axes[dim]
        }
        for name, value in outcome.arrays.items():
            if name not in self.arrays:
                continue
            target, dims = self.arrays[name], layout.fields[name].dims
            if moves.keys().isdisjoint(dims):
                target[position] = np.reshape(value, target.shape[1:])
            else:
                axes = [moves.get(dim) or 2 * (range(len(layout.axes[dim])),) for dim in dims]
                source, destination = zip(*axes, strict=True)
                target[position][np.ix_(*destination)] = value[np.ix_(*source)]

    def rows(self, positions: Sequence[int]) -> dict[str, Array]:
        """Some draws' part of every array, `status` among them."""
        index, arrays = np.array(positions), self.arrays | {"status": self.status}
        return {name: values[index] for name, values in arrays.items()}

    def laid_out_as(self, layout: Layout) -> "Results":
        """The same results in a layout that has more labels or statuses, or another order."""
        moved = Results(layout, self.first, len(self.status))
        for position, code in enumerate(self.status):
            arrays = {name: values[position] for name, values in self.arrays.items()}
            moved.record(position, Outcome(self.layout.statuses[code], arrays, self.layout.axes))
        return moved


def _positions(
    dim: str, labels: Sequence[Any], stored: list[Any], *, drop: bool
) -> tuple[Sequence[int], Sequence[int]]:
    place = {label: k for k, label in enumerate(stored)}
    if not drop and (extra := [label for label in labels if label not in place]):
        raise InputError(
            f"a draw has {extra[0]!r} along {dim!r}, which no trial draw had; labels must depend "
            "on whole-number or listed factors only, or be named in [store] countries"
        )
    source = [k for k, label in enumerate(labels) if label in place]
    return source, [place[labels[k]] for k in source]
