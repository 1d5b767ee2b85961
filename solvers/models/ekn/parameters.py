"""The model's parameters, and its world: the means of technology, labour and trade costs."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import gammaln

import solvers.models.worlds as worlds
from solvers.interface.arrays import Array
from solvers.interface.errors import InputError
from solvers.interface.parameters import FileParameter, Parameter, Parametrised

MAX_COUNTRIES = 70  # the innovations to trade costs have a covariance of N**4 numbers


@dataclass(frozen=True, eq=False)
class EKNWorld:
    """The exogenous means. `log_d` is [importer, exporter], and infinite for no trade."""

    countries: tuple[str, ...]
    omega: Array
    log_T: Array
    log_chi: Array
    log_L: Array
    log_d: Array
    K0_over_steady: Array | None = None
    parameters: Mapping[str, Any] = field(default_factory=dict)

    @classmethod
    def on_a_line(cls, n: int, d_bar: float, d_distance: float) -> "EKNWorld":
        """Identical countries on a line, with log d = d_bar + d_distance log(distance)."""
        steps = np.abs(np.arange(n)[:, None] - np.arange(n))
        log_d = (steps > 0) * (d_bar + d_distance * np.log(np.maximum(steps, 1)))
        zero = np.zeros(n)
        return cls(tuple(f"c{i}" for i in range(n)), np.full(n, 1 / n), zero, zero, zero, log_d)

    @classmethod
    def from_json(cls, data: Mapping[str, Any]) -> "EKNWorld":
        """Check and convert a world file's content; a trade cost of null means no trade."""
        worlds.check_keys(data, cls.__dataclass_fields__)
        countries = worlds.names(data, "countries")
        n = len(countries)
        if n > MAX_COUNTRIES:
            raise InputError(f"{n} countries are over the limit of {MAX_COUNTRIES}")
        omega = worlds.positive(data, "omega", countries=n)
        if abs(omega.sum() - 1) > 1e-6:
            raise InputError(f"omega must sum to 1, not {omega.sum():.7g}")
        parameters = data.get("parameters", {})
        if not isinstance(parameters, Mapping):
            raise InputError("parameters must hold names and values, in braces")
        start = None
        if "K0_over_steady" in data:
            start = worlds.positive(data, "K0_over_steady", countries=n)
        log_T, log_chi, log_L = (_finite(data, key, n) for key in ("log_T", "log_chi", "log_L"))
        log_d = _log_d(data, n)
        return cls(countries, omega / omega.sum(), log_T, log_chi, log_L, log_d, start, parameters)

    def first(self, n: int) -> "EKNWorld":
        """The world of the first `n` countries alone."""
        return EKNWorld(
            self.countries[:n],
            self.omega[:n] / self.omega[:n].sum(),
            self.log_T[:n],
            self.log_chi[:n],
            self.log_L[:n],
            self.log_d[:n, :n],
            None if self.K0_over_steady is None else self.K0_over_steady[:n],
        )

    @cached_property
    def buys_from(self) -> Array:
        """A mask [importer, exporter] of the routes that are open."""
        return np.isfinite(self.log_d)

    @cached_property
    def finite_log_d(self) -> Array:
        """`log_d` with zero for no trade, since complex arithmetic turns infinity into NaN."""
        return np.where(self.buys_from, self.log_d, 0.0)


def _finite(data: Mapping[str, Any], key: str, n: int) -> Array:
    array = worlds.numbers(data, key, countries=n)
    worlds.require(np.isfinite(array), key, "a finite number")
    return array


def _log_d(data: Mapping[str, Any], n: int) -> Array:
    log_d = worlds.numbers(data, "log_d", importers=n, exporters=n)
    log_d[np.isnan(log_d)] = np.inf
    worlds.require(log_d > -np.inf, "log_d", "a number, or null for no trade")
    worlds.require(~np.eye(n, dtype=bool) | (log_d == 0), "log_d", "0, since it is domestic")
    return log_d


