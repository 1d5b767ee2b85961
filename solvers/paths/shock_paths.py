"""A scenario's shocks over time, for a batch of draws."""

from dataclasses import dataclass

import numpy as np

from solvers.equations.model_batch import ModelBatch
from solvers.interface.arrays import Array
from solvers.numerics.batch import DrawStatus
from solvers.numerics.transition import Recursion
from solvers.paths.scenarios import ScenarioArrays


@dataclass(frozen=True)
class ShockPaths:
    """The shocks [draw, component, period] up to period `settled`, after which they stay or decay.

    Attributes
    ----------
    permanent, transitory
        The part of each shock that stays, and the part that decays.
    persistence
        Of the latter: numbers [draw], or the matrices [draw, component, component] of a VAR.
    """

    settled: int
    permanent: dict[str, Array]
    transitory: dict[str, Array]
    persistence: dict[str, Array]

    @classmethod
    def of(cls, models: ModelBatch, scenario: ScenarioArrays, status: DrawStatus) -> "ShockPaths":
        """Accumulate the scenario's jumps."""
        ends = [key.start + jumps.shape[-1] for key, jumps in scenario.jumps.items()]
        paths = cls(max(ends, default=1) - 1, {}, {}, {})
        for key, jumps in scenario.jumps.items():
            level = np.zeros((*jumps.shape[:2], paths.settled + 1))
            level[..., key.start : key.start + jumps.shape[-1]] = jumps
            rho = None if key.permanent else models.shock_processes.persistence(key.name)
            if rho is None or (rho.ndim == 1 and status.common_value(rho == 1)):
                paths.permanent[key.name] = paths.permanent.get(key.name, 0) + level.cumsum(-1)
                continue
            for t in range(key.start + 1, paths.settled + 1):
                last = level[..., t - 1]
                level[..., t] += (
                    rho[:, None] * last if rho.ndim == 1 else np.vecdot(rho, last[:, None])
                )
            paths.transitory[key.name] = paths.transitory.get(key.name, 0) + level
            paths.persistence[key.name] = rho
        return paths

    @property
    def may_persist(self) -> bool:
        """Whether a VAR is among the shocks that fade, since part of it may never do so."""
        return any(rho.ndim > 1 for rho in self.persistence.values())

    @property
    def final(self) -> dict[str, Array]:
        """The values [draw, component] at which the permanent parts stay for ever."""
        return {name: level[..., -1] for name, level in self.permanent.items()}

    def over(self, periods: int) -> dict[str, Array]:
        """The shocks in the first `periods` periods; one that never changes has a single one."""
        held = np.minimum(np.arange(periods if self.settled else 1), self.settled)
        shocks = {name: level.take(held, -1) for name, level in self.permanent.items()}
        for name, level in self.transitory.items():
            later = self.decay(name, periods - self.settled)
            later = later if self.persistence[name].ndim > 1 else level[..., -1:] * later
            shocks[name] = shocks.get(name, 0) + np.concatenate([level[..., :-1], later], axis=-1)
        return shocks

    def decay(self, name: str, periods: int) -> Array:
        """From period `settled` on: a VAR's values, or the powers [draw, 1, period] of a number."""
        rho = self.persistence[name]
        if rho.ndim == 1:
            factors = np.repeat(rho[:, None, None], periods, axis=-1)
            factors[..., 0] = 1
            return factors.cumprod(axis=-1)
        later = np.zeros((len(rho), periods, rho.shape[-1]))
        later[:, 0] = self.transitory[name][..., -1]
        return Recursion(rho).accumulate(later).mT
