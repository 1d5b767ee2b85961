"""A design once it is drawn: each varied parameter's value in each draw."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from solvers.interface.arrays import Array
from solvers.interface.errors import InputError
from sweeps.toml_table import MAX_DRAWS


@dataclass(frozen=True)
class Draws:
    """A design, drawn.

    Attributes
    ----------
    columns
        Each varied parameter's value in each draw.
    baseline
        Their values in the baseline, which is solved first.
    labels
        What else identifies a draw: its `case`, or the factor `varied` in it.
    unit
        For Morris, the draws in the unit cube, from which the analysis reads its steps.
    by_case
        Where cases cross the design, each one's baseline; `baseline` is the first's.
    """

    count: int
    columns: dict[str, Array]
    baseline: dict[str, Any]
    labels: dict[str, Array] = field(default_factory=dict)
    unit: Array | None = None
    notes: tuple[str, ...] = ()
    by_case: dict[str, dict[str, Any]] = field(default_factory=dict)

    @property
    def baselines(self) -> dict[int, dict[str, Any]]:
        """By their draw numbers, which count down from -1."""
        each = self.by_case.values() or [self.baseline]
        return {-1 - k: values for k, values in enumerate(each)}


def checked_count(count: int) -> int:
    """Return a number of draws, unless it is over the limit."""
    if count > MAX_DRAWS:
        raise InputError(f"{count:,} draws are over the limit of {MAX_DRAWS:,}")
    return count


def row(columns: Mapping[str, Array], index: int) -> dict[str, Any]:
    """One draw's values as plain Python; NaN and empty text stand for None."""
    values = {name: values.item(index) for name, values in columns.items()}
    return {
        name: None if value != value or value == "" else value for name, value in values.items()
    }


def column(values: Sequence[Any]) -> Array:
    """Values as the store holds them: whole numbers, reals (None is NaN), truth values or text."""
    kinds = {type(value) for value in values}
    if kinds == {bool} or kinds == {int}:
        return np.array(values)
    if kinds <= {int, float, type(None)}:
        return np.array(values, dtype=float)
    if kinds <= {str, type(None)}:
        return np.array([value or "" for value in values], dtype=object)
    raise InputError(f"values must be all numbers, all text or all true/false, not {list(values)}")
