"""Static equations that say nothing new, and the variables whose levels they leave open.

In a steady state, a = (1 - rho) steady_state(a) + rho a(-1) holds for any a, and so does a random
walk. The modeller means a to be at its guess. Such an equation may also be one that others imply,
as when a longer lag is a variable of its own, so it is found from the Jacobian's null spaces.
"""

from dataclasses import dataclass, replace

import numpy as np

from solvers.equations.derivatives import Derivatives
from solvers.equations.model_batch import ModelBatch
from solvers.equations.system import System
from solvers.interface.arrays import Array
from solvers.numerics.batch import Mask, finite
from solvers.numerics.linear_algebra import solve
from solvers.numerics.units import Units

_SINGULAR = 1e-11  # a singular value in natural units
_NEGLIGIBLE = 1e-7  # in a null vector of length one


def held_unknowns(jacobian: Array, derivatives: Derivatives, units: Units, wanted: Mask) -> Array:
    """For each equation [draw, equation], the unknown that is held in its place, or else -1.

    These are unknowns of the redundant equations, lagged ones first. One that only looks ahead
    there, as consumption does in an Euler equation, is not held.
    """
    held = np.full(jacobian.shape[:2], -1)
    scaled = jacobian * units.unknowns[:, None] / units.equations[..., None]
    probe = np.broadcast_to(np.cos(np.arange(jacobian.shape[1]))[:, None], (*held.shape, 1))
    is_regular = np.abs(solve(scaled, probe)).max(axis=(1, 2)) < 1e-3 / _SINGULAR
    for draw in np.flatnonzero(wanted & ~is_regular & finite(scaled)):
        left, values, right = np.linalg.svd(scaled[draw])
        weights, directions = left[:, values < _SINGULAR], right[values < _SINGULAR].T
        redundant = np.abs(weights).max(axis=1, initial=0) > _NEGLIGIBLE
        lagged = derivatives.states[derivatives.equations.last[draw, redundant].any(axis=0)]
        leads = derivatives.ahead[draw, redundant[derivatives.forward]].any(axis=0)
        current = np.flatnonzero(derivatives.equations.now[draw, redundant].any(axis=0) & ~leads)
        unknowns = _independent_rows(directions, np.concatenate([lagged, current]))
        equations = _independent_rows(weights, np.argsort(-np.vecdot(weights, weights)))
        held[draw, equations[: len(unknowns)]] = unknowns
    return held


def _independent_rows(matrix: Array, order: Array) -> list[int]:
    """The first rows, in this order, that the ones before them do not span (Gram-Schmidt)."""
    rows = []
    while len(order := order[np.linalg.norm(matrix[order], axis=1) > _NEGLIGIBLE]):
        rows.append(int(order[0]))
        direction = matrix[order[0]] / np.linalg.norm(matrix[order[0]])
        matrix = matrix - np.outer(matrix @ direction, direction)
    return rows


def held_names(system: System, held: Array) -> list[str]:
    """The variables that one draw's `held_unknowns` belong to."""
    places = system.places.items()
    return [name for name, part in places if ((part.start <= held) & (held < part.stop)).any()]


@dataclass(frozen=True)
class HeldBatch:
    """The static equations of `models`, with some replaced: the unknown `held` is at its `level`.

    All arrays are [draw, equation]. `slope` gives each new equation the size of the old.
    """

    models: ModelBatch
    held: Array
    level: Array
    slope: Array

    @classmethod
    def of(cls, models: ModelBatch, held: Array, guess: Array, units: Units) -> "HeldBatch":
        """Hold the unknowns at their values in `guess` [draw, unknown]."""
        level, unit = (np.take_along_axis(x, held, axis=1) for x in (guess, units.unknowns))
        return cls(models, held, level, units.equations / unit)

    @property
    def system(self) -> System:
        """The names, shapes and labels that all draws share."""
        return self.models.system

    def __len__(self) -> int:
        return len(self.models)

    def subset(self, draws: Array) -> "HeldBatch":
        """The batch of the draws at these positions."""
        held, level, slope = self.held[draws], self.level[draws], self.slope[draws]
        return replace(self, models=self.models.subset(draws), held=held, level=level, slope=slope)

    def has_moved(self, y: Array) -> Array:
        """In which draws a held unknown is not at its level."""
        gap = np.abs(np.take_along_axis(y, self.held, axis=1) - self.level)
        return ((self.held >= 0) & (gap > 1e-14 * np.abs(self.level))).any(axis=1)

    def residuals(self, y: Array) -> Array:
        """The static residuals [draw, equation]."""
        gap = np.take_along_axis(y, self.held, axis=1) - self.level
        return np.where(self.held < 0, self.models.residuals(y), self.slope * gap)

    def jacobian(self, y: Array) -> Array:
        """Their Jacobian [draw, equation, unknown]."""
        jacobian = self.models.jacobian(y)
        draws, rows = np.nonzero(self.held >= 0)
        jacobian[draws, rows] = 0
        jacobian[draws, rows, self.held[draws, rows]] = self.slope[draws, rows]
        return jacobian

    def derivatives(self, y: Array) -> Derivatives:
        """The model's own, against whose terms residuals are judged."""
        return self.models.derivatives(y)

    def units(self, y: Array, derivatives: Derivatives) -> Units:
        """The model's own natural units."""
        return self.models.units(y, derivatives)
