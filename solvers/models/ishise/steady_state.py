"""From a world and the parameters to the steady state: its shares, ratios and levels."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from solvers.interface.arrays import Array
from solvers.models.ishise.demand import (
    Demand,
    Geography,
    clear_markets,
    exponent,
    index_and_shares,
)
from solvers.models.ishise.parameters import IshiseParams
from solvers.models.ishise.world import IshiseWorld, check_connected


class SteadyState:
    """The steady state of a draw. Bilateral arrays are [origin j, destination i, sector m]."""

    def __init__(self, p: IshiseParams) -> None:
        world, self._alpha = p.world, p.alpha
        e, h = exponent(p.rho), exponent(p.theta)
        demand = _calibrated_demand(world, p.theta, p.rho, p.alpha)
        # Unit cost is P Y**(1 - alpha) times this, with Y GDP per head.
        r = p.ratios
        self._log_unit_cost = p.alpha * np.log(r.R / p.alpha) - (1 - p.alpha) * np.log(r.L)
        kept = _countries_kept(world, demand, p.rest_of_world)
        self.countries = tuple(world.countries[i] for i in kept)
        # Productivity is known only if the file gives it; else GDP per head is 1 in one country.
        self._productivity = None if world.productivity is None else np.log(world.productivity)
        if len(kept) < len(world.countries):
            demand = demand.among(kept)
            self._productivity = None
            check_connected(demand.share.sum(axis=2) > 0, self.countries)
        self.demand = demand

        if p.geography != "calibrated":
            core = [self.countries.index(country) for country in world.core]
            equalised = _equalised(demand.geography, p.geography, core, p.common_cost)
            self._clear_markets(equalised, 0 * demand.price, demand.e, demand.h)
        if p.hold == "costs" and (e, h) != (demand.e, demand.h):
            self._clear_markets(self.demand.geography, self.log_productivity(), e, h)
        self.demand.gdp  # noqa: B018  (a trace must meet its roots before the equations)

    def _clear_markets(self, geography: Geography, productivity: Array, e: float, h: float) -> None:
        self.demand = clear_markets(geography, productivity, e, h, self._alpha)
        self._productivity = productivity

    def _log_Y(self) -> Array:
        d = self.demand
        if self._productivity is None:
            per_head = np.log(d.gdp / d.geography.population) - d.P
            return per_head - per_head[0]
        Q = d.price[:, 0] + self._productivity[:, 0]
        return (Q - d.P - d.level - self._log_unit_cost) / (1 - self._alpha)

    def log_productivity(self) -> Array:
        """Log productivity [country, sector], as the file gives it or prices imply (A.119)."""
        if self._productivity is not None:
            return self._productivity
        d = self.demand
        Q = d.P + d.level + self._log_unit_cost + (1 - self._alpha) * self._log_Y()
        return Q[:, None] - d.price

    @property
    def Y(self) -> Array:
        """Real GDP per head."""
        with np.errstate(over="ignore"):  # levels diverge as theta or rho nears zero
            return np.exp(self._log_Y())

    @property
    def P(self) -> Array:
        """Price levels; the last country's is one."""
        return np.exp(self.demand.P - self.demand.P[-1])

    @cached_property
    def flows(self) -> Array:
        """Nominal flows as shares of world GDP."""
        return self.demand.share * self.demand.gdp[:, None]

    @cached_property
    def trade(self) -> Array:
        """The flows that cross a border."""
        return self.flows * (1 - np.eye(len(self.countries))[:, :, None])

    @cached_property
    def openness(self) -> Array:
        """Imports, and so exports, over GDP."""
        return self.trade.sum(axis=(0, 2)) / self.demand.gdp

    @cached_property
    def sales_share(self) -> Array:
        """Each flow as a share of the sales of the origin's sector."""
        return self.flows / self.flows.sum(axis=1, keepdims=True)

    @cached_property
    def output_share(self) -> Array:
        """Each sector's share of GDP, and so of capital and labour, as [country, sector]."""
        sales = self.flows.sum(axis=1)
        return sales / sales.sum(axis=1, keepdims=True)

    @cached_property
    def partner_share(self) -> Array:
        """Each partner's share of a country's two-way trade, as [country, partner]."""
        trade = self.trade.sum(axis=2)
        return (trade + trade.T) / (trade + trade.T).sum(axis=1, keepdims=True)

    @cached_property
    def import_basket(self) -> tuple[Array, Array]:
        """The weights of origins, and of sectors, in the import price index (A.50)."""
        return self._basket(axis=0)

    @cached_property
    def export_basket(self) -> tuple[Array, Array]:
        """The weights of destinations, and of sectors, in the export price index (A.49)."""
        return self._basket(axis=1)

    def _basket(self, axis: int) -> tuple[Array, Array]:
        d, g = self.demand, self.demand.geography
        home = np.eye(len(self.countries))[:, :, None]
        weight = g.origin_weight * (1 - home)
        traded = weight.sum(axis, keepdims=True) > 0
        # An untraded sector gets no weight; the home good only stands in to keep its index finite.
        delivered = d.price[:, None] + g.cost
        partners = index_and_shares(delivered, np.where(traded, weight, home), d.e, axis)
        sector_weight = g.sector_weight * traded.squeeze(axis)
        sectors = index_and_shares(partners.price, sector_weight, d.h, axis=1)
        return partners.share, sectors.share


