"""A design once it is drawn: each draw's values, and the seeds that derive from the study's."""

import zlib
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from solvers.interface.arrays import Array
from solvers.interface.errors import InputError
from sweeps.toml_table import MAX_DRAWS, MAX_FLAT_DRAWS

Points = Callable[[Array], Array]  # from draws' numbers to the unit cube, as [draw, factor]

_MAX_PREVIEW_DRAWS, _MAX_PREVIEW_CELLS = 100_000, 4_000_000


@dataclass(frozen=True)
class Sample:
    """How draws' values follow from the unit cube. It is small, so that workers can have it."""

    quantiles: dict[str, Callable[[Array], Array]]  # for each factor
    continuous: frozenset[str]  # the factors whose values rise strictly with their coordinate
    copula: Callable[[Array], Array]
    points: Points | None  # None if they can only be drawn all at once
    cases: tuple[str, ...] = ()  # which take each point in turn
    by_case: dict[str, Array] = field(default_factory=dict)  # the values that they set

    def columns(
        self, numbers: Array, unit: Array | None, *, exact: bool = True
    ) -> dict[str, Array]:
        """Compute these draws' values. `unit` has their points, if there is no rule for those.

        Unless `exact`, a continuous factor gets its coordinate, which only orders the draws alike.
        """
        points, case = np.divmod(numbers, len(self.cases) or 1)
        points, first, repeat = np.unique(points, return_index=True, return_inverse=True)
        unit = self.points(points) if self.points else np.asarray(unit)[first]
        columns = {
            name: (quantile(u) if exact or name not in self.continuous else u)[repeat]
            for (name, quantile), u in zip(self.quantiles.items(), self.copula(unit).T, strict=True)
        }
        return columns | {name: values[case] for name, values in self.by_case.items()}


@dataclass(frozen=True)
class Draws:
    """`count` draws of a design, from number `first` on.

    `columns` and `labels` have only what is held in memory. `take` adds what `sample` computes.
    """

    count: int
    columns: dict[str, Array]  # each varied parameter's value in each draw
    baseline: dict[str, Any]  # all varied parameters' values at the baseline, which is solved first
    labels: dict[str, Array] = field(default_factory=dict)  # `case`, or the factor `varied`
    unit: Array | None = None  # the draws in the unit cube, if they are held
    notes: tuple[str, ...] = ()
    caveats: tuple[str, ...] = ()  # notes that the report repeats
    by_case: dict[str, dict[str, Any]] = field(default_factory=dict)  # crossed cases' baselines
    sample: Sample | None = None
    stores_unit: bool = False  # whether the analysis needs `unit`
    first: int = 0

    @property
    def baselines(self) -> dict[int, dict[str, Any]]:
        """Each baseline by its draw number. These count down from -1."""
        return {-1 - k: values for k, values in enumerate(self.by_case.values() or [self.baseline])}

    def held(self, rows: slice | Array) -> "Draws":
        """Return what is held of some rows, without the sample."""
        return replace(
            self,
            count=len(range(self.count)[rows] if isinstance(rows, slice) else rows),
            columns={name: values[rows] for name, values in self.columns.items()},
            labels={name: values[rows] for name, values in self.labels.items()},
            unit=None if self.unit is None else self.unit[rows],
            sample=None,
            first=self.first + (rows.start or 0) if isinstance(rows, slice) else 0,
        )

    def take(self, numbers: Sequence[int] | Array) -> "Draws":
        """Return the draws with these numbers, with all their values computed."""
        numbers = np.asarray(numbers, dtype=np.int64)
        taken = self.held(numbers - self.first)
        if self.sample is None:
            return taken
        columns = taken.columns | self.sample.columns(numbers, taken.unit)
        if cases := self.sample.cases:
            taken.labels["case"] = column(cases)[numbers % len(cases)]
        return replace(taken, columns=columns, unit=taken.unit if self.stores_unit else None)

    def rows(self, numbers: Iterable[int]) -> dict[int, dict[str, Any]]:
        """Return the values of some draws or baselines, by their numbers."""
        numbers = list(numbers)
        columns = self.take([max(k, 0) for k in numbers]).columns
        baselines = self.baselines
        return {k: baselines[k] if k < 0 else row(columns, i) for i, k in enumerate(numbers)}

    @cached_property
    def template(self) -> "Draws":
        """The first draw, which shows the names and types of all the columns and labels."""
        return self.take([0])

    @cached_property
    def preview(self) -> dict[str, Array]:
        """Columns in which to look for extreme and distinct values; of a sample, only its start.

        Real numbers among them show only the order of the draws.
        """
        if self.sample is None:
            return self.columns
        count = min(
            self.count, _MAX_PREVIEW_DRAWS, _MAX_PREVIEW_CELLS // len(self.sample.quantiles)
        )
        unit = None if self.unit is None else self.unit[:count]
        return self.columns | self.sample.columns(np.arange(count), unit, exact=False)

    @property
    def arrays(self) -> dict[str, Array]:
        """What is held, under the names that a store gives it."""
        return self.columns | self.labels | ({} if self.unit is None else {"unit_draw": self.unit})


def checked_count(count: int, *, is_flat: bool = False) -> int:
    """Return a number of draws, unless it is over the limit for its kind of design."""
    limit = MAX_FLAT_DRAWS if is_flat else MAX_DRAWS
    if count > limit:
        advice = f'; the method "quasi-random" allows {MAX_FLAT_DRAWS:,}'
        advice = advice if count <= MAX_FLAT_DRAWS else ""
        raise InputError(f"{count:,} draws are over the limit of {limit:,}{advice}")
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
