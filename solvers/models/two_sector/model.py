"""The model's unknowns, shocks and observables."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import ClassVar

import numpy as np

from solvers.interface.arrays import Array
from solvers.interface.model import Model
from solvers.interface.presentation import Observable
from solvers.interface.shocks import Shock
from solvers.interface.variables import Period, Variable
from solvers.models.two_sector.equations import equations, observables, steady_state
from solvers.models.two_sector.parameters import TwoSectorParams
from solvers.moments.comovement import trade_intensity


class TwoSector(TwoSectorParams, Model):
    """Real business cycles in two identical countries with two sectors and complete markets."""

    period = "quarter"
    output = "GDP"
    legend: ClassVar = {
        "GDP": Observable("GDP in final goods"),
        "GDPvol": Observable("GDP at steady-state prices"),
        "C": Observable("consumption"),
        "I": Observable("investment"),
        "EX": Observable("exports"),
        "IM": Observable("imports"),
        "nx": Observable("net exports over GDP", log=False, units="fraction"),
        "Y_A": Observable("output of sector A"),
        "Y_B": Observable("output of sector B"),
        "K_A": Observable("end-of-period capital in sector A"),
        "K_B": Observable("end-of-period capital in sector B"),
        "rer": Observable("country 2's price level over country 1's"),
        "trade": Observable("two-way trade in country 1's final good"),
    }

    @cached_property
    def steady(self) -> dict[str, Array]:
        """Either country's steady state."""
        with np.errstate(all="ignore"):
            return steady_state(self)

    @property
    def countries(self) -> Sequence[str]:
        return ("1", "2")

    def axes(self) -> Mapping[str, Sequence[str]]:
        return {"sector": ("A", "B")}

    def variables(self) -> dict[str, Variable]:
        """End-of-period capital K, labour L, the producer price p, consumption C and the wage W."""
        by_sector, by_country = Variable(dims=("country", "sector")), Variable(dims=("country",))
        return dict.fromkeys("KLp", by_sector) | dict.fromkeys("CW", by_country)

    def steady_state(self) -> dict[str, Array]:
        return self.steady

    def shocks(self) -> dict[str, Shock]:
        """The logarithm of labour-augmenting technology, which a country's sectors share."""
        return {"productivity": Shock(self.rho, self.sigma, ("country",), meaning="log technology")}

    def equations(self, last: Period, now: Period, ahead: Period) -> dict[str, Array]:
        return equations(self, last, now, ahead)

    def observables(self, last: Period, now: Period) -> dict[str, Array]:
        return observables(self, self.steady["p"], last, now)

    def intensity(self, steady: Period) -> Array:
        # Each country buys the share 1 - omega of its GDP from the other.
        return trade_intensity(np.full((2, 2), 1 - self.omega), np.ones(2))
