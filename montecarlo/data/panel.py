"""Trade and GDP for the chosen countries, sectors and years, with a record of every repair."""

import re
import shlex
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from montecarlo.data.advice import Fix, FixableError
from montecarlo.data.loaders.accounts import Accounts
from montecarlo.data.loaders.trade import TradeFlows
from montecarlo.data.selection import Names, choose_sectors, comma_list, describe_gaps, span
from montecarlo.data.sources import check_currencies, check_units, choose_world, unreported_warning
from solvers.interface.arrays import Array
from solvers.interface.errors import InputError

_SERVICES = re.compile(r"srv|serv|svc", re.IGNORECASE)
_MAX_OVERLAP = 1.05  # sectors' sum over their stated total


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
        """Another variable of the accounts as [year, country]; NaN where missing."""
        return _by_year(accounts, name, self.years, self.countries, len(self.trade))


def build_panel(
    trade: TradeFlows,
    accounts: Accounts,
    *,
    countries: Names | None = None,
    years: Sequence[int] | None = None,
    sectors: Names | None = None,
) -> Panel:
    """Line up trade with `gdp_usd`. By default, take all that the two files share."""
    notes = [*trade.notes, *accounts.notes]
    kept_years = _choose_years(trade, accounts, years, notes)
    kept, turnover = choose_world(trade, accounts, countries, kept_years, notes)
    kept_years = _years_with_gdp(accounts, kept_years, kept, notes)
    check_currencies(trade, accounts, kept_years or trade.years, kept)
    all_trade = trade
    trade, kept_sectors = _choose_sectors(trade, sectors, notes)

    flows = trade.flows(kept_years, kept, kept_sectors)
    gdp = _by_year(accounts, "gdp_usd", kept_years, kept, len(flows))
    # Judged on all the file's partners and sectors, so that a narrow choice cannot trip it.
    openness = np.array([turnover[country] for country in kept]) / gdp.mean(axis=0)
    notes += check_units(trade, accounts, openness, kept)
    notes += unreported_warning(trade, kept_years, kept)
    notes += _overlap_warning(all_trade, flows, kept_years, kept, kept_sectors)
    domestic = _domestic(trade.name, flows, notes)
    if not (all_trade.rows["value"] == 0).any():  # then an absent row is likely to be a zero
        absent = trade.flows(kept_years, kept, kept_sectors, absent=np.inf) == np.inf
        absent &= trade.reported(kept_years, kept)[..., None]
        flows = _absent_as_zero(trade.name, flows, absent, notes)
    flows, observed = _fill_gaps(trade.name, flows, gdp, kept, notes)
    return Panel(kept, kept_sectors, kept_years, flows, observed, domestic, gdp, tuple(notes))


def _by_year(
    accounts: Accounts, name: str, years: Sequence[int], countries: Sequence[str], layers: int
) -> Array:
    values = accounts.values(name, years or [0], countries)
    return values if len(values) == layers else values.mean(axis=0, keepdims=True)


def _choose_years(
    trade: TradeFlows, accounts: Accounts, requested: Sequence[int] | None, notes: list[str]
) -> tuple[int, ...]:
    if requested is None and not trade.years and len(accounts.years) > 1:
        raise InputError(
            f"{trade.name} has no years, while {accounts.name} covers {span(accounts.years)}; "
            "say with --years which the trade refers to"
        )
    years = tuple(requested or trade.years or accounts.years)
    files: tuple[TradeFlows, Accounts] = trade, accounts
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


def _years_with_gdp(
    accounts: Accounts, years: tuple[int, ...], countries: Sequence[str], notes: list[str]
) -> tuple[int, ...]:
    missing = np.isnan(accounts.values("gdp_usd", years, countries))
    if not missing.any():
        return years
    gaps = describe_gaps(missing, years, countries)
    if missing.any(axis=1).all():
        raise InputError(f"{accounts.name} has no year with GDP for all; it lacks {gaps}")
    notes.append(f"{accounts.name} has a gap in GDP for {gaps}; those years are left out for all.")
    return tuple(year for year, gap in zip(years, missing, strict=True) if not gap.any())


