"""Samples that are laid out for one estimator of sensitivity indices."""

from collections.abc import Mapping, Sequence
from typing import Self

import numpy as np
from pydantic import model_validator

from solvers.interface.arrays import Array
from solvers.interface.errors import InputError
from sweeps.design.points import SaltelliPoints
from sweeps.design.sampled import FlatDesign, SampledDesign, factor_groups, salib_problem
from sweeps.draws import derive_seed
from sweeps.factors import Factor, Vary

HARMONICS = 4


class SobolDesign(FlatDesign):
    """Each block has Sobol points A and B, and their hybrids in each group (Saltelli, 2002)."""

    name = "sobol"
    layout = "jointly, in Saltelli's design on a scrambled Sobol sequence"
    design_keys = ("n", "second_order", "scrambles")
    factor_keys = ("group",)
    default_estimator = "sobol"

    @model_validator(mode="after")
    def _check_scrambles(self) -> Self:
        if (self.n or 0) % self.scrambles:
            raise ValueError("n must be a multiple of scrambles")
        return self

    def block_size(self, vary: Mapping[str, Vary]) -> int:
        return len(factor_groups(vary)) * (2 if self.second_order else 1) + 2

    def check_sample(self, vary: Mapping[str, Vary]) -> list[str]:
        self.require_two_groups(vary, min_n=2)
        points = (self.n or 0) // self.scrambles
        if points.bit_count() == 1:
            return []
        below = self.scrambles * 2 ** (points.bit_length() - 1)
        block = self.block_size(vary)
        nearest = " or ".join(f"n = {n} ({n * block:,} draws)" for n in (below, 2 * below))
        size = f"n = {self.n}" if self.scrambles == 1 else f"n / scrambles = {points}"
        return [f"{size} is not a power of two, so the Sobol sample is less even; try {nearest}"]

    def points(self, groups: Sequence[str], seed: int) -> SaltelliPoints:
        seeds = [seed, *(derive_seed(seed, "scramble", k) for k in range(1, self.scrambles))]
        return SaltelliPoints(groups, seeds, self.n or 0, second_order=self.second_order)


class MorrisDesign(SampledDesign):
    """Each block is a random walk on a grid of `levels`, one step in each group (Morris, 1991)."""

    name = "morris"
    layout = "along random trajectories that move one at a time"
    design_keys = ("n", "levels")
    factor_keys = ("group",)
    is_extensible = block_moves_every_factor = is_on_coarse_grid = True
    has_percentiles = False
    default_estimator = "morris"
    population = "the Morris design's grid"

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


class FastDesign(SampledDesign):
    """For each factor, a search curve of n points along which it oscillates fastest.

    This is the extended Fourier amplitude sensitivity test (Saltelli, Tarantola and Chan, 1999).
    """

    name = "fast"
    layout = "jointly, along the search curves of the extended FAST"
    factor_keys = ()
    has_sampling_error = has_random_order = False
    default_estimator = "fast"

    def sample_size(self, vary: Mapping[str, Vary]) -> int:
        return (self.n or 0) * len(vary)

    def is_intact(self, draws: Array, vary: Mapping[str, Vary]) -> bool:
        return np.array_equal(draws, np.arange(self.sample_size(vary)))

    def check_sample(self, vary: Mapping[str, Vary]) -> list[str]:
        self.require_two_groups(vary)
        # With fewer points, several factors share a frequency and cannot be told apart.
        min_n = 4 * HARMONICS**2 * (len(vary) - 1) + 1
        if (self.n or 0) < min_n:
            raise InputError(f"fast needs n of at least {min_n} for {len(vary)} factors")
        return []

    def unit_sample(self, groups: Sequence[str], seed: int) -> Array:
        from SALib.sample import fast_sampler

        return fast_sampler.sample(salib_problem(groups), self.n, M=HARMONICS, seed=seed)
