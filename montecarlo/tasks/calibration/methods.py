"""The ways from a panel to trade costs and prices."""

from dataclasses import dataclass

import numpy as np

from montecarlo.data.panel import Panel
from montecarlo.data.selection import comma_list
from montecarlo.tasks.calibration.economy import GravitySample
from solvers.interface.arrays import Array
from solvers.interface.errors import InputError, unknown
from solvers.models.ishise import calibration, estimator

METHODS = ("shares", "gravity")


@dataclass(frozen=True)
class MethodOptions:
    """The method and its parameters."""

    method: str
    theta: float
    rho: float
    zeros_as: float

    def __post_init__(self) -> None:
        if self.method not in METHODS:
            raise InputError(unknown("method", self.method, METHODS))
        if not -np.inf < self.theta < 1:
            raise InputError(f"theta must be below 1, not {self.theta:g}")
        if not 0 < self.rho < 1:
            raise InputError(
                f"rho must be between 0 and 1 for costs to deter trade, not {self.rho:g}"
            )
        if not 0 < self.zeros_as < np.inf:
            raise InputError(f"--zeros-as must be positive, not {self.zeros_as:g}")


@dataclass(frozen=True, eq=False)
class Fundamentals:
    """The arrays of a world file, under their keys, and notes on how they came about."""

    arrays: dict[str, Array]
    notes: tuple[str, ...]


def match_shares(panel: Panel, settings: MethodOptions) -> Fundamentals:
    """Reproduce the mean spending shares exactly, after balancing each pair's trade."""
    trade, gdp = _mean_share(panel.trade, panel), _mean_share(panel.gdp, panel)
    balanced = calibration.balance(trade)
    flows = calibration.with_home_spending(balanced, gdp, _mean_share(panel.domestic, panel))
    cost, price = calibration.costs_and_prices(flows, settings.rho)
    weight = calibration.sector_weights(flows, cost, price, settings.theta, settings.rho)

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
    return Fundamentals({"price": price, "sector_weight": weight, "trade_cost": cost}, tuple(notes))


def estimate_gravity(sample: GravitySample, settings: MethodOptions) -> Fundamentals:
    """Run the appendix's estimator on the flows as they are, unbalanced."""
    panel, theta, rho = sample.panel, settings.theta, settings.rho
    abroad = ~np.eye(len(panel.countries), dtype=bool)[:, :, None]
    trade = np.where(abroad & (panel.trade == 0), sample.zeros_as, panel.trade)
    yearly = zip(trade, sample.spending, panel.domestic, strict=True)
    flows = np.stack([calibration.with_home_spending(*year) for year in yearly])
    shifter = estimator.demand_shifter(sample.spending, sample.price_level, theta)
    regressors = np.stack(list(sample.gravity.regressors.values()), axis=-1)
    estimate = estimator.estimate(flows / shifter[:, None, :, None], regressors, theta, rho)
    notes = [f"{estimate.below_one:.1%} of the yearly trade costs came out below 1; set to 1."]
    notes += _minimum_notes(panel, estimate.has_minimum)
    return Fundamentals({"price": estimate.price, "trade_cost": estimate.trade_cost}, tuple(notes))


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
        cells = comma_list(
            f"{panel.countries[i]} {panel.sectors[m]}" for i, m in np.argwhere(lacking)
        )
        notes.append(f"With no domestic flow, {cells} get their country's mean home share.")
    floor = calibration.MIN_HOME_SHARE
    if entrepots := comma_list(np.compress(import_share > 1 - floor, panel.countries)):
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
    if never := comma_list(np.compress(~has_minimum.any(axis=0), panel.sectors)):
        note += (
            f" It has none in any year for {never}, where home spending sets the levels instead."
        )
    return [note]
