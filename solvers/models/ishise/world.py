"""The world file: countries, sectors, trade costs, and productivities or prices."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse.csgraph import connected_components

import solvers.models.worlds as worlds
from solvers.interface.arrays import Array
from solvers.interface.errors import InputError, listed, unknown


@dataclass(frozen=True, eq=False)
class IshiseWorld:
    """A world's exogenous data. Bilateral arrays are [origin, destination, sector]."""

    countries: tuple[str, ...]
    sectors: tuple[str, ...]
    core: tuple[str, ...]
    population: Array
    trade_cost: Array  # infinite where there is no trade
    sector_weight: Array
    productivity: Array | None
    price: Array | None
    theta: float | None  # the exponents at which it was calibrated
    rho: float | None

    @classmethod
    def from_json(cls, data: Mapping[str, Any]) -> "IshiseWorld":
        """Check and convert a world file's content; a trade cost of null means no trade."""
        worlds.check_keys(data, cls.__dataclass_fields__)
        countries, sectors = worlds.names(data, "countries"), worlds.names(data, "sectors")
        n, m = len(countries), len(sectors)
        if n < 2:
            raise InputError("a world needs at least two countries")
        worlds.check_size(n, m)
        if ("price" in data) == ("productivity" in data):
            raise InputError("give either productivity or price, not both or neither")
        core = worlds.names(data, "core") if "core" in data else countries
        for country in core:
            if country not in countries:
                raise InputError(f"core: {unknown('country', country, countries)}")

        def by_sector(key: str) -> Array | None:
            return worlds.positive(data, key, countries=n, sectors=m) if key in data else None

        weight = by_sector("sector_weight")
        return cls(
            countries=countries,
            sectors=sectors,
            core=core,
            population=worlds.positive(data, "population", countries=n),
            trade_cost=_trade_cost(data, countries, m),
            sector_weight=np.ones((n, m)) if weight is None else weight,
            productivity=by_sector("productivity"),
            price=by_sector("price"),
            theta=_exponent(data, "theta"),
            rho=_exponent(data, "rho"),
        )


def _exponent(data: Mapping[str, Any], key: str) -> float | None:
    if data.get(key) is None:
        return None
    value = float(worlds.numbers(data, key))
    if not -np.inf < value < 1:
        raise InputError(f"{key} must be below 1")
    return value


def _trade_cost(data: Mapping[str, Any], countries: tuple[str, ...], m: int) -> Array:
    n = len(countries)
    cost = worlds.numbers(data, "trade_cost", origins=n, destinations=n, sectors=m)
    cost[np.isnan(cost)] = np.inf
    worlds.require(cost > 0, "trade_cost", "positive, or null for no trade")
    abroad = ~np.eye(n, dtype=bool)[:, :, None]
    worlds.require(abroad | (cost == 1), "trade_cost", "1, since it is domestic")
    check_connected(np.isfinite(cost).sum(axis=2) > 0, countries)
    return cost


def check_connected(sells_to: Array, countries: tuple[str, ...]) -> None:
    """Refuse a world that trade does not tie together: its relative prices are undetermined."""
    if sells_to.all():
        return
    count, group = connected_components(sells_to, connection="strong")
    if count > 1:
        smallest = np.bincount(group).argmin()
        apart = listed(np.compress(group == smallest, countries), last=", ")
        raise InputError(f"{apart} must both export to and import from the other countries")
