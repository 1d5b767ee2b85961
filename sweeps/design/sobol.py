"""Saltelli's design for Sobol indices (Saltelli, 2002)."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Self

import numpy as np
from pydantic import model_validator

from solvers.interface.arrays import Array
from sweeps.design.sampled import SampledDesign, factor_groups, salib_problem
from sweeps.distributions import Vary
from sweeps.draws import derive_seed

UNBALANCED = "The balance properties"  # SciPy's warning, if n is not a power of two


class SobolDesign(SampledDesign):
    """Each block has two points of a Sobol sequence, A and B, and their hybrids in each group."""

    name = "sobol"
    design_keys = ("n", "second_order", "scrambles")
    factor_keys = ("group",)
    is_extensible = True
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

    def unit_sample(self, groups: Sequence[str], seed: int) -> Array:
        """Independent scrambles of the sequence take turns, block by block."""
        from SALib.sample.sobol import sample

        problem = salib_problem(groups)
        points = (self.n or 0) // self.scrambles
        seeds = [seed, *(derive_seed(seed, "scramble", k) for k in range(1, self.scrambles))]
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", UNBALANCED)  # `check_sample` says it better
            samples = [
                sample(problem, points, calc_second_order=self.second_order, seed=k) for k in seeds
            ]
        return np.stack([x.reshape(points, -1) for x in samples], axis=1).reshape(-1, len(groups))
