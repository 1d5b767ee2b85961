"""Reported series: the accounts of one year, and the exchange rates that depend on all vintages."""

import numpy as np

from solvers.interface.arrays import Array
from solvers.interface.presentation import Observable
from solvers.interface.variables import Period
from solvers.models.bruha_podpiera.equations import Markets
from solvers.models.bruha_podpiera.parameters import BruhaParams
from solvers.models.common import abroad

_MIN_STOCK = 1e-6  # of a country's stock; a smaller one is too near rounding error to divide by


def _level(meaning: str, units: str = "level") -> Observable:
    return Observable(meaning, levels=True, units=units)


def _fraction(meaning: str) -> Observable:
    return Observable(meaning, log=False, levels=True, units="fraction")


LEGEND = {
    "gdp_ratio": _fraction("H's GDP per head over F's"),
    "gdp_ratio_market": _fraction("H's GDP per head over F's, at the empirical rate"),
    "rer_welfare": _level("welfare-based real exchange rate"),
    "rer_cpi": _level("real exchange rate blind to variety"),
    "rer_unadjusted": _level("real exchange rate blind to quality"),
    "rer_empirical": _level("empirical real exchange rate"),
    "rer_unadjusted_alt": _level("real exchange rate blind to mean quality"),
    "rer_empirical_alt": _level("empirical real exchange rate by mean quality"),
    "tb_gdp": _fraction("H's trade balance over GDP"),
    "bonds_gdp": _fraction("H's bonds over GDP"),
    "fdi_gdp": _fraction("H's net inflow of direct investment over GDP"),
    "openness": _fraction("H's exports and imports over GDP"),
    "r": _fraction("interest rate in F's good"),
    "Y": _level("GDP in the country's own good"),
    "c_share": _fraction("consumption over absorption"),
    "entrants": _level("number of new firms"),
    "exporter_share": _fraction("share of locally owned entrants that may export"),
}


def accounts(m: BruhaParams, now: Period) -> dict[str, Array]:
    """The series that one year's unknowns determine."""
    year = Markets(m, now)
    gdp = year.Y[:, 0]
    per_head = year.Y / m.L
    return {
        "gdp_ratio": per_head[:, 0] / (now.eta * per_head[:, 1]),
        "rer_welfare": now.eta,
        "tb_gdp": year.net_exports[:, 0] / gdp,
        "bonds_gdp": now.eta * now.B / gdp,
        "fdi_gdp": year.fdi / gdp,
        "openness": (year.X[:, 0] + now.eta * year.X[:, 1]) / gdp,
        "r": now.r,
        "Y": year.Y,
        "c_share": now.C / now.Q,
        "entrants": year.n.sum(axis=-1),
        "exporter_share": np.broadcast_to(year.eligible, year.n.shape)[..., 0],
    }


def exchange_rates(m: BruhaParams, periods: Period) -> dict[str, Array]:
    """Real exchange rates as measured by a statistician who misses variety, quality or both."""
    firms = Vintages(m, periods)
    eta = periods.eta
    variety = _f_over_h(firms.varieties()) ** (1 / (m.theta - 1))
    # Without investment in quality, all goods are of the same quality.
    total = _f_over_h(firms.total_quality()) if m.alpha else 1.0
    mean = _f_over_h(firms.mean_quality()) if m.alpha else 1.0
    return {
        "rer_cpi": eta * variety,
        "rer_unadjusted": eta * total,
        "rer_empirical": eta * variety * total,
        "rer_unadjusted_alt": eta * mean,
        "rer_empirical_alt": eta * variety * mean,
        "gdp_ratio_market": 1 / (_f_over_h(firms.years.Y / m.L) * eta * variety * total),
    }


def entrant_quality(m: BruhaParams, steady: Period, z: Array) -> Array:
    """An entrant's quality k = (a v)^D z^(theta - 1) in H, [owner, z]; in a lottery, its mean."""
    kn, ke = ((m.a * v[0, :, None]) ** m.D * z ** (m.theta - 1) for v in (steady.vn, steady.ve))
    if m.p_H is not None:
        return (1 - m.p_H) * kn + m.p_H * ke
    # Net of its investment, a firm is worth k / (D - 1).
    return np.where(ke - kn >= (m.D - 1) * (m.initial_c_e - m.c_n), ke, kn)


class Vintages:
    """Sums over the living firms of all ages, along a path that starts in a steady state."""

    def __init__(self, model: BruhaParams, periods: Period) -> None:
        self.model = model
        self.periods = periods
        self.years = years = Markets(model, periods)
        self._first_survival = (
            self._survival(periods.Sn, years.added_n),
            self._survival(periods.Se, years.added_e),
        )

    def varieties(self) -> Array:
        """The number of goods on sale in each country."""
        return self._on_sale(*self._stocks(1 - self.years.eligible, self.years.eligible))

    def total_quality(self) -> Array:
        """The quality capital behind the goods on sale in each country."""
        m = self.model
        return self._on_sale(*self._value_stocks(m.D, m.theta))

    def mean_quality(self) -> Array:
        """The quality of the goods on sale in each country, weighted by spending on them."""
        m, years = self.model, self.years
        Un, Ue = self._value_stocks(2 * m.D - 1, 2 * m.theta - 1)
        Un, Ue = (years.rn * Un).sum(axis=-1), (years.re * Ue).sum(axis=-1)
        imported = years.price * abroad((1 - years.home_share) * Ue)
        return (Un + years.home_share * Ue + imported) / self.periods.Q

    def _value_stocks(self, of_value: float, of_draw: float) -> tuple[Array, Array]:
        """The stocks of (a v)^of_value z^(of_draw - 1), with v as it was at entry."""
        a = self.model.a
        (In, Ie) = self.years.moments(of_draw)
        vn, ve = self.periods.vn, self.periods.ve
        return self._stocks((a * vn) ** of_value * In, (a * ve) ** of_value * Ie)

    def _stocks(self, per_entrant_n: Array, per_entrant_e: Array) -> tuple[Array, Array]:
        n = self.years.n
        (first_n, first_e) = self._first_survival
        return self._stock(n * per_entrant_n, first_n), self._stock(n * per_entrant_e, first_e)

    def _stock(self, flow: Array, first_survival: Array) -> Array:
        stock = flow.copy()
        stock[0] /= self.model.delta
        stock[1] += first_survival * stock[0]
        for t in range(2, len(stock)):
            stock[t] += (1 - self.model.delta) * stock[t - 1]
        return stock

    def _survival(self, S: Array, added: Array) -> Array:
        """The share of the initial firms alive a year later, which a path's `initial` can scale."""
        default = np.full(S.shape[1:], 1 - self.model.delta)
        present = S[0] > _MIN_STOCK * (self.periods.Sn[0] + self.periods.Se[0]).sum(-1)[:, None]
        return np.divide(S[1] - added[1], S[0], out=default, where=present)

    @staticmethod
    def _on_sale(not_exported: Array, exported: Array) -> Array:
        return (not_exported + exported + abroad(exported)).sum(axis=-1)


def _f_over_h(x: Array) -> Array:
    return x[:, 1] / x[:, 0]
