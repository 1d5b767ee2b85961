"""Distributions over draws and over samples, and moments."""

from contextlib import suppress
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from montecarlo.analysis.descriptive import typical
from montecarlo.display import style
from montecarlo.display.style import colour, ink, line_style, literal, panels, set_title
from montecarlo.reporting.figures.axes import (
    estimate_band,
    note_extremes,
    threshold_line,
    widen_if_flat,
    with_legend,
    zero_line,
)
from montecarlo.reporting.report_data import Output, Parts, ReportData, first
from montecarlo.reporting.wording import scale_of, upper_first, with_aside
from solvers.interface.arrays import Array
from sweeps.schema.report import FigureEntry

_HATCHES = ("", "/////", ".....", "xxxx", "\\" * 5, "++++")


def _histogram(panel: Axes, values: Array, span: Array, **look: Any) -> None:
    """Draw the percentage of `values` in each bin; the bins cover `span`."""
    if len(values):
        bins = np.histogram_bin_edges(span, int(np.clip(len(values) ** 0.5, 5, 40)))
        shares = 100 * np.histogram(values, bins)[0] / len(values)
        panel.stairs(shares, bins, **{"fill": True, "color": colour(0), "alpha": 0.8} | look)


def histograms(parts: Parts, shown: list[int]) -> Figure:
    """Draw the distribution over draws of the outputs at these positions."""
    figure, axes = panels(len(shown), height=1.7)
    for panel, k in zip(axes, shown, strict=True):
        histogram_in(panel, parts, k)
    figure.supylabel("Share of draws (%)")
    return with_legend(figure)


def histogram_in(panel: Axes, parts: Parts, k: int) -> None:
    """Draw the distribution of the output at position `k`, with an outline for each part."""
    lead = first(parts)
    values = [part.outputs[k].finite for part in parts.values()]
    span = np.concatenate([x[typical(x)] for x in values])
    pooled = np.concatenate(values)
    note_extremes(panel, pooled[(pooled < span.min()) | (pooled > span.max())])
    for j, (label, part) in enumerate(parts.items()):
        output = part.outputs[k]
        outline = line_style(j) | {"label": literal(label), "fill": False, "lw": 1.2}
        _histogram(panel, output.finite, span, **(outline if label else {}))
        if not label and np.isfinite(output.baseline):
            panel.axvline(output.baseline, color=ink(), ls="--", lw=1, label="Baseline")
    estimate_band(lead, panel, lead.outputs[k], "x")
    threshold_line(lead, panel, lead.outputs[k], "x")
    panel.set_xlabel(style.wrapped(lead.outputs[k].label, style.panel_width(panel)))
    panel.locator_params("x", nbins=4)


def slope_in_samples(slopes: Array, observed: float) -> Figure:
    """Mark the data's slope in a histogram of the model's."""
    figure, (panel,) = panels(1, height=2.2)
    _histogram(panel, slopes, slopes, label="The model's samples")
    panel.axvline(observed, color=ink(), label="Data")
    panel.set(xlabel="Trade-comovement slope", ylabel="Share of samples (%)")
    return with_legend(figure)


def sampling_intervals(samples: list[tuple[Output, xr.DataArray]]) -> Figure:
    """Draw each output's population value, within the central ranges of its samples."""
    figure, axes = panels(len(samples), height=1.0)
    for panel, (output, sample) in zip(axes, samples, strict=True):
        for share, ends, width in [("95%", ["q025", "q975"], 1), ("50%", ["q25", "q75"], 5)]:
            low, high = sample.sel(summary=ends).values
            panel.hlines(0, low, high, color=colour(0), lw=width, label=f"{share} of samples")
        label = "Population value"
        panel.plot(output.baseline, 0, "D", color=colour(1), mec="white", ms=6, label=label)
        set_title(panel, output.label)
        panel.set_yticks([])
        panel.spines["left"].set_visible(False)
        widen_if_flat(panel)
    figure.set_figheight(figure.get_figheight() + 0.2)
    return with_legend(figure)


def shock_shares(
    data: ReportData, shares: dict[str, dict[str, Array]], series: list[str], shocks: list[str]
) -> Figure:
    """Stack shares[case][series][shock] as bars, with a panel for each case."""
    rows = range(len(series))
    figure, axes = panels(len(shares), height=0.6 + 0.24 * len(series), sharey=True)
    for panel, (case, by_series) in zip(axes, shares.items(), strict=True):
        widths = 100 * np.nan_to_num([by_series[name] for name in series])
        for k, shock in enumerate(shocks):
            hatch = _HATCHES[k % len(_HATCHES)]
            fill = {"color": colour(k), "hatch": hatch, "ec": "white", "lw": 0}
            left = widths[:, :k].sum(axis=1)
            panel.barh(rows, widths[:, k], 0.7, left, label=literal(upper_first(shock)), **fill)
        panel.set_yticks(rows, [data.names.series_title(name, "", 24) for name in series])
        panel.set(xlim=(0, 100), ylim=(len(series) - 0.5, -0.5), xlabel="Share of the variance (%)")
        set_title(panel, case if len(shares) > 1 else "")
    return with_legend(figure)


def leads_and_lags(data: ReportData, pairs: dict[str, tuple[str, str]]) -> Figure:
    """Plot the stored cross-correlations of these pairs of series, with a line for each case."""
    leads = data.labels("lead")
    figure, axes = panels(len(pairs), height=2.2, sharey=True)
    for panel, (key, pair) in zip(axes, pairs.items(), strict=True):
        for k, (case, draw) in enumerate(data.named_draws().items()):
            panel.plot(leads, draw[key].values, label=literal(case), **line_style(k))
        if len(data.band_draws) > 1:
            draws = data.store[key].isel(draw=data.band_draws).values
            band = np.quantile(draws, [0.05, 0.95], axis=0)
            label = "90% of draws"
            panel.fill_between(leads, *band, color=colour(0), alpha=0.15, lw=0, label=label)
        x, y = map(data.names.series, pair)
        set_title(panel, f"{upper_first(x)} at t + k, with {y} at t")
        panel.set_xlabel(literal(f"k, in {data.model.period}s"))
        panel.axvline(0, color=ink(), lw=0.4)
        panel.locator_params("x", integer=True)
        zero_line(panel)
    figure.supylabel("Correlation")
    return with_legend(figure)


def curves(data: ReportData, entry: FigureEntry) -> Figure:
    """Plot each of a model's labelled statistics along its axis, with a line for each case."""
    figure, axes = panels(len(entry.statistics), height=2.3, sharey=True)
    for panel, name in zip(axes, entry.statistics, strict=True):
        array = data.store[name]
        dim = str(array.dims[1])
        scale, units = scale_of(array)
        x: list[Any] = [literal(label) for label in data.labels(dim)]
        with suppress(ValueError):
            x = [float(label) for label in data.labels(dim)]
        for k, (case, draw) in enumerate(data.named_draws(entry.cases).items()):
            panel.plot(x, scale * draw[name].values, label=literal(case), **line_style(k))
        set_title(panel, with_aside(array.attrs["long_name"], units))
        panel.set_xlabel(literal(dim))
    return with_legend(figure)
