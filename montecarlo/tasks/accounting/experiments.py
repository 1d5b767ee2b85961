"""From a user's tables to the EKN model's shocks on a parameter grid, and their effects."""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from montecarlo.data.advice import advising
from montecarlo.data.countries import aggregates_among
from montecarlo.data.loaders.accounts import Accounts
from montecarlo.data.loaders.options import TableOptions
from montecarlo.data.loaders.scope import Scope
from montecarlo.data.panel import Panel, build_panel
from montecarlo.data.selection import Names, describe_gaps, parse_years, span
from montecarlo.data.sources import read_sources
from solvers.interface.arrays import Array
from solvers.interface.errors import InputError, SolveFailure, listed
from solvers.models.ekn.backing_out import Shocks, back_out
from solvers.models.ekn.changes import Changes
from solvers.models.ekn.economy import Economy
from sweeps.files import InputFile

MAX_POINTS = 1000
TOLERANCE = 1e-6  # the largest relative gap from the data that recovered shocks may leave
NONE, ALL = "none", "all"  # a counterfactual switches off one shock, or these
_MEANINGS = {
    "T": "technology",
    "phi": "demand for services",
    "chi": "investment efficiency",
    "L": "labour",
    "d": "trade costs",
    ALL: "all shocks",
}


@dataclass(frozen=True, eq=False)
class Observations:
    """Consecutive years of data. Arrays are [year, country]."""

    years: tuple[int, ...]
    economy: Economy
    employment: Array | None
    prices: Array | None  # of capital goods, over world spending on services
    gross_trade_gdp: Array  # [year]: the table's own flows, which include intermediate goods
    notes: tuple[str, ...]


@advising(lambda observations: observations.notes)
def read_observations(
    trade: InputFile,
    accounts: InputFile,
    *,
    years: str | None = None,
    countries: Names | None = None,
    sectors: Names | None = None,
    prices: str | None = None,
    columns: Mapping[str, str] | None = None,
    select: Mapping[str, Names] | None = None,
    scale: Mapping[str, float] | None = None,
) -> Observations:
    """Read trade shares from `trade`, and GDP, investment, `emp` and `prices` from `accounts`."""
    price_column = {"prices": prices} if prices else {}
    needed = ["gdp_usd", "investment_usd", *price_column]
    window = parse_years(years) if years else None
    scope = Scope.of(countries, window, sectors)
    options = TableOptions.given({**(columns or {}), **price_column}, select, scale, scope)
    flows, national = read_sources(
        trade, accounts, options, needed, optional=["emp"], requested=[countries]
    )
    options.check_all_used()
    for name, found in ((trade.name, flows.years), (accounts.name, national.years)):
        if not found:
            raise InputError(f"{name} has no column for year, and shocks are yearly changes")
    panel = build_panel(flows, national, countries=countries, years=window, sectors=sectors)
    if len(panel.years) < 2 or (np.diff(panel.years) != 1).any():
        raise InputError(
            f"shocks need two or more years in a row, but the tables share {span(panel.years)}"
        )

    notes = [*panel.notes]
    investment = _complete(panel, national, "investment_usd")
    _check_investment(panel, accounts.name, investment)
    purchases = _purchases(panel, trade.name, notes)
    numeraire = (panel.gdp - investment).sum(axis=1, keepdims=True)
    counted = {*panel.countries, *aggregates_among(flows.countries)}
    if left_out := [c for c in flows.countries if c not in counted]:
        notes.append(
            f"The countries kept are the whole world: trade with {listed(left_out)} is out."
        )
    return Observations(
        years=panel.years,
        economy=Economy.from_spending(panel.gdp, investment, purchases, panel.countries),
        employment=_employment(panel, national, notes),
        prices=_complete(panel, national, "prices") / numeraire if prices else None,
        gross_trade_gdp=panel.trade.sum(axis=(1, 2, 3)) / panel.gdp.sum(axis=1),
        notes=tuple(notes),
    )


def _purchases(panel: Panel, name: str, notes: list[str]) -> Array:
    """Purchases [year, importer, exporter], summed over sectors and including those at home."""
    at_home = np.nansum(panel.domestic, axis=2)
    if gaps := describe_gaps(at_home == 0, panel.years, panel.countries):
        raise InputError(
            f"{name} has no domestic flow for {gaps}. Trade shares need one: add rows whose "
            "exporter is the importer, with output less exports as their value"
        )
    if np.isnan(panel.domestic).any():
        notes.append("A sector's missing domestic flow counts as zero in its country's total.")
    return panel.trade.sum(axis=3).swapaxes(1, 2) + at_home[..., None] * np.eye(at_home.shape[1])


def _check_investment(panel: Panel, name: str, investment: Array) -> None:
    share = investment / panel.gdp
    if gaps := describe_gaps((share < 0.005) | (share >= 1), panel.years, panel.countries):
        raise InputError(
            f"{name}: investment is under 0.5% of GDP, or more than all of it, for {gaps}; "
            "give both in the same currency and unit"
        )


def _employment(panel: Panel, accounts: Accounts, notes: list[str]) -> Array | None:
    if "emp" not in accounts:
        return None
    employment = panel.variable(accounts, "emp")
    if gaps := describe_gaps(np.isnan(employment), panel.years, panel.countries):
        notes.append(f"{accounts.name} has no employment for {gaps}, so it is used for no country.")
        return None
    return employment


