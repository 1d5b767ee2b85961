"""The model's unknowns, shocks and statistics."""

import math
from collections.abc import Sequence
from typing import ClassVar

import numpy as np

from solvers.interface.arrays import Array
from solvers.interface.errors import SolveFailure
from solvers.interface.model import Model, statistic, utility
from solvers.interface.presentation import Observable
from solvers.interface.scenario import Scenario
from solvers.interface.shocks import Shock
from solvers.interface.variables import Period, Variable
from solvers.models.common import first_crossing
from solvers.models.ekn.equations import (
    equations,
    observables,
    services,
    steady_state_guess,
    trade_shares,
)
from solvers.models.ekn.parameters import EKNParams
from solvers.moments.comovement import trade_intensity
from solvers.paths.path import Path


class EKN(EKNParams, Model):
    """Trade in capital goods among many countries (Eaton, Kortum and Neiman, 2016)."""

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

    @property
    def countries(self) -> Sequence[str]:
        return self.means.countries

    def variables(self) -> dict[str, Variable]:
        """The unknowns. If alpha = 1, XD is in levels so that `check_path` sees it go negative."""
        with np.errstate(all="ignore"):
            guess = steady_state_guess(self)
        return {
            name: Variable(level, ("country",), log=name != "XD" or self.alpha < 1)
            for name, level in guess.items()
        }

    def shocks(self) -> dict[str, Shock]:
        n = self.n_countries
        dims = ("country",)
        return {
            "T": Shock(self.rho_T, self.sd_T, dims, meaning="log technology in capital goods"),
            "phi": Shock(
                self.rho_phi,
                self.sd_phi,
                dims,
                where=np.arange(n) < n - 1,
                meaning="log demand for services; the last country's offsets the others'",
            ),
            "chi": Shock(self.rho_chi, self.sd_chi, dims, meaning="log investment efficiency"),
            "L": Shock(self.rho_L, self.sd_L, dims, meaning="log labour"),
            "d": Shock(
                self.rho_d,
                self.sd_d,
                ("destination", "origin"),
                where=~np.eye(n, dtype=bool),
                meaning="log iceberg cost",
            ),
        }

    def equations(self, last: Period, now: Period, ahead: Period) -> dict[str, Array]:
        return equations(self, last, now, ahead)

    def observables(self, last: Period, now: Period) -> dict[str, Array]:
        return observables(self, last, now)

    @utility(discount="rho")
    def felicity(self, last: Period, now: Period, scale: Array) -> Array:
        """Log utility. Tastes stay at their mean, or phi would make welfare depend on units."""
        return np.log(scale * observables(self, last, now)["C"])

    def scenarios(self) -> dict[str, Scenario]:
        start = self.means.K0_over_steady
        return {} if start is None else {"transition": Scenario(60, initial={"K": start.tolist()})}

    def check_path(self, last: Period, now: Period) -> None:
        for cause, spending in (
            ("negative_consumption", services(self, now)),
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
        """Interpolated between years; NaN if there is no gap, or it does not halve in time."""
        gap = np.abs(path.values["K"] - path.long_run["K"]).max(axis=1)
        return math.nan if gap[0] < 1e-8 else first_crossing(-gap, -gap[0] / 2)

    def _flows(self, steady: Period) -> Array:
        """International sales [importer, exporter]."""
        flows = trade_shares(self, steady, steady) * steady.XD[:, None]
        return flows - np.diag(flows.diagonal())
