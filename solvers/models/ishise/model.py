"""The model's unknowns, shocks and statistics."""

from collections.abc import Mapping, Sequence
from typing import ClassVar

import numpy as np

from solvers.equations.derivatives import Derivatives, OwnDerivatives
from solvers.interface.arrays import Array
from solvers.interface.model import Model, statistic, utility
from solvers.interface.presentation import Fitted, Observable
from solvers.interface.shocks import Shock
from solvers.interface.variables import Period, Variable
from solvers.models.ishise.demand import exponent
from solvers.models.ishise.derivatives import Linearisation
from solvers.models.ishise.equations import equations, observables
from solvers.models.ishise.parameters import PRESETS, ROUTE_INNOVATION
from solvers.models.ishise.steady_state import WithSteadyState
from solvers.moments.comovement import trade_intensity

_MAX_CREDIBLE_RATIO = 3  # times the data's trade-cost shocks
_MAX_TRACED_ROUTES = 50  # origins x destinations x sectors


class Ishise(WithSteadyState, Model, OwnDerivatives):
    """Business cycles in many countries and sectors, with shocks to trade costs (Ishise, 2009)."""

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
        "GDP": Observable("GDP at constant prices", measured=True),
    }

    @property
    def countries(self) -> Sequence[str]:
        return self.steady.countries

    @property
    def core(self) -> Sequence[str]:
        return self.world.core

    @property
    def caveats(self) -> Sequence[Fitted]:
        preset = PRESETS[self.calibration]
        in_use = [name for name, value in preset.fitted.items() if getattr(self, name) == value]
        excess = self.sigma_tau * abs(exponent(self.rho)) / ROUTE_INNOVATION
        remark = ""
        if excess > _MAX_CREDIBLE_RATIO and "sigma_tau" in in_use:
            remark = (
                f"That takes trade-cost shocks some {excess:.0f} times those in the data, which "
                "by default give exports a standard deviation of 45%. With credible shocks the "
                "slope is far below the data's; see the shipped study puzzle."
            )
        return [Fitted(in_use, preset.targets, remark)] if in_use else []

    def axes(self) -> Mapping[str, Sequence[str]]:
        return {"sector": self.world.sectors, "bond holder": self.countries[:-1]}

    def variables(self) -> dict[str, Variable]:
        """The unknowns over their steady states: K is end-of-period capital, p a producer price."""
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
                common={
                    (): self.tau_world,
                    ("origin",): self.tau_exporter,
                    ("destination",): self.tau_importer,
                },
                meaning="log iceberg cost",
            ),
            "government": Shock(0.0, self.sigma_g, ("country",), meaning="log government spending"),
        }

    def equations(self, last: Period, now: Period, ahead: Period) -> dict[str, Array]:
        return equations(self, last, now, ahead)

    def observables(self, last: Period, now: Period) -> dict[str, Array]:
        return observables(self, last, now)

    @utility(discount="utility_discount")
    def felicity(self, last: Period, now: Period, scale: Array) -> Array:
        """Cobb-Douglas utility of consumption and leisure, less a constant: a log if gamma is 1."""
        leisure = (1 - self.ratios.L * now.L) / (1 - self.ratios.L)
        bundle = self.psi * np.log(scale * now.C) + (1 - self.psi) * np.log(leisure)
        return np.expm1((1 - self.gamma) * bundle) / (1 - self.gamma) if self.gamma != 1 else bundle

    @property
    def is_small(self) -> bool:
        routes = (len(self.world.core) + self.rest_of_world) ** 2 * len(self.world.sectors)
        return routes <= _MAX_TRACED_ROUTES

    def derivatives(self) -> Derivatives:
        return Linearisation(self).derivatives()

    def intensity(self, steady: Period) -> Array:
        return trade_intensity(self.steady.flows.sum(axis=2), self.steady.demand.gdp)

    def steady_levels(self) -> dict[str, tuple[tuple[str, ...], Array]]:
        s = self.steady
        r = self.ratios
        by_country = ("country",)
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
        counted = np.where(self.steady.trade > 0, 1.0, 0.0)
        cost = (counted * np.exp(self.steady.demand.geography.cost)).sum(axis=2)
        routes = counted.sum(axis=2)
        return ((cost + cost.T) @ self._in_core) / ((routes + routes.T) @ self._in_core)

    @statistic("Mean iceberg cost")
    def mean_iceberg_cost(self, steady: Period) -> float:
        return self.iceberg_cost(steady)[self._in_core].mean()

    @property
    def _in_core(self) -> Array:
        return np.isin(self.countries, self.core)
