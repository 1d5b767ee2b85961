"""The model's parameters, unknowns, shocks and statistics."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import ClassVar

import numpy as np

from solvers.arrays import Array
from solvers.comovement import trade_intensity
from solvers.errors import InputError, SolveFailure
from solvers.model import Model, Observable, Variable, statistic
from solvers.models.ekn import equations
from solvers.models.ekn.world import MOST_COUNTRIES, World
from solvers.parameters import FileParameter, Parameter
from solvers.paths import Path, Scenario
from solvers.shocks import Shock
from solvers.system import Period


def _persistence(of: str, symbol: str) -> Parameter[float]:
    return Parameter(0.85, f"persistence of {of}", symbol=rf"\rho_{symbol}", above=-1, high=1)


def _sd(of: str, symbol: str) -> Parameter[float]:
    return Parameter(0.01, f"s.d. of innovations to {of}", symbol=rf"\sigma_{symbol}", low=0)


class EKN(Model):
    """Trade in capital goods among many countries (Eaton, Kortum and Neiman, 2016)."""

    theta = Parameter(2.0, "trade elasticity", symbol=r"\theta", above=0)
    sigma = Parameter(2.5, "elasticity of substitution across goods", symbol=r"\sigma", low=0)
    beta_L = Parameter(2 / 3, "labour share", symbol=r"\beta^L", above=0, below=1)
    delta = Parameter(0.1, "depreciation rate", symbol=r"\delta", above=0, high=1)
    alpha = Parameter(0.55, "investment's share in new capital", symbol=r"\alpha", above=0, high=1)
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
        2, "number of countries", symbol="N", low=1, high=MOST_COUNTRIES, whole=True
    )
    d_bar = Parameter(0.5, "log trade cost between neighbours", symbol=r"\bar d", low=0)
    d_distance = Parameter(0.0, "elasticity of trade costs to distance", symbol=r"\kappa", low=0)
    world: FileParameter[World] = FileParameter(
        None, "countries, their sizes and trade costs", parse=World.from_json
    )

    output = "GDP"
    period = "year"
    failures = ("negative_investment", "negative_consumption")
    legend: ClassVar = {
        "GDP": Observable("real GDP"),
        "C": Observable("consumption"),
        "I": Observable("investment"),
        "NX": Observable("net exports over GDP", log=False, units="fraction"),
        "Y": Observable("nominal GDP"),
        "K": Observable("capital"),
        "XD": Observable("investment spending"),
        "pD": Observable("the price of capital goods"),
    }

    def check(self) -> None:
        if self.theta <= self.sigma - 1:
            raise InputError(
                f"theta = {self.theta:g} must be above sigma - 1 = {self.sigma - 1:g}, "
                "or there is no price index; sigma affects only levels, so lower it"
            )
        if self.world is not None:
            self._check_world(self.world)

    def _check_world(self, world: World) -> None:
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
    def means(self) -> World:
        """The countries in use, and the levels around which their shocks move."""
        if self.world is None:
            return World.on_a_line(self.n_countries, self.d_bar, self.d_distance)
        return self.world.first(self.n_countries)

    @property
    def beta_K(self) -> float:
        """The capital share."""
        return 1 - self.beta_L

    @cached_property
    def log_gamma(self) -> float:
        """The log of the price index's constant, with its limit where sigma is one."""
        if abs(self.sigma - 1) < 1e-8:
            return -np.euler_gamma / self.theta
        return math.lgamma(1 + (1 - self.sigma) / self.theta) / (1 - self.sigma)

    @cached_property
    def log_A(self) -> Array:
        """Productivity in capital goods, A = T**(1 / theta) / gamma, without shocks."""
        return self.means.log_T / self.theta - self.log_gamma

    @property
    def countries(self) -> Sequence[str]:
        return self.means.countries

    def variables(self) -> dict[str, Variable]:
        """Without adjustment costs XD may cross zero, so that `check_path` can say that it did."""
        with np.errstate(all="ignore"):
            guess = equations.rough_steady_state(self)
        return {
            name: Variable(level, ("country",), log=name != "XD" or self.alpha < 1)
            for name, level in guess.items()
        }

    def shocks(self) -> dict[str, Shock]:
        n, each = self.n_countries, ("country",)
        return {
            "T": Shock(self.rho_T, self.sd_T, each, meaning="log technology in capital goods"),
            "phi": Shock(
                self.rho_phi,
                self.sd_phi,
                each,
                where=np.arange(n) < n - 1,
                meaning="log demand for services; the last country's offsets the others'",
            ),
            "chi": Shock(self.rho_chi, self.sd_chi, each, meaning="log investment efficiency"),
            "L": Shock(self.rho_L, self.sd_L, each, meaning="log labour"),
            "d": Shock(
                self.rho_d,
                self.sd_d,
                ("destination", "origin"),
                where=~np.eye(n, dtype=bool),
                meaning="log iceberg cost",
            ),
        }

    def equations(self, last: Period, now: Period, ahead: Period) -> dict[str, Array]:
        return equations.equations(self, last, now, ahead)

    def observables(self, last: Period, now: Period) -> dict[str, Array]:
        return equations.observables(self, last, now)

    def scenarios(self) -> dict[str, Scenario]:
        start = self.means.K0_over_steady
        return {} if start is None else {"transition": Scenario(60, initial={"K": start.tolist()})}

    def check_path(self, last: Period, now: Period) -> None:
        for cause, spending in (
            ("negative_consumption", equations.services(self, now)),
            ("negative_investment", now.XD),
        ):
            if (spending < 0).any():
                period, *_, country = np.argwhere(spending < 0)[0]
                raise SolveFailure(cause, f"first in {self.countries[country]}, period {period}")

    def intensity(self, steady: Period) -> Array:
        return trade_intensity(self._flows(steady).T, steady.Y)

    @statistic("Mean of exports and imports over GDP", "fraction", dims=("country",))
    def trade_gdp(self, steady: Period) -> Array:
        flows = self._flows(steady)
        return (flows.sum(axis=0) + flows.sum(axis=1)) / (2 * steady.Y)

    @statistic("Mean trade over GDP", "fraction")
    def mean_trade_gdp(self, steady: Period) -> float:
        return self.trade_gdp(steady).mean()

    @statistic("Half-life of the largest gap in log capital", "years", scenario="transition")
    def half_life(self, path: Path) -> float:
        """Interpolated between years; NaN without a gap, or if it outlasts the kept periods."""
        gap = np.abs(path.values["K"] - path.long_run["K"]).max(axis=1)
        if gap[0] < 1e-8 or not (halved := gap <= gap[0] / 2).any():
            return math.nan
        t = int(halved.argmax())
        return t - (gap[0] / 2 - gap[t]) / (gap[t - 1] - gap[t])

    def _flows(self, steady: Period) -> Array:
        """International sales [importer, exporter]."""
        flows = equations.trade_shares(self, steady, steady) * steady.XD[:, None]
        return flows - np.diag(flows.diagonal())
