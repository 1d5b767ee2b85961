"""Reading trade and accounts together: which countries they cover, in what unit and currency."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from montecarlo.data.advice import Fix, FixableError
from montecarlo.data.countries import country_code, country_key, members_among, non_iso_numbers
from montecarlo.data.loaders.accounts import Accounts, GdpSeries, read_accounts
from montecarlo.data.loaders.options import MONEY, TableOptions
from montecarlo.data.loaders.trade import SIDES, TradeFlows, read_trade
from montecarlo.data.loaders.units import NATIONAL, unit_name
from montecarlo.data.selection import (
    Names,
    choose_countries,
    comma_list,
    mentioned_countries,
    named_countries,
    span,
    without_countries,
)
from solvers.interface.arrays import Array
from solvers.interface.errors import InputError
from sweeps.files import InputFile
from sweeps.tables.column import map_rows

# Bounds on the median country's trade over its GDP; a slip of units is a factor of 1,000 or more.
MAX_OPENNESS = 3.0
MIN_OPENNESS_PER_PARTNER = 5e-5
MIN_OPENNESS = 2e-3  # enough, however many partners there are
OUTLIER_FACTOR = 30  # times the median, either way; entrepots reach about 10
_TYPICAL_OPENNESS = 0.1


def read_sources(
    trade: InputFile,
    accounts: InputFile,
    options: TableOptions,
    variables: Sequence[str],
    *,
    optional: Sequence[str] = (),
    requested: Sequence[Names | None] = (),
) -> tuple[TradeFlows, Accounts]:
    """Read both tables, in one unit, naming countries as the `requested` lists do."""
    totals = read_accounts(accounts, variables, options, optional=optional)
    flows = read_trade(trade, options)
    if needs_iso3([flows, totals], *requested):
        flows = flows.with_iso3()
        totals = totals.with_iso3()
    return flows, in_unit_of_trade(totals, flows, options.scale)


def needs_iso3(
    files: Sequence[GdpSeries | TradeFlows | Accounts], *requested: Names | None
) -> bool:
    """Whether the files and the user's lists spell some country in two ways.

    If not, results keep the user's own labels.
    """
    spellings = {name.upper() for name in mentioned_countries(*requested)}
    spellings.update(*(file.countries for file in files))
    if len(set(map(country_key, spellings))) == len(spellings):
        return False
    for file in files:
        if non_iso := non_iso_numbers(file.countries):
            raise InputError(
                f"{file.name} numbers its countries, but not as ISO and the UN do: there is no "
                f"{comma_list(non_iso)}. Map a column of names with --columns country=NAME, or say "
                "what each number means, as with --columns USA=NUMBER,CAN=NUMBER"
            )
    return True


def in_unit_of_trade(accounts: Accounts, trade: TradeFlows, scale: Mapping[str, float]) -> Accounts:
    """Convert the accounts to the unit of trade, if both are stated and no factor is given."""
    if scale:
        factors = comma_list(f"{name} by {factor:g}" for name, factor in scale.items())
        accounts = accounts.with_note(f"Values are multiplied: {factors}.")
    if scale.keys() & {"trade", "accounts", "gdp_usd"}:
        return replace(accounts, rescaled=True, trade_factor=scale.get("trade", 1))
    if not (trade.unit and accounts.unit) or trade.unit == accounts.unit:
        return accounts
    converted = accounts.scaled(accounts.unit / trade.unit)
    return replace(converted, trade_factor=trade.unit / accounts.unit).with_note(
        f"{accounts.name} is in {unit_name(accounts.unit)} and {trade.name} in "
        f"{unit_name(trade.unit)}; the accounts are converted."
    )


def check_currencies(
    trade: TradeFlows, accounts: Accounts, years: Sequence[int], countries: Sequence[str]
) -> None:
    """Refuse amounts that the files say are in different currencies."""
    of_trade: set[str] = set()
    if "currency" in trade.rows:
        used = trade.among("year", years) & trade.rows["value"].notna().to_numpy()
        used &= trade.among("exporter", countries) & trade.among("importer", countries)
        of_trade = _one_currency(trade.name, trade.rows["currency"][used].unique())
    rows = [accounts.within(v, years, countries).dropna() for v in MONEY if v in accounts]
    of_gdp = _one_currency(accounts.name, (c for part in rows for c in part.get("currency", ())))
    if of_trade and of_gdp and of_trade != of_gdp and not accounts.rescaled:
        raise InputError(
            f"{trade.name} is in {of_trade.pop()} but {accounts.name} in {of_gdp.pop()}. Choose "
            "rows of one currency with --select, or convert with --scale trade=RATE"
        )


def check_units(
    trade: TradeFlows, accounts: Accounts, openness: Array, countries: Sequence[str]
) -> list[str]:
    """Refuse trade and GDP that seem to be in different units; return warnings of lesser cases."""
    if not (openness > 0).any():
        raise InputError(f"{trade.name} has no positive trade for {comma_list(countries)}")
    median = np.median(openness[openness > 0])
    lowest = min(MIN_OPENNESS, MIN_OPENNESS_PER_PARTNER * (len(trade.countries) - 1))
    if not lowest <= median <= MAX_OPENNESS:
        factor = 1000.0 ** np.round(np.log(_TYPICAL_OPENNESS / median) / np.log(1000))
        scale = float(f"{factor * accounts.trade_factor:g}")
        problem = (
            f"trade in {trade.name} and GDP in {accounts.name} seem to be in different units: the "
            f"median country trades {median:.2g} times its GDP"
        )
        if factor == 1:
            raise InputError(f"{problem}. Give their ratio with --scale trade=FACTOR")
        raise FixableError(problem, [Fix({"scale": {"trade": scale}}, f"their ratio is {scale:g}")])
    notes = []
    is_outlier = (openness > median * OUTLIER_FACTOR) | (openness < median / OUTLIER_FACTOR)
    if outliers := comma_list(np.compress(is_outlier, countries)):
        notes.append(
            f"Warning: trade over GDP in {outliers} is more than {OUTLIER_FACTOR} times off the "
            "median country's. Is all GDP in one currency and unit?"
        )
    if median < MIN_OPENNESS:
        notes.append(
            f"Warning: the median country trades only {median:.2g} times its GDP in {trade.name}. "
            "If its unit is not that of GDP, give --scale trade=FACTOR."
        )
    return notes


def _one_currency(name: str, currencies: Iterable[str]) -> set[str]:
    distinct = set(currencies) - {""}
    if len(distinct) > 1 or NATIONAL in distinct:
        raise InputError(
            f"{name} mixes currencies ({comma_list(sorted(distinct))}), so its countries cannot be "
            "compared. Choose rows of one currency with --select COLUMN=VALUE, or divide by a "
            "column of exchange rates, as with --columns gdp_usd=gdp/rate"
        )
    return distinct


def _total_trade(
    trade: TradeFlows, years: Sequence[int], countries: Sequence[str], ignored: Sequence[str]
) -> tuple[Array, Array]:
    """Sum sectors and average over `years`, without domestic flows or `ignored` labels.

    Return the totals, and whether any row has a value, as [exporter, importer] among `countries`
    and, last, all other partners together.
    """
    trade = trade.of_sectors([sector for sector in trade.sectors if sector != trade.total_sector])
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
        np.bincount(pair, weights, size**2).reshape(size, size)[:-1, :-1] * (1 - np.eye(size - 1))
        for weights in (values, None)
    )
    return value / (len(years) if trade.years else 1), count > 0


def choose_world(
    trade: TradeFlows,
    accounts: Accounts,
    requested: Names | None,
    years: Sequence[int],
    notes: list[str],
) -> tuple[tuple[str, ...], dict[str, float]]:
    """Choose the countries, and give the mean of each one's exports and imports.

    One without data is dropped, unless named.
    """
    named = named_countries(requested, trade.countries)
    aggregates = [label for label in trade.aggregates if label not in named]
    chosen = choose_countries(requested, trade.countries, trade.name)
    if aggregates:
        notes.append(
            f"{trade.name}: aggregates and unknown partners are left out: {comma_list(aggregates)}."
        )
    chosen = tuple(country for country in chosen if country not in aggregates)
    notes += check_no_overlap(trade, chosen)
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
    totals, listed = _total_trade(trade, years, chosen, aggregates)
    turnover = dict(zip(chosen, (totals.sum(axis=0) + totals.sum(axis=1))[:-1] / 2, strict=True))
    chosen = _drop_non_reporting(trade.name, listed, chosen, requested, notes)
    unrecognised = [c for c in chosen if not country_code(c) and c not in named]
    if unrecognised and len(unrecognised) < len(chosen):
        notes.append(
            f"Not known as countries, but kept since both files have them: "
            f"{comma_list(unrecognised)}. If one is a sum of the others, leave it out with "
            "--countries."
        )
    return chosen, turnover


def check_no_overlap(trade: TradeFlows, labels: Sequence[str]) -> list[str]:
    """Refuse an aggregate beside its members; return a warning if it may not hold them."""
    warnings = []
    for label in filter(trade.aggregates.__contains__, labels):
        members, is_certain = members_among(label, labels)
        if label in trade.sums:
            members, is_certain = sorted(trade.sums[label].intersection(labels)), True
        if members and is_certain:
            raise InputError(
                f"{trade.name}: {label} includes {comma_list(members)}, whose trade would count "
                "twice. Choose either the aggregate or its members"
            )
        if members:
            warnings.append(
                f"Warning: if {label} includes {comma_list(members)}, they count twice."
            )
    return warnings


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
    name: str, listed: Array, chosen: tuple[str, ...], requested: Names | None, notes: list[str]
) -> tuple[str, ...]:
    """Drop the countries that have no row of exports, or no row of imports."""
    n = len(chosen)
    gaps = {
        what: list(np.compress(listed.sum(axis=axis)[:n] == 0, chosen))
        for what, axis in (("exports", 1), ("imports", 0))
    }
    non_reporting = [country for country in chosen if any(country in gap for gap in gaps.values())]
    if not non_reporting:
        return chosen
    problem = f"{name} has " + " and ".join(
        f"no {what} of {comma_list(gap)}" for what, gap in gaps.items() if gap
    )
    within = listed[:n, :n]
    if n > 2 and (within ^ within.T).sum() == n * (n - 1):
        notes.append(f"Warning: {problem}: it lists each pair once. Is that its two-way trade?")
        return chosen
    if named_countries(requested, chosen).intersection(non_reporting) or n - len(non_reporting) < 2:
        raise FixableError(
            f"{problem}, which is a gap in reporting rather than zero trade. Use a file that has "
            "the partners' reports too. If there really was no trade, add a row of 0",
            [without_countries(requested, non_reporting)],
        )
    notes.append(f"Warning: {problem}, a gap in reporting; left out.")
    return tuple(country for country in chosen if country not in non_reporting)
