"""The Jacobian of `equations.py` at the steady state, derived by hand for speed.

A *form* is a matrix [country, column]: a linear function of last period's states, this period's
unknowns and the shocks. Tests check the result against automatic differentiation.
"""

import math
from functools import cached_property

import numpy as np

from solvers.equations.derivatives import Derivatives, JacobianBlocks
from solvers.interface.arrays import Array
from solvers.interface.shocks import Pool
from solvers.models.ishise.demand import exponent
from solvers.models.ishise.steady_state import WithSteadyState


class FormColumns:
    """The Jacobian's column for each state, unknown and shock."""

    def __init__(self, n: int, m: int, bonds: int) -> None:
        self.width = 0
        self._country = np.arange(n)
        self.K_last, self.b_last = self._take(n, m), self._take(bonds)
        self.states = self.width
        self.K, self.b, self.p = self._take(n, m), self._take(bonds), self._take(n, m)
        self.C, self.L, self.P = self._take(3, n)
        self.now = slice(self.states, self.width)
        self.a, self.g = self._take(n, m), self._take(n)
        # Trade costs act through three kinds of sum, laid out country by country.
        self.tau = self._take(n, 2 * m + 1)
        self.inward, self.outward, self.export = self.tau[:, :m], self.tau[:, m:-1], self.tau[:, -1]
        shocks = {"productivity": self.a, "government": self.g, "trade_cost": self.tau}
        self.shocks = {
            name: slice(columns.flat[0] - self.now.stop, columns.flat[-1] + 1 - self.now.stop)
            for name, columns in shocks.items()
        }

    def _take(self, *shape: int) -> Array:
        first = self.width
        self.width += math.prod(shape)
        return np.arange(first, self.width).reshape(shape)

    def form(self, *terms: tuple[Array, Array | float]) -> Array:
        """The form with these (columns, coefficients), each country on its own columns."""
        form = np.zeros((len(self._country), self.width))
        for columns, coefficients in terms:
            rows = self._country if columns.ndim == 1 else self._country[:, None]
            form[rows, columns] = coefficients
        return form

    def on_prices(self, coefficients: Array) -> Array:
        """The form with coefficients [origin, country, sector] on all producer prices."""
        form = self.form()
        form[:, self.p] = coefficients.transpose(1, 0, 2)
        return form

    def split(self, rows: Array) -> JacobianBlocks:
        """Split Jacobian rows into the blocks for states, current unknowns and shocks."""
        return JacobianBlocks(*np.split(rows[None], [self.states, self.now.stop], axis=-1))


