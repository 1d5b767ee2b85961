"""Reading a user's trade and accounts tables as the EKN model's observations."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from montecarlo.data.countries import aggregates_among
from montecarlo.data.loaders import Accounts, TableOptions
from montecarlo.data.panel import Panel, build_panel
from montecarlo.data.selection import Names, describe_gaps, parse_years, span
from montecarlo.data.sources import read_sources
from solvers.interface.arrays import Array
from solvers.interface.errors import InputError, listed
from solvers.models.ekn.economy import Economy
from sweeps.files import InputFile


@dataclass(frozen=True, eq=False)
class Observations:
    """Consecutive years of data. Arrays are [year, country]."""

    years: tuple[int, ...]
    economy: Economy
    employment: Array | None
    prices: Array | None  # of capital goods, over world spending on services
    gross_trade_gdp: Array  # [year]: the table's own flows, which include intermediate goods
    notes: tuple[str, ...]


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
    options = TableOptions.given({**(columns or {}), **price_column}, select, scale)
    flows, national = read_sources(
        trade, accounts, options, needed, optional=["emp"], requested=[countries]
    )
    options.check_all_used()
    for name, found in ((trade.name, flows.years), (accounts.name, national.years)):
        if not found:
            raise InputError(f"{name} has no column for year, and shocks are yearly changes")
    window = parse_years(years) if years else None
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
