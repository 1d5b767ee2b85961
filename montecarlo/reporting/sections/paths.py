"""Nonlinear paths, their welfare gains and distance from linear ones, and impulse responses."""

import numpy as np
import xarray as xr

from montecarlo.analysis.headlines import EXPERIMENT_AXES
from montecarlo.display.tables import Table, number
from montecarlo.reporting.blocks import Blocks, Finding, Plot
from montecarlo.reporting.figures.factors import against_factors
from montecarlo.reporting.figures.paths import has_small_spillovers, path_figure
from montecarlo.reporting.report_data import ReportData
from montecarlo.reporting.wording import joined, only, percent, quoted, scale_of, with_aside
from solvers.interface.arrays import Array
from solvers.interface.errors import counted
from sweeps.schema.report import FigureEntry

_MAX_OBSERVABLES = 9
_MAX_ROWS = 5  # in a figure in which each observable takes a row
_MAX_DRAWS = 20_000  # whose gaps are read
_MIN_MOVE = 1e-6  # of the largest, and absolutely for logs; below it, a gap is the solver's error


def _kinds(data: ReportData) -> tuple[str, str]:
    """What to call the paths, and their counterparts at first order."""
    return ("piecewise-linear", "linear") if data.constraints else ("nonlinear", "log-linear")


def nonlinear(data: ReportData) -> Blocks:
    """Plot each scenario, unless the study has chosen its own figures of paths."""
    entries = data.study.report.figures
    if not any(entry.observables and entry.prefix(data.scenarios) == "path" for entry in entries):
        yield from _experiments(data, "path", f"The {_kinds(data)[0]} path")


def responses(data: ReportData) -> Blocks:
    """Plot each impulse response."""
    kind = "first-order" if data.study.solver.order == 1 else "mean second-order"
    yield from _experiments(data, "irf", f"The {kind} response")


def _experiments(data: ReportData, prefix: str, words: str) -> Blocks:
    names = data.stored(prefix)[:_MAX_OBSERVABLES]
    if not names or not (data.baseline_ok or data.ok.any()):
        return
    for experiment in data.labels(EXPERIMENT_AXES[prefix]):
        caption = f"{words} {quoted(data.names.label(experiment))}"
        over = " over the draws." if len(data.band_draws) else " at the baseline."
        caption += " in each case." if data.study.cases else over
        if not set(names) <= set(data.model.levels):
            caption += " Deviations are from the initial steady state."
        caption += only(len(names), len(data.stored(prefix)), "series")
        step = _MAX_OBSERVABLES
        if has_small_spillovers(data, prefix, experiment):
            caption += " Spillovers have a scale of their own."
            step = _MAX_ROWS
        for k in range(0, len(names), step):
            entry = FigureEntry(title=caption, observables=names[k : k + step], scenario=experiment)
            figure, notes = path_figure(data, prefix, entry)
            yield Plot(f"{prefix}-{experiment}", caption + notes, figure)


def welfare(data: ReportData) -> Blocks:
    """Give each scenario's welfare gains, at the baseline or in each case."""
    if "welfare" not in data.store:
        return
    draws = data.named_draws()
    cases = list(draws) if len(draws) > 1 else [""]
    by_country = data.by_country("welfare")
    countries = [data.names.country(k) for k in data.labels("country")] if by_country else [""]
    rows = []
    for scenario in (name for name, path in data.study.paths.items() if path.welfare):
        title = data.names.label(scenario)
        by_case = [draw["welfare"].sel(scenario=scenario) for draw in draws.values()]
        gains = 100 * np.column_stack(by_case)  # [country, case]
        for country, row in zip(countries, gains, strict=True):
            if np.isfinite(row).any():
                rows.append([title, country, *row])
        if np.isfinite(gains).any():
            ends = []
            for position in dict.fromkeys([np.nanargmin(gains), np.nanargmax(gains)]):
                i, j = divmod(int(position), len(draws))
                ends.append(with_aside(f"{number(gains[i, j])}%", joined(countries[i], cases[j])))
            worth = f"from {ends[0]} to {ends[1]}" if len(ends) > 1 else ends[0]
            where = "Across the cases" if data.listed_cases else "At the baseline"
            yield Finding(f"{where}, {quoted(title)} is worth {worth} of consumption for ever.")
    caption = (
        "Welfare gains, in per cent: the lasting change in steady-state consumption that is as "
        "good as the whole path."
    )
    yield Table("welfare", caption, ["Scenario", "Country", *draws], rows)


def linearisation_gaps(data: ReportData) -> Blocks:
    """Show how far the log-linear paths lie from the nonlinear ones."""
    series = data.stored("gap")
    if not series or not data.ok.any():
        return
    draws = data.subsample(_MAX_DRAWS)
    draw_labels = data.listed_cases or data.store["draw"].values
    exact, linear = _kinds(data)
    rows = []
    for scenario in data.scenarios:
        title = data.names.label(scenario)
        for name in series:
            array = data.store[f"gap_{name}"]
            scale, units = scale_of(array)
            at_baseline = scale * _largest(data.baseline[array.name], scenario)[0]
            gaps = scale * _largest(array.isel(draw=draws), scenario)
            relative, country = _relative_gap(data, name, scenario)
            worst = [gaps.max(), str(draw_labels[draws[gaps.argmax()]])]
            shown = data.names.cell(name, data.names.series(name))
            rows.append([title, shown, units, at_baseline, 100 * relative, country, *worst])
            if name == series[0] and np.isfinite(relative) and data.study.paths:
                move = with_aside("a country's own largest move", country)
                yield Finding(
                    f"In {quoted(title)} at the baseline, the {linear} path of "
                    f"{data.names.series(name)} misses the {exact} one by up to "
                    f"{percent(relative)} of {move if country else 'its largest move'}."
                )
        main = data.main_path(scenario, "gap")
        if main and data.factors and not data.listed_cases:
            caption = f"Where the {linear} approximation of {quoted(title)} fails."
            yield Plot(f"gap-{scenario}", caption, against_factors({"": data}, main))
    header = ["Scenario", "Series", "Units", "Gap at the baseline", "Of its own move (%)"]
    header += ["Worst country", "Largest gap", "In case" if data.listed_cases else "In draw"]
    caption = (
        f"The largest gap between the {exact} and {linear} paths, over countries and "
        f"{data.model.period}s, in {counted(len(draws), 'draw')}."
    )
    yield Table("gaps", caption, header, rows)


def _largest(gaps: xr.DataArray, scenario: str) -> Array:
    """Return each draw's largest gap, over the countries that it has."""
    return np.fmax.reduce(gaps.sel(scenario=scenario).values.reshape(len(gaps), -1), axis=1)


def _relative_gap(data: ReportData, name: str, scenario: str) -> tuple[float, str]:
    """Return the baseline's largest gap as a share of a country's own move, and that country.

    Against the shocked country's move, the error in a spillover would not show.
    """
    if f"path_{name}" not in data.baseline:
        return np.nan, ""
    gap = data.baseline[f"gap_{name}"].sel(scenario=scenario)
    moves = data.largest_move("path", name, scenario).values.ravel()
    in_logs = scale_of(gap)[0] != 1
    moved = moves > _MIN_MOVE * max(moves.max(), 1.0 if in_logs else 0.0)
    if not moved.any():
        return np.nan, ""
    shares = np.where(moved, gap.values[0].ravel() / np.where(moved, moves, 1), -1)
    k = int(shares.argmax())
    return float(shares[k]), data.names.country(data.labels("country")[k]) if len(moves) > 1 else ""
