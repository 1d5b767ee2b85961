"""What a study stores: the arrays that each draw fills, and the labels of their axes."""

import math
import re
from collections.abc import Iterable, Mapping, Sequence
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
INTERRUPTED = ("crashed", "timed_out")  # statuses that say nothing of a draw's results
MEANINGS = STATUSES | {MISSED: "no values within the bounds of [fit] meet its targets"}

_MAX_SPARSITY = 20  # an axis may have this many times the labels that any one draw has
_ALWAYS_ALLOWED = 1000  # labels, however sparse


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
    _longest: dict[str, int] = field(default_factory=dict, compare=False)  # most labels in one draw

    def shape(self, name: str) -> tuple[int, ...]:
        """Return a field's shape in one draw."""
        return tuple(len(self.axes[dim]) for dim in self.fields[name].dims)

    def codes(self, statuses: Iterable[str]) -> list[int]:
        """Return the codes under which these statuses are stored."""
        return [self.statuses.index(status) for status in statuses]

    @property
    def dims(self) -> set[str]:
        """The axes that some field runs along."""
        return {dim for field in self.fields.values() for dim in field.dims}

    @property
    def bytes_per_draw(self) -> int:
        """The size of one draw's results and status, before compression."""
        return 1 + 8 * sum(math.prod(self.shape(name)) for name in self.fields)

    def include(self, other: "Layout") -> None:
        """Append the fields and labels of another layout, in its order."""
        for name, added in other.fields.items():
            check_same_axes(name, self.fields.get(name, added), added)
        self.fields = self.fields | {k: f for k, f in other.fields.items() if k not in self.fields}
        self.core = list(dict.fromkeys([*self.core, *other.core]))
        self.add_labels(other.axes)

    def extend(self, other: "Layout") -> None:
        """Add another layout's fields and labels sorted, so that the draws' order plays no part."""
        longest = {dim: max(self._max_labels(dim), other._max_labels(dim)) for dim in other.axes}
        old_axes = dict(self.axes)
        old_count = len(self.fields)
        self.include(other)
        fields = list(self.fields.items())
        self.fields = dict(fields[:old_count] + sorted(fields[old_count:], key=str))
        self._longest |= longest
        for dim in other.axes:
            old = old_axes.get(dim, [])
            labels = self.axes[dim]
            if len(labels) > max(_ALWAYS_ALLOWED, _MAX_SPARSITY * longest[dim]):
                raise InputError(
                    f"the labels along {dim!r} differ from draw to draw, as {labels[0]!r} and "
                    f"{labels[-1]!r} do; number that axis, and return them as a result of their own"
                )
            if old and len(labels) > len(old):
                start = 0 if old == sorted(old, key=_natural_key) else len(old)
                labels[start:] = sorted(labels[start:], key=_natural_key)

    def _max_labels(self, dim: str) -> int:
        return self._longest.get(dim, len(self.axes.get(dim, ())))

    def add_labels(self, axes: Mapping[str, Sequence[Any]]) -> None:
        """Append to each axis the labels that it lacks."""
        for dim, labels in axes.items():
            known = self.axes.get(dim, [])
            if known and labels and _label_type(known[0]) != _label_type(labels[0]):
                raise InputError(
                    f"the axis {dim!r} has labels such as {known[0]!r} in one result, and such as "
                    f"{labels[0]!r} in another; label both alike, or rename one axis"
                )
            is_different = known and known != list(labels)
            self.axes[dim] = list(dict.fromkeys([*known, *labels]) if is_different else labels)


def _natural_key(label: Any) -> Any:
    """Return a key that sorts g2 before g10."""
    if not isinstance(label, str):
        return label
    return [int(part) if k % 2 else part for k, part in enumerate(re.split(r"([0-9]+)", label))]


def _label_type(label: Any) -> tuple[bool, bool]:
    return isinstance(label, str), isinstance(label, bool)


def check_same_axes(name: str, first: Field, second: Field) -> None:
    """Refuse a result whose axes differ between draws, other than in their order."""
    if sorted(first.dims) != sorted(second.dims):
        one, other = (f"({', '.join(field.dims)})" for field in (first, second))
        raise InputError(f"the result {name} has the axes {one} in one draw and {other} in another")


def failure_counts(status: Array, statuses: Sequence[str]) -> dict[str, int]:
    """Count the draws for each cause of failure that occurs, the commonest first."""
    return named_failures(np.bincount(status), statuses)


def named_failures(counts: Array, statuses: Sequence[str]) -> dict[str, int]:
    """Do the same, given the number of draws that have each code."""
    codes = np.argsort(-counts, kind="stable")
    return {statuses[code]: int(counts[code]) for code in codes if code > OK and counts[code]}
