"""Reading trade and accounts together, and making their countries, units and currencies agree."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from montecarlo.data.countries import country_key, non_iso_numbers
from montecarlo.data.loaders import Accounts, GdpSeries, TradeFlows, read_accounts, read_trade
from montecarlo.data.loaders.options import MONEY, TableOptions
from montecarlo.data.loaders.units import NATIONAL, unit_name
from montecarlo.data.selection import Names, comma_list, mentioned_countries
from solvers.interface.arrays import Array
from solvers.interface.errors import InputError
from sweeps.files import InputFile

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
        option = f"trade={factor * accounts.trade_factor:g}, if that is their ratio"
        option = option if factor != 1 else "trade=FACTOR"
        raise InputError(
            f"trade in {trade.name} and GDP in {accounts.name} seem to be in different units: the "
            f"median country trades {median:.2g} times its GDP. Bring trade to the unit of GDP "
            f"with --scale {option}"
        )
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
