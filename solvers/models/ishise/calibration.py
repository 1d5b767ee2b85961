"""From observed trade to trade costs, prices and sector weights, in two ways.

Bilateral arrays are [origin, destination, sector]. With e = rho / (rho - 1), a destination spends
on each origin in proportion to (price * trade_cost)**e. `costs_and_prices` inverts that exactly.

`estimate` is the two-step estimator of Ishise (2009), appendix A.3. For each sector and year,
y[j, i] is the log of j's exports to i over i's demand shifter, and

    y[j, i] = Gamma[j] + Lambda[i] + nu + x[j, i] beta + error.

Fixed effects give Gamma and Lambda up to a constant each. The second step sets the two constants
from the condition that trade within a country is free.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import logsumexp

from solvers.interface.arrays import Array
from solvers.interface.errors import InputError

MIN_HOME_SHARE = 0.05  # binds for entrepots, whose gross imports exceed their GDP
_MIN_SECTOR_SHARE = 1e-6  # of home spending; keeps the price of an unused sector defined
MIN_COUNTRIES = 6  # with fewer, the fixed effects absorb symmetric regressors
_RANK_TOLERANCE = 1e-9  # what the fixed effects leave of a standardised regressor that they span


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


@dataclass(frozen=True, eq=False)
class GravityEstimate:
    """Trade costs and prices averaged over the years, with diagnostics."""

    trade_cost: Array  # [origin, destination, sector]
    price: Array  # [country, sector]
    has_minimum: Array  # [year, sector]: whether (A.9) has a solution
    below_one: float  # the share of yearly trade costs that were raised to 1


def demand_shifter(spending: Array, price_level: Array, theta: float) -> Array:
    """The importer's demand shifter pi Z P**(1 / (1 - theta)), from nominal spending pi Z P."""
    return spending * price_level ** (theta / (1 - theta))


def estimate(flows: Array, regressors: Array, theta: float, rho: float) -> GravityEstimate:
    """Estimate from positive flows[year, origin, destination, sector] over the demand shifter.

    `regressors` is [year, origin, destination, regressor]. Years in which (A.9) has no solution
    are left out of a sector's means. Only if that leaves none is the diagonal of `flows` used:
    home spending then sets the two constants.
    """
    n = flows.shape[1]
    _check_identified(n, theta, rho)
    kappa = theta * (1 - rho) / (theta - rho)
    effects = [fixed_effects(y, x) for y, x in zip(np.log(flows), regressors, strict=True)]
    gamma, lambda_ = (np.stack(effect) for effect in zip(*effects, strict=True))

    # (A.6) reads: a * domestic + imports = b * total, where a = exp(Gamma_bar + Lambda_bar) and
    # b = exp(kappa * Lambda_bar).
    domestic, total = np.exp(gamma + lambda_), np.exp(kappa * lambda_)
    home = np.einsum("tiim->tim", flows)
    abroad = ~np.eye(n, dtype=bool)[:, :, None]
    imports = (flows * abroad).sum(axis=1)
    a, b = minimum_distance(domestic, total, imports)
    has_minimum = (a > 0) & (b > 0)
    a = np.where(has_minimum, a, _geometric_mean(home / domestic))
    b = np.where(has_minimum, b, _geometric_mean((home + imports) / total))
    used = has_minimum | ~has_minimum.any(axis=0)

    power = (rho - 1) / rho
    frictionless = a[:, None, None] * np.exp(gamma[:, :, None] + lambda_[:, None])
    cost = np.where(abroad, (flows / frictionless) ** power, 1)  # (A.11)
    log_price = power * (gamma + (np.log(a) - np.log(b) / kappa)[:, None])  # (A.12)
    below_one = ((cost < 1) * used[:, None, None]).sum() / (used.sum() * n * (n - 1))
    weight = used / used.sum(axis=0)
    return GravityEstimate(
        trade_cost=np.where(abroad, np.einsum("tjim,tm->jim", np.maximum(cost, 1), weight), 1),
        price=np.einsum("tjm,tm->jm", np.exp(log_price - log_price.mean()), weight),
        has_minimum=has_minimum,
        below_one=float(below_one),
    )


def fixed_effects(y: Array, regressors: Array) -> tuple[Array, Array]:
    """Exporter and importer effects [country, sector] of y[origin, destination, sector], by OLS.

    Each sector has its own coefficients on regressors[origin, destination, regressor]. Domestic
    flows are left out, and both sets of effects have mean zero.
    """
    n = len(y)
    origin, destination = np.nonzero(~np.eye(n, dtype=bool))
    dummies = np.hstack([np.eye(n)[origin], np.eye(n)[destination]])
    project = np.linalg.pinv(dummies.T @ dummies, rcond=_RANK_TOLERANCE, hermitian=True) @ dummies.T

    x = regressors[origin, destination]
    outcome = y[origin, destination]
    x = x[:, np.ptp(x, axis=0) > 0]
    x = (x - x.mean(axis=0)) / x.std(axis=0)
    within = x - dummies @ (project @ x)
    free = within.std(axis=0) > _RANK_TOLERANCE
    beta = np.linalg.lstsq(within[:, free], outcome, rcond=_RANK_TOLERANCE)[0]

    exporter, importer = np.split(project @ (outcome - x[:, free] @ beta), 2)
    return exporter - exporter.mean(axis=0), importer - importer.mean(axis=0)


def minimum_distance(domestic: Array, total: Array, imports: Array) -> tuple[Array, Array]:
    """The a and b [year, sector] that minimise the sum of (imports + a domestic - b total)**2.

    This is (A.7)-(A.9) on arrays [year, country, sector]. It is linear in a and b, so it needs no
    search. Both stand for exponentials: unless both are positive, (A.9) has no solution.
    """
    design = np.stack([-domestic, total], axis=-1).swapaxes(1, 2)
    a, b = np.einsum("tmki,tim->ktm", np.linalg.pinv(design), imports)
    return a, b


def _geometric_mean(by_country: Array) -> Array:
    return np.exp(np.log(by_country).mean(axis=1))


def _check_identified(n: int, theta: float, rho: float) -> None:
    if n < MIN_COUNTRIES:
        raise InputError(f"the gravity estimator needs {MIN_COUNTRIES} countries, not {n}")
    if theta in (0, rho):
        raise InputError("the gravity estimator cannot identify prices if theta is 0 or equals rho")
