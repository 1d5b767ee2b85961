"""Exogenous AR(1) processes and the covariance of their innovations."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from solvers.interface.arrays import Array
from solvers.interface.errors import SolveFailure

Shape = tuple[int, ...]


@dataclass(frozen=True)
class Pool:
    """Weighted sums of a shock's components, for a shock that acts through those sums alone.

    In each row, component c adds `weight[row, c]` times itself to sum `target[row, c]`.
    """

    target: Array
    weight: Array
    size: int

    @classmethod
    def identity(cls, size: int) -> "Pool":
        """Each component on its own."""
        return cls(np.arange(size)[None], np.ones((1, size)), size)

    def sums(self, components: Array, group: Array, groups: int) -> Array:
        """[sum, group]: the sums of the flat `components`, split by each component's group."""
        cell = self.target * groups + group
        total = np.bincount(cell.ravel(), (self.weight * components).ravel(), self.size * groups)
        return total.reshape(self.size, groups)

    def covariance(self, variance: Array) -> Array:
        """The covariance of the sums, if the components are independent."""
        cell = self.target[:, None] * self.size + self.target
        product = self.weight[:, None] * (self.weight * variance)
        return np.bincount(cell.ravel(), product.ravel(), self.size**2).reshape(self.size, -1)


@dataclass(frozen=True)
class Shock:
    """An array of processes z = persistence z(-1) + innovation, zero in the steady state.

    Attributes
    ----------
    sd
        Standard deviation of each innovation; None for a shock that only paths use.
    dims
        Its axes, such as ("country", "sector") or ("origin", "destination").
    where
        A mask of the components that exist; the others stay zero.
    common
        Shares of an innovation's variance that are common, keyed by the axes along which the
        common part varies: ``{("country",): 0.2, (): 0.1}`` has a country and a world component.
    meaning
        What z is, such as "log productivity", which tells users what a shock's size means.
    """

    persistence: float = 0.0
    sd: float | None = None
    dims: tuple[str, ...] = ()
    where: Array | None = None
    common: Mapping[tuple[str, ...], float] = field(default_factory=dict)
    meaning: str = ""

    def check(self, name: str) -> None:
        """Raise `SolveFailure` unless this is a process that the solvers can take."""
        if not -1 < self.persistence <= 1:
            raise SolveFailure(
                "explosive", f"the shock {name} has persistence {self.persistence:g}"
            )
        shares = self.common.values()
        if not ((self.sd or 0) >= 0 and min(shares, default=0) >= 0 and sum(shares) <= 1 + 1e-12):
            raise SolveFailure(
                "invalid_parameters",
                f"the shock {name} needs sd >= 0, and common shares that sum to at most 1",
            )

    def exists(self, shape: Shape) -> Array:
        """One for each component that exists, zero for the others."""
        return np.ones(shape) if self.where is None else np.ones(shape) * self.where

    def covariance(self, shape: Shape, pool: Pool | None = None) -> Array:
        """The covariance of the flattened innovations, or of their sums."""
        sd = (self.sd or 0.0) * self.exists(shape).ravel()
        pool = pool or Pool.identity(len(sd))
        covariance = pool.covariance(self._own_share * sd**2)
        for dims, share in self.common.items():
            if share:
                varying = self._varying(dims, shape)
                groups = math.prod(varying)
                group = np.broadcast_to(np.arange(groups).reshape(varying), shape).ravel()
                loading = pool.sums(sd, group, groups)
                covariance += share * loading @ loading.T
        return covariance

    def draw(self, shape: Shape, periods: int, random: np.random.Generator) -> Array:
        """Innovations, [period, *shape]."""
        total = math.sqrt(self._own_share) * _normals(random, periods, shape)
        for dims, share in self.common.items():
            total += math.sqrt(share) * _normals(random, periods, self._varying(dims, shape))
        return (self.sd or 0.0) * self.exists(shape) * total

    @property
    def _own_share(self) -> float:
        return max(0.0, 1 - sum(self.common.values()))

    def _varying(self, dims: tuple[str, ...], shape: Shape) -> Shape:
        return tuple(n if dim in dims else 1 for dim, n in zip(self.dims, shape, strict=True))


def _normals(random: np.random.Generator, periods: int, shape: Shape) -> Array:
    # Time runs fastest, so that the first country's draws do not depend on how many follow it.
    return np.moveaxis(random.spawn(1)[0].standard_normal((*shape, periods)), -1, 0)
