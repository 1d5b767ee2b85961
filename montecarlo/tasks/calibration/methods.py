"""The two methods that turn a panel into trade costs and prices, and the data that they need."""

from dataclasses import dataclass

import numpy as np

from montecarlo.data.loaders.accounts import Accounts
from montecarlo.data.loaders.gravity import read_gravity
from montecarlo.data.loaders.options import TableOptions
from montecarlo.data.panel import Panel
from solvers.interface.arrays import Array
from solvers.interface.errors import InputError, listed, unknown
from solvers.models.ishise import calibration
from sweeps.files import InputFile

METHODS = ("shares", "gravity")
ABSORPTION = ("consumption_usd", "investment_usd", "government_usd")

Fundamentals = tuple[dict[str, Array], list[str]]  # a world file's arrays by key, and notes


def check_options(method: str, theta: float, rho: float, zeros_as: float) -> None:
    """Refuse an unknown method, or values for which the model has no meaning."""
    if method not in METHODS:
        raise InputError(unknown("method", method, METHODS))
    if not -np.inf < theta < 1:
        raise InputError(f"theta must be below 1, not {theta:g}")
    if not 0 < rho < 1:
        raise InputError(f"rho must be between 0 and 1 for costs to deter trade, not {rho:g}")
    if not 0 < zeros_as < np.inf:
        raise InputError(f"--zeros-as must be positive, not {zeros_as:g}")


@dataclass(frozen=True, eq=False)
class GravitySample:
    """The data of a gravity equation."""

    panel: Panel
    regressors: dict[str, Array]  # of Ishise's Table A.1: a cubic in log distance, and dummies
    spending: Array  # nominal, [year, country]
    price_level: Array  # [year, country], with a geometric mean of 1 in each year
    zeros_as: float  # what a zero flow counts as in logarithms
    notes: tuple[str, ...]


def match_shares(panel: Panel, theta: float, rho: float) -> Fundamentals:
    """Reproduce the mean spending shares exactly, after balancing each pair's trade."""
    trade, gdp = _mean_share(panel.trade, panel), _mean_share(panel.gdp, panel)
    balanced = calibration.balance(trade)
    flows = calibration.with_home_spending(balanced, gdp, _mean_share(panel.domestic, panel))
    cost, price = calibration.costs_and_prices(flows, rho)
    weight = calibration.sector_weights(flows, cost, price, theta, rho)

    total = trade.sum(axis=2)
    moved = np.abs(total - total.T).sum() / 4 / total.sum()
    notes = [
        f"Scaling each pair's two directions to their mean reverses {moved:.1%} of trade.",
        *_home_notes(panel, balanced.sum(axis=(0, 2)) / gdp),
    ]
    if count := np.isinf(cost).sum():
        notes.append(f"{count:,} routes have no trade in any year, and so none in the world.")
    if count := (cost < 1).sum():
        notes.append(f"{count:,} trade costs are below 1; kept, so that the shares match.")
    return {"price": price, "sector_weight": weight, "trade_cost": cost}, notes


def estimate_gravity(sample: GravitySample, theta: float, rho: float) -> Fundamentals:
    """Run the estimator of Ishise (2009), appendix A.3, on the flows as they are, unbalanced."""
    panel = sample.panel
    abroad = ~np.eye(len(panel.countries), dtype=bool)[:, :, None]
    trade = np.where(abroad & (panel.trade == 0), sample.zeros_as, panel.trade)
    yearly = zip(trade, sample.spending, panel.domestic, strict=True)
    flows = np.stack([calibration.with_home_spending(*year) for year in yearly])
    shifter = calibration.demand_shifter(sample.spending, sample.price_level, theta)
    regressors = np.stack(list(sample.regressors.values()), axis=-1)
    estimate = calibration.estimate(flows / shifter[:, None, :, None], regressors, theta, rho)
    notes = [f"{estimate.below_one:.1%} of the yearly trade costs came out below 1; set to 1."]
    notes += _minimum_notes(panel, estimate.has_minimum)
    return {"price": estimate.price, "trade_cost": estimate.trade_cost}, notes


