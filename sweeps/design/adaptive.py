"""A sample that a run enlarges, round by round, until its results are precise enough."""

from collections.abc import Mapping, Sequence

import numpy as np

from solvers.interface.arrays import Array
from sweeps.design.base import Design
from sweeps.design.indices import SobolDesign
from sweeps.design.points import JoinedPoints
from sweeps.design.sampled import FlatDesign, QuasiRandomDesign, RandomDesign
from sweeps.draws import Points
from sweeps.factors import Vary

SCRAMBLES = 8
_FIRST_ROUND = 125  # draws


class AdaptiveDesign(FlatDesign):
    """`n` points of a Sobol sequence, and then, if no polynomial fits, Saltelli's `blocks`."""

    name = "adaptive"
    layout = "jointly, in a quasi-random sample that grew in rounds"
    design_keys = ("n", "tolerance", "max_draws", "blocks")
    required_key = None
    runs_in_rounds = True
    is_extensible = False  # the run sets its n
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

    def points(self, groups: Sequence[str], seed: int) -> Points:
        plain = QuasiRandomDesign.of(n=self._points).points(groups, seed)
        if not self.blocks:
            return plain
        return JoinedPoints(plain, self._points, self._saltelli().points(groups, seed))
