"""The extended Fourier amplitude sensitivity test (Saltelli, Tarantola and Chan, 1999)."""

from collections.abc import Mapping, Sequence

import numpy as np

from solvers.interface.arrays import Array
from solvers.interface.errors import InputError
from sweeps.design.sampled import SampledDesign, salib_problem
from sweeps.distributions import Vary

HARMONICS = 4


class FastDesign(SampledDesign):
    """For each factor, a search curve of n points along which it oscillates fastest."""

    name = "fast"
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