def _mean_share(values: Array, panel: Panel) -> Array:
    """The mean over the known years as a share of the panel's GDP, so inflation has no weight."""
    shares = (values.T / panel.gdp.sum(axis=1)).T
    return np.ma.masked_invalid(shares).mean(axis=0).filled(np.nan)


def _home_notes(panel: Panel, import_share: Array) -> list[str]:
    notes = []
    lacking = np.isnan(panel.domestic).all(axis=0)
    if len(panel.sectors) > 1 and lacking.all():
        notes.append("With no domestic flows, a country has the same home share in every sector.")
    elif len(panel.sectors) > 1 and lacking.any():
        cells = listed(f"{panel.countries[i]} {panel.sectors[m]}" for i, m in np.argwhere(lacking))
        notes.append(f"With no domestic flow, {cells} get their country's mean home share.")
    floor = calibration.MIN_HOME_SHARE
    if entrepots := listed(np.compress(import_share > 1 - floor, panel.countries)):
        notes.append(
            f"Imports exceed {1 - floor:.0%} of GDP in {entrepots}. The home share is held at "
            f"{floor:.0%} there, which makes these economies larger than in the data."
        )
    return notes


def _minimum_notes(panel: Panel, has_minimum: Array) -> list[str]:
    if has_minimum.all():
        return []
    note = (
        f"The minimum-distance step has no solution in {(~has_minimum).sum():,} of "
        f"{has_minimum.size:,} sector-years; they are left out of the means."
    )
    if never := listed(np.compress(~has_minimum.any(axis=0), panel.sectors)):
        note += (
            f" It has none in any year for {never}, where home spending sets the levels instead."
        )
    return [note]


def population_shares(panel: Panel, accounts: Accounts) -> tuple[Array, tuple[str, ...]]:
    """Each country's mean share of population over the complete years, and notes."""
    people = panel.variable(accounts, "pop")
    complete = ~np.isnan(people).any(axis=1)
    problem = f"{accounts.name} has a gap in population for {_with_gaps(panel, people)}"
    if not complete.any():
        raise InputError(f"{problem}; fill it in, or choose other --countries or --years")
    shares = people[complete] / people[complete].sum(axis=1, keepdims=True)
    notes = () if complete.all() else (f"{problem}; shares are from the other years.",)
    return shares.mean(axis=0), notes


def gravity_sample(
    panel: Panel, accounts: Accounts, file: InputFile, options: TableOptions, zeros_as: float
) -> GravitySample:
    """Collect the data. Without full absorption or price levels, use GDP or 1 instead."""
    layers = panel.years[-len(panel.trade) :] or (0,)
    gravity, notes = read_gravity(file, layers, panel.countries, options)
    options.check_all_used()
    x = np.log(gravity.pop("distance"))
    regressors = {"log_distance": x, "log_distance_2": x**2, "log_distance_3": x**3, **gravity}
    if (panel.observed & (panel.trade == 0)).any():
        notes.append(f"In logarithms, a zero flow counts as {zeros_as:g} in the unit of trade.")

    def total(names: tuple[str, ...], fallback: Array, otherwise: str) -> Array:
        if absent := [name for name in names if name not in accounts]:
            notes.append(f"{accounts.name} has no {listed(absent)}; {otherwise}.")
            return fallback
        values = np.sum([panel.variable(accounts, name) for name in names], axis=0)
        if gaps := _with_gaps(panel, values):
            notes.append(f"{accounts.name} has gaps in {listed(names)} for {gaps}; {otherwise}.")
            return fallback
        return values

    spending = total(ABSORPTION, panel.gdp, "GDP stands for every country's spending")
    level = total(("price_level",), np.ones_like(panel.gdp), "all price levels are taken as equal")
    relative = level / np.exp(np.log(level).mean(axis=1, keepdims=True))
    return GravitySample(panel, regressors, spending, relative, zeros_as, tuple(notes))


def _with_gaps(panel: Panel, values: Array) -> str:
    return listed(np.compress(np.isnan(values).any(axis=0), panel.countries))