class Linearisation:
    """The linearised model, with the symbols of `equations.py`."""

    def __init__(self, p: WithSteadyState) -> None:
        self.p = p
        self.s = p.steady
        r = p.ratios
        self.n, self.m = self.s.output_share.shape
        self.bonds = self.n - 1 if p.markets == "bond" else 0
        self.c = c = FormColumns(self.n, self.m, self.bonds)
        self.e, self.h = exponent(p.rho), exponent(p.theta)
        self.rate = p.g1 / r.xbar  # per unit of capital growth

        self.P, self.C, self.L = (c.form((columns, 1.0)) for columns in (c.P, c.C, c.L))
        leisure = -r.L / (1 - r.L) * self.L
        self.uC = (p.psi * (1 - p.gamma) - 1) * self.C + (1 - p.psi) * (1 - p.gamma) * leisure
        self.W = self.C - leisure
        self.Y = self.W + self.L
        share = self.s.output_share
        self.X = c.form((c.K_last, (1 - self.rate) * share), (c.K, self.rate * share))
        self.Z = r.C * self.C + r.X * self.X + c.form((c.g, p.g_share))
        self.spending = (1 - self.h) * self.P + self.Z

    def derivatives(self) -> Derivatives:
        """Assemble the Jacobians of the equations and the observables."""
        c = self.c
        cells = self.n * self.m
        rows = np.empty((c.now.stop - c.now.start, c.width))
        ahead = np.empty((c.states, c.width))
        self._capital(rows[:cells], ahead[:cells])
        if self.bonds:
            self._bonds(rows[cells : c.states], ahead[cells:])
        self._goods(rows[c.states : c.states + cells])
        price_level = self._mean_pq(self.s.demand.sector_share) - self.P
        aggregates = [self._labour(), price_level, self._finance(), self.P[-1:]]
        np.concatenate(aggregates, out=rows[c.states + cells :])
        return Derivatives(
            states=np.arange(c.states),
            forward=np.arange(c.states),
            equations=c.split(rows),
            ahead=ahead[None, :, c.now],
            shocks_ahead=ahead[None, :, c.now.stop :],
            columns=c.shocks,
            observables=lambda names: c.split(np.concatenate([*map(self._observable, names)])),
            pools={"trade_cost": self._pool()},
        )

    def _capital(self, now: Array, ahead: Array) -> None:
        """Fill in the Euler equations for capital (A.96)."""
        p, r, c = self.p, self.p.ratios, self.c
        cell = np.arange(len(now)).reshape(self.n, self.m)
        friction = p.eta_phi * self.rate
        rent = r.discount * r.R
        now.reshape(self.n, self.m, -1)[...] = -self.uC[:, None]
        now[cell, c.K_last] = friction
        now[cell, c.K] = -friction * (1 + r.discount * p.g1)
        by_country = self.uC + rent * (self.W - (self.P + self.W) / p.alpha)
        ahead.reshape(self.n, self.m, -1)[...] = by_country[:, None]
        ahead[cell, c.K] = friction * r.discount * p.g1
        ahead[cell, c.p] = ahead[cell, c.a] = rent / p.alpha

    def _bonds(self, now: Array, ahead: Array) -> None:
        """Fill in the Euler equations for bonds (A.104)."""
        discount = self.p.ratios.discount
        value = self.uC - self.P
        ahead[...] = discount * (value[:-1] - self.s.demand.gdp @ value)
        now[...] = -ahead
        now[np.arange(self.bonds), self.c.b] = -discount * self.p.eta_b

    def _goods(self, rows: Array) -> None:
        """Fill in market clearing for goods (A.94)."""
        alpha, c, e, h = self.p.alpha, self.c, self.e, self.h
        cell = np.arange(len(rows)).reshape(self.n, self.m)
        sales = self.s.sales_share.transpose(0, 2, 1)  # [origin, sector, destination]
        np.matmul(-sales.reshape(-1, self.n), self.spending, out=rows)
        rows.reshape(self.n, self.m, -1)[...] += (1 - 1 / alpha) * (self.P + self.W)[:, None]
        # Rivals are the same sector in other countries, met in the markets that both serve.
        rivalry = sales.transpose(1, 0, 2) @ self.s.demand.origin_share.T
        rows[cell[:, :, None], c.p.T] = (e - h) * rivalry.transpose(1, 0, 2)
        rows[cell[:, :, None], c.inward.T] = (e - h) * sales
        rows[cell, c.outward] = -e
        rows[cell, c.p] += 1 / alpha - e
        rows[cell, c.a] = 1 / alpha
        rows[cell, c.K_last] += 1

    def _labour(self) -> Array:
        alpha = self.p.alpha
        c = self.c
        share = self.s.output_share
        by_sector = c.form((c.K_last, share), (c.p, share / alpha), (c.a, share / alpha))
        return by_sector - (self.P + self.W) / alpha - self.L

    def _mean_pq(self, weight: Array) -> Array:
        """The sum of each country's sector price indices, with weights [country, sector]."""
        c = self.c
        return c.on_prices(self.s.demand.origin_share * weight) + c.form((c.inward, weight))

    def _finance(self) -> Array:
        if self.p.markets == "complete":
            return (self.uC - self.P)[:-1] - (self.uC - self.P)[-1]
        rows = (self.Z - self.Y)[:-1]
        holder = np.arange(self.bonds)
        rows[holder, self.c.b] = self.p.ratios.discount
        rows[holder, self.c.b_last] = -1 / self.p.g1
        return rows

    def _pool(self) -> Pool:
        """The sums through which the routes' cost shocks act: inward, outward and on exports."""
        c, s = self.c, self.s
        first = c.tau[0, 0]
        destinations, sectors = s.export_basket
        target = np.empty((3, *s.flows.shape), dtype=int)
        target[0] = c.inward
        target[1] = c.outward[:, None]
        target[2] = c.export[:, None, None]
        weight = np.array([s.demand.origin_share, s.sales_share, destinations * sectors[:, None]])
        return Pool(target.reshape(3, -1) - first, weight.reshape(3, -1), c.tau.size)

    def _observable(self, name: str) -> Array:
        alpha, s = self.p.alpha, self.s
        forms = {
            "Y": lambda: self.Y,
            "C": lambda: self.C,
            "X": lambda: self.X,
            "L": lambda: self.L,
            "EX": lambda: self._IM + self._observable("NX") / s.openness[:, None],  # A.82
            "IM": lambda: self._IM,
            "TFP": lambda: self.Y - alpha * self._observable("K") - (1 - alpha) * self.L,
            "NX": lambda: self.c.form() if self.p.markets == "autarky" else self.Y - self.Z,
            "K": lambda: self.c.form((self.c.K_last, s.output_share)),
            "TOT": self._terms_of_trade,
            "RER": lambda: s.partner_share @ self.P - self.P,
            "P": lambda: self.P - s.demand.gdp @ self.P,
            "GDP": lambda: (
                self.c.form((self.c.a, s.output_share), (self.c.K_last, alpha * s.output_share))
                + (1 - alpha) * self.L
            ),
        }
        return forms[name]()

    @cached_property
    def _IM(self) -> Array:
        s, c = self.s, self.c
        weight = s.trade / s.trade.sum(axis=(0, 2))[:, None]
        costs = c.form((c.inward, s.demand.sector_share / s.openness[:, None]))
        prices = self.e * (c.on_prices(weight) + costs)
        sectors = (self.h - self.e) * self._mean_pq(weight.sum(axis=0))
        return prices + sectors + self.spending - self.P

    def _terms_of_trade(self) -> Array:
        s, c = self.s, self.c
        (origins, imported), (_, exported) = s.import_basket, s.export_basket
        from_abroad = s.trade.sum(axis=0) / s.flows.sum(axis=0)
        costs = np.divide(imported, from_abroad, out=np.zeros_like(imported), where=from_abroad > 0)
        domestic = c.form((c.inward, costs), (c.p, -exported), (c.export, -1.0))
        return c.on_prices(origins * imported) + domestic
