"""Trade and GDP for the chosen countries, sectors and years, with a record of every repair."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from montecarlo.data.loaders import Accounts, Trade
from montecarlo.data.selection import Names, choose_countries, choose_sectors, listing, span
from solvers.interface.arrays import Array
from solvers.interface.errors import InputError

# Bounds on the median country's trade over its GDP; a slip of units is a factor of 1,000 or more.
MOST_OPENNESS = 3.0
LEAST_OPENNESS_PER_PARTNER = 5e-5
LEAST_OPENNESS = 2e-3  # enough, however many partners there are
ODD_OPENNESS = 30  # times the median, either way; entrepots reach about 10

_SERVICES = re.compile(r"srv|serv|svc", re.IGNORECASE)
_TOTAL = re.compile(r"tot|total|all|all (products|sectors|commodities)", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class Panel:
    """Complete arrays whose first axis is the year; it has one layer if trade has no years."""

    countries: tuple[str, ...]
    sectors: tuple[str, ...]
    years: tuple[int, ...]  # empty if nothing says which
    trade: Array  # [year, origin, destination, sector]; zero on the diagonal
    observed: Array  # like trade; False on the diagonal, and where a gap was filled
    domestic: Array  # [year, country, sector]; NaN where missing or not positive
    gdp: Array  # [year, country]
    notes: tuple[str, ...]

    def variable(self, accounts: Accounts, name: str) -> Array:
        """Another variable of the accounts, like `gdp`; NaN where missing."""
        return _layers(accounts, name, self.years, self.countries, len(self.trade))


def build_panel(
    trade: Trade,
    accounts: Accounts,
    *,
    countries: Names | None = None,
    years: Sequence[int] | None = None,
    sectors: Names | None = None,
) -> Panel:
    """Line up trade with `gdp_usd`. By default, take all that the two files share."""
    notes = [*trade.notes, *accounts.notes]
    kept_years = _years(trade, accounts, years, notes)
    kept = _countries(trade, accounts, countries, kept_years, notes)
    kept_years = _years_with_gdp(accounts, kept_years, kept, notes)
    kept_sectors = _sectors(trade, sectors, notes)

    flows = trade.flows(kept_years, kept, kept_sectors)
    gdp = _layers(accounts, "gdp_usd", kept_years, kept, len(flows))
    notes += _check_units(trade, accounts.name, kept_years, kept, gdp)
    domestic = _domestic(trade.name, flows, notes)
    if trade.omits_zeros:
        absent = trade.flows(kept_years, kept, kept_sectors, absent=np.inf) == np.inf
        flows = _absent_as_zero(trade.name, flows, absent, notes)
    flows, observed = _repair(trade.name, flows, gdp, kept, notes)
    return Panel(kept, kept_sectors, kept_years, flows, observed, domestic, gdp, tuple(notes))


def _layers(
    accounts: Accounts, name: str, years: Sequence[int], countries: Sequence[str], layers: int
) -> Array:
    values = accounts.values(name, years or [0], countries)
    return values if len(values) == layers else values.mean(axis=0, keepdims=True)


def _years(
    trade: Trade, accounts: Accounts, wanted: Sequence[int] | None, notes: list[str]
) -> tuple[int, ...]:
    if wanted is None and not trade.years and len(accounts.years) > 1:
        raise InputError(
            f"{trade.name} has no years, while {accounts.name} covers {span(accounts.years)}; "
            "say with --years which the trade refers to"
        )
    years = tuple(wanted or trade.years or accounts.years)
    files: tuple[Trade, Accounts] = trade, accounts
    for file in files:
        if file.years and (absent := set(years) - set(file.years)):
            if len(absent) == len(years):
                raise InputError(f"{file.name} covers {span(file.years)}, not {span(years)}")
            notes.append(f"{file.name} has nothing for {span(absent)}; left out.")
            years = tuple(year for year in years if year not in absent)
    if len(years) > 1 and trade.years and not accounts.years:
        notes.append(f"{accounts.name} has no years; its values are used for each.")
    if len(years) > 1 and accounts.years and not trade.years:
        notes.append(f"{trade.name} has no years; it is set against mean GDP in {span(years)}.")
    return years


def _countries(
    trade: Trade, accounts: Accounts, wanted: Names | None, years: Sequence[int], notes: list[str]
) -> tuple[str, ...]:
    chosen = choose_countries("all" if wanted is None else wanted, trade.countries, trade.name)
    gdp = accounts.values("gdp_usd", years or [0], chosen)
    lacking = [c for c, values in zip(chosen, gdp.T, strict=True) if np.isnan(values).all()]
    if lacking:
        problem = f"{accounts.name} has no GDP for {listing(lacking)}"
        problem += f" in {span(years)}" if accounts.years else ""
        if wanted is not None or len(chosen) - len(lacking) < 2:
            raise InputError(f"{problem}; its countries are {listing(accounts.countries)}")
        notes.append(f"{problem}; left out.")
    if len(chosen) < 2:
        raise InputError(f"trade takes at least two countries, but there is only {chosen[0]}")
    return tuple(country for country in chosen if country not in lacking)


def _years_with_gdp(
    accounts: Accounts, years: tuple[int, ...], countries: Sequence[str], notes: list[str]
) -> tuple[int, ...]:
    missing = np.isnan(accounts.values("gdp_usd", years, countries))
    if not missing.any():
        return years
    gaps = listing(
        f"{country} in {span(np.compress(gap, years))}"
        for country, gap in zip(countries, missing.T, strict=True)
        if gap.any()
    )
    if missing.any(axis=1).all():
        raise InputError(f"{accounts.name} has no year with GDP for all; it lacks {gaps}")
    notes.append(f"{accounts.name} has a gap in GDP for {gaps}; those years are left out for all.")
    return tuple(year for year, gap in zip(years, missing, strict=True) if not gap.any())


def _sectors(trade: Trade, wanted: Names | None, notes: list[str]) -> tuple[str, ...]:
    if wanted is not None:
        return choose_sectors(wanted, trade.sectors, trade.name)
    if len(trade.sectors) == 1:
        return trade.sectors
    if total := next(filter(_TOTAL.fullmatch, trade.sectors), None):
        raise InputError(
            f"{trade.name}: the sector {total!r} looks like the sum of the others, which would "
            f"count trade twice; choose --sectors=-{total}, --sectors={total} or --sectors=all"
        )
    note = f"All {len(trade.sectors)} sectors are included."
    if services := list(filter(_SERVICES.match, trade.sectors)):
        note += (
            f" {listing(services)} seems to be services, which Ishise (2009) leaves out; "
            f"for goods alone give --sectors={','.join(f'-{name}' for name in services)}"
        )
    notes.append(note)
    return trade.sectors


def _check_units(
    trade: Trade, accounts: str, years: Sequence[int], countries: Sequence[str], gdp: Array
) -> list[str]:
    """Refuse a general slip of units, and warn of one in single countries.

    Judged on all the file's partners and sectors, so that a narrow choice cannot trip it.
    """
    rows = trade.rows[trade.rows["exporter"] != trade.rows["importer"]]
    if trade.years:
        rows = rows[rows["year"].isin(years)]
    sales, purchases = (
        rows.groupby(role)["value"].sum().reindex(list(countries), fill_value=0).to_numpy()
        for role in ("exporter", "importer")
    )
    openness = (sales + purchases) / 2 / gdp.sum(axis=0)
    if not (openness > 0).any():
        raise InputError(f"{trade.name} has no positive trade for {listing(countries)}")
    median = np.median(openness[openness > 0])
    least = min(LEAST_OPENNESS, LEAST_OPENNESS_PER_PARTNER * (len(trade.countries) - 1))
    if not least <= median <= MOST_OPENNESS:
        raise InputError(
            f"trade in {trade.name} and GDP in {accounts} seem to be in different units: the "
            f"median country trades {median:.2g} times its GDP. Give both in the same unit, "
            "such as millions of current dollars"
        )
    apart = (openness > median * ODD_OPENNESS) | (openness < median / ODD_OPENNESS)
    warning = (
        f"Warning: trade over GDP in {listing(np.compress(apart, countries))} is more than "
        f"{ODD_OPENNESS} times off the median country's. Is all GDP in one currency and unit?"
    )
    return [warning] if apart.any() else []


def _domestic(name: str, flows: Array, notes: list[str]) -> Array:
    domestic = np.einsum("tiim->tim", flows)
    if count := (domestic <= 0).sum():
        notes.append(f"{name}: zero or negative domestic flows ({count:,}) are taken as missing.")
    return np.where(domestic > 0, domestic, np.nan)


def _absent_as_zero(name: str, flows: Array, absent: Array, notes: list[str]) -> Array:
    """Unless the exporter or the importer has no row at all that year, which is a gap."""
    abroad = _abroad(flows)
    listed = ~absent & abroad
    reports = listed.any(axis=(2, 3), keepdims=True) & listed.any(axis=(1, 3), keepdims=True)
    zero = absent & abroad & reports
    if zero.any():
        notes.append(f"{name} lists no zeros, so {zero.sum():,} flows with no row are taken as 0.")
    return np.where(zero, 0, flows)


def _repair(
    name: str, flows: Array, gdp: Array, countries: Sequence[str], notes: list[str]
) -> tuple[Array, Array]:
    """Trade with negatives at zero and gaps filled, and where it was observed."""
    abroad = _abroad(flows)
    observed, gap = abroad & ~np.isnan(flows), abroad & np.isnan(flows)
    ever = observed.any(axis=0)
    for where, what in (
        (observed & (flows == 0), "are zero; kept"),
        (observed & (flows < 0), "are negative; set to zero"),
        (gap & ever, "are missing; filled from their mean ratio to the pair's GDP in other years"),
        (gap & ~ever, "are missing, with no other year to go by; set to zero"),
    ):
        if where.any():
            _, j, i, _ = np.argwhere(where)[0]
            notes.append(
                f"{name}: {where.sum():,} of {abroad.sum():,} flows between countries, such as "
                f"{countries[j]} to {countries[i]}, {what}."
            )
    known = np.where(observed, flows, 0).clip(min=0)
    pair_gdp = (gdp[:, :, None] + gdp[:, None, :])[..., None]
    ratio = (known / pair_gdp).sum(axis=0) / np.maximum(observed.sum(axis=0), 1)
    return np.where(gap, ratio * pair_gdp, known), observed


def _abroad(flows: Array) -> Array:
    return np.broadcast_to(~np.eye(flows.shape[1], dtype=bool)[:, :, None], flows.shape)
