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
    def factors(self) -> dict[str, Array]:
        """Each factor's values, with text and truth values as objects.

        The parameters that crossed cases set count as one factor, `case`, if there are several.
        """
        in_cases = {name for case in self.study.crossed for name in self.study.cases[case]}
        names = [k for k in self.description.factors if k in self.study.vary or k not in in_cases]
        if len(self.cases) > 1:
            names.append("case")
        columns = {name: self.store[name].values for name in names}
        return {k: v if v.dtype.kind in "fiu" else v.astype(object) for k, v in columns.items()}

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

    def split(self, by: str, *, whole_blocks: bool = False) -> dict[Any, xr.Dataset]:
        """Return the draws at each value of a factor, or the blocks that have it throughout."""
        if by not in self.factors:
            raise InputError(f"by: {unknown('factor', by, self.factors)}")
        values = self.factors[by]
        # A sampled draw's values are stored with its results.
        is_known = ~self.pending | (by == "case" or not self.design.is_sampled)
        size = self.block_size if whole_blocks and by != "case" else 1
        levels = self.cases if by == "case" else np.unique(values[is_known]).tolist()
        if len(levels) > _MAX_PARTS and by != "case":
            raise InputError(f"by: {by} has {len(levels):,} values, and the limit is {_MAX_PARTS}")
        if size > 1 and self.design.block_moves_every_factor:
            raise InputError(f"by: each block of a {self.design.method} design moves {by}")
        matches = {k: ((values == k) & is_known).reshape(-1, size).all(axis=1) for k in levels}
        kept = {k: np.repeat(blocks, size) for k, blocks in matches.items()}
        return {k: self.store.isel(draw=np.flatnonzero(mask)) for k, mask in kept.items()}


def by_case(
    store: xr.Dataset,
    analyse: Callable[[xr.Dataset], xr.Dataset],
    by: str | None = None,
    *,
    whole_blocks: bool = False,
) -> xr.Dataset:
    """Analyse each crossed case, and each value of the factor `by`, and stack the results."""
    sweep = Sweep(store)
    dim, inner = ("case", by) if len(sweep.cases) > 1 else (by, None)
    if dim is None or (dim == "case" and len(sweep.cases) == 1):
        return analyse(store)
    results = {}
    for label, part in sweep.split(dim, whole_blocks=whole_blocks).items():
        with at(f"{dim} {label}"):
            results[label] = by_case(part, analyse, inner, whole_blocks=whole_blocks)
    labels = pd.Index(list(results), name=dim, dtype=object)
    joined = xr.concat(list(results.values()), labels, join="outer", data_vars="all")
    if "note" in joined.attrs:
        notes = {label: result.attrs["note"] for label, result in results.items()}
        joined.attrs["note"] = " ".join(f"{label}: {text}" for label, text in notes.items() if text)
        for key in ("draws_used", "blocks_dropped"):
            joined.attrs[key] = sum(result.attrs[key] for result in results.values())
    return joined
