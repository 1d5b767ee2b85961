"""The trade-comovement regression in a user's data, by the same code as in a model."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from montecarlo.data.advice import advising
from montecarlo.data.countries import aggregates_among
from montecarlo.data.loaders.accounts import GdpSeries, read_gdp
from montecarlo.data.loaders.options import TableOptions
from montecarlo.data.loaders.scope import Scope
from montecarlo.data.loaders.trade import TradeFlows
from montecarlo.data.panel import build_panel
from montecarlo.data.selection import (
    Names,
    choose_countries,
    comma_list,
    named_countries,
    parse_years,
    span,
)
from montecarlo.data.sources import needs_iso3, read_sources
from montecarlo.display import terminal
from solvers.interface.arrays import Array
from solvers.interface.errors import InputError
from solvers.moments.comovement import MIN_COUNTRIES, pairs, regress_on_intensity, trade_intensity
from solvers.moments.filters import BaxterKing, Filter, HodrickPrescott
from sweeps.files import InputFile

# Ishise (2009), A.2.1
FILTER_BY_FREQUENCY: dict[str, Filter] = {
    "annual": HodrickPrescott(6.25),
    "quarterly": BaxterKing(6, 32, 12),
    "monthly": BaxterKing(18, 96, 18),
}
MIN_PERIODS = 3  # two points always correlate perfectly
_MIN_SD = 1e-10  # a standard deviation of log GDP that is only rounding error


class Comovement(NamedTuple):
    """Output correlations, trade intensities, and the regression of one on the log of the other."""

    correlation: Array  # [country, partner]
    intensity: Array  # [country, partner]; NaN on the diagonal
    summary: dict[str, Any]  # JSON values; one that is undefined is None


@advising(lambda result: result.summary["notes"])
def measure_comovement(
    gdp: InputFile,
    trade: InputFile,
    accounts: InputFile,
    *,
    countries: Names,
    years: str | None = None,
    trade_years: str | None = None,
    sectors: Names | None = None,
    columns: Mapping[str, str] | None = None,
    select: Mapping[str, Names] | None = None,
    scale: Mapping[str, float] | None = None,
) -> Comovement:
    """Regress the correlation of filtered log GDP on log trade intensity, over all pairs.

    Each series is filtered whole and then cut to `years`. Intensity is the mean of yearly ratios
    over `trade_years`, by default those of `years` that the trade file has.
    """
    window = None if years is None else parse_years(years)
    trade_window = None if trade_years is None else parse_years(trade_years)
    scope = Scope.of(countries, trade_window or window, sectors)
    options = TableOptions.given(columns, select, scale, scope)
    output = read_gdp(gdp, replace(options, scope=Scope.of(countries, window)))
    flows, totals = read_sources(trade, accounts, options, ["gdp_usd"], requested=[countries])
    options.check_all_used()
    if needs_iso3([output, flows, totals], countries):
        output = output.with_iso3()
        flows = flows.with_iso3()
        totals = totals.with_iso3()
    chosen, country_notes = _choose_countries(output, countries)
    if len(chosen) < MIN_COUNTRIES:
        raise InputError(
            f"the regression needs at least {MIN_COUNTRIES} countries, not {comma_list(chosen)}"
        )
    if not flows.years and len(totals.years) > 1 and trade_window is None:
        raise InputError(f"{trade.name} has no years; say with --trade-years which it refers to")
    in_years = trade_window or _shared_years(flows, window)
    panel = build_panel(flows, totals, countries=chosen, years=in_years, sectors=sectors)
    intensity = trade_intensity(panel.trade.sum(axis=3), panel.gdp).mean(axis=0)

    cycles, sample_notes = _cycles(output, chosen, window)
    correlation = np.corrcoef(cycles.to_numpy(), rowvar=False)
    line = regress_on_intensity(correlation, intensity)
    fit = {key: float(getattr(line, key)) for key in ("slope", "slope_se", "intercept")}
    by_pair = [
        {"country": a, "partner": b, "correlation": float(c), "intensity": float(x)}
        for (a, b), c, x in zip(
            combinations(chosen, 2), pairs(correlation), pairs(intensity), strict=True
        )
    ]
    notes = [*output.notes, *country_notes, *panel.notes, *sample_notes]
    if no_trade := [f"{p['country']}-{p['partner']}" for p in by_pair if p["intensity"] == 0]:
        notes.append(
            f"Pairs that do not trade are left out of the regression: {comma_list(no_trade)}."
        )
    if np.isnan(line.slope):
        notes.append("The slope is undefined: it needs three trading pairs of unequal intensity.")
    summary = {
        "pairs": len(by_pair),
        "mean_correlation": float(pairs(correlation).mean()),
        "mean_intensity": float(pairs(intensity).mean()),
        **{key: None if np.isnan(value) else value for key, value in fit.items()},
        "countries": list(chosen),
        "frequency": output.frequency,
        "filter": FILTER_BY_FREQUENCY[output.frequency].label,
        "periods": len(cycles),
        "sample": [str(cycles.index[0]), str(cycles.index[-1])],
        "trade_years": list(panel.years),
        "sectors": list(panel.sectors),
        "sd": cycles.std().to_dict(),  # of filtered log GDP
        "by_pair": by_pair,
        "notes": notes,
    }
    return Comovement(correlation, intensity, summary)


def _choose_countries(gdp: GdpSeries, requested: Names) -> tuple[tuple[str, ...], list[str]]:
    """The chosen countries, without aggregates unless they are named, and notes."""
    chosen = choose_countries(requested, gdp.countries, gdp.name)
    named = named_countries(requested, gdp.countries)
    aggregates = [c for c in aggregates_among(gdp.countries) if c in chosen and c not in named]
    note = f"{gdp.name}: aggregates are left out: {comma_list(aggregates)}."
    return tuple(c for c in chosen if c not in aggregates), [note] if aggregates else []


def _shared_years(trade: TradeFlows, window: range | None) -> list[int] | None:
    if window is None or not trade.years:
        return None
    if shared := [year for year in trade.years if year in window]:
        return shared
    raise InputError(
        f"{trade.name} covers {span(trade.years)}, not {span(window)}; give --trade-years"
    )


def _cycles(
    gdp: GdpSeries, countries: Sequence[str], window: range | None
) -> tuple[pd.DataFrame, list[str]]:
    """Filtered log GDP in the periods of `window` that all countries have, and notes."""
    by_country = {country: _cycle(gdp, country, window) for country in countries}
    in_window = pd.DataFrame(by_country)
    if window is not None:
        first = pd.Period(year=window[0], month=1, freq="M").asfreq(gdp.periods.freq)
        last = pd.Period(year=window[-1], month=12, freq="M").asfreq(gdp.periods.freq)
        in_window = in_window.reindex(pd.period_range(first, last))
    cycles = in_window.dropna()
    late = max(by_country, key=lambda country: by_country[country].index[0])
    early = min(by_country, key=lambda country: by_country[country].index[-1])
    limits = (
        f"after filtering, {late} starts in {by_country[late].index[0]} "
        f"and {early} ends in {by_country[early].index[-1]}"
    )
    if len(cycles) < MIN_PERIODS:
        raise InputError(
            f"{gdp.name} leaves {len(cycles)} periods{f' in {span(window)}' if window else ''}, "
            f"too few for a correlation: {limits}"
        )
    flat = cycles.std() < _MIN_SD
    if flat.any():
        raise InputError(f"{gdp.name}: the GDP of {flat.idxmax()} has no cycle, only a trend")
    note = f"Only {len(cycles)} of {len(in_window)} periods are used: {limits}."
    notes = [note] if len(cycles) < len(in_window) else []
    if window and (broken := [c for c in countries if not gdp.is_unbroken(c)]):
        notes.append(
            f"{gdp.name}: the GDP of {comma_list(broken)} has gaps outside {span(window)}; "
            "the filter uses the unbroken run around those years."
        )
    return cycles, notes


def _cycle(gdp: GdpSeries, country: str, window: range | None) -> pd.Series:
    series = gdp.series(country, window)
    method = FILTER_BY_FREQUENCY[gdp.frequency]
    try:
        cycle = method.apply(np.log(series.to_numpy()))
    except InputError as error:
        raise InputError(f"{gdp.name}, {country}: {error}") from None
    return pd.Series(cycle, index=series.index[method.lost[0] :][: len(cycle)])


def comovement_text(summary: Mapping[str, Any]) -> str:
    """Format the table of pairs, the regression and the notes."""
    by_pair = [
        [f"{p['country']}-{p['partner']}", f"{p['correlation']:.3f}", f"{p['intensity']:.3%}"]
        for p in summary["by_pair"]
    ]
    slope = "undefined"
    if summary["slope"] is not None:
        slope = f"{summary['slope']:.4f} (standard error {summary['slope_se']:.4f})"
    results = [
        f"GDP: {' to '.join(summary['sample'])} ({summary['periods']} {summary['frequency']} "
        f"values), in logs, after {summary['filter']}",
        f"Trade: {span(summary['trade_years']) or 'one period'}",
        f"Pairs: {summary['pairs']}",
        f"Mean correlation: {summary['mean_correlation']:.4f}",
        f"Mean intensity: {summary['mean_intensity']:.3%}",
        f"Slope on log intensity: {slope}",
    ]
    table = terminal.columns([["pair", "correlation", "intensity"], *by_pair])
    return terminal.sections(table, "\n".join(results), terminal.notes(summary["notes"]))