def _complete(panel: Panel, accounts: Accounts, variable: str) -> Array:
    values = panel.variable(accounts, variable)
    if gaps := describe_gaps(np.isnan(values), panel.years, panel.countries):
        raise InputError(
            f"{accounts.name} has no {variable} for {gaps}; choose other --years or --countries"
        )
    return values


@dataclass(frozen=True, eq=False)
class GridResult:
    """The shocks and counterfactuals at one point of the grid, or the `failure` to find them."""

    parameters: Mapping[str, float]
    shocks: Shocks | None = None
    failure: SolveFailure | None = None
    fit: float = math.nan
    counterfactuals: Mapping[str, Economy | SolveFailure] = field(default_factory=dict)

    def failures(self) -> dict[str, SolveFailure]:
        """The failures, by the shock that was switched off."""
        if self.failure:
            return {NONE: self.failure}
        return {k: v for k, v in self.counterfactuals.items() if isinstance(v, SolveFailure)}


def log_change(series: Array) -> Array:
    """The log change since the first year."""
    return np.log(series / series[0])


def parse_grid(lists: Mapping[str, str | None]) -> list[Changes]:
    """A model for each combination of values, such as theta "2,4"; the first values come first."""
    values = {name: _parse_numbers(name, text) for name, text in lists.items() if text is not None}
    count = math.prod(map(len, values.values()))
    if count > MAX_POINTS:
        raise InputError(f"{count:,} combinations of parameters are over the limit, {MAX_POINTS:,}")
    points = itertools.product(*values.values())
    return [Changes(**dict(zip(values, point, strict=True))) for point in points]


def account(model: Changes, data: Observations) -> GridResult:
    """Recover the shocks, check that they reproduce the data, and switch each off in turn."""
    parameters = {name: getattr(model, name) for name in model.parameters}
    try:
        shocks = back_out(model, data.economy, employment=data.employment, prices=data.prices)
        fed_back = shocks.without()
    except SolveFailure as failure:
        return GridResult(parameters, failure=failure)
    fit = _max_error(fed_back, data.economy)
    if not fit < TOLERANCE:
        missed = SolveFailure("path_not_found", f"the shocks miss the data by {fit:.1e}")
        return GridResult(parameters, failure=missed)
    paths: dict[str, Economy | SolveFailure] = {NONE: fed_back}
    for off in (*shocks.changes, ALL):
        try:
            paths[off] = shocks.without(list(shocks.changes) if off == ALL else off)
        except SolveFailure as failure:
            paths[off] = failure
    return GridResult(parameters, shocks, None, fit, paths)


def _parse_numbers(name: str, text: str) -> list[float]:
    try:
        return list(dict.fromkeys(float(item) for item in text.split(",")))
    except ValueError:
        raise InputError(f"{name} must be numbers with commas between, not {text!r}") from None


def _max_error(path: Economy, data: Economy) -> float:
    trades = data.trade_shares > 0
    shares = path.trade_shares[trades] / data.trade_shares[trades]
    return max(np.abs(r - 1).max() for r in (path.Y / data.Y, path.XD / data.XD, shares))


class Findings:
    """Changes in world trade over GDP since the first year, in log points (100 x log)."""

    def __init__(self, data: Observations, results: Sequence[GridResult]) -> None:
        """Raises the first outcome's failure if none has shocks."""
        self.data = data
        self.results = results
        self.solved = [result for result in results if result.shocks]
        if not self.solved and results[0].failure:
            raise results[0].failure
        self.baseline = self.solved[0]
        self.observed = 100 * log_change(data.economy.trade_gdp)
        names = self.baseline.parameters
        self.varied = [name for name in names if len({o.parameters[name] for o in results}) > 1]

    @cached_property
    def labels(self) -> dict[str, str]:
        """The shocks in words, by name. A star marks one that is not identified on its own."""
        joint = {"chi", "d"} if self.data.prices is None else set()
        joint |= {"T"} if self.data.employment is None else set()
        names = [name for name in _MEANINGS if name in self.baseline.counterfactuals]
        return {name: _MEANINGS[name] + ("*" if name in joint else "") for name in names}

    @cached_property
    def identification(self) -> str:
        """The footnote that explains the stars; empty if there are none."""
        no_employment = self.data.employment is None
        if self.data.prices is None:
            A = "T^(1/theta) L^beta_L" if no_employment else "T^(1/theta)"
            return f"* Without prices, these are chi A^alpha and d_ni A_n / A_i, where A = {A}."
        return "* Without employment, this is T L^(theta beta_L)." if no_employment else ""

    @cached_property
    def focus(self) -> int:
        """The position of the year in which trade is furthest from where it began."""
        return 1 + int(np.abs(self.observed[1:]).argmax())

    def effect(self, result: GridResult, off: str) -> Array:
        """The effect of the shock `off` by year: data less counterfactual, or NaN if unsolved."""
        path = result.counterfactuals.get(off)
        trade = log_change(path.trade_gdp) if isinstance(path, Economy) else np.nan
        return self.observed - 100 * trade
