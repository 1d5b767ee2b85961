"""Aggregating countries into regions."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from montecarlo.data.countries import aggregates_among, country_code, country_key, is_remainder
from montecarlo.data.loaders.accounts import Accounts
from montecarlo.data.loaders.trade import SIDES, TradeFlows
from montecarlo.data.selection import Names, choose_countries, comma_list, named_countries, span
from montecarlo.data.sources import check_currencies, check_no_overlap, unreported_warning
from solvers.interface.arrays import Array
from solvers.interface.errors import InputError

REST = "rest"

Regions = Mapping[str, Names]  # name -> members: "AUT+BEL", or a list


def members_of(regions: Regions) -> dict[str, list[str]]:
    """Each region's members as they were typed."""
    members = {}
    for name, given in regions.items():
        items = given.split("+") if isinstance(given, str) else given
        members[name.strip().upper()] = [item.strip() for item in items]
    return members


def with_regions(
    trade: TradeFlows,
    accounts: Accounts,
    regions: Regions,
    countries: Names | None,
    years: Sequence[int] | None,
) -> tuple[TradeFlows, Accounts, tuple[str, ...]]:
    """Replace each region's members by their sum in both tables; also return the new names.

    The member "rest" stands for all that neither `countries` nor another region holds.
    """
    years = [y for y in accounts.years if y in (years or accounts.years)]
    years = [y for y in years if y in trade.years or not trade.years]
    has_gdp = accounts.countries_with_gdp(years or [0])
    traders = sorted(set(trade.countries) - set(trade.aggregates))
    region_of, rest = _named_members(regions, trade)
    incomplete = [c for c in region_of if c not in has_gdp]
    if lacking := [c for c in incomplete if country_code(c) or region_of[c] != rest]:
        raise InputError(
            f"--regions: {accounts.name} lacks GDP for {comma_list(lacking)} in some of "
            f"{span(years) or 'its rows'}; leave it to 'rest', or choose other --years"
        )
    separate = _separate_countries(trade, countries, has_gdp.intersection(traders), region_of)
    if rest:
        region_of |= {c: rest for c in traders if c not in region_of and c not in separate}
    names = tuple(members_of(regions))
    _check_names(names, region_of, trade)

    counted = {c: region for c, region in region_of.items() if c in has_gdp}
    notes = check_no_overlap(trade, [*separate, *region_of])
    if aggregates := [c for c in trade.aggregates if c not in {*separate, *region_of}]:
        notes.append(
            f"{trade.name}: aggregates and unknown partners are left out: {comma_list(aggregates)}."
        )
    unknown = [c for c in traders if region_of.get(c) == rest and not country_code(c)]
    if rest and (unknown := [c for c in unknown if not is_remainder(c)]):
        notes.append(
            f"Warning: {rest} takes {comma_list(unknown)}, not known as countries. If one is a sum "
            "of others, its trade counts twice: leave its rows out with --select."
        )
    if without := [c for c in region_of if c not in has_gdp]:
        notes.append(
            f"{rest} holds the trade of {comma_list(without)}, but {accounts.name} lacks the GDP."
        )
    # A remainder in the trade file, such as ROW, is the countries that it does not list.
    if rest and not all(map(country_code, without)):
        extra = sorted(c for c in has_gdp - set(traders) if country_code(c))
        counted |= dict.fromkeys(extra, rest)
        notes.append(
            f"Instead {rest} gets the GDP of the {len(extra)} countries that only {accounts.name} "
            "has, which is too little unless that file covers the world."
        )
    if empty := [name for name in names if name not in counted.values()]:
        raise InputError(
            f"--regions: {comma_list(empty)} has no member with GDP in {accounts.name}"
        )
    check_currencies(trade, accounts, years or trade.years, [*separate, *region_of, *counted])
    left_out = [c for c in traders if c not in {*separate, *region_of}]
    notes += _omission_notes(trade, years, region_of, left_out)
    notes += unreported_warning(trade, years, [*separate, *region_of])
    summed = _sum_accounts(accounts, counted, years or [0]).with_note(*notes)
    return _sum_trade(trade, region_of, separate), summed, (*separate, *names)


