"""Paths and responses over time."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from montecarlo.analysis.headlines import EXPERIMENT_AXES
from montecarlo.display.style import (
    colour,
    column_count,
    ink,
    line_style,
    literal,
    panel_width,
    panels,
)
from montecarlo.reporting.figures.axes import widen_if_flat, with_legend, zero_line
from montecarlo.reporting.figures.bands import Spread, draw_fan
from montecarlo.reporting.report_data import ReportData
from montecarlo.reporting.wording import only, scale_of, with_aside
from sweeps.schema.report import FigureEntry

_MAX_COUNTRIES = 4
_SMALL_SPILLOVER = 0.25  # of the shocked country's move


def has_small_spillovers(data: ReportData, prefix: str, experiment: str) -> bool:
    """Return whether one country's move would flatten the others' in a common panel."""
    moves = list(data.most_affected(prefix, experiment).values())
    return len(moves) > 1 and bool(moves[1] < _SMALL_SPILLOVER * moves[0])


def path_figure(data: ReportData, prefix: str, entry: FigureEntry) -> tuple[Figure, str]:
    """Plot each observable, with a line for each case or for the most affected countries.

    With the figure come notes for its caption.
    """
    experiment = entry.scenario or data.labels(EXPERIMENT_AXES[prefix])[0]
    countries = list(data.most_affected(prefix, experiment))[:_MAX_COUNTRIES]
    draws = data.named_draws(entry.cases)
    if len(draws) > 1:  # lines are cases, so each country needs a panel of its own
        groups = [[country] for country in countries[: 2 if len(entry.observables) < 7 else 1]]
    elif has_small_spillovers(data, prefix, experiment):
        groups = [countries[:1], countries[1:]]
    else:
        groups = [countries[:3]]
    views = list(_views(data, prefix, entry.observables, groups))
    paired = len(views) == 2 * len(entry.observables)
    figure, axes = panels(len(views), 2 if paired else 3, 1.65 if len(views) > 3 else 2.2)

    def series(array: xr.DataArray, country: str | None, indexed: bool) -> xr.DataArray:
        scale = scale_of(array)[0]
        path = array.sel({EXPERIMENT_AXES[prefix]: experiment}).isel(period=slice(entry.periods))
        path = path.sel(country=country) if country else path
        return 100 * path / path.isel(period=0, drop=True) if indexed else scale * path

    for panel, (name, shown, where) in zip(axes, views, strict=True):
        key = f"{prefix}_{name}"
        indexed = name in entry.index
        if len(draws) > 1:
            for k, (case, draw) in enumerate(draws.items()):
                path = series(draw[key], shown[0], indexed)
                _plot(data, panel, path, label=literal(case), **line_style(k))
        else:
            (draw,) = draws.values()
            picks = data.band_draws
            sample = data.store[key].isel(draw=picks).load() if len(picks) else None
            for country in shown:
                band = None if sample is None else series(sample, country, indexed)
                path = series(draw[key], country, indexed)
                if band is not None and len(shown) == 1:
                    periods = data.model.first_period + path["period"].values
                    draw_fan(panel, periods, Spread(path.values, band.values, True))
                else:
                    _plot(data, panel, path, band, **_country_style(data, country, countries))
            if prefix == "path" and not indexed and f"linear_{name}" in draw:
                for country in shown:
                    path = series(draw[f"linear_{name}"], country, indexed)
                    label = "Without the constraints" if data.constraints else "Log-linear"
                    _plot(data, panel, path, color=ink(), ls=":", lw=0.8, label=label)
        units = f"{data.model.first_period} = 100" if indexed else scale_of(data.store[key])[1]
        panel.set_title(data.names.series_title(name, with_aside(where, units), panel_width(panel)))
        panel.margins(x=0.02)
        panel.locator_params("x", integer=True)
        widen_if_flat(panel, noise=1e-6 if units in ("%", "log points") else 0.0)
        zero_line(panel)
    for panel in axes[-column_count(axes[0]) :]:
        panel.set_xlabel(literal(data.model.period.capitalize()))
    notes = data.calendar_note
    if count := len(data.band_draws) if len(draws) == 1 else 0:
        notes += f" Medians and bands are of {count:,} solved draws, in each {data.model.period}."
        if any(len(shown) > 1 for _, shown, _ in views):
            notes += " Where countries share a panel, each has its baseline and its 90% band."
    if drawn := {country for _, shown, _ in views for country in shown if country}:
        notes += only(len(drawn), len(data.labels("country")), "countries")
    return with_legend(figure, columns=5), notes


def _views(
    data: ReportData, prefix: str, names: list[str], groups: list[list[str]]
) -> Iterator[tuple[str, Sequence[str | None], str]]:
    """Yield each panel's observable, its countries, and words for those."""
    for name in names:
        if not (groups and data.by_country(f"{prefix}_{name}")):
            yield name, [None], ""
        elif len(groups) == 1 and len(groups[0]) > 1:
            yield name, groups[0], ""
        else:
            for group in groups:
                where = data.names.country(group[0]) if len(group) == 1 else "other countries"
                yield name, group, f", {where}"


def _country_style(data: ReportData, country: str | None, countries: list[str]) -> dict[str, Any]:
    if not country:
        return {"color": ink()} if countries else line_style(0) | {"label": "Baseline"}
    k = countries.index(country)  # the fourth style is too like the log-linear paths'
    return line_style(k if k < 3 else k + 1) | {"label": literal(data.names.country(country))}


def _plot(
    data: ReportData,
    panel: Axes,
    path: xr.DataArray,
    draws: xr.DataArray | None = None,
    **style: Any,
) -> None:
    """Draw a path, within the central 90% of some `draws` of it."""
    periods = data.model.first_period + path["period"].values
    panel.plot(periods, path.values, **style)
    if draws is not None:
        low, high = np.quantile(draws.values, [0.05, 0.95], axis=0)
        panel.fill_between(periods, low, high, color=style["color"], alpha=0.14, lw=0)
        panel.fill([], [], color=colour(0), alpha=0.18, lw=0, label="90% of draws")
