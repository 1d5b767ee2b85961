"""Steady-state spending shares at given prices, and the incomes and prices that balance trade.

Bilateral arrays are [origin j, destination i, sector m]. Prices, costs and incomes are logs.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from solvers import roots
from solvers.arrays import Array
from solvers.errors import SolveFailure
from solvers.models.ishise.world import World

_TOLERANCE = 1e-9  # on Newton's last step, which then leaves its square


def exponent(x: float) -> float:
    """The exponent on prices that goes with the CES exponent `x` on quantities."""
    return x / (x - 1)


@dataclass(frozen=True)
class Index:
    """A CES price index. `level` is common to all, and grows without bound near Cobb-Douglas."""

    share: Array
    price: Array
    level: float


def ces(price: Array, weight: Array, e: float, axis: int) -> Index:
    """(sum weight p**e)**(1/e) in logs; for e = 0, the geometric mean."""
    total = weight.sum(axis, keepdims=True)
    if e == 0:
        return Index(weight / total, (weight / total * price).sum(axis), 0.0)
    power = np.where(weight > 0, e * price, -np.inf)
    top = power.max(axis, keepdims=True)
    pull = weight * np.exp(power - top)
    mass, most = pull.sum(axis, keepdims=True), total.max()
    if abs(e) > 0.01:
        log_mean = np.log(mass / most)
    else:
        excess = (weight * np.expm1(power - top)).sum(axis, keepdims=True)
        log_mean = np.log1p(excess / total) + np.log(total / most)
    return Index(pull / mass, (top + log_mean).squeeze(axis) / e, float(np.log(most)) / e)


@dataclass(frozen=True)
class Geography:
    """What shapes demand, besides prices. An origin weight of zero means no trade."""

    population: Array
    cost: Array
    origin_weight: Array
    sector_weight: Array

    @classmethod
    def of(cls, world: World) -> "Geography":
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
        """A.31 and A.35."""
        origins = ces(price[:, None] + geography.cost, geography.origin_weight, e, axis=0)
        sectors = ces(origins.price, geography.sector_weight, h, axis=1)
        level = origins.level + sectors.level
        return cls(geography, price, e, h, origins.share, sectors.share, sectors.price, level)

    @cached_property
    def share(self) -> Array:
        """Each flow as a share of the destination's spending."""
        return self.origin_share * self.sector_share

    @cached_property
    def gdp(self) -> Array:
        """The shares of world GDP that balance each country's trade (A.139)."""
        balance = self.share.sum(axis=2)
        np.fill_diagonal(balance, 0)
        np.fill_diagonal(balance, -balance.sum(axis=0))
        # One equation is redundant, which leaves room for the shares to sum to one.
        size = np.abs(balance).max()
        try:
            gdp = np.linalg.solve(balance + size, np.full(len(balance), size))
        except np.linalg.LinAlgError:
            gdp = np.zeros(1)
        if not (gdp > 0).all():
            raise SolveFailure("no_steady_state", "no positive incomes balance trade")
        return gdp

    def among(self, kept: Array) -> "Demand":
        """Demand in a smaller world, where what was bought from those left out is made at home."""
        g, pairs, home = self.geography, np.ix_(kept, kept), np.arange(len(kept))
        share, weight = self.origin_share[pairs], g.origin_weight[pairs]
        at_home = share[home, home] + np.delete(self.origin_share, kept, axis=0)[:, kept].sum(
            axis=0
        )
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
    """Find the factor costs Q at which trade balances (A.135); prices are Q less productivity."""
    n = len(productivity)
    abroad = 1 - np.eye(n)[:, :, None]
    population = np.log(geography.population)
    latest: dict[str, Array] = {}

    def imbalance(Q: Array) -> Array:
        demand = Demand.at(geography, Q[:, None] - productivity, e, h)
        income = population + (Q - alpha * demand.P) / (1 - alpha)
        trade = demand.share * abroad * np.exp(income - income.max())[:, None]
        latest.update(s=demand.origin_share, S=demand.share.sum(axis=2).T, trade=trade)
        return np.log(trade.sum(axis=(1, 2)) / trade.sum(axis=(0, 2)))

    def direction(_: Array, gap: Array) -> Array:
        s, S, trade = latest["s"], latest["S"], latest["trade"]
        pairs = trade.sum(axis=2)
        spending = (np.eye(n) - alpha * S) / (1 - alpha) - h * S
        exports = (h - e) * trade.reshape(n, -1) @ s.reshape(n, -1).T + pairs @ spending
        imports = (h - e) * (trade.sum(axis=0) * s).sum(axis=2).T + e * pairs.T
        slope = exports / pairs.sum(axis=1)[:, None] - imports / pairs.sum(axis=0)[:, None]
        # The added one fixes the price level, which the imbalances do not depend on.
        step = np.linalg.solve(slope + e * np.eye(n) - spending + 1, -gap)
        return step / max(1.0, np.abs(step).max())

    Q = roots.newton(imbalance, direction, productivity.mean(axis=1), _TOLERANCE, 200)
    if Q is None:
        raise SolveFailure("no_steady_state", "no wages were found that balance trade")
    return Demand.at(geography, Q[:, None] - productivity, e, h)
