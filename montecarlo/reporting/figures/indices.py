"""Figures of sensitivity indices."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter

from montecarlo.display import style
from montecarlo.display.style import COLOURS, colour, ink, panels, set_title, wrapped
from montecarlo.reporting.figures.axes import (
    MAX_PANELS,
    estimate_band,
    factor_panels,
    positions,
    with_legend,
)
from montecarlo.reporting.indices import TITLES, Indices
from montecarlo.reporting.report_data import ReportData
from montecarlo.reporting.wording import with_aside

MAX_LINES = len(COLOURS)


def bars(data: ReportData, results: list[Indices], factors: list[str]) -> Figure:
    """Draw a panel of bars for each output."""
    height = 0.85 + 0.22 * len(factors)
    figure, axes = panels(len(results), height=height, sharey=True, sharex=not results[0].has_units)
    for panel, result in zip(axes, results, strict=True):
        _bars(panel, result.values.sel(factor=factors), result.bars)
        panel.set_yticks(range(len(factors)), [data.names.short(factor) for factor in factors])
        panel.set_ylim(len(factors) - 0.5, -0.5)
        set_title(panel, with_aside(result.output.title, result.units))
        panel.tick_params(labelbottom=True)
    if results[0].is_share:  # a wild interval must not flatten the bars
        axes[0].set_xlim(*np.clip(axes[0].get_xlim(), -0.25, 1.25))
        axes[0].xaxis.set_major_formatter(FuncFormatter(lambda share, _: f"{100 * share:zg}%"))
    return with_legend(figure)


def _bars(panel: Axes, values: xr.Dataset, keys: list[str]) -> None:
    height = 0.76 / len(keys)
    rows = np.arange(values.sizes["factor"])
    for k, key in enumerate(keys):
        y = rows + (k - (len(keys) - 1) / 2) * height
        fill: dict[str, Any] = {"color": "white", "hatch": "/////"} if k else {"color": colour(0)}
        panel.barh(y, values[key], height, edgecolor=colour(0), lw=0.6, label=TITLES[key], **fill)
        if f"{key}_low" in values:
            low, high = values[f"{key}_low"], values[f"{key}_high"]
            panel.hlines(y, low, high, color=ink(), lw=0.9, label="95% interval")
    if "noise" in values:
        panel.plot(values["noise"], rows, "|", color=ink(), ms=10, label=TITLES["noise"])
    panel.axvline(0, color=ink(), linewidth=0.5)


def effects(data: ReportData, result: Indices) -> Figure:
    """Plot the output's mean along each factor, with all the others varying."""
    output = result.output
    sizes = result.values["effect"].std("quantile").to_series()
    factors = list(sizes.sort_values(ascending=False, kind="stable").index[:MAX_PANELS])
    figure, axes = factor_panels(data, factors, output.label, 1.7)
    for panel, factor in zip(axes, factors, strict=True):
        curve = result.values.sel(parameter=factor)
        drawn = data.factors[factor]
        place = dict(zip(drawn.tolist(), positions(data, panel, factor), strict=True))
        x = [place.get(v, np.nan) if drawn.dtype == object else v for v in curve["value"].values]
        look = {"f": "-", "O": "s"}.get(drawn.dtype.kind, "o-")
        panel.plot(x, output.scale * curve["effect"].values, look, color=colour(0))
        estimate_band(data, panel, output)
    return with_legend(figure)


def by_size(data: ReportData, result: Indices, factors: list[str]) -> Figure:
    """Plot the leading indices as n grows, with their intervals."""
    n = result.values["n"].values
    figure, (panel,) = panels(1, height=2.5)
    for k, factor in enumerate(factors[:MAX_LINES]):
        curve = result.values.sel(factor=factor)
        index, low, high = (curve[result.key + end] for end in ("", "_low", "_high"))
        panel.plot(n, index, label=data.names.short(factor), **style.series_style(k))
        panel.fill_between(n, low, high, color=colour(k), alpha=0.12, lw=0)
    if result.is_share:  # the first intervals can be far wider than any share
        panel.set_ylim(*np.clip(panel.get_ylim(), -0.2, 1.2))
    panel.set_xscale("log", base=2)
    ticks = [size for size in n if size in (n[0], n[-1]) or size < 0.7 * n[-1]]  # without crowding
    panel.set_xticks(ticks, [f"{size:,}" for size in ticks])
    return _finish(figure, panel, result, "Base sample size, $n$")


def by_period(data: ReportData, result: Indices) -> Figure:
    """Plot the leading indices along a path."""
    periods = data.model.first_period + result.values["period"].values
    figure, (panel,) = panels(1, height=2.5)
    for k, factor in enumerate(result.ranking[:MAX_LINES]):
        index = result.values[result.key].sel(factor=factor)
        panel.plot(periods, index, label=data.names.short(factor), **style.line_style(k))
    panel.locator_params("x", integer=True)
    return _finish(figure, panel, result, wrapped(data.model.period.capitalize(), 34))


def _finish(figure: Figure, panel: Axes, result: Indices, along: str) -> Figure:
    set_title(panel, result.output.title)
    panel.set(xlabel=along, ylabel=wrapped(with_aside(TITLES[result.key], result.units), 50))
    return with_legend(figure)
