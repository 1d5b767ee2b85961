"""Paths and responses over time."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from montecarlo.display.style import columns_of, ink, line_style, literal, panels, title_width
from montecarlo.reporting.figures.axes import shared_legend, steady_limits, zero_line
from montecarlo.reporting.report_data import ReportData
from montecarlo.reporting.wording import scale_of, with_units
from solvers.interface.arrays import Array
from sweeps.schema.report import FigureEntry

AXES = {"path": "scenario", "irf": "response"}

_MAX_COUNTRIES, _MAX_DRAWS = 4, 1000
_DWARFED = 0.25  # of the shocked country's move

View = tuple[str, Sequence[str | None], str]  # an observable, its countries, and words for those


def band_draws(subject: ReportData) -> Array:
    """Only a sample has percentiles."""
    has_bands = subject.is_sample and not subject.cases[1:] and subject.ok.sum() > 1
    return subject.some_draws(_MAX_DRAWS if has_bands else 0)


def has_small_spillovers(subject: ReportData, prefix: str, experiment: str) -> bool:
    """Whether one country's move would flatten the others' in a common panel."""
    pick = {AXES[prefix]: experiment}
    countries = subject.most_affected(prefix, **pick)
    if len(countries) < 2:
        return False
    name = next(
        k for k in subject.stored(prefix) if "country" in subject.store[f"{prefix}_{k}"].dims
    )
    path = subject.baseline[f"{prefix}_{name}"].sel(pick).isel(draw=0).sel(country=countries[:2])
    start = path.isel(period=0) if name in subject.model.levels else 0
    own, other = abs(path - start).fillna(0).max("period").values
    return bool(other < _DWARFED * own)


def path_figure(subject: ReportData, prefix: str, entry: FigureEntry) -> Figure:
    """A panel an observable, with a line for each case or for the most affected countries."""
    pick = {AXES[prefix]: entry.scenario or subject.scenarios[0]}
    countries = subject.most_affected(prefix, **pick)[:_MAX_COUNTRIES]
    draws, picks = subject.named_draws(entry.cases), band_draws(subject)
    small = has_small_spillovers(subject, prefix, pick[AXES[prefix]])
    groups: list[Sequence[str]] = [countries[:1], countries[1:]] if small else [countries[:3]]
    if len(draws) > 1:  # lines are cases, so each country needs a panel of its own
        groups = [[country] for country in countries[: 2 if len(entry.observables) < 7 else 1]]
    views = [view for name in entry.observables for view in _views(subject, prefix, name, groups)]
    paired = len(views) == 2 * len(entry.observables)
    figure, axes = panels(len(views), 2 if paired else 3, 1.65 if len(views) > 3 else 2.2)
    for panel, (name, shown, where) in zip(axes, views, strict=True):
        key, indexed = f"{prefix}_{name}", name in entry.index
        series = partial(_series, pick=pick, periods=entry.periods, indexed=indexed)
        if len(draws) > 1:
            for k, (case, draw) in enumerate(draws.items()):
                style = line_style(k) | {"label": literal(case)}
                _line(subject, panel, _of(series(draw[key]), shown[0]), **style)
        else:
            (draw,) = draws.values()
            band = series(subject.store[key].isel(draw=picks)) if len(picks) else None
            for country in shown:
                _country(subject, panel, series(draw[key]), band, country, countries)
            has_linear = prefix == "path" and not indexed and f"linear_{name}" in draw
            for country in shown if has_linear else ():
                linear = _of(series(draw[f"linear_{name}"]), country)
                _line(subject, panel, linear, color=ink(), ls=":", lw=0.8, label="Log-linear")
        units = (
            f"{subject.model.first_period} = 100" if indexed else scale_of(subject.store[key])[1]
        )
        panel.set_title(
            subject.names.series_title(name, with_units(where, units), title_width(axes))
        )
        panel.margins(x=0.02)
        panel.locator_params("x", integer=True)
        steady_limits(panel, noise=1e-6 * (units in ("%", "log points")))
        zero_line(panel)
    for panel in axes[-columns_of(axes) :]:
        panel.set_xlabel(literal(subject.model.period.capitalize()))
    shared_legend(figure, axes, columns=5)
    return figure


def _views(subject: ReportData, prefix: str, name: str, groups: list[Sequence[str]]) -> list[View]:
    if "country" not in subject.store[f"{prefix}_{name}"].dims or not groups:
        return [(name, [None], "")]
    if len(groups) == 1 and len(groups[0]) > 1:
        return [(name, groups[0], "")]
    words = [subject.names.country(g[0]) if len(g) == 1 else "other countries" for g in groups]
    return [(name, group, f", {where}") for group, where in zip(groups, words, strict=True)]


def _series(
    array: xr.DataArray, pick: dict[str, str], periods: int | None, indexed: bool
) -> xr.DataArray:
    path = array.sel(pick).isel(period=slice(periods))
    return 100 * path / path.isel(period=0, drop=True) if indexed else scale_of(array)[0] * path


def _of(array: xr.DataArray, country: str | None) -> xr.DataArray:
    return array.sel(country=country) if country and "country" in array.dims else array


def _line(subject: ReportData, panel: Axes, values: xr.DataArray, **style: Any) -> None:
    panel.plot(subject.model.first_period + values["period"].values, values.values, **style)


def _country(
    subject: ReportData,
    panel: Axes,
    path: xr.DataArray,
    band: xr.DataArray | None,
    country: str | None,
    countries: Sequence[str],
) -> None:
    if country:
        k = countries.index(country)  # the fourth style is too like the log-linear paths'
        style = line_style(k + (k > 2)) | {"label": literal(subject.names.country(country))}
    else:
        style = {"color": ink()} if countries else line_style(0) | {"label": "Baseline"}
    _line(subject, panel, _of(path, country), **style)
    if band is not None:
        low, high = np.quantile(_of(band, country).values, [0.05, 0.95], axis=0)
        x = subject.model.first_period + band["period"].values
        panel.fill_between(x, low, high, color=style["color"], alpha=0.14, lw=0)
