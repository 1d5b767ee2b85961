"""The model's parameters, equations and steady state. Arrays are [stack, country, sector]."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import ClassVar

import numpy as np

from solvers.interface.arrays import Array
from solvers.interface.model import Model
from solvers.interface.parameters import Parameter
from solvers.interface.presentation import Observable
from solvers.interface.shocks import Shock
from solvers.interface.variables import Period, Variable
from solvers.models.common import abroad
from solvers.moments.comovement import trade_intensity

_NEAR_COBB_DOUGLAS = 1e-6  # nearer than this, dividing by 1 - elasticity magnifies rounding error
_NEWTON_STEPS = 10


class TwoSector(Model):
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
        """End-of-period capital K, labour L, the producer price p, consumption C and the wage W."""
        by_sector, by_country = Variable(dims=("country", "sector")), Variable(dims=("country",))
        return dict.fromkeys("KLp", by_sector) | dict.fromkeys("CW", by_country)

    def steady_state(self) -> dict[str, Array]:
        return self.steady

    def shocks(self) -> dict[str, Shock]:
        """The logarithm of labour-augmenting technology, which a country's sectors share."""
        return {"productivity": Shock(self.rho, self.sigma, ("country",), meaning="log technology")}

    def equations(self, last: Period, now: Period, ahead: Period) -> dict[str, Array]:
        """The residuals of the equilibrium conditions, each free of units."""
        today, tomorrow = Allocation(self, last, now), Allocation(self, now, ahead)
        payoff = self.alpha * ahead.p * tomorrow.Y / now.K + (1 - self.delta) * tomorrow.PI
        discount = self.beta * tomorrow.lam / today.lam
        return {
            "capital": discount[..., None] * payoff / today.PI - 1,
            "labour supply": now.L.sum(axis=-1) / self.L - 1,
            "labour demand": (1 - self.alpha) * now.p * today.Y / (now.W[..., None] * now.L) - 1,
            "goods": (today.H + abroad(today.M)) / today.Y - 1,
            "risk sharing": today.lam[:, 0] / today.lam[:, 1] - 1,
            "numeraire": today.P[:, 0] - 1,
        }

    def observables(self, last: Period, now: Period) -> dict[str, Array]:
        """The national accounts, and each sector's output and capital."""
        today = Allocation(self, last, now)
        imports = abroad(now.p) * today.M
        GDP, EX, IM = (today.real(value) for value in (now.p * today.Y, abroad(imports), imports))
        return {
            "GDP": GDP,
            "GDPvol": (self.steady["p"] * today.Y).sum(axis=-1),
            "C": now.C,
            "I": today.real(today.PI * today.I),
            "EX": EX,
            "IM": IM,
            "nx": (EX - IM) / GDP,
            "Y_A": today.Y[..., 0],
            "Y_B": today.Y[..., 1],
            "K_A": now.K[..., 0],
            "K_B": now.K[..., 1],
            "rer": today.P[:, 1] / today.P[:, 0],
            "trade": EX[:, 0] + IM[:, 0],
        }

    def intensity(self, steady: Period) -> Array:
        # Each country buys the share 1 - omega of its GDP from the other.
        return trade_intensity(np.full((2, 2), 1 - self.omega), np.ones(2))


class Allocation:
    """One period's prices and quantities. Production uses the capital left by the last period."""

    def __init__(self, model: TwoSector, last: Period, now: Period) -> None:
        self.model = model
        self.now = now
        A = np.exp(now.productivity)[..., None]
        self.Y = last.K**model.alpha * (A * now.L) ** (1 - model.alpha)
        self.I = now.K - (1 - model.delta) * last.K
        self.Pn = bundle_price(model.omega, now.p, abroad(now.p), model.eta)  # by sector
        self.P = bundle_price(model.gamma, self.Pn[..., 0], self.Pn[..., 1], model.theta)
        self.PI = self.Pn if model.investment == "own" else self.P[..., None]
        self.lam = now.C**-model.phi / self.P  # marginal utility of the numeraire

    def real(self, value: Array) -> Array:
        """Sum values over sectors, and deflate by the price of the country's final good."""
        return value.sum(axis=-1) / self.P

    @cached_property
    def D(self) -> Array:
        """Demand for each sector's bundle of home and imported goods."""
        m = self.model
        per_final_good = m.weights * (self.Pn / self.P[..., None]) ** -m.theta
        if m.investment == "own":
            return per_final_good * self.now.C[..., None] + self.I
        return per_final_good * (self.now.C + self.I.sum(axis=-1))[..., None]

    @property
    def H(self) -> Array:
        """Quantities bought at home."""
        return self.model.omega * (self.now.p / self.Pn) ** -self.model.eta * self.D

    @property
    def M(self) -> Array:
        """Quantities imported."""
        return (1 - self.model.omega) * (abroad(self.now.p) / self.Pn) ** -self.model.eta * self.D


def bundle_price(weight: float, x: Array, y: Array, elasticity: float) -> Array:
    """The CES price index [w x^(1-s) + (1-w) y^(1-s)]^(1/(1-s)), which is x^w y^(1-w) at s = 1."""
    power = 1 - elasticity
    gap = np.log(x / y)
    if abs(power) < _NEAR_COBB_DOUGLAS:
        return y * np.exp(weight * gap + power * weight * (1 - weight) * gap**2 / 2)
    # Measured from the geometric mean the sum is at least one, so log1p loses no digits.
    excess = weight * np.expm1(power * (1 - weight) * gap)
    excess += (1 - weight) * np.expm1(-power * weight * gap)
    return y * np.exp(weight * gap + np.log1p(excess) / power)


def steady_state(m: TwoSector) -> dict[str, Array]:
    """Either country's steady state, in which the final good costs one.

    Newton's method solves P(W) = 1 for the wage, and the rest follows in closed form.
    """
    alpha = m.alpha
    own = m.investment == "own"
    R = 1 / m.beta - 1 + m.delta

    def prices(log_wage: Array) -> Array:
        unit_cost = (R / alpha) ** alpha * (np.exp(log_wage) / (1 - alpha)) ** (1 - alpha)
        return unit_cost ** (1 / (1 - alpha)) if own else unit_cost

    # log P is convex or concave in log W, with a bounded slope, so Newton's method converges.
    # A fixed number of steps lets many draws take them together.
    log_wage = np.zeros(())
    for _ in range(_NEWTON_STEPS):
        p = prices(log_wage)
        level = bundle_price(m.gamma, p[0], p[1], m.theta)
        share = m.weights * (p / level) ** (1 - m.theta)
        log_wage = log_wage - np.log(level) / (1.0 if own else share @ (1 - alpha))
    W, p = np.exp(log_wage), prices(log_wage)
    invested = m.delta * alpha / R  # of each sector's revenue
    share = m.weights * p ** (1 - m.theta) / (1 - invested if own else 1)
    revenue = share * W * m.L / (share @ (1 - alpha))
    return {
        "K": alpha * revenue / (R * p if own else R),
        "L": (1 - alpha) * revenue / W,
        "p": p,
        "C": revenue @ (1 - invested),
        "W": W,
    }
