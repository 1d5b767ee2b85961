"""The two-step estimator of trade costs and prices: Ishise (2009), appendix A.3.

For each sector and year, y[j, i] is the log of j's exports to i over i's demand shifter, and

    y[j, i] = Gamma[j] + Lambda[i] + nu + x[j, i] beta + error.

Fixed effects give Gamma and Lambda up to a constant each. The second step sets the two constants
from the condition that trade within a country is free.
"""

from dataclasses import dataclass

import numpy as np

from solvers.interface.arrays import Array
from solvers.interface.errors import InputError

MIN_COUNTRIES = 6  # with fewer, the fixed effects absorb symmetric regressors
_RANK_TOLERANCE = 1e-9  # what the fixed effects leave of a standardised regressor that they span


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
