"""A design once it is drawn: each draw's values, and the seeds that derive from the study's."""

import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from solvers.interface.arrays import Array
from solvers.interface.errors import InputError
from sweeps.toml_table import MAX_DRAWS


@dataclass(frozen=True)
class Draws:
    """The `count` draws of a design. `columns` has each varied parameter's value in each."""

    count: int
    columns: dict[str, Array]
    baseline: dict[str, Any]  # those parameters' values at the baseline, which is solved first
    labels: dict[str, Array] = field(default_factory=dict)  # `case`, or the factor `varied`
    unit: Array | None = None  # the draws in the unit cube, if the analysis needs them
    notes: tuple[str, ...] = ()
    by_case: dict[str, dict[str, Any]] = field(default_factory=dict)  # crossed cases' baselines

    @property
    def baselines(self) -> dict[int, dict[str, Any]]:
        """Each baseline by its draw number. These count down from -1."""
        return {-1 - k: values for k, values in enumerate(self.by_case.values() or [self.baseline])}

    def row(self, number: int) -> dict[str, Any]:
        """Return the values of a draw, or of a baseline."""
        return self.baselines[number] if number < 0 else row(self.columns, number)


def checked_count(count: int) -> int:
    """Return a number of draws, unless it is over the limit."""
    if count > MAX_DRAWS:
        raise InputError(f"{count:,} draws are over the limit of {MAX_DRAWS:,}")
    return count


def row(columns: Mapping[str, Array], index: int) -> dict[str, Any]:
    """Return one draw's values as plain Python; NaN and empty text stand for None."""
    values = {name: values.item(index) for name, values in columns.items()}
    return {name: None if x != x or x == "" else x for name, x in values.items()}


def column(values: Sequence[Any]) -> Array:
    """Make an array for the store: of whole numbers, reals (None is NaN), truth values or text."""
    kinds = {type(value) for value in values}
    if kinds == {bool} or kinds == {int}:
        return np.array(values)
    if kinds <= {int, float, type(None)}:
        return np.array(values, dtype=float)
    if kinds <= {str, type(None)}:
        return np.array([value or "" for value in values], dtype=object)
    raise InputError(f"values must be all numbers, all text or all true/false, not {list(values)}")


def derive_seed(seed: int, purpose: str, *numbers: int) -> int:
    """Derive an independent seed for one purpose. SALib needs a positive Python integer."""
    sequence = np.random.SeedSequence([seed, zlib.crc32(purpose.encode()), len(numbers), *numbers])
    return 1 + int(sequence.generate_state(1, np.uint64)[0] >> 1)