def _persistence(of: str, symbol: str) -> Parameter[float]:
    return Parameter(0.85, f"persistence of {of}", symbol=rf"\rho_{symbol}", above=-1, high=1)


def _sd(of: str, symbol: str) -> Parameter[float]:
    return Parameter(0.01, f"s.d. of innovations to {of}", symbol=rf"\sigma_{symbol}", low=0)


class EKNParams(Parametrised):
    """The parameters of the EKN model, and constants derived from them."""

    theta = Parameter(2.0, "trade elasticity", symbol=r"\theta", above=0)
    sigma = Parameter(2.5, "elasticity of substitution across goods", symbol=r"\sigma", low=0)
    beta_L = Parameter(2 / 3, "labour share", symbol=r"\beta^L", above=0, below=1)
    delta = Parameter(0.1, "depreciation rate", symbol=r"\delta", above=0, high=1)
    alpha = Parameter(0.55, "share of investment in new capital", symbol=r"\alpha", above=0, high=1)
    rho = Parameter(0.95, "discount factor", symbol=r"\rho", above=0, below=1)
    rho_T = _persistence("technology", "T")
    rho_phi = _persistence("demand for services", r"\phi")
    rho_chi = _persistence("investment efficiency", r"\chi")
    rho_L = _persistence("labour", "L")
    rho_d = _persistence("trade costs", "d")
    sd_T = _sd("technology", "T")
    sd_phi = _sd("demand for services", r"\phi")
    sd_chi = _sd("investment efficiency", r"\chi")
    sd_L = _sd("labour", "L")
    sd_d = _sd("trade costs", "d")
    n_countries = Parameter(
        2, "number of countries", symbol="N", low=1, high=MAX_COUNTRIES, whole=True
    )
    d_bar = Parameter(0.5, "log trade cost between neighbours", symbol=r"\bar d", low=0)
    d_distance = Parameter(0.0, "elasticity of trade costs to distance", symbol=r"\kappa", low=0)
    world: FileParameter[EKNWorld] = FileParameter(
        None, "countries, their sizes and trade costs", parse=EKNWorld.from_json
    )

    def check(self) -> None:
        if self.theta <= self.sigma - 1:
            raise InputError(
                f"theta = {self.theta:g} must be above sigma - 1 = {self.sigma - 1:g}, "
                "or there is no price index; sigma affects only levels, so lower it"
            )
        if self.world is not None:
            self._check_world(self.world)

    def _check_world(self, world: EKNWorld) -> None:
        if "n_countries" not in self.given:
            self.n_countries = len(world.countries)
        if self.n_countries > len(world.countries):
            raise InputError(
                f"n_countries = {self.n_countries}, but the world has only {len(world.countries)}"
            )
        for name in ("d_bar", "d_distance"):
            if getattr(self, name) != self.parameters[name].default:
                raise InputError(f"{name} has no effect with a world, whose log_d sets trade costs")
        for name, value in world.parameters.items():
            if name in self.parameters and name not in self.given and value != getattr(self, name):
                raise InputError(
                    f"the world file lists {name} = {value}, but parameters are not read from "
                    f"there: set {name} with the other parameters, or remove it from the file"
                )

    @cached_property
    def means(self) -> EKNWorld:
        """The countries in use, and the levels around which their shocks move."""
        if self.world is None:
            return EKNWorld.on_a_line(self.n_countries, self.d_bar, self.d_distance)
        return self.world.first(self.n_countries)

    @property
    def beta_K(self) -> float:
        """The capital share."""
        return 1 - self.beta_L

    @cached_property
    def log_gamma(self) -> float:
        """The log of gamma = Gamma(1 + (1 - sigma) / theta)**(1 / (1 - sigma)), or its limit."""
        if abs(self.sigma - 1) < 1e-8:
            return -np.euler_gamma / self.theta
        return gammaln(1 + (1 - self.sigma) / self.theta) / (1 - self.sigma)

    @cached_property
    def log_A(self) -> Array:
        """The log of productivity in capital goods, A = T**(1 / theta) / gamma, without shocks."""
        return self.means.log_T / self.theta - self.log_gamma
