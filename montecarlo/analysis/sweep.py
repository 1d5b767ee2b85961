"""A store's design and statuses, as the analyses need them."""

from functools import cached_property

import numpy as np
import xarray as xr

from montecarlo.store.description import Description
from montecarlo.store.layout import OK, PENDING
from solvers.interface.arrays import Array
from solvers.interface.errors import InputError
from sweeps.sampling import block_size

RANDOM_DESIGNS = ("random", "latin", "sobol", "table")  # their draws represent the distribution


class Sweep:
    """Reads each small array at most once."""

    def __init__(self, store: xr.Dataset) -> None:
        if not isinstance(store, xr.Dataset):
            raise InputError("pass the data set from montecarlo.open(store) or montecarlo.run")
        self.store = store
        self.description = Description.from_attrs(store.attrs)
        self.design = self.description.study.design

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
        """Each factor's values; text and truth values are objects."""
        columns = {name: self.store[name].values for name in self.description.factors}
        return {k: v if v.dtype.kind in "fiu" else v.astype(object) for k, v in columns.items()}

    @property
    def groups(self) -> dict[str, list[int]]:
        """The positions of each group's factors; a factor without a group is its own."""
        groups: dict[str, list[int]] = {}
        for position, (name, vary) in enumerate(self.description.study.vary.items()):
            groups.setdefault(vary.group or name, []).append(position)
        return groups

    @property
    def block(self) -> int:
        """How many consecutive draws belong together."""
        return block_size(self.design, len(self.groups))

    def require_whole_blocks(self) -> None:
        """Refuse a selection of draws that has cut through the design."""
        draws = self.store["draw"].values
        whole = len(draws) % self.block == 0
        if whole:
            blocks = draws.reshape(-1, self.block)
            whole = np.array_equal(
                blocks, blocks[:, :1] // self.block * self.block + np.arange(self.block)
            )
        if self.design.method == "fast":
            whole = np.array_equal(draws, np.arange((self.design.n or 0) * len(self.groups)))
        if not whole:
            raise InputError(f"this selection of draws breaks up the {self.design.method} design")
