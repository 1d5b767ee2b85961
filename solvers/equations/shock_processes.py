"""The joint distribution of a model's shocks, for a batch of draws."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from solvers.equations.system import System
from solvers.interface.arrays import Array
from solvers.interface.errors import InputError, unknown
from solvers.interface.shocks import Pool
from solvers.numerics.batch import DrawStatus, consecutive_slices, finite
from solvers.numerics.linear_algebra import diagonal, is_covariance
from solvers.numerics.transition import UNIT_ROOT

Key = tuple[str, ...]  # (shock,) is a persistence, and (shock, shock) a covariance


def _process_arrays(system: System, pools: Mapping[str, Pool]) -> dict[Key, Any]:
    """One draw's persistences, and the blocks of its innovations' covariance that are not zero."""
    arrays: dict[Key, Any] = {}
    for name, shock in system.shocks.items():
        shape = system.shapes[name]
        arrays[name,] = shock.transition(shape) if shock.is_vector else shock.persistence
        if shock.sd is not None:
            arrays[name, name] = shock.covariance(shape, pools.get(name))
        for other in shock.correlated_with:
            arrays[name, other] = _cross_covariance(system, name, other)
    return arrays


def _cross_covariance(system: System, name: str, other: str) -> Array:
    random = system.random_shocks
    for shock in (name, other):
        if shock not in random:
            raise InputError(f"the shock {name}: {unknown('random shock', shock, random)}")
    if name in random[other].correlated_with:
        raise InputError(f"the correlation of the shocks {name} and {other} is given twice")
    sd, other_sd = (random[k].deviations(system.shapes[k]) for k in (name, other))
    correlation = random[name].correlated_with[other]
    if hasattr(correlation, "keys") or np.shape(correlation) not in ((), (len(sd), len(other_sd))):
        raise InputError(
            f"the correlation of the shocks {name} and {other} must be a number, or a plain "
            f"array of the shape {len(sd), len(other_sd)}"
        )
    if not np.ndim(correlation) and random[name].dims == random[other].dims:
        correlation = correlation * np.eye(len(sd))
    return sd[:, None] * np.asanyarray(correlation) * other_sd


def correlated(system: System) -> list[str]:
    """The shocks that are correlated with another."""
    linked = {k for name, s in system.shocks.items() for o in s.correlated_with for k in (name, o)}
    return [name for name in system.shocks if name in linked]


@dataclass(frozen=True)
class ShockProcesses:
    """The shocks' persistences and their innovations' covariances, as arrays [draw, ...].

    Attributes
    ----------
    white, factored
        The shocks that are `is_white`, and `is_factored`, in every draw.
    """

    arrays: Mapping[Key, Array]
    white: frozenset[str]
    factored: frozenset[str]

    @classmethod
    def without_draw_axis(cls, system: System, pools: Mapping[str, Pool]) -> "ShockProcesses":
        """One draw's processes, as the model gives them."""
        white = frozenset(name for name, shock in system.shocks.items() if shock.is_white)
        factored = frozenset(name for name, shock in system.shocks.items() if shock.is_factored)
        return cls(_process_arrays(system, pools), white, factored)

    @classmethod
    def join(cls, draws: Sequence["ShockProcesses"]) -> "ShockProcesses":
        """Stack the results of `without_draw_axis`."""
        first = draws[0]
        arrays = {k: np.array([d.arrays[k] for d in draws], float, order="C") for k in first.arrays}
        return replace(first, arrays=arrays)

    @classmethod
    def of(cls, system: System) -> "ShockProcesses":
        """One draw's processes as a batch of one."""
        return cls.join([cls.without_draw_axis(system, {})])

    def persistence(self, name: str) -> Array:
        """A shock's persistence [draw], or its VAR matrix [draw, component, component]."""
        return self.arrays[name,]

    def covariance(self, names: Sequence[str]) -> Array:
        """The joint covariance of these shocks' innovations, in this order."""
        if len(names) == 1:
            return self.arrays[names[0], names[0]]
        sizes = {name: self.arrays[name, name].shape[-1] for name in names}
        place = consecutive_slices(sizes)
        size = sum(sizes.values())
        joint = np.zeros((len(self.arrays[names[0],]), size, size))
        for key, block in self.arrays.items():
            if len(key) == 2 and key[0] in place and key[1] in place:
                joint[:, place[key[1]], place[key[0]]] = block.mT
                joint[:, place[key[0]], place[key[1]]] = block
        return joint

    def deviations(self, names: Sequence[str], count: int) -> Array:
        """The standard deviations [draw, component] of these shocks' innovations."""
        variances = [np.zeros((count, 0)), *(diagonal(self.arrays[name, name]) for name in names)]
        return np.sqrt(np.abs(np.ascontiguousarray(np.concatenate(variances, axis=1))))

    def check(self, system: System, status: DrawStatus) -> None:
        """Fail the draws with impossible correlations, or with a VAR that explodes."""
        unchecked = [[name] for name in system.random_shocks if name not in self.factored]
        for names in filter(None, [*unchecked, correlated(system)]):
            S = self.covariance(names)
            status.fail(
                ~is_covariance(S),
                "invalid_parameters",
                f"no innovations can have the correlations given for {' and '.join(names)}",
            )
        for name, shock in system.shocks.items():
            if shock.is_vector:
                P = self.persistence(name)
                roots = np.linalg.eigvals(np.where(finite(P)[:, None, None], P, 2.0))
                status.fail(
                    np.abs(roots).max(axis=1) > 1 + UNIT_ROOT,
                    "explosive",
                    f"the persistence of the shock {name} has a root outside the unit circle",
                )
