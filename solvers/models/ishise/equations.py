"""The nonlinear detrended economy, A.89-A.106, with bilateral quantities substituted out.

Everything is a log deviation from the steady state, except bonds b (over steady-state GDP) and
where a comment says "level". In that form only shares and scalars of the steady state remain.
Bilateral arrays are [origin, destination, sector], and the others [stack, country, sector].
"""

import numpy as np

from solvers.interface.arrays import Array
from solvers.interface.variables import Period
from solvers.models.ishise.demand import exponent
from solvers.models.ishise.steady_state import WithSteadyState

ORIGINS, DESTINATIONS = 0, 1
_NEAR_COBB_DOUGLAS = 0.05


def ces(share: Array, price: Array, e: float) -> Array:
    """The CES index log(sum share exp(e price)) / e over the last axis, in log deviations."""
    return _root((share * _power(price, e)).sum(axis=-1), e)


class RouteSums:
    """Sums over trade routes whose log costs have moved by `tau`, with exponent `e` on prices."""

    def __init__(self, tau: Array, e: float) -> None:
        # Costs that are the same along the whole stack turn every sum into a matrix product.
        self._tau = tau[0] if len(tau) == 1 or tau.strides[0] == 0 else tau
        self._e = e
        self._friction = np.exp(e * self._tau)

    def total(self, share: Array, x: Array, over: int) -> Array:
        """The sum of share * tau**e * x over the origins or destinations, to which `x` belongs."""
        weight = share * self._friction
        if weight.ndim == 4:
            return np.einsum("tjim,tjm->tim" if over == ORIGINS else "tjim,tim->tjm", weight, x)
        by_sector = np.ascontiguousarray(weight.transpose(2, 1 - over, over))
        total = np.empty((*x.shape[1:], len(x)), dtype=np.result_type(weight, x))
        np.matmul(by_sector, x.T, out=total.transpose(1, 0, 2))
        return total.transpose(2, 0, 1)

    def index(self, share: Array, price: Array, over: int) -> Array:
        """The CES index of price * tau over the origins or destinations."""
        mean = self.total(share, _power(price, self._e), over)
        if abs(self._e) < _NEAR_COBB_DOUGLAS:
            mean = mean + (share * _power(self._tau, self._e)).sum(axis=over - 3)
        return _root(mean, self._e)


def _power(x: Array, e: float) -> Array:
    """exp(e x); near e = 0, where that loses the digits of x, (exp(e x) - 1) / e."""
    if abs(e) >= _NEAR_COBB_DOUGLAS:
        return np.exp(e * x)
    return np.expm1(e * x) / e if e else x


def _root(y: Array, e: float) -> Array:
    """The inverse of `_power`."""
    if abs(e) >= _NEAR_COBB_DOUGLAS:
        return np.log(y) / e
    return np.log1p(e * y) / e if e else y


class Choices:
    """What households and firms do in one period, given its prices."""

    def __init__(self, p: WithSteadyState, last: Period, now: Period) -> None:
        r = p.ratios
        self.P, self.C, self.L = now.log.P, now.log.C, now.log.L
        leisure = np.log((1 - r.L * now.L) / (1 - r.L))
        self.uC = (p.psi * (1 - p.gamma) - 1) * self.C + (1 - p.psi) * (1 - p.gamma) * leisure
        self.W = self.C - leisure  # A.24
        self.Y = self.W + self.L  # A.79
        wage_cost = (self.P + self.W)[..., None]
        self.labour_per_capital = (now.log.p + now.productivity - wage_cost) / p.alpha  # A.41
        self.growth = p.g1 * np.exp(now.log.K - last.log.K)  # level: 1 - delta + phi, A.92
        self.rate, self.q = _investment((self.growth - p.g1) / r.xbar, p.eta_phi)


def _investment(excess: Array, eta: float) -> tuple[Array, Array | float]:
    """Invert the adjustment cost phi = (1 + `excess`) xbar for x / (k xbar), and q = 1 / phi'."""
    if eta == 0:
        return 1 + excess, 1.0
    power = (1 - eta) * excess  # rate**(1 - eta) - 1
    rate = np.exp(excess if eta == 1 else np.log1p(power) / (1 - eta))
    return rate, rate / (1 + power)


