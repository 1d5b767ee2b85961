"""From observed trade to the trade costs, prices and sector weights that reproduce it.

Bilateral arrays are [origin, destination, sector]. With e = rho / (rho - 1), a destination spends
on each origin in proportion to (price * trade_cost)**e.
"""

import numpy as np
from scipy.special import logsumexp

from solvers.interface.arrays import Array

MIN_HOME_SHARE = 0.05  # binds for entrepots, whose gross imports exceed their GDP
_MIN_SECTOR_SHARE = 1e-6  # of home spending; keeps the price of an unused sector defined


def balance(trade: Array) -> Array:
    """Scale each pair's two directions to their mean, which keeps its two-way trade.

    A direction with no trade at all takes the sector mix of the opposite one.
    """
    total = trade.sum(axis=2, keepdims=True)
    pattern = np.where(total > 0, trade, trade.swapaxes(0, 1))
    return _shares(pattern, axis=2) * (total + total.swapaxes(0, 1)) / 2


def with_home_spending(trade: Array, gdp: Array, domestic: Array) -> Array:
    """Fill the diagonal of `trade` with GDP less imports, split like domestic[country, sector].

    Where `domestic` is not positive, or is NaN, the sector gets the ratio of domestic sales to
    imports that the country's other sectors have; with none, all get the same home share.
    """
    imports = trade.sum(axis=0)
    total = imports.sum(axis=1)
    home = np.maximum(gdp - total, total * MIN_HOME_SHARE / (1 - MIN_HOME_SHARE))

    known = domestic > 0
    sold, bought = (np.where(known, x, 0).sum(axis=1, keepdims=True) for x in (domestic, imports))
    ratio = np.divide(sold, bought, out=np.ones_like(sold), where=bought > 0)
    mix = np.maximum(_shares(np.where(known, domestic, ratio * imports), axis=1), _MIN_SECTOR_SHARE)

    flows = trade.copy()
    diagonal = np.arange(len(gdp))
    flows[diagonal, diagonal] = home[:, None] * _shares(mix, axis=1)
    return flows


def costs_and_prices(flows: Array, rho: float) -> tuple[Array, Array]:
    """Trade costs and prices at which the origin shares equal those of `flows`.

    Shares fix only trade_cost[j, i] * price[j] / price[i]. Prices are those that leave the log
    costs closest to symmetric, by least squares, with a geometric mean of 1 in each sector.
    """
    with np.errstate(divide="ignore"):
        delivered = np.log(flows / np.einsum("iim->im", flows)) * (rho - 1) / rho
    log_price = np.stack([_symmetrising_prices(d) for d in np.moveaxis(delivered, 2, 0)], axis=1)
    return np.exp(delivered - log_price[:, None] + log_price), np.exp(log_price)


def sector_weights(flows: Array, cost: Array, price: Array, theta: float, rho: float) -> Array:
    """The weights at which the sector shares equal those of `flows`, averaging 1 by country."""
    e, h = rho / (rho - 1), theta / (theta - 1)
    log_index = logsumexp(e * np.log(price[:, None] * cost), axis=0) / e
    weight = flows.sum(axis=0) * np.exp(-h * log_index)
    return weight / weight.mean(axis=1, keepdims=True)


def _symmetrising_prices(delivered: Array) -> Array:
    """Least squares for x[j] - x[i] = (delivered[j, i] - delivered[i, j]) / 2, where finite."""
    two_way = np.isfinite(delivered) & np.isfinite(delivered.T)
    observed = np.where(two_way, delivered, 0)
    laplacian = np.diag(two_way.sum(axis=1)) - two_way
    return np.linalg.lstsq(laplacian, (observed - observed.T).sum(axis=1) / 2, rcond=1e-10)[0]


def _shares(values: Array, axis: int) -> Array:
    total = values.sum(axis=axis, keepdims=True)
    return np.divide(values, total, out=np.zeros_like(values), where=total > 0)
