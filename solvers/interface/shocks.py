"""Exogenous AR(1) and VAR(1) processes and the covariance of their innovations."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from solvers.interface.arrays import Array
from solvers.interface.errors import InputError, SolveFailure

Shape = tuple[int, ...]


@dataclass(frozen=True)
class Pool:
    """Weighted sums of a shock's components, for a shock that acts through those sums alone.

    In each row, component c adds `weight[row, c]` times itself to sum `target[row, c]`.
    """

    target: Array
    weight: Array
    size: int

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

    Parameters
    ----------
    persistence : float or array
        A number, one for each component, or the matrix of a VAR(1) in the flattened components.
    sd : float or array, optional
        The innovations' standard deviation. Without it, only paths can use the shock.
    dims : tuple of str
        Its axes, such as ``("country", "sector")`` or ``("origin", "destination")``.
    where : array of bool, optional
        Which components exist; the others stay zero.
    common : dict
        Shares of an innovation's variance that are common, keyed by the axes along which the
        common part varies: ``{("country",): 0.2, (): 0.1}`` has a country and a world component.
    meaning : str
        What z is, such as "log productivity", which tells users what a shock's size means.
    correlation : float or matrix, optional
        The correlation between the components' innovations, in place of `common`.
    correlated_with : dict
        Correlations with other shocks' innovations, by name: a matrix [own, other], or a number.
        A number joins like components if the two have the same axes, and else all pairs.

    Examples
    --------
    >>> from montecarlo import Shock
    >>> productivity = Shock(0.9, 0.01, ("country",), correlation=0.25)
    >>> productivity.covariance((2,)).tolist()
    [[0.0001, 2.5e-05], [2.5e-05, 0.0001]]
    """

    persistence: Any = 0.0
    sd: Any = None
    dims: tuple[str, ...] = ()
    where: Array | None = None
    common: Mapping[tuple[str, ...], float] = field(default_factory=dict)
    meaning: str = ""
    correlation: Any = None
    correlated_with: Mapping[str, Any] = field(default_factory=dict)

    def check_shapes(self, name: str, shape: Shape) -> None:
        """Raise `InputError` if a value does not suit the shock's axes."""
        k = math.prod(shape)
        allowed = {"persistence": (shape, (k, k)), "sd": (shape,), "correlation": ((k, k),)}
        for key, shapes in allowed.items():
            value = getattr(self, key)
            if isinstance(value, np.ndarray) and value.shape not in ((), *shapes):
                raise InputError(
                    f"the shock {name} has {k} component(s), so its {key} must be a number or "
                    f"have the shape {' or '.join(map(str, shapes))}, not {value.shape}"
                )
        if self.common and self.correlation is not None:
            raise InputError(f"the shock {name} takes common or correlation, not both")

    def check(self, name: str) -> None:
        """Raise `SolveFailure` unless this is a process that the solvers can take."""
        if not self.is_vector and not -1 < self.persistence <= 1:
            raise SolveFailure(
                "explosive", f"the shock {name} has persistence {self.persistence:g}"
            )
        if getattr(self.correlation, "ndim", 0) and not np.all(
            abs(self.correlation.diagonal() - 1) < 1e-12
        ):
            raise SolveFailure(
                "invalid_parameters", f"the shock {name} needs correlations with a diagonal of ones"
            )
        if not (self.sd is None or np.all(self.sd >= 0)) or sum(self.common.values()) > 1 + 1e-12:
            raise SolveFailure(
                "invalid_parameters",
                f"the shock {name} needs sd >= 0, and common shares that sum to at most 1",
            )

    @property
    def is_vector(self) -> bool:
        """Whether its persistence is an array, which makes it a VAR."""
        return getattr(self.persistence, "ndim", 0) > 0

    @property
    def is_white(self) -> bool:
        """Whether its persistence is the plain number zero."""
        return isinstance(self.persistence, int | float) and self.persistence == 0

    @property
    def is_factored(self) -> bool:
        """Whether it is a sum of independent factors, so that its covariance is always valid."""
        return self.correlation is None and all(share >= 0 for share in self.common.values())

    def transition(self, shape: Shape) -> Array:
        """Its persistence as a matrix in the flattened components."""
        exists = self.exists(shape).ravel()
        if np.shape(self.persistence) in ((), shape):
            return np.diag((self.persistence * self.exists(shape)).ravel())
        return exists[:, None] * self.persistence * exists

    def advance(self, z: Array) -> Array:
        """Next period's values, without innovations."""
        if not self.is_vector:
            return self.persistence * z
        return (self.transition(z.shape) @ z.ravel()).reshape(z.shape)

    def exists(self, shape: Shape) -> Array:
        """One for each component that exists, zero for the others."""
        return np.ones(shape) if self.where is None else np.ones(shape) * self.where

    def deviations(self, shape: Shape) -> Array:
        """The standard deviation of each flattened innovation."""
        return np.ravel((0.0 if self.sd is None else self.sd) * self.exists(shape))

    def covariance(self, shape: Shape, pool: Pool | None = None) -> Array:
        """The covariance of the flattened innovations, or of their sums."""
        sd = self.deviations(shape)
        if pool is None:
            return sd[:, None] * self._correlation(shape) * sd
        covariance = pool.covariance(self._own_share * sd**2)
        for dims, share in self.common.items():
            if share:
                group = self._groups(dims, shape)
                loading = pool.sums(sd, group, group[-1] + 1)
                covariance += share * loading @ loading.T
        return covariance

    def draw(self, shape: Shape, periods: int, random: np.random.Generator) -> Array:
        """Draw innovations [period, *shape] for a shock that `is_factored`."""
        total = math.sqrt(self._own_share) * normals(random, periods, shape)
        for dims, share in self.common.items():
            total += math.sqrt(share) * normals(random, periods, self._varying(dims, shape))
        return self.deviations(shape).reshape(shape) * total

    def _correlation(self, shape: Shape) -> Array:
        identity = np.eye(math.prod(shape))
        if self.correlation is not None:
            return (
                self.correlation
                if np.ndim(self.correlation)
                else identity + self.correlation * (1 - identity)
            )
        correlation = identity
        for dims, share in self.common.items():
            group = self._groups(dims, shape)
            correlation = correlation + share * ((group[:, None] == group) - identity)
        return correlation

    @property
    def _own_share(self) -> float:
        return max(0.0, 1 - sum(self.common.values()))

    def _varying(self, dims: tuple[str, ...], shape: Shape) -> Shape:
        return tuple(n if dim in dims else 1 for dim, n in zip(self.dims, shape, strict=True))

    def _groups(self, dims: tuple[str, ...], shape: Shape) -> Array:
        """For each flattened component, which of the common parts along `dims` it shares."""
        varying = self._varying(dims, shape)
        return np.broadcast_to(np.arange(math.prod(varying)).reshape(varying), shape).ravel()


@dataclass(frozen=True)
class OrderedShock(Shock):
    """A shock whose unit impulse is a column of the Cholesky factor of all such, as in Dynare."""


def normals(random: np.random.Generator, periods: int, shape: Shape) -> Array:
    """Standard normals [period, *shape]. Time runs fastest, so adding countries changes none."""
    return np.moveaxis(random.spawn(1)[0].standard_normal((*shape, periods)), -1, 0)