class Expenditure(Choices):
    """One period's choices, and the demand for goods that follows."""

    def __init__(self, p: WithSteadyState, last: Period, now: Period) -> None:
        super().__init__(p, last, now)
        s, r = p.steady, p.ratios
        self.e, self.h = e, h = exponent(p.rho), exponent(p.theta)
        self.capital = s.output_share * last.K  # level, over the country's steady-state stock
        self.X = (self.capital * self.rate).sum(axis=-1)  # level
        self.Z = np.log(r.C * now.C + r.X * self.X + p.g_share * np.exp(now.government))  # A.101
        self.shipping = RouteSums(now.trade_cost, e)
        self.pq = self.shipping.index(s.demand.origin_share, now.log.p, ORIGINS)  # A.31
        # Level: a flow's value is its steady-state value times (p tau)**e times this (A.37).
        self.demand = np.exp(((1 - h) * self.P + self.Z)[..., None] + (h - e) * self.pq)


def equations(p: WithSteadyState, last: Period, now: Period, ahead: Period) -> dict[str, Array]:
    """The residuals. Equations with leads come first, as do the unknowns with lags."""
    s, r = p.steady, p.ratios
    t = Expenditure(p, last, now)
    next_ = Choices(p, now, ahead)
    discount = r.discount * np.exp(next_.uC - t.uC)  # level
    rental = r.R * np.exp(next_.W[..., None] + next_.labour_per_capital)  # level, A.40
    payoff = rental + next_.q * next_.growth - r.xbar * next_.rate
    residuals = {"capital": discount[..., None] * payoff - t.q}  # A.96

    # By Walras' law the last country's condition is redundant; the numeraire takes its place.
    if p.markets == "bond":
        nominal_discount = discount * np.exp(t.P - next_.P)
        # Bonds sum to zero, so their costs cancel from the GDP-weighted mean of A.104.
        Pb = (s.demand.gdp * nominal_discount).sum(axis=-1, keepdims=True)
        residuals["bonds"] = nominal_discount[..., :-1] - Pb * (1 + p.eta_b * now.b)
        surplus = np.exp(t.P + t.Y) - np.exp(t.P + t.Z)
        closure = Pb * now.b - last.b / p.g1 - surplus[..., :-1]  # A.105
    elif p.markets == "complete":
        closure = (t.uC - t.P)[..., :-1] - (t.uC - t.P)[..., -1:]  # A.26
    else:
        closure = (t.Z - t.Y)[..., :-1]  # A.106

    revenue = (t.P + t.W)[..., None] + t.labour_per_capital + last.log.K
    sales = t.e * now.log.p + np.log(t.shipping.total(s.sales_share, t.demand, DESTINATIONS))
    return residuals | {
        "goods": revenue - sales,  # A.94
        "labour": np.log((t.capital * np.exp(t.labour_per_capital)).sum(axis=-1)) - t.L,  # A.100
        "price level": ces(s.demand.sector_share, t.pq, t.h) - t.P,  # A.35
        "international finance": closure,
        "numeraire": t.P[..., -1],
    }


def observables(p: WithSteadyState, last: Period, now: Period) -> dict[str, Array]:
    """The reported series, as levels relative to the steady state; NX is over current GDP."""
    s = p.steady
    t = Expenditure(p, last, now)
    supply = np.exp(t.e * now.log.p)
    trade = s.trade.sum(axis=(0, 2))
    EX = (supply * t.shipping.total(s.trade, t.demand, DESTINATIONS)).sum(axis=-1) / (trade * now.P)
    IM = (t.demand * t.shipping.total(s.trade, supply, ORIGINS)).sum(axis=-1) / (trade * now.P)
    Y, K = np.exp(t.Y), t.capital.sum(axis=-1)

    (origins, imported), (destinations, exported) = s.import_basket, s.export_basket
    import_price = t.shipping.index(origins, now.log.p, ORIGINS)
    export_price = now.log.p + t.shipping.index(destinations, 0 * now.log.p, DESTINATIONS)
    output_per_capital = np.exp(now.productivity + (1 - p.alpha) * t.labour_per_capital)
    return {
        "Y": Y,
        "C": now.C,
        "X": t.X,
        "L": now.L,
        "EX": EX,  # A.46
        "IM": IM,  # A.47
        "TFP": Y / (K**p.alpha * now.L ** (1 - p.alpha)),  # A.87
        "NX": s.openness * (EX - IM) / Y,
        "K": K,
        "TOT": np.exp(ces(imported, import_price, t.h) - ces(exported, export_price, t.h)),  # A.51
        "RER": np.exp(t.P @ s.partner_share.T - t.P),
        "P": np.exp(t.P - (t.P @ s.demand.gdp)[..., None]),
        "GDP": (t.capital * output_per_capital).sum(axis=-1),
    }
