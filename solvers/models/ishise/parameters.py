"""The model's parameters, its three fitted calibrations, and the steady-state ratios."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from solvers.interface.errors import InputError
from solvers.interface.parameters import FileParameter, Parameter, Parametrised
from solvers.models.ishise.world import IshiseWorld


@dataclass(frozen=True)
class Preset:
    """A calibration: `fitted` values were chosen to match `targets`, `fixed` ones beforehand."""

    fitted: Mapping[str, float]
    targets: tuple[str, ...]
    fixed: Mapping[str, float | str] = field(default_factory=dict)

    @property
    def values(self) -> dict[str, float | str]:
        """Every value that the calibration sets."""
        return {**self.fixed, **self.fitted}


PRESETS = {
    # montecarlo fit ishise-fit
    "slope-matched": Preset(
        {
            "sigma_a": 0.0189,
            "sigma_tau": 0.19,
            "rho_tau": 0.888,
            "tau_world": 0.0648,
            "eta_phi": 0.101,
            "eta_b": 0.0723,
        },
        ("slope", "mean_sd_Y", "mean_corr_Y", "mean_corr_C", "mean_corr_X", "mean_corr_L"),
    ),
    # montecarlo fit ishise-fit-table-a2
    "table-a2": Preset(
        {
            "sigma_a": 0.0293,
            "a_world": 0.0357,
            "rho_a": 0.975,
            "tau_world": 0.118,
            "eta_phi": 0.21,
            "eta_b": 2.28,
        },
        ("mean_sd_Y", "mean_corr_Y", "mean_corr_C", "14 other correlations in Table A.2"),
        {"sigma_tau": 0.012},
    ),
    # montecarlo fit ishise-fit-g7-data
    "g7-data": Preset(
        {
            "sigma_a": 0.00922,
            "a_country": 0.55,
            "a_world": 0.422,
            "rho_a": 0.995,
            "sigma_tau": 0.0228,
            "tau_world": 0.283,
            "tau_exporter": 0.35,
            "tau_importer": 0.35,
            "rho_tau": 0.944,
            "eta_phi": 0.0612,
            "eta_b": 0.001,
        },
        ("mean_sd_Y", "mean_sd_EX", "mean_corr_Y", "mean_corr_C", "14 other moments of the G7"),
        {"world": "all-trade", "rho": 0.8},
    ),
}

# Net of exporter and importer effects, WIOD's flows imply quarterly innovations of this s.d. in
# the log of a route's trade. Over the trade elasticity, that is the s.d. for its cost.
ROUTE_INNOVATION = 0.10


@dataclass(frozen=True)
class Ratios:
    """The steady-state ratios that all countries share (A.107-A.117)."""

    discount: float  # beta g4, the bond price
    R: float
    xbar: float  # investment over capital
    X: float  # investment over GDP
    C: float  # consumption over GDP
    L: float


class IshiseParams(Parametrised):
    """The parameters of the Ishise model, and ratios derived from them."""

    calibration = Parameter("slope-matched", "set of fitted values", choices=tuple(PRESETS))
    alpha = Parameter(0.36, "capital share", symbol=r"\alpha", above=0, below=1)
    beta = Parameter(0.99, "discount factor", symbol=r"\beta", above=0, below=1)
    delta = Parameter(0.025, "depreciation rate", symbol=r"\delta", above=0, high=1)
    psi = Parameter(0.34, "weight of consumption in utility", symbol=r"\psi", above=0, below=1)
    gamma = Parameter(2.0, "risk aversion", symbol=r"\gamma", above=0)
    g1 = Parameter(1.004, "gross trend growth", symbol="g_1", above=0)
    g_share = Parameter(0.18, "government's share of GDP", symbol="G/Y", low=0, below=1)
    theta = Parameter(1 / 3, "CES exponent across sectors", symbol=r"\theta", below=1)
    rho = Parameter(0.9, "CES exponent across origins", symbol=r"\rho", below=1)
    # Other ways to give the two exponents, which they then replace.
    trade_elasticity: Parameter[float | None] = Parameter(None, "trade elasticity", above=0)
    sector_elasticity: Parameter[float | None] = Parameter(
        None, "elasticity across sectors", above=0
    )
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
    tau_exporter = Parameter(0.0, "exporter's share of trade-cost variance", low=0, high=1)
    tau_importer = Parameter(0.0, "importer's share of trade-cost variance", low=0, high=1)
    markets = Parameter("bond", "international assets", choices=("bond", "complete", "autarky"))
    world = FileParameter(
        "oecd",
        "countries, sectors and trade costs",
        parse=IshiseWorld.from_json,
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

    common_cost: Parameter[float | None] = Parameter(
        None, "iceberg cost where all are the same; by default the core's mean", low=1
    )

    def _default(self, name: str) -> Any:
        return PRESETS[self.calibration].values.get(name, super()._default(name))

    def check(self) -> None:
        for name, value in PRESETS[self.calibration].values.items():
            if name not in self.given:
                setattr(self, name, self.parameters[name].accept(value))
        if self.trade_elasticity is not None:
            self.rho = 1 - 1 / self.trade_elasticity
        if self.sector_elasticity is not None:
            self.theta = 1 - 1 / self.sector_elasticity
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
        if self.tau_world + self.tau_exporter + self.tau_importer > 1 + 1e-12:
            raise InputError(
                "tau_world + tau_exporter + tau_importer must be at most 1: they are shares of "
                "one variance"
            )
        if self.ratios.discount * self.g1 >= 1:
            raise InputError("utility is unbounded: beta * g1**(psi * (1 - gamma)) must be below 1")
        if self.ratios.xbar <= 0:
            raise InputError("g1 - 1 + delta must be positive, or investment is not")
        if self.ratios.C <= 0:
            raise InputError("investment and g_share leave nothing for consumption")

    @property
    def utility_discount(self) -> float:
        """The discount factor on the utility of detrended consumption."""
        return self.ratios.discount * self.g1

    @cached_property
    def ratios(self) -> Ratios:
        """The steady-state ratios that all countries share."""
        discount = self.beta * self.g1 ** (self.psi * (1 - self.gamma) - 1)
        R, xbar = 1 / discount - 1 + self.delta, self.g1 - 1 + self.delta
        X = xbar * self.alpha / R if R > 0 else np.inf
        C = 1 - X - self.g_share
        odds = self.psi / (1 - self.psi)
        return Ratios(discount, R, xbar, X, C, odds / (odds + abs(C) / (1 - self.alpha)))
