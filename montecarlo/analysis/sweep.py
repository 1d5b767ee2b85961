"""A store's design and statuses, as the analyses need them."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from montecarlo.store.description import Description
from montecarlo.store.layout import OK, PENDING
from solvers.interface.arrays import Array
from solvers.interface.errors import InputError, unknown
from sweeps.design.sampled import factor_groups
from sweeps.reading import at

_MAX_PARTS = 25


class Sweep:
    """Reads each small array at most once."""

    def __init__(self, store: xr.Dataset) -> None:
        if not isinstance(store, xr.Dataset):
            raise InputError("pass the data set from montecarlo.open(store) or montecarlo.run")
        self.store = store
        self.description = Description.from_attrs(store.attrs)
        self.study = self.description.study
        self.design = self.study.design

    @cached_property
    def status(self) -> Array:
        """Each draw's status, as a number."""
        return self.store["status"].values

    @property
    def status_names(self) -> list[str]:
        """What those numbers mean."""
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
    def factors(self) -> dict[str, Array]:
        """Each factor's values; text and truth values are objects.

        Of crossed cases, `case` stands for all that they set, and in a single one nothing does.
        """
        study, names = self.description.study, [*self.description.factors]
        if study.crossed:
            own = {name for case in study.cases.values() for name in case} - study.vary.keys()
            names = [name for name in names if name not in own] + ["case"] * bool(self.cases[1:])
        columns = {name: self.store[name].values for name in names}
        return {k: v if v.dtype.kind in "fiu" else v.astype(object) for k, v in columns.items()}

    @cached_property
    def cases(self) -> list[str]:
        """Those of the crossed cases that these draws are in."""
        crossed = self.description.study.crossed
        present = set(self.store["case"].values.tolist()) if crossed else set()
        return [case for case in crossed if case in present]

    @property
    def design_draws(self) -> Array:
        """Each draw's number within its case."""
        return self.store["draw"].values // (len(self.description.study.crossed) or 1)

    def baseline_of(self, factor: str) -> Any:
        """A factor's value at the baseline; that of the first case, if there are several."""
        if factor not in self.description.factors:
            return self.cases[0]
        info = self.description.factors[factor]
        return info.by_case[self.cases[0]] if info.by_case else info.baseline

    def split(self, by: str, *, whole_blocks: bool = False) -> dict[Any, xr.Dataset]:
        """The draws at each value of a factor; or the blocks that have that value throughout."""
        if by not in self.factors:
            raise InputError(f"by: {unknown('factor', by, self.factors)}")
        values, size = self.factors[by], self.block if whole_blocks and by != "case" else 1
        distinct = self.cases if by == "case" else np.unique(values).tolist()
        if len(distinct) > _MAX_PARTS and by != "case":
            raise InputError(
                f"by: {by} has {len(distinct):,} values, and the limit is {_MAX_PARTS}"
            )
        if size > 1 and self.design.block_moves_every_factor:
            raise InputError(f"by: each block of a {self.design.method} design moves {by}")
        kept = {k: np.repeat((values == k).reshape(-1, size).all(axis=1), size) for k in distinct}
        return {k: self.store.isel(draw=np.flatnonzero(mask)) for k, mask in kept.items()}

    @property
    def groups(self) -> dict[str, list[int]]:
        """The positions of each group's factors; a factor without a group is its own."""
        return factor_groups(self.study.vary)

    @property
    def block(self) -> int:
        """How many consecutive draws belong together."""
        return self.design.block_size(self.study.vary)

    @cached_property
    def clusters(self) -> Array:
        """A number for each draw. Those with the same one have values in common."""
        return self.design.clusters(self.design_draws, self.study.vary)

    @property
    def is_dependent(self) -> bool:
        """Whether the factors may be correlated."""
        stated = any(vary.correlation for vary in self.description.study.vary.values())
        return stated or self.design.has_dependent_factors

    def phases(self) -> list[xr.Dataset]:
        """Split the store into the design's phases, each posing as a store of its own design."""
        stores = []
        start = 0
        for design in self.design.phases():
            stop = start + design.sample_size(self.study.vary)
            rows = np.flatnonzero((start <= self.design_draws) & (self.design_draws < stop))
            study = self.study.model_copy(update={"design": design})
            attrs = self.description.model_copy(update={"study": study}).to_attrs()
            store = self.store.isel(draw=rows).assign_attrs(attrs)
            skipped = start * (len(study.crossed) or 1)
            stores.append(store.assign_coords(draw=store["draw"] - skipped))
            start = stop
        return stores

    def require_whole_blocks(self) -> None:
        """Refuse a selection of draws that has cut through the design."""
        if not self.design.is_intact(self.design_draws, self.study.vary):
            raise InputError(f"this selection of draws breaks up the {self.design.method} design")


def by_case(
    store: xr.Dataset,
    analyse: Callable[[xr.Dataset], xr.Dataset],
    by: str | None = None,
    *,
    whole_blocks: bool = False,
) -> xr.Dataset:
    """An analysis of each crossed case, along `case`, and of each value of the factor `by`."""
    sweep = Sweep(store)
    dim, rest = ("case", by) if sweep.cases[1:] else (by, None)
    if dim is None or (dim == "case" and not sweep.cases[1:] and sweep.cases):
        return analyse(store)
    found = {}
    for label, part in sweep.split(dim, whole_blocks=whole_blocks).items():
        with at(f"{dim} {label}"):
            found[label] = by_case(part, analyse, rest, whole_blocks=whole_blocks)
    labels = pd.Index([*found], name=dim, dtype=object)
    joined = xr.concat([*found.values()], labels, join="outer", data_vars="all")
    if "note" in joined.attrs:
        notes = {label: each.attrs["note"] for label, each in found.items()}
        joined.attrs["note"] = " ".join(f"{label}: {text}" for label, text in notes.items() if text)
        for key in ("draws_used", "blocks_dropped"):
            joined.attrs[key] = sum(each.attrs[key] for each in found.values())
    return joined
