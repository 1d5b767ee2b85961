"""The model's parameters, unknowns, shocks and observables."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import ClassVar

import numpy as np

from solvers.arrays import Array
from solvers.comovement import trade_intensity
from solvers.model import Model, Observable, Variable
from solvers.models.two_sector import equations
from solvers.models.two_sector.steady_state import steady_state
from solvers.parameters import Parameter
from solvers.shocks import Shock
from solvers.system import Period


class TwoSector(Model):
    """Real business cycles in two identical countries with two sectors and complete markets."""

    beta = Parameter(0.99, "discount factor", symbol=r"\beta", above=0, below=1)
    delta = Parameter(0.025, "depreciation rate", symbol=r"\delta", above=0, high=1)
    phi = Parameter(2.0, "risk aversion", symbol=r"\phi", above=0)
    alpha_A = Parameter(0.4, "capital share in sector A", symbol=r"\alpha_A", above=0, below=1)
    alpha_B = Parameter(0.3, "capital share in sector B", symbol=r"\alpha_B", above=0, below=1)
    gamma = Parameter(0.5, "weight of sector A in spending", symbol=r"\gamma", above=0, below=1)
    theta = Parameter(0.75, "elasticity between sectors", symbol=r"\theta", above=0)
    eta = Parameter(1.5, "elasticity between home goods and imports", symbol=r"\eta", above=0)
    omega = Parameter(0.85, "weight of home goods in spending", symbol=r"\omega", above=0, below=1)
    rho = Parameter(0.95, "persistence of productivity", symbol=r"\rho", above=-1, high=1)
    sigma = Parameter(0.01, "s.d. of productivity innovations", symbol=r"\sigma", low=0)
    L = Parameter(1.0, "labour in each country", symbol="L", above=0)
    investment = Parameter(
        "composite",
        "what a sector invests: the final good, or its own bundle",
        choices=("composite", "own"),
    )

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
    def alpha(self) -> Array:
        """Capital shares by sector."""
        return np.array([self.alpha_A, self.alpha_B])

    @cached_property
    def weights(self) -> Array:
        """The sectors' weights in the final good."""
        return np.array([self.gamma, 1 - self.gamma])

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
        """End-of-period capital, labour and the producer price; consumption and the wage."""
        by_sector, by_country = Variable(dims=("country", "sector")), Variable(dims=("country",))
        return dict.fromkeys("KLp", by_sector) | dict.fromkeys("CW", by_country)

    def steady_state(self) -> dict[str, Array]:
        return self.steady

    def shocks(self) -> dict[str, Shock]:
        """The logarithm of labour-augmenting technology, which a country's sectors share."""
        return {"productivity": Shock(self.rho, self.sigma, ("country",), meaning="log technology")}

    def equations(self, last: Period, now: Period, ahead: Period) -> dict[str, Array]:
        return equations.equations(self, last, now, ahead)

    def observables(self, last: Period, now: Period) -> dict[str, Array]:
        return equations.observables(self, last, now)

    def intensity(self, steady: Period) -> Array:
        # Each country buys the share 1 - omega of its GDP from the other.
        return trade_intensity(np.full((2, 2), 1 - self.omega), np.ones(2))
