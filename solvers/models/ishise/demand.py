"""Steady-state spending shares at given prices, and the incomes and prices that balance trade.

Bilateral arrays are [origin j, destination i, sector m]. Prices, costs and incomes are logs.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from solvers.expressions.implicit import symbolic_root
from solvers.expressions.symbolic import is_symbolic
from solvers.interface.arrays import Array
from solvers.interface.errors import SolveFailure
from solvers.models.ishise.world import IshiseWorld
from solvers.numerics.linear_algebra import solve
from solvers.numerics.newton import StoppingRule, newton_single

_NEAR_COBB_DOUGLAS = 0.01
_STOP = StoppingRule(tolerance=1e-7, max_iterations=200)  # the error left is the last step's square


def exponent(x: float) -> float:
    """The exponent on prices that is dual to the CES exponent `x` on quantities."""
    return x / (x - 1)


@dataclass(frozen=True)
class PriceIndex:
    """A CES price index. `level` is common to all, and grows without bound near Cobb-Douglas."""

    share: Array
    price: Array
    level: float


def index_and_shares(price: Array, weight: Array, e: float, axis: int) -> PriceIndex:
    """The log price index (sum weight p**e)**(1/e), and spending shares; e = 0 is Cobb-Douglas."""
    power = np.where(weight, e * price, -np.inf)
    top = power.max(axis, keepdims=True)
    terms = weight * np.exp(power - top)
    total_terms = terms.sum(axis, keepdims=True)
    share = terms / total_terms
    if abs(e) > _NEAR_COBB_DOUGLAS:
        return PriceIndex(share, (top + np.log(total_terms)).squeeze(axis) / e, 0.0)
    if e == 0:
        return PriceIndex(share, (share * price).sum(axis), 0.0)
    total = weight.sum(axis, keepdims=True)
    excess = (weight * np.expm1(power - top)).sum(axis, keepdims=True)
    log_mean = np.log1p(excess / total) + np.log(total / total.max())
    return PriceIndex(share, (top + log_mean).squeeze(axis) / e, float(np.log(total.max())) / e)


@dataclass(frozen=True)
class Geography:
    """What shapes demand, besides prices. An origin weight of zero means no trade."""

    population: Array
    cost: Array
    origin_weight: Array
    sector_weight: Array

    @classmethod
    def of(cls, world: IshiseWorld) -> "Geography":
        """The world as its file gives it."""
        trades = np.isfinite(world.trade_cost)
        cost = np.log(np.where(trades, world.trade_cost, 1.0))
        return cls(world.population, cost, trades.astype(float), world.sector_weight)


@dataclass(frozen=True)
class Demand:
    """Spending at the producer prices `price` [origin, sector], with exponents e and h."""

    geography: Geography
    price: Array
    e: float  # across origins
    h: float  # across sectors
    origin_share: Array
    sector_share: Array
    P: Array
    level: float

    @classmethod
    def at(cls, geography: Geography, price: Array, e: float, h: float) -> "Demand":
        """Compute the price indices and the spending shares (equations A.31 and A.35)."""
        origins = index_and_shares(
            price[:, None] + geography.cost, geography.origin_weight, e, axis=0
        )
        sectors = index_and_shares(origins.price, geography.sector_weight, h, axis=1)
        level = origins.level + sectors.level
        return cls(geography, price, e, h, origins.share, sectors.share, sectors.price, level)

    @cached_property
    def share(self) -> Array:
        """Each flow as a share of the destination's spending."""
        return self.origin_share * self.sector_share

    @cached_property
    def gdp(self) -> Array:
        """The shares of world GDP that balance each country's trade (A.139)."""
        n = len(self.price)
        bought = self.share.sum(axis=2) * (1 - np.eye(n))
        balance = bought - np.eye(n) * bought.sum(axis=0)
        # One equation is redundant, which leaves room for the shares to sum to one.
        size = np.abs(balance).ravel().max()
        if is_symbolic(balance):
            gdp = symbolic_root(lambda x: (balance + size) @ x - size, np.full(n, 1 / n))
        else:
            gdp = solve(balance + size, np.full((n, 1), size))[:, 0]
        if not gdp.min() > 0:
            raise SolveFailure("no_steady_state", "no positive incomes balance trade")
        return gdp

    def among(self, kept: Array) -> "Demand":
        """Demand in a smaller world, where what was bought from those left out is made at home."""
        g = self.geography
        pairs = np.ix_(kept, kept)
        home = np.arange(len(kept))
        share, weight = self.origin_share[pairs], g.origin_weight[pairs]
        from_others = np.delete(self.origin_share, kept, axis=0)[:, kept].sum(axis=0)
        at_home = share[home, home] + from_others
        weight[home, home] *= at_home / share[home, home]
        share[home, home] = at_home
        smaller = Geography(g.population[kept], g.cost[pairs], weight, g.sector_weight[kept])
        return replace(
            self,
            geography=smaller,
            price=self.price[kept],
            origin_share=share,
            sector_share=self.sector_share[kept],
            P=self.P[kept],
        )


def clear_markets(
    geography: Geography, productivity: Array, e: float, h: float, alpha: float
) -> Demand:
    """Solve exports = imports (A.135) for the factor costs Q, by Newton's method.

    Prices are Q less productivity, and all are in logs.
    """
    n = len(productivity)
    eye = np.eye(n)
    abroad = 1 - eye[:, :, None]
    population = np.log(geography.population)
    latest: list[Any] = []  # what `direction` needs of the last point that `imbalance` saw

    def imbalance(Q: Array) -> Array:
        demand = Demand.at(geography, Q[:, None] - productivity, e, h)
        income = population + (Q - alpha * demand.P) / (1 - alpha)
        trade = demand.share * abroad * np.exp(income - income.max())[:, None]
        pairs = trade.sum(axis=2)
        latest[:] = demand, trade, pairs, pairs.sum(axis=1), pairs.sum(axis=0)
        return np.log(latest[-2] / latest[-1])

    def direction(_: Array, gap: Array) -> Array:
        demand, trade, pairs, EX, IM = latest
        s, S = demand.origin_share, demand.share.sum(axis=2).T
        spending = (eye - alpha * S) / (1 - alpha) - h * S
        exports = (h - e) * trade.reshape(n, -1) @ s.reshape(n, -1).T + pairs @ spending
        imports = (h - e) * (trade.sum(axis=0) * s).sum(axis=2).T + e * pairs.T
        slope = exports / EX[:, None] - imports / IM[:, None]
        # The added one fixes the price level, which the imbalances do not depend on.
        step = solve(slope + e * eye - spending + 1, -gap[:, None])[:, 0]
        return step / max(1.0, np.abs(step).max())

    start = productivity.mean(axis=1)
    Q: Array | None
    if is_symbolic(geography.cost, productivity, e, h, alpha):
        Q = symbolic_root(lambda Q: imbalance(Q) + (Q - start).sum(), start)
    else:
        Q = newton_single(imbalance, direction, start, _STOP)
    if Q is None or not np.isfinite(Q.sum()):
        raise SolveFailure("no_steady_state", "no wages were found that balance trade")
    return Demand.at(geography, Q[:, None] - productivity, e, h)
