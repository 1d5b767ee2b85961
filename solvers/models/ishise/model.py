"""The model's parameters, unknowns, shocks and statistics."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import ClassVar

import numpy as np

from solvers.arrays import Array
from solvers.comovement import trade_intensity
from solvers.derivatives import Derivatives
from solvers.errors import InputError
from solvers.model import Model, Observable, Variable, statistic
from solvers.models.ishise import equations
from solvers.models.ishise.derivatives import Linearisation
from solvers.models.ishise.steady_state import Ratios, SteadyState
from solvers.models.ishise.world import World
from solvers.parameters import FileParameter, Parameter
from solvers.shocks import Shock
from solvers.system import Period


class Ishise(Model):
    """Business cycles in many countries and sectors, with shocks to trade costs (Ishise, 2009)."""

    # eta_phi, eta_b, rho_tau, sigma_a, sigma_tau and tau_world: `montecarlo fit ishise-fit`.
    alpha = Parameter(0.36, "capital share", symbol=r"\alpha", above=0, below=1)
    beta = Parameter(0.99, "discount factor", symbol=r"\beta", above=0, below=1)
    delta = Parameter(0.025, "depreciation rate", symbol=r"\delta", above=0, high=1)
    psi = Parameter(0.34, "weight of consumption in utility", symbol=r"\psi", above=0, below=1)
    gamma = Parameter(2.0, "risk aversion", symbol=r"\gamma", above=0)
    g1 = Parameter(1.004, "gross trend growth", symbol="g_1", above=0)
    g_share = Parameter(0.18, "government's share of GDP", symbol="G/Y", low=0, below=1)
    theta = Parameter(1 / 3, "CES exponent across sectors", symbol=r"\theta", below=1)
    rho = Parameter(0.9, "CES exponent across origins", symbol=r"\rho", below=1)
    eta_phi = Parameter(0.101, "capital adjustment friction", symbol=r"\eta_\phi", low=0)
    eta_b = Parameter(0.0723, "bond holding cost", symbol=r"\eta_b", above=0)
    rho_a = Parameter(0.95, "persistence of productivity", symbol=r"\rho_a", above=-1, high=1)
    rho_tau = Parameter(0.888, "persistence of trade costs", symbol=r"\rho_\tau", above=-1, high=1)
    sigma_a = Parameter(0.0189, "s.d. of productivity innovations", symbol=r"\sigma_a", low=0)
    sigma_tau = Parameter(0.19, "s.d. of trade-cost innovations", symbol=r"\sigma_\tau", low=0)
    sigma_g = Parameter(0.01, "s.d. of government spending", symbol=r"\sigma_g", low=0)
    a_country = Parameter(0.0, "national share of productivity variance", low=0, high=1)
    a_world = Parameter(0.0, "worldwide share of productivity variance", low=0, high=1)
    tau_world = Parameter(0.0648, "worldwide share of trade-cost variance", low=0, high=1)
    markets = Parameter("bond", "international assets", choices=("bond", "complete", "autarky"))
    world = FileParameter(
        "oecd",
        "countries, sectors and trade costs",
        parse=World.from_json,
        shipped=Path(__file__).parent / "worlds",
    )
    rest_of_world = Parameter(
        6, "number of other countries", symbol=r"N_\mathrm{ROW}", low=0, whole=True
    )
    hold = Parameter("shares", "what stays when theta or rho move", choices=("shares", "costs"))
    geography = Parameter(
        "calibrated",
        "which differences between countries remain",
        choices=("calibrated", "same-costs", "same-population", "symmetric"),
    )

    period = "quarter"
    ar1_residuals: ClassVar = {"TFP_shock": "TFP"}
    legend: ClassVar = {
        "Y": Observable("output"),
        "C": Observable("consumption"),
        "X": Observable("investment"),
        "L": Observable("labour"),
        "EX": Observable("exports"),
        "IM": Observable("imports"),
        "TFP": Observable("aggregate TFP"),
        "TFP_shock": Observable("the TFP shock"),
        "NX": Observable("net exports over GDP", log=False, units="fraction"),
        "K": Observable("capital"),
        "TOT": Observable("the terms of trade"),
        "RER": Observable("the real effective exchange rate"),
        "P": Observable("the relative price level"),
    }

    def check(self) -> None:
        others = len(self.world.countries) - len(self.world.core)
        if "rest_of_world" not in self.given:
            self.rest_of_world = min(self.rest_of_world, others)
        if self.rest_of_world > others:
            raise InputError(
                f"rest_of_world = {self.rest_of_world}, "
                f"but the world has only {others} countries beside its core"
            )
        if len(self.world.core) + self.rest_of_world < 2:
            raise InputError("rest_of_world must be at least 1 when the core is one country")
        if self.a_country + self.a_world > 1 + 1e-12:
            raise InputError(
                "a_country + a_world must be at most 1: they are shares of one variance"
            )
        if self.ratios.discount * self.g1 >= 1:
            raise InputError("utility is unbounded: beta * g1**(psi * (1 - gamma)) must be below 1")
        if self.ratios.xbar <= 0:
            raise InputError("g1 - 1 + delta must be positive, or investment is not")
        if self.ratios.C <= 0:
            raise InputError("investment and g_share leave nothing for consumption")

    @cached_property
    def ratios(self) -> Ratios:
        """The steady-state ratios that all countries share."""
        return Ratios.of(self)

    @cached_property
    def steady(self) -> SteadyState:
        """Steady-state flows, shares and levels."""
        with np.errstate(all="ignore"):
            return SteadyState(self)

    @property
    def countries(self) -> Sequence[str]:
        return self.steady.countries

    @property
    def core(self) -> Sequence[str]:
        return self.world.core

    def axes(self) -> Mapping[str, Sequence[str]]:
        return {"sector": self.world.sectors, "bond holder": self.countries[:-1]}

    def variables(self) -> dict[str, Variable]:
        """Each relative to its steady state. K is end-of-period capital, p the producer price."""
        by_sector, by_country = Variable(1.0, ("country", "sector")), Variable(1.0, ("country",))
        bonds = {"b": Variable(0.0, ("bond holder",), log=False)} if self.markets == "bond" else {}
        return {"K": by_sector, **bonds, "p": by_sector} | dict.fromkeys("CLP", by_country)

    def steady_state(self) -> dict[str, float]:
        return {"b": 0.0} | dict.fromkeys("KpCLP", 1.0)

    def shocks(self) -> dict[str, Shock]:
        return {
            "productivity": Shock(
                self.rho_a,
                self.sigma_a,
                ("country", "sector"),
                common={("country",): self.a_country, (): self.a_world},
                meaning="log productivity",
            ),
            "trade_cost": Shock(
                self.rho_tau,
                self.sigma_tau,
                ("origin", "destination", "sector"),
                where=~np.eye(len(self.countries), dtype=bool)[:, :, None],
                common={(): self.tau_world},
                meaning="log iceberg cost",
            ),
            "government": Shock(0.0, self.sigma_g, ("country",), meaning="log government spending"),
        }

    def equations(self, last: Period, now: Period, ahead: Period) -> dict[str, Array]:
        return equations.equations(self, last, now, ahead)

    def observables(self, last: Period, now: Period) -> dict[str, Array]:
        return equations.observables(self, last, now)

    def derivatives(self) -> Derivatives:
        return Linearisation(self).derivatives()

    def intensity(self, steady: Period) -> Array:
        return trade_intensity(self.steady.flows.sum(axis=2), self.steady.demand.gdp)

    def steady_levels(self) -> dict[str, tuple[tuple[str, ...], Array]]:
        s, r, by_country = self.steady, self.ratios, ("country",)
        per_head = {"Y": 1, "C": r.C, "X": r.X, "G": self.g_share, "K": r.X / r.xbar}
        per_head |= dict.fromkeys(("EX", "IM"), s.openness)  # type: ignore[arg-type]
        return {name: (by_country, ratio * s.Y) for name, ratio in per_head.items()} | {
            "L": (by_country, np.full_like(s.Y, r.L)),
            "P": (by_country, s.P),
            "productivity": (("country", "sector"), np.exp(s.log_productivity())),
            "flows": (("origin", "destination", "sector"), s.flows),
        }

    @statistic("Mean of exports and imports over GDP", "fraction", dims=("country",))
    def trade_gdp(self, steady: Period) -> Array:
        return self.steady.openness

    @statistic("Mean trade over GDP", "fraction")
    def mean_trade_gdp(self, steady: Period) -> float:
        return self.steady.openness[self._in_core].mean()

    @statistic("Mean iceberg cost of trade with the core", dims=("country",))
    def iceberg_cost(self, steady: Period) -> Array:
        counted = (self.steady.trade > 0).astype(float)
        cost = (counted * np.exp(self.steady.demand.geography.cost)).sum(axis=2)
        routes = counted.sum(axis=2)
        return ((cost + cost.T) @ self._in_core) / ((routes + routes.T) @ self._in_core)

    @statistic("Mean iceberg cost")
    def mean_iceberg_cost(self, steady: Period) -> float:
        return self.iceberg_cost(steady)[self._in_core].mean()

    @property
    def _in_core(self) -> Array:
        return np.isin(self.countries, self.core)
