"""What firms choose and earn in one year, and the equilibrium conditions.

Arrays are [stack, country] or, for firms, [stack, country, owner]: the country is where a firm
produces, and its owner is local or foreign. Values are in the final good of that country. The
suffix n marks firms that sell only at home, and e those that may export.
"""

from functools import cached_property

import numpy as np

from solvers.interface.arrays import Array
from solvers.interface.variables import Period
from solvers.models.bruha_podpiera.parameters import BruhaParams
from solvers.models.common import abroad

H, F = 0, 1


def relative_price(period: Period) -> Array:
    """The price of the other country's final good in each country's own: eta and 1 / eta."""
    return np.exp(period.log.eta[:, None] * [1, -1])


class Markets:
    """Markets, entry and the national accounts, given one year's unknowns and shocks."""

    def __init__(self, model: BruhaParams, now: Period) -> None:
        self.model = model
        self.now = now
        self.price = relative_price(now)
        self._sell()
        self._enter()

    def _sell(self) -> None:
        """Compute revenue r per unit of firm size, GDP Y and exports X."""
        m, now = self.model, self.now
        phi = np.exp(-m.iceberg_elasticity * (np.log1p(m.initial_tau) + now.trade_cost))[:, None]
        xi = now.Q + phi * self.price**m.theta * abroad(now.Q)  # an exporter's market
        self.home_share = now.Q / xi

        log_A = np.log(m.initial_A) + now.productivity
        log_A = m.by_owner(log_A, abroad(log_A) if m.ownership == "owner" else log_A)
        log_efficiency = log_A + (1 - m.alpha) * (np.log(m.s) - now.log.w[..., None])
        self.rn = np.exp(((m.theta - 1) * log_efficiency + now.log.Q[..., None]) / m.D)
        self.re = self.rn * self.home_share[..., None] ** (-1 / m.D)

        self.R = self.rn * now.Sn + self.re * now.Se
        self.Y = self.R.sum(axis=-1)
        self.X = (1 - self.home_share) * (self.re * now.Se).sum(axis=-1)
        self.net_exports = self.X - self.price * abroad(self.X)

    def _enter(self) -> None:
        """Compute the number of entrants n, what each spends, and the size that they add."""
        m, now = self.model, self.now
        # The value that a firm with the best draw, z = 1, gets from its best quality.
        best_n, best_e = (m.g * np.exp(m.D * log_v) for log_v in (now.log.vn, now.log.ve))
        premium = (m.initial_c_e - m.c_n + now.eligibility_cost)[:, None, None]
        self.zbar = cut_off(premium, (best_e - best_n) / m.D, m.theta)
        In, Ie = self.moments(m.theta)
        profits = best_n * In + best_e * Ie
        self.cost = m.c_n + premium * self.eligible + m.a * profits
        surplus = profits - self.cost
        inverse_psi = m.by_owner(np.array(1 / m.psi_d), now.foreign_entry[:, None] / m.psi_f)
        self.n = np.where(surplus.real > 0, surplus, 0) * inverse_psi
        self.added_n = self.n * best_n * In / now.vn
        self.added_e = self.n * best_e * Ie / now.ve

    @cached_property
    def eligible(self) -> Array:
        """The share of entrants that may export."""
        return 1 - self.zbar if self.model.lottery is None else self.model.lottery

    def moments(self, power: float) -> tuple[Array, Array]:
        """The integrals of z^(power - 1) over the entrants that may not, and may, export."""
        barred = self.zbar**power if self.model.lottery is None else 1 - self.model.lottery
        return barred / power, (1 - barred) / power

    def net(self, x: Array) -> Array:
        """The flow `x` of foreign-owned firms in H, less that of those in F, in H's good."""
        foreign = (x * self.model.foreign).sum(axis=-1)
        return foreign[:, 0] - self.now.eta * foreign[:, 1]

    @property
    def fdi(self) -> Array:
        """Net direct investment in H."""
        return self.net(self.n * self.cost)

    @property
    def factor_income(self) -> Array:
        """H's net profits from abroad."""
        return -self.net((1 - self.model.s) * self.R)


def cut_off(premium: Array, gain: Array, theta: float) -> Array:
    """The cut-off draw zbar that solves zbar^(theta - 1) gain = premium, clipped to [0, 1]."""
    interior = (premium.real > 0) & (gain.real > premium.real)
    ratio = np.where(interior, premium, 1) / np.where(interior, gain, 1)
    return np.where(premium.real > 0, ratio ** (1 / (theta - 1)), 0)


def equations(m: BruhaParams, last: Period, now: Period, ahead: Period) -> dict[str, Array]:
    """The residuals, each of order one. Both households' budgets follow from them."""
    year = Markets(m, now)
    # How local and foreign owners discount next year's units of each country's good.
    local = m.beta * np.exp(-m.eps * (ahead.log.C - now.log.C))
    foreign = abroad(local) * year.price / relative_price(ahead)
    discount = (1 - m.delta) * m.by_owner(local, foreign)
    lending = now.eta * (now.B - (1 + last.r) * last.B)
    receipts = year.net_exports[:, H] + year.factor_income + year.fdi
    size = np.exp(m.a * now.log.Q)[..., None]  # the order of magnitude of Sn and Se
    return {
        "labour": m.s * year.Y / (now.w * m.L) - 1,
        "price index": (year.Y - year.net_exports) / now.Q - 1,
        "final good": (now.C + (year.n * year.cost).sum(axis=-1)) / now.Q - 1,
        "balance of payments": (lending - receipts) / now.Q[:, H],
        "bonds of H": (1 + now.r) * foreign[:, F] - (1 + m.psi_B * now.B),
        "bonds of F": (1 + now.r) * local[:, F] - (1 - m.psi_B * now.B),
        "value of non-exporters": ((1 - m.s) * year.rn + discount * ahead.vn) / now.vn - 1,
        "value of exporters": ((1 - m.s) * year.re + discount * ahead.ve) / now.ve - 1,
        "stock of non-exporters": ((1 - m.delta) * last.Sn + year.added_n - now.Sn) / size,
        "stock of exporters": ((1 - m.delta) * last.Se + year.added_e - now.Se) / size,
    }
