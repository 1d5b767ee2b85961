"""Nonlinear paths, how far they lie from the log-linear ones, and impulse responses."""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from montecarlo.display.style import BLACK, columns_of, line_style, literal, panels, title_width
from montecarlo.display.tables import Cell, Table
from montecarlo.reporting.blocks import Block, Finding, Plot
from montecarlo.reporting.drawing import shared_legend, steady_limits, zero_line
from montecarlo.reporting.factor_scatter import against_factors
from montecarlo.reporting.subject import Subject
from montecarlo.reporting.wording import (
    country_label,
    percent,
    scale_of,
    with_units,
)
from sweeps.schema import FigureEntry

_MOST_PANELS, _MOST_COUNTRIES, _MOST_DRAWS = 9, 3, 1000
_AXES = {"path": "scenario", "irf": "response"}


def nonlinear(subject: Subject) -> Iterator[Block]:
    """One figure a scenario, unless the study has chosen its own."""
    if not any(entry.observables for entry in subject.study.report.figures):
        yield from _experiments(subject, "path", "The nonlinear path")


def responses(subject: Subject) -> Iterator[Block]:
    """One figure an impulse."""
    yield from _experiments(subject, "irf", "The first-order response")


def _experiments(subject: Subject, prefix: str, words: str) -> Iterator[Block]:
    names = subject.stored(prefix)[:_MOST_PANELS]
    if not names or not (subject.baseline_ok or subject.ok.any()):
        return
    for experiment in subject.labels(_AXES[prefix]):
        caption = f"{words} \u201c{experiment}\u201d"
        caption += " in each case." if subject.design.method == "cases" else " at the baseline."
        if not set(names) <= set(subject.model.levels):
            caption += " Deviations are from the initial steady state."
        if (count := len(_band_draws(subject))) > 0:
            caption += f" Bands hold 90% of {count:,} solved draws in each {subject.model.period}."
        entry = FigureEntry(title=caption, observables=names, scenario=experiment)
        yield Plot(f"{prefix}-{experiment}", caption, path_figure(subject, prefix, entry))


def _band_draws(subject: Subject) -> Any:
    return (
        []
        if subject.design.method == "cases" or subject.ok.sum() < 2
        else subject.some_draws(_MOST_DRAWS)
    )


def path_figure(subject: Subject, prefix: str, entry: FigureEntry) -> Figure:
    """A panel an observable, with a line for each case or for the most affected countries."""
    pick = {_AXES[prefix]: entry.scenario or subject.scenarios[0]}
    countries = subject.most_affected(prefix, **pick)[:_MOST_COUNTRIES]
    draws, picks = subject.named_draws(entry.cases), _band_draws(subject)
    # Where lines are cases, each country needs a panel of its own.
    apart: Sequence[str | None] = (
        countries[: 2 if len(entry.observables) < 7 else 1] if len(draws) > 1 else []
    )
    views = [
        (name, country)
        for name in entry.observables
        for country in (apart if "country" in subject.store[f"{prefix}_{name}"].dims else [])
        or [None]
    ]
    figure, axes = panels(len(views), height=1.75 if len(views) > 3 else 2.2)
    for panel, (name, country) in zip(axes, views, strict=True):
        key, indexed = f"{prefix}_{name}", name in entry.index
        series = partial(_series, pick=pick, periods=entry.periods, indexed=indexed)
        if len(draws) > 1:
            for k, (case, draw) in enumerate(draws.items()):
                _line(
                    subject,
                    panel,
                    _of(series(draw[key]), country),
                    label=literal(case),
                    **line_style(k),
                )
        else:
            (draw,) = draws.values()
            band = series(subject.store[key].isel(draw=picks)) if len(picks) else None
            linear = draw.get(f"linear_{name}") if prefix == "path" and not indexed else None
            _countries(
                subject,
                panel,
                series(draw[key]),
                None if linear is None else series(linear),
                band,
                countries,
            )
        where = f", {country_label(country)}" if country else ""
        units = (
            f"{subject.model.first_period} = 100" if indexed else scale_of(subject.store[key])[1]
        )
        panel.set_title(subject.series_title(name, with_units(where, units), title_width(axes)))
        panel.margins(x=0.02)
        panel.locator_params("x", integer=True)
        steady_limits(panel, noise=1e-6 * (units in ("%", "log points")))
        zero_line(panel)
    for panel in axes[-columns_of(axes) :]:
        panel.set_xlabel(literal(subject.model.period.capitalize()))
    shared_legend(figure, axes, columns=5)
    return figure


