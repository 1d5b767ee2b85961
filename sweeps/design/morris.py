"""Trajectories for elementary effects (Morris, 1991)."""

from collections.abc import Mapping, Sequence
from typing import Self

import numpy as np
from pydantic import model_validator

from solvers.interface.arrays import Array
from sweeps.design.sampled import SampledDesign, factor_groups, salib_problem
from sweeps.distributions import Vary
from sweeps.factors import Factor


class MorrisDesign(SampledDesign):
    """Each block is a random walk on a grid of `levels`, with one step in each group."""

    name = "morris"
    design_keys = ("n", "levels")
    factor_keys = ("group",)
    is_extensible = block_moves_every_factor = True
    has_percentiles = False
    default_estimator = "morris"
    population = "the design's points"

    @model_validator(mode="after")
    def _check_levels(self) -> Self:
        if self.levels % 2:
            raise ValueError("levels must be even, or the Morris design is biased")
        return self

    def block_size(self, vary: Mapping[str, Vary]) -> int:
        return len(factor_groups(vary)) + 1

    def check_sample(self, vary: Mapping[str, Vary]) -> list[str]:
        self.require_two_groups(vary, min_n=2)
        return []

    def unit_sample(self, groups: Sequence[str], seed: int) -> Array:
        from SALib.sample import morris

        return morris.sample(salib_problem(groups), self.n, num_levels=self.levels, seed=seed)

    def quantiles(self, factor: Factor, unit: Array) -> Array:
        """The grid includes 0 and 1, where an unbounded factor has no value, so go by level."""
        level = np.rint(unit * (self.levels - 1)).astype(int)
        return factor.quantile(factor.even_probabilities(self.levels)[level])
