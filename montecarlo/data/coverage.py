"""Choosing the countries of a trade file, and checking that it covers their trade."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from montecarlo.data.countries import aggregates_among, country_code
from montecarlo.data.loaders import Accounts, TradeFlows
from montecarlo.data.loaders.trade import SIDES
from montecarlo.data.selection import Names, choose_countries, comma_list, named_countries, span
from montecarlo.data.tables.column import map_rows
from solvers.interface.arrays import Array
from solvers.interface.errors import InputError


@dataclass(frozen=True, eq=False)
class TradeTotals:
    """Total trade [exporter, importer] among `countries` and, last, all other partners together."""

    countries: tuple[str, ...]
    value: Array
    listed: Array  # whether any row has a value

    @classmethod
    def of(
        cls,
        trade: TradeFlows,
        years: Sequence[int],
        countries: Sequence[str],
        ignored: Sequence[str],
    ) -> "TradeTotals":
        """Sum sectors and average over `years`, without domestic flows or `ignored` labels."""
        others = len(countries)
        size = len(countries) + 2
        position = dict.fromkeys(ignored, others + 1) | {c: k for k, c in enumerate(countries)}
        origin, destination = (
            map_rows(trade.rows[side].array, lambda c: position.get(c, others), np.int32)
            for side in SIDES
        )
        values = trade.rows["value"].to_numpy()
        used = trade.among("year", years) & ~np.isnan(values)
        pair = np.where(used, origin * size + destination, size**2 - 1)
        value, count = (
            np.bincount(pair, weights, size**2).reshape(size, size)[:-1, :-1]
            * (1 - np.eye(size - 1))
            for weights in (values, None)
        )
        return cls(tuple(countries), value / (len(years) if trade.years else 1), count > 0)

    def turnover(self, countries: Sequence[str]) -> Array:
        """The mean of each country's exports and imports."""
        both = (self.value.sum(axis=0) + self.value.sum(axis=1)) / 2
        return both[[self.countries.index(country) for country in countries]]


def choose_world(
    trade: TradeFlows,
    accounts: Accounts,
    requested: Names | None,
    years: Sequence[int],
    notes: list[str],
) -> tuple[tuple[str, ...], TradeTotals]:
    """Choose the countries and total their trade. One without data is dropped, unless named."""
    named = named_countries(requested, trade.countries)
    aggregates = [label for label in aggregates_among(trade.countries) if label not in named]
    chosen = choose_countries(requested, trade.countries, trade.name)
    if aggregates:
        notes.append(
            f"{trade.name}: aggregates and unknown partners are left out: {comma_list(aggregates)}."
        )
    chosen = tuple(country for country in chosen if country not in aggregates)
    gdp = accounts.values("gdp_usd", years or [0], chosen)
    lacking = [c for c, values in zip(chosen, gdp.T, strict=True) if np.isnan(values).all()]
    if lacking:
        problem = f"{accounts.name} has no GDP for {comma_list(lacking)}"
        problem += f" in {span(years)}" if accounts.years else ""
        if named.intersection(lacking) or len(chosen) - len(lacking) < 2:
            raise InputError(f"{problem}; its countries are {comma_list(accounts.countries)}")
        notes.append(f"{problem}; left out.")
    chosen = tuple(country for country in chosen if country not in lacking)
    if len(chosen) < 2:
        only = comma_list(chosen or aggregates)
        raise InputError(f"trade takes at least two countries, but there is only {only}")
    totals = TradeTotals.of(trade.without_overlaps(), years, chosen, aggregates)
    chosen = _drop_non_reporting(trade.name, totals, chosen, named, notes)
    unrecognised = [c for c in chosen if not country_code(c) and c not in named]
    if unrecognised and len(unrecognised) < len(chosen):
        notes.append(
            f"Not known as countries, but kept since both files have them: "
            f"{comma_list(unrecognised)}. If one is a sum of the others, leave it out with "
            "--countries."
        )
    return chosen, totals


def unreported_warning(
    trade: TradeFlows, years: Sequence[int], countries: Sequence[str]
) -> list[str]:
    """Warn of flows that neither side ever reports, so that no mirror can fill them in."""
    never = np.argwhere(~trade.reported(years or trade.years, countries).any(axis=0))
    pairs = [f"{countries[a]} to {countries[b]}" for a, b in never if a != b]
    warning = (
        f"Warning: {trade.name} has no report from either side for {comma_list(pairs)}, so that "
        "trade is unknown, though it counts as zero. Leave such countries out with --countries."
    )
    return [warning] if pairs else []


def _drop_non_reporting(
    name: str, totals: TradeTotals, chosen: tuple[str, ...], named: set[str], notes: list[str]
) -> tuple[str, ...]:
    """Drop the countries that have no row of exports, or no row of imports."""
    n = len(chosen)
    gaps = {
        what: list(np.compress(totals.listed.sum(axis=axis)[:n] == 0, chosen))
        for what, axis in (("exports", 1), ("imports", 0))
    }
    non_reporting = [country for country in chosen if any(country in gap for gap in gaps.values())]
    if not non_reporting:
        return chosen
    problem = f"{name} has " + " and ".join(
        f"no {what} of {comma_list(gap)}" for what, gap in gaps.items() if gap
    )
    within = totals.listed[:n, :n]
    if n > 2 and (within ^ within.T).sum() == n * (n - 1):
        notes.append(f"Warning: {problem}: it lists each pair once. Is that its two-way trade?")
        return chosen
    if named.intersection(non_reporting) or n - len(non_reporting) < 2:
        raise InputError(
            f"{problem}, which is a gap in reporting rather than zero trade. Use a file that has "
            f"the partners' reports too, or add -{',-'.join(non_reporting)} to --countries. If "
            "there really was no trade, add a row of 0"
        )
    notes.append(f"Warning: {problem}, a gap in reporting; left out.")
    return tuple(country for country in chosen if country not in non_reporting)