def _series(
    array: xr.DataArray, pick: dict[str, str], periods: int | None, indexed: bool
) -> xr.DataArray:
    path = array.sel(pick).isel(period=slice(periods))
    return 100 * path / path.isel(period=0, drop=True) if indexed else scale_of(array)[0] * path


def _of(array: xr.DataArray, country: str | None) -> xr.DataArray:
    return array.sel(country=country) if country and "country" in array.dims else array


def _line(subject: Subject, panel: Axes, values: xr.DataArray, **style: Any) -> None:
    panel.plot(subject.model.first_period + values["period"].values, values.values, **style)


def _countries(
    subject: Subject,
    panel: Axes,
    path: xr.DataArray,
    linear: xr.DataArray | None,
    band: xr.DataArray | None,
    countries: Sequence[str],
) -> None:
    shown: Sequence[str | None] = countries if "country" in path.dims else [None]
    for k, country in enumerate(shown):
        style = line_style(k) if country or not countries else {"color": BLACK}
        label = literal(country_label(country)) if country else None if countries else "Baseline"
        _line(subject, panel, _of(path, country), label=label, **style)
        if band is not None:
            low, high = np.quantile(_of(band, country).values, [0.05, 0.95], axis=0)
            x = subject.model.first_period + band["period"].values
            panel.fill_between(x, low, high, color=style["color"], alpha=0.14, lw=0)
    if linear is not None:
        label = (
            f"Log-linear, {literal(country_label(shown[0]))}"
            if shown[0] and len(shown) > 1
            else "Log-linear"
        )
        _line(subject, panel, _of(linear, shown[0]), color=BLACK, linestyle=":", lw=1, label=label)


def gaps(subject: Subject) -> Iterator[Block]:
    """Where the log-linear approximation fails."""
    names = subject.stored("gap")
    if not names or not subject.ok.any():
        return
    draws = subject.some_draws(20 * _MOST_DRAWS)
    rows: list[list[Cell]] = []
    for scenario in subject.scenarios:
        for name in names:
            scale, units = scale_of(subject.store[f"gap_{name}"])
            at_baseline, over_draws = (
                scale * _largest(source[f"gap_{name}"].sel(scenario=scenario))
                for source in (subject.baseline, subject.store.isel(draw=draws))
            )
            size = scale * _size(subject, name, scenario)
            relative = at_baseline[0] / size if size > 1e-6 * (scale != 1) else np.nan
            worst = int(draws[over_draws.argmax()])
            rows.append(
                [
                    scenario,
                    name,
                    units,
                    at_baseline[0],
                    100 * relative,
                    over_draws.max(),
                    str(worst),
                ]
            )
            if name == names[0] and np.isfinite(relative) and subject.study.paths:
                yield Finding(
                    f"In \u201c{scenario}\u201d at the baseline, the log-linear path of "
                    f"{subject.model.observables[name]} "
                    f"misses the nonlinear one by up to {percent(relative)} of its largest move."
                )
        if (
            subject.factors
            and subject.design.method != "cases"
            and (lead := subject.lead_path(scenario, "gap"))
        ):
            caption = f"Where the log-linear approximation of \u201c{scenario}\u201d fails."
            yield Plot(f"gap-{scenario}", caption, against_factors(subject, subject.output(lead)))
    header = [
        "Scenario",
        "Series",
        "Units",
        "Gap at the baseline",
        "Of the largest move (%)",
        "Largest gap",
        "In draw",
    ]
    caption = (
        "The largest gap between the nonlinear and log-linear paths, over countries and "
        f"{subject.model.period}s, in {len(draws):,} draws."
    )
    yield Table("gaps", caption, header, rows)


def _largest(array: xr.DataArray) -> Any:
    """By draw; countries that a draw lacks are NaN."""
    return np.fmax.reduce(array.values.reshape(array.sizes["draw"], -1), axis=1)


def _size(subject: Subject, name: str, scenario: str) -> float:
    """How far the baseline's path moves."""
    if f"path_{name}" not in subject.baseline:
        return np.nan
    path = subject.baseline[f"path_{name}"].sel(scenario=scenario)
    return float(
        _largest(abs(path - path.isel(period=0) if name in subject.model.levels else path))[0]
    )