def _choose_sectors(
    trade: TradeFlows, requested: Names | None, notes: list[str]
) -> tuple[TradeFlows, tuple[str, ...]]:
    """The trade of the chosen sectors, and the names of those that are not part of another."""
    if requested is not None:
        chosen = choose_sectors(requested, trade.sectors, trade.name, trade.groups)
    else:
        chosen = trade.sectors
        if total := trade.total_sector:
            raise FixableError(
                f"{trade.name}: the sector {total!r} looks like the sum of the others, which "
                "would count trade twice",
                [
                    Fix({"sectors": f"-{total}"}, "you want the parts"),
                    Fix({"sectors": total}, "you want the sum"),
                    Fix({"sectors": "all"}, "it is a sector like any other"),
                ],
            )
    narrowed = trade.of_sectors(chosen)
    widest = tuple(filter(set(narrowed.sectors).__contains__, chosen)) if trade.parents else chosen
    if inner := sorted(set(chosen) - set(widest)):
        notes.append(
            f"{trade.name} has nested product codes. Trade is counted once, under the widest "
            f"({comma_list(widest)}), each with all its parts, such as {inner[0]}. "
            "For the next level, leave those out with --sectors."
        )
    elif len(chosen) < len(trade.sectors) and trade.parents:
        notes.append(f"{trade.name} has nested product codes; a chosen one includes all its parts.")
    if requested is None and len(widest) > 1:
        notes.append(f"All {len(widest)} sectors are included.{_services_hint(trade)}")
    return narrowed, widest


def _services_hint(trade: TradeFlows) -> str:
    services = list(filter(_SERVICES.match, dict.fromkeys([*trade.groups, *trade.sectors])))
    option = shlex.quote(f"--sectors={','.join(f'-{name}' for name in services)}")
    hint = (
        f" {comma_list(services)} seems to be services, which Ishise (2009) leaves out; "
        f"for goods alone give {option}"
    )
    return hint if services else ""


def _overlap_warning(
    trade: TradeFlows,
    flows: Array,
    years: Sequence[int],
    countries: Sequence[str],
    sectors: Sequence[str],
) -> list[str]:
    """Warn if the chosen sectors exceed a stated total: codes do not show every overlap."""
    total = trade.total_sector
    if total is None or total in sectors:
        return []
    stated = trade.of_sectors([total]).flows(years, countries, [total])[..., 0]
    parts = np.nansum(flows[stated > 0])
    stated_sum = stated[stated > 0].sum()
    if parts <= _MAX_OVERLAP * stated_sum:
        return []
    return [
        f"Warning: the chosen sectors add up to {parts / stated_sum:.3g} times {total!r}, so some "
        "overlap; choose fewer with --sectors."
    ]


def _domestic(name: str, flows: Array, notes: list[str]) -> Array:
    domestic = np.einsum("tiim->tim", flows)
    if count := (domestic <= 0).sum():
        notes.append(f"{name}: zero or negative domestic flows ({count:,}) are taken as missing.")
    return np.where(domestic > 0, domestic, np.nan)


def _absent_as_zero(name: str, flows: Array, absent: Array, notes: list[str]) -> Array:
    """Take absent rows as zero, unless the exporter or importer has no row at all that year."""
    abroad = _abroad(flows)
    listed = ~absent & abroad
    reports = listed.any(axis=(2, 3), keepdims=True) & listed.any(axis=(1, 3), keepdims=True)
    zero = absent & abroad & reports
    if zero.any():
        notes.append(f"{name} lists no zeros, so {zero.sum():,} flows with no row are taken as 0.")
    return np.where(zero, 0, flows)


def _fill_gaps(
    name: str, flows: Array, gdp: Array, countries: Sequence[str], notes: list[str]
) -> tuple[Array, Array]:
    """Set negative flows to zero and fill gaps; also return where flows were observed."""
    abroad = _abroad(flows)
    observed = abroad & ~np.isnan(flows)
    gap = abroad & np.isnan(flows)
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
