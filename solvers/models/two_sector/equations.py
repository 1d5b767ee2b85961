"""Equilibrium conditions and national accounts. Arrays are [stack, country, sector]."""

from functools import cached_property

import numpy as np

from solvers.interface.arrays import Array
from solvers.interface.periods import Period
from solvers.models.two_sector.parameters import TwoSectorParams
from solvers.models.two_sector.prices import bundle_price


def abroad(x: Array) -> Array:
    """The other country's value."""
    return x[:, ::-1]


class Allocation:
    """Prices and quantities in one period, which works with the capital left by the last."""

    def __init__(self, model: TwoSectorParams, last: Period, now: Period) -> None:
        self.model, self.now = model, now
        A = np.exp(now.productivity)[..., None]
        self.Y = last.K**model.alpha * (A * now.L) ** (1 - model.alpha)
        self.I = now.K - (1 - model.delta) * last.K
        self.Pn = bundle_price(
            model.omega, now.p, abroad(now.p), model.eta
        )  # of each sector's bundle
        self.P = bundle_price(model.gamma, self.Pn[..., 0], self.Pn[..., 1], model.theta)
        self.PI = self.Pn if model.investment == "own" else self.P[..., None]
        self.lam = now.C**-model.phi / self.P  # marginal utility of the numeraire

    def real(self, value: Array) -> Array:
        """Values by sector, summed and measured in the country's own final good."""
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


def equations(m: TwoSectorParams, last: Period, now: Period, ahead: Period) -> dict[str, Array]:
    """The residuals, each free of units."""
    today, tomorrow = Allocation(m, last, now), Allocation(m, now, ahead)
    payoff = m.alpha * ahead.p * tomorrow.Y / now.K + (1 - m.delta) * tomorrow.PI
    discount = m.beta * tomorrow.lam / today.lam
    return {
        "capital": discount[..., None] * payoff / today.PI - 1,
        "labour supply": now.L.sum(axis=-1) / m.L - 1,
        "labour demand": (1 - m.alpha) * now.p * today.Y / (now.W[..., None] * now.L) - 1,
        "goods": (today.H + abroad(today.M)) / today.Y - 1,
        "risk sharing": today.lam[:, 0] / today.lam[:, 1] - 1,
        "numeraire": today.P[:, 0] - 1,
    }


def observables(
    m: TwoSectorParams, steady_prices: Array, last: Period, now: Period
) -> dict[str, Array]:
    """The national accounts, and each sector's output and capital."""
    today = Allocation(m, last, now)
    imports = abroad(now.p) * today.M
    GDP, EX, IM = (today.real(value) for value in (now.p * today.Y, abroad(imports), imports))
    return {
        "GDP": GDP,
        "GDPvol": (steady_prices * today.Y).sum(axis=-1),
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