def world_flows(world: IshiseWorld, theta: float, rho: float, alpha: float = 0.36) -> Array:
    """The whole world's flows as shares of its GDP. The file's `theta` and `rho` come first."""
    demand = _calibrated_demand(world, theta, rho, alpha)
    return demand.share * demand.gdp[:, None]


def _calibrated_demand(world: IshiseWorld, theta: float, rho: float, alpha: float) -> Demand:
    e = exponent(rho if world.rho is None else world.rho)
    h = exponent(theta if world.theta is None else world.theta)
    if world.productivity is not None:
        return clear_markets(Geography.of(world), np.log(world.productivity), e, h, alpha)
    assert world.price is not None
    return Demand.at(Geography.of(world), np.log(world.price), e, h)


def _countries_kept(world: IshiseWorld, demand: Demand, others: int) -> Array:
    """The positions of the core and the largest other countries, in the file's order."""
    if len(world.core) + others == len(world.countries):
        return np.arange(len(world.countries))
    rank = np.where(np.isin(world.countries, world.core), np.inf, demand.gdp)
    return np.sort(np.argsort(-rank, kind="stable")[: len(world.core) + others])


def _equalised(g: Geography, case: str, core: list[int], common: float | None) -> Geography:
    """Table A.2's counterfactual worlds, in which tastes and productivities are alike.

    A pair's cost is the geometric mean of its two directions, which is the part that does not
    depend on how a calibration splits shares between prices and costs.
    """
    n, _, m = g.cost.shape
    cost = (g.cost + g.cost.transpose(1, 0, 2)) / 2
    weight = g.origin_weight * (g.origin_weight.transpose(1, 0, 2) > 0)
    g = Geography(g.population, cost, weight, np.ones((n, m)))
    if case != "same-population":
        abroad = np.ones((n, n, m)) - np.eye(n)[:, :, None]
        among = np.ix_(core, core) if len(core) > 1 else ...
        mean = common or np.exp(cost[among][(abroad * weight)[among] > 0]).mean()
        g = replace(g, cost=np.log(mean) * abroad, origin_weight=np.ones((n, n, m)))
    return g if case == "same-costs" else replace(g, population=np.ones(n))


class WithSteadyState(IshiseParams):
    """Parameters with their steady state, around which the equations are written."""

    @cached_property
    def steady(self) -> SteadyState:
        """Steady-state flows, shares and levels."""
        with np.errstate(all="ignore"):
            return SteadyState(self)
