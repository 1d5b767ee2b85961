"""A store's design and statuses, as the analyses need them."""

from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from montecarlo.store.description import Description
from montecarlo.store.layout import OK, PENDING
from solvers.interface.arrays import Array
from solvers.interface.errors import InputError, unknown
from sweeps.design.sampled import factor_groups

_MAX_PARTS = 25


class _Columns(Mapping[str, Array]):
    """Some arrays along `draw`. Each is read when it is first used."""

    def __init__(self, store: xr.Dataset, names: list[str]) -> None:
        self._store = store
        self._columns: dict[str, Array | None] = dict.fromkeys(names)

    def __getitem__(self, name: str) -> Array:
        if (column := self._columns[name]) is None:
            column = _column(self._store, name)
            self._columns[name] = column
        return column

    def __contains__(self, name: object) -> bool:
        return name in self._columns

    def __iter__(self) -> Iterator[str]:
        return iter(self._columns)

    def __len__(self) -> int:
        return len(self._columns)


def _column(store: xr.Dataset, name: str) -> Array:
    values = store[name].values
    return values if values.dtype.kind in "fiu" else values.astype(object)


class Sweep:
    """A store, or some of its draws, with their study. It reads each small array at most once."""

    def __init__(self, store: xr.Dataset) -> None:
        if not isinstance(store, xr.Dataset):
            raise InputError("pass the data set from montecarlo.open(store) or montecarlo.run")
        self.store = store
        self.description = Description.from_attrs(store.attrs)
        self.study = self.description.study
        self.model = self.description.model
        self.design = self.study.design
        self.groups = factor_groups(self.study.vary)
        self.block_size = self.design.block_size(self.study.vary)

    @cached_property
    def status(self) -> Array:
        """Each draw's status code."""
        return self.store["status"].values

    @property
    def status_names(self) -> list[str]:
        """The name of each status code."""
        return self.store["status"].attrs["flag_meanings"].split()

    @property
    def ok(self) -> Array:
        """Which draws are solved."""
        return self.status == OK

    @property
    def failed(self) -> Array:
        """Which draws have failed."""
        return self.status > OK

    @property
    def pending(self) -> Array:
        """Which draws are still to be solved."""
        return self.status == PENDING

    @cached_property
    def cases(self) -> list[str]:
        """The crossed cases that these draws belong to."""
        present = set(self.store["case"].values.tolist()) if self.study.crossed else set()
        return [case for case in self.study.crossed if case in present]

    @cached_property
    def factors(self) -> Mapping[str, Array]:
        """Each factor's values, with text and truth values as objects."""
        in_cases = {name for case in self.study.crossed for name in self.study.cases[case]}
        names = [k for k in self.description.factors if k in self.study.vary or k not in in_cases]
        # The parameters that crossed cases set count as one factor, if there are several cases.
        return _Columns(self.store, [*names, "case"] if len(self.cases) > 1 else names)

    @property
    def design_draws(self) -> Array:
        """Each draw's number within its case."""
        return self.store["draw"].values // (len(self.study.crossed) or 1)

    @cached_property
    def clusters(self) -> Array:
        """A label for each draw; draws with the same label have values in common."""
        return self.design.clusters(self.design_draws, self.study.vary)

    @property
    def is_dependent(self) -> bool:
        """Whether the factors may be correlated."""
        stated = any(vary.correlation for vary in self.study.vary.values())
        return stated or self.design.has_dependent_factors

    def baseline_of(self, factor: str) -> Any:
        """Return a factor's value at the baseline, in the first case if there are several."""
        if factor not in self.description.factors:
            return self.cases[0]
        info = self.description.factors[factor]
        return info.by_case[self.cases[0]] if info.by_case else info.baseline

    def levels(self, by: str, *, whole_blocks: bool = False) -> list[Any]:
        """Return a factor's values, or raise `InputError` if the draws cannot be split by it."""
        if by not in self.factors:
            raise InputError(f"by: {unknown('factor', by, self.factors)}")
        if by == "case":
            return self.cases
        levels = np.unique(self.factors[by][self._has_values]).tolist()
        if len(levels) > _MAX_PARTS:
            raise InputError(f"by: {by} has {len(levels):,} values, and the limit is {_MAX_PARTS}")
        if whole_blocks and self.block_size > 1 and self.design.block_moves_every_factor:
            raise InputError(f"by: each block of a {self.design.method} design moves {by}")
        return levels

    def select(self, by: str, level: Any, *, whole_blocks: bool = False) -> xr.Dataset:
        """Return the draws at one value of a factor, or the blocks that have it throughout."""
        matches = _column(self.store, by) == level
        if by != "case":
            size = self.block_size if whole_blocks else 1
            matches = np.repeat((matches & self._has_values).reshape(-1, size).all(axis=1), size)
        return self.store.isel(draw=np.flatnonzero(matches))

    def split(self, by: str, *, whole_blocks: bool = False) -> dict[Any, xr.Dataset]:
        """Do the same for each of the factor's values."""
        levels = self.levels(by, whole_blocks=whole_blocks)
        return {level: self.select(by, level, whole_blocks=whole_blocks) for level in levels}

    @property
    def _has_values(self) -> Array:
        """Which draws' factors are known: a sampled draw's are stored with its results."""
        return ~self.pending | (not self.design.is_sampled)
