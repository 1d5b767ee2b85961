"""Plain random samples."""

from collections.abc import Sequence

import numpy as np

from solvers.interface.arrays import Array
from sweeps.design.sampled import SampledDesign, salib_problem


class RandomDesign(SampledDesign):
    """Independent draws."""

    name = "random"
    is_extensible = True

    def unit_sample(self, groups: Sequence[str], seed: int) -> Array:
        return np.random.default_rng(seed).random((self.n or 0, len(groups)))


class LatinDesign(SampledDesign):
    """A Latin hypercube: one draw in each of a factor's n equally likely intervals."""

    name = "latin"

    def unit_sample(self, groups: Sequence[str], seed: int) -> Array:
        from SALib.sample import latin

        return latin.sample(salib_problem(groups), self.n, seed=seed)
