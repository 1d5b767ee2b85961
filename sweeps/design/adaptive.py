"""A sample that a run enlarges, round by round, until its results are precise enough."""

import warnings
from collections.abc import Mapping, Sequence

import numpy as np

from solvers.interface.arrays import Array
from sweeps.design.base import Design
from sweeps.design.indices import UNBALANCED, SobolDesign
from sweeps.design.sampled import RandomDesign, SampledDesign
from sweeps.draws import derive_seed
from sweeps.factors import Vary

SCRAMBLES = 8
_FIRST_ROUND = 125  # draws


class AdaptiveDesign(SampledDesign):
    """`n` points of a Sobol sequence, and then, if no polynomial fits, Saltelli's `blocks`."""

    name = "adaptive"
    design_keys = ("n", "tolerance", "max_draws", "blocks")
    required_key = None
    runs_in_rounds = True
    default_estimator = "polynomial"

    @property
    def _points(self) -> int:
        return self.n or min(_FIRST_ROUND, self.max_draws)

    def _saltelli(self) -> SobolDesign:
        return SobolDesign.of(n=self.blocks, scrambles=SCRAMBLES)

    def phases(self) -> list[Design]:
        points = RandomDesign.of(n=self._points)
        return [points, self._saltelli()] if self.blocks else [points]

    def sample_size(self, vary: Mapping[str, Vary]) -> int:
        return sum(phase.sample_size(vary) for phase in self.phases())

    def clusters(self, draws: Array, vary: Mapping[str, Vary]) -> Array:
        n = self._points
        return np.where(draws < n, draws, n + self.phases()[-1].clusters(draws - n, vary))

    def unit_sample(self, groups: Sequence[str], seed: int) -> Array:
        from scipy.stats import qmc

        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", UNBALANCED)
            unit = qmc.Sobol(len(groups), seed=derive_seed(seed, "plain")).random(self._points)
        if not self.blocks:
            return unit
        return np.vstack([unit, self._saltelli().unit_sample(groups, seed)])