def _named_members(regions: Regions, trade: TradeFlows) -> tuple[dict[str, str], str | None]:
    """Map each named member to its region; also return the region that takes the rest."""
    region_of: dict[str, str] = {}
    rest = None
    for name, items in members_of(regions).items():
        members = [item for item in items if item.lower() != REST]
        if len(members) < len(items):
            if rest:
                raise InputError(f"--regions: both {rest} and {name} take the rest")
            rest = name
        if not members:
            continue
        where = f"--regions {name}: {trade.name}"
        for country in choose_countries(members, trade.countries, where):
            if region_of.setdefault(country, name) != name:
                raise InputError(f"--regions: {country} is in both {region_of[country]} and {name}")
    if len(members_of(regions)) < len(regions):
        raise InputError("--regions: two regions have the same name")
    return region_of, rest


def _separate_countries(
    trade: TradeFlows,
    countries: Names | None,
    complete: set[str],
    region_of: Mapping[str, str],
) -> list[str]:
    """The countries that stay outside every region."""
    chosen = choose_countries(countries, trade.countries, trade.name)
    named = named_countries(countries, trade.countries)
    if twice := sorted(named.intersection(region_of)):
        raise InputError(f"{comma_list(twice)} cannot be both in --countries and in a region")
    return [c for c in chosen if c in named or (c in complete and c not in region_of)]


def _check_names(names: Sequence[str], region_of: Mapping[str, str], trade: TradeFlows) -> None:
    others = {country_key(c): c for c in trade.countries if c not in region_of}
    for name in names:
        if (other := others.get(country_key(name))) and not aggregates_among([other, *region_of]):
            raise InputError(f"--regions: {name} would be taken for {other}; choose another name")


def _omission_notes(
    trade: TradeFlows, years: Sequence[int], region_of: Mapping[str, str], out: Sequence[str]
) -> list[str]:
    """Notes on what the sums leave out."""
    rows = trade.rows[trade.among("year", years or trade.years) & ~_is_domestic(trade.rows)]
    empty = rows["value"].isna()
    sellers, buyers = (set(rows[side][~empty].unique()) for side in SIDES)
    non_reporting = [country for country in region_of if country not in sellers & buyers]
    unknown = (empty & (rows["exporter"].isin(region_of) | rows["importer"].isin(region_of))).sum()
    notes = [f"In no region, and left out: {comma_list(out)}."] if out else []
    if non_reporting:
        notes.append(
            f"Warning: {trade.name} has no exports, or no imports, of {comma_list(non_reporting)}, "
            "so the trade of their regions is too small."
        )
    if unknown:
        notes.append(f"{trade.name}: {unknown:,} missing flows add nothing to their regions' sums.")
    return notes


def _sum_trade(
    trade: TradeFlows, region_of: Mapping[str, str], separate: Sequence[str]
) -> TradeFlows:
    """Sum trade by region. A region keeps a domestic flow only if all its members have one."""
    # A label that only shares a region's name must not be added to it.
    taken = [c for c in trade.countries if c in region_of or c not in region_of.values()]
    taken = [c for c in taken if c in region_of or c in separate or c not in trade.aggregates]
    rows = trade.rows[trade.among("exporter", taken) & trade.among("importer", taken)]
    selling_at_home = set(rows["exporter"][_is_domestic(rows) & (rows["value"] > 0)].unique())
    partial = {region for country, region in region_of.items() if country not in selling_at_home}
    merged = replace(trade, rows=rows).renamed(lambda country: region_of.get(country, country))
    kept = merged.rows[~(_is_domestic(merged.rows) & merged.among("exporter", partial))]
    kept = kept.assign(**{side: kept[side].cat.remove_unused_categories() for side in SIDES})
    return replace(merged, rows=kept).summed()


def _is_domestic(rows: pd.DataFrame) -> Array:
    return rows["exporter"].array == rows["importer"].array


def _sum_accounts(
    accounts: Accounts, region_of: Mapping[str, str], years: Sequence[int]
) -> Accounts:
    """Sum by region; missing if any member's value is. The price level deflates summed GDP."""
    members, names = list(region_of), list(dict.fromkeys(region_of.values()))
    inside = np.array([[region_of[member] == name for name in names] for member in members])

    def total(values: Array) -> Array:
        return np.where(inside, values[:, :, None], 0).sum(axis=1)

    keys = pd.MultiIndex.from_product([years, names], names=["year", "country"]).to_frame()
    gdp = accounts.values("gdp_usd", years, members)
    summed = {}
    for variable, rows in accounts.rows.items():
        values = accounts.values(variable, years, members)
        sums = total(gdp) / total(gdp / values) if variable == "price_level" else total(values)
        added = keys.assign(value=sums.ravel(), currency="")[rows.columns].reset_index(drop=True)
        summed[variable] = pd.concat([rows[~rows["country"].isin([*members, *names])], added])
    return replace(accounts, rows=summed)
