"""What a study stores: the arrays that each draw fills, and the labels of their axes."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from solvers.interface.arrays import Array
from solvers.interface.errors import InputError

# A status is a position in this list, followed by the model's own causes. Stores record the list.
STATUSES = {
    "pending": "not solved yet",
    "ok": "solved",
    "invalid_parameters": "the parameters conflict with each other",
    "no_steady_state": "no steady state was found",
    "singular": "the linearised equations are not independent",
    "indeterminate": "there are many stable solutions",
    "explosive": "there is no stable solution",
    "nonstationary": "a unit root leaves the global solution undefined",
    "inaccurate": "the first-order solution failed its residual check",
    "path_not_found": "no nonlinear path was found",
    "horizon_too_short": "the path depends on the horizon, however long",
    "global_not_found": "the global solution did not converge",
    "not_finite": "a result is infinite or not a number",
    "crashed": "solving it ended the process",
    "timed_out": "it ran past the time limit",
}
PENDING, OK = 0, 1
MISSED = "target_missed"  # only a study that refits each draw has it
MEANINGS = STATUSES | {MISSED: "no values within the bounds of [fit] meet its targets"}

_SPARSEST, _MANY_LABELS = 20, 1000  # an axis may have this many times any draw's labels, or so many


@dataclass(frozen=True)
class Field:
    """One stored array; `dims` are its axes after `draw`."""

    dims: tuple[str, ...]
    long_name: str
    units: str | None = None

    @property
    def is_optional(self) -> bool:
        """Whether a study's [store] may leave it out."""
        return self.dims not in ((), ("summary",))


@dataclass
class Layout:
    """The fields by name, the labels of each axis, and the statuses."""

    fields: dict[str, Field] = field(default_factory=dict)
    axes: dict[str, list[Any]] = field(default_factory=dict)
    statuses: list[str] = field(default_factory=lambda: list(STATUSES))
    core: list[str] = field(default_factory=list)  # the countries that are core in any draw
    _longest: dict[str, int] = field(default_factory=dict, compare=False)  # of any draw, by axis

    def shape(self, name: str) -> tuple[int, ...]:
        """A field's shape in one draw."""
        return tuple(len(self.axes[dim]) for dim in self.fields[name].dims)

    @property
    def bytes_per_draw(self) -> int:
        """Before compression."""
        return 1 + 8 * sum(math.prod(self.shape(name)) for name in self.fields)

    def include(self, other: "Layout") -> None:
        """Make room for another draw's fields and labels too."""
        for name, theirs in other.fields.items():
            check_same_axes(name, self.fields.get(name, theirs), theirs)
        self.fields = self.fields | {k: f for k, f in other.fields.items() if k not in self.fields}
        self.core = list(dict.fromkeys([*self.core, *other.core]))
        self.add_labels(other.axes)

    def extend(self, other: "Layout") -> None:
        """Like `include`, but what is added is sorted, so the order of the draws plays no part."""
        longest = {dim: max(self._most_labels(dim), other._most_labels(dim)) for dim in other.axes}
        before, known = dict(self.axes), len(self.fields)
        self.include(other)
        fields = list(self.fields.items())
        self.fields = dict(fields[:known] + sorted(fields[known:], key=str))
        self._longest |= longest
        for dim in other.axes:
            old, labels = before.get(dim, []), self.axes[dim]
            if len(labels) > max(_MANY_LABELS, _SPARSEST * longest[dim]):
                raise InputError(
                    f"the labels along {dim!r} differ from draw to draw, as {labels[0]!r} and "
                    f"{labels[-1]!r} do; number that axis, and return them as a result of their own"
                )
            if old and len(labels) > len(old):
                settled = 0 if old == sorted(old, key=_natural) else len(old)
                labels[settled:] = sorted(labels[settled:], key=_natural)

    def _most_labels(self, dim: str) -> int:
        return self._longest.get(dim, len(self.axes.get(dim, ())))

    def add_labels(self, axes: Mapping[str, Sequence[Any]]) -> None:
        """Put those that are new after the others."""
        for dim, labels in axes.items():
            known = self.axes.get(dim, [])
            if known and labels and _kind(known[0]) != _kind(labels[0]):
                raise InputError(
                    f"the axis {dim!r} has labels such as {known[0]!r} in one result, and such as "
                    f"{labels[0]!r} in another; label both alike, or rename one axis"
                )
            is_wider = known and known != list(labels)
            self.axes[dim] = list(dict.fromkeys([*known, *labels]) if is_wider else labels)


def _natural(label: Any) -> Any:
    """Sorts g2 before g10."""
    if not isinstance(label, str):
        return label
    return [int(part) if k % 2 else part for k, part in enumerate(re.split(r"([0-9]+)", label))]


def _kind(label: Any) -> tuple[bool, bool]:
    return isinstance(label, str), isinstance(label, bool)


def check_same_axes(name: str, first: Field, second: Field) -> None:
    """Refuse a result whose axes differ between draws, other than in their order."""
    if sorted(first.dims) != sorted(second.dims):
        one, other = (f"({', '.join(each.dims)})" for each in (first, second))
        raise InputError(f"the result {name} has the axes {one} in one draw and {other} in another")


def failure_counts(status: Array, statuses: Sequence[str]) -> dict[str, int]:
    """The count for each cause of failure that occurs, the commonest first."""
    codes, counts = np.unique(status[status > OK], return_counts=True)
    return {statuses[codes[k]]: int(counts[k]) for k in np.argsort(-counts, kind="stable")}
