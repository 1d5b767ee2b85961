"""Regions as sums of countries."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from montecarlo.data.agreement import check_currencies
from montecarlo.data.countries import aggregates_among, country_code, country_key
from montecarlo.data.coverage import unreported
from montecarlo.data.loaders import Accounts, Trade
from montecarlo.data.loaders.flows import SIDES
from montecarlo.data.selection import Names, choose_countries, listing, named_countries, span
from solvers.interface.arrays import Array
from solvers.interface.errors import InputError

REST = "rest"

Regions = Mapping[str, Names]  # name -> members: "AUT+BEL", or a list


def members_of(regions: Regions) -> dict[str, list[str]]:
    """Each region's members as they were typed."""
    return {
        name.strip().upper(): [
            item.strip() for item in (given.split("+") if isinstance(given, str) else given)
        ]
        for name, given in regions.items()
    }


def with_regions(
    trade: Trade,
    accounts: Accounts,
    regions: Regions,
    countries: Names | None,
    years: Sequence[int] | None,
) -> tuple[Trade, Accounts, tuple[str, ...]]:
    """Both tables with each region in place of its members, and the names of the new world.

    The member "rest" stands for all that neither `countries` nor another region holds.
    """
    years = [
        y for y in accounts.years if y in (years or accounts.years) and y in (trade.years or [y])
    ]
    known = ~np.isnan(accounts.values("gdp_usd", years or [0], accounts.countries))
    has_gdp = set(np.compress(known.all(axis=0), accounts.countries).tolist())
    traders = sorted(set(trade.countries) - set(aggregates_among(trade.countries)))
    home, rest = _named_members(regions, trade)
    if lacking := [c for c in home if c not in has_gdp and (country_code(c) or home[c] != rest)]:
        raise InputError(
            f"--regions: {accounts.name} lacks GDP for {listing(lacking)} in some of "
            f"{span(years) or 'its rows'}; leave it to 'rest', or choose other --years"
        )
    alone = _alone(trade, countries, [c for c in traders if c in has_gdp], home)
    if rest:
        home |= {c: rest for c in traders if c not in home and c not in alone}
    names = tuple(members_of(regions))
    _check_names(names, home, trade)

    counted, notes = {c: region for c, region in home.items() if c in has_gdp}, []
    if without := [c for c in home if c not in has_gdp]:
        notes.append(
            f"{rest} holds the trade of {listing(without)}, but {accounts.name} lacks the GDP."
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
        raise InputError(f"--regions: {listing(empty)} has no member with GDP in {accounts.name}")
    check_currencies(trade, accounts, years or trade.years, [*alone, *home, *counted])
    notes += _gaps(trade, years, home, [c for c in traders if c not in {*alone, *home}])
    notes += unreported(trade, years, [*alone, *home])
    summed = _accounts(accounts, counted, years or [0]).noting(*notes)
    return _trade(trade, home), summed, (*alone, *names)


def _named_members(regions: Regions, trade: Trade) -> tuple[dict[str, str], str | None]:
    """The region of each country that one names, and the region that takes the rest."""
    home: dict[str, str] = {}
    rest = None
    for name, items in members_of(regions).items():
        listed = [item for item in items if item.lower() != REST]
        if len(listed) < len(items):
            if rest:
                raise InputError(f"--regions: both {rest} and {name} take the rest")
            rest = name
        where = f"--regions {name}: {trade.name}"
        for country in choose_countries(listed, trade.countries, where) if listed else ():
            if home.setdefault(country, name) != name:
                raise InputError(f"--regions: {country} is in both {home[country]} and {name}")
    if len(members_of(regions)) < len(regions):
        raise InputError("--regions: two regions have the same name")
    return home, rest


def _alone(
    trade: Trade, countries: Names | None, complete: Sequence[str], home: Mapping[str, str]
) -> list[str]:
    """The countries that stay by themselves."""
    chosen = choose_countries(
        "all" if countries is None else countries, trade.countries, trade.name
    )
    named = named_countries(countries, trade.countries)
    if twice := sorted(named.intersection(home)):
        raise InputError(f"{listing(twice)} cannot be both in --countries and in a region")
    return [c for c in chosen if c in named or (c in complete and c not in home)]


def _check_names(names: Sequence[str], home: Mapping[str, str], trade: Trade) -> None:
    others = {country_key(c): c for c in trade.countries if c not in home}
    for name in names:
        if (other := others.get(country_key(name))) and not aggregates_among([other, *home]):
            raise InputError(f"--regions: {name} would be taken for {other}; choose another name")


def _gaps(
    trade: Trade, years: Sequence[int], home: Mapping[str, str], out: Sequence[str]
) -> list[str]:
    """Notes on what the sums leave out."""
    rows = trade.rows[trade.among("year", years or trade.years) & ~_domestic(trade.rows)]
    empty = rows["value"].isna()
    sellers, buyers = (set(rows[side][~empty].unique()) for side in SIDES)
    silent = [country for country in home if country not in sellers & buyers]
    unknown = (empty & (rows["exporter"].isin(home) | rows["importer"].isin(home))).sum()
    notes = {
        f"In no region, and left out: {listing(out)}.": out,
        f"Warning: {trade.name} has no exports, or no imports, of {listing(silent)}, so the "
        "trade of their regions is too small.": silent,
        f"{trade.name}: {unknown:,} missing flows add nothing to their regions' sums.": unknown,
    }
    return [note for note, due in notes.items() if due]


def _trade(trade: Trade, home: Mapping[str, str]) -> Trade:
    """Trade within a region is domestic, but is the whole of that only beside domestic flows."""
    taken = [c for c in trade.countries if c in home or c not in home.values()]  # no namesakes
    rows = trade.rows[trade.among("exporter", taken) & trade.among("importer", taken)]
    selling_at_home = set(rows["exporter"][_domestic(rows) & (rows["value"] > 0)].unique())
    partial = {region for country, region in home.items() if country not in selling_at_home}
    merged = replace(trade, rows=rows).renamed(lambda country: home.get(country, country))
    kept = merged.rows[~(_domestic(merged.rows) & merged.among("exporter", partial))]
    return replace(merged, rows=kept).summed()


def _domestic(rows: pd.DataFrame) -> Array:
    return rows["exporter"].array == rows["importer"].array


def _accounts(accounts: Accounts, home: Mapping[str, str], years: Sequence[int]) -> Accounts:
    """Sums, missing where a member's value is. A price level is that of the summed GDP."""
    members, names = list(home), list(dict.fromkeys(home.values()))
    inside = np.array([[home[member] == name for name in names] for member in members])

    def total(values: Array) -> Array:
        return np.where(inside, values[:, :, None], 0).sum(axis=1)

    keys = pd.MultiIndex.from_product([years, names], names=["year", "country"]).to_frame()
    gdp, summed = accounts.values("gdp_usd", years, members), {}
    for variable, rows in accounts.rows.items():
        values = accounts.values(variable, years, members)
        sums = total(gdp) / total(gdp / values) if variable == "price_level" else total(values)
        added = keys.assign(value=sums.ravel(), currency="")[rows.columns].reset_index(drop=True)
        summed[variable] = pd.concat([rows[~rows["country"].isin([*members, *names])], added])
    return replace(accounts, rows=summed)
