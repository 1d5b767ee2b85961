"""Figures that open a report: the main output over the draws or the cases, or a published table."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from montecarlo.analysis.descriptive import binned_means, correlation_ratio
from montecarlo.display.style import (
    GREY,
    colour,
    literal,
    panel_width,
    panels,
    series_style,
    wrapped,
)
from montecarlo.display.tables import Marked
from montecarlo.reporting.figures.axes import (
    estimate_band,
    leave_out_spikes,
    threshold_line,
    widen_if_flat,
    with_legend,
    zero_line,
)
from montecarlo.reporting.figures.factors import plot_along, scatter_along
from montecarlo.reporting.figures.pairs import Pairs, overlay
from montecarlo.reporting.figures.statistics import histogram_in
from montecarlo.reporting.published import PublishedCell
from montecarlo.reporting.report_data import Parts, ReportData, first

_MAX_RANKED = 50_000  # draws


def leading_factor(data: ReportData) -> str:
    """The factor along which the main output's mean differs most."""
    values = data.outputs[0].values[:_MAX_RANKED]

    def effect(name: str) -> float:
        factor = data.factors[name][:_MAX_RANKED]
        known = np.isfinite(values)
        if factor.dtype == object:
            return float(np.nan_to_num(correlation_ratio(factor, values))) * values[known].var()
        return float(np.nanvar(binned_means(factor[known], values[known])[1]))

    return max(data.factors, key=effect)


def main_output(parts: Parts) -> tuple[str, Figure]:
    """Draw the main output's distribution, and its draws along the factor that tells most."""
    lead = first(parts)
    output, factor = lead.outputs[0], leading_factor(lead)
    has_distribution = all(part.design.has_percentiles for part in parts.values())
    figure, axes = panels(1 + has_distribution, height=2.3)
    along = axes[-1]
    for k, (label, part) in enumerate(parts.items()):
        if factor in part.factors:
            style = series_style(k) | {"label": literal(label) or "Mean of the draws"}
            scatter_along(part, along, factor, part.outputs[0], style, alone=not label)
    estimate_band(lead, along, output)
    leave_out_spikes([along])
    threshold_line(lead, along, output)
    widen_if_flat(along)
    along.set_xlabel(lead.names.axis(factor, panel_width(along)))
    along.set_ylabel(wrapped(output.label, 38))
    caption = f"along {lead.names.words(factor)}"
    if len(lead.factors) > 1:
        caption += ", with the other factors varying"
    if has_distribution:
        histogram_in(axes[0], parts, 0)
        axes[0].set_ylabel("Share of draws (%)")
        caption = f"over the draws, and {caption}"
        if "" in parts and np.isfinite(output.baseline):
            caption += ". The dashed line is the baseline"
    return f"{output.title} {caption}.", with_legend(figure)


def beside_data(parts: Parts, observed: Pairs, modelled: Sequence[Pairs], ylabel: str) -> Figure:
    """Draw the pairs in the data and the model, and the slope as the first factor moves alone."""
    lead = first(parts)
    factor = next(iter(lead.factors))
    figure, (pairs, slopes) = panels(2, height=2.6)
    overlay(pairs, observed, modelled, "A pair in the data")
    pairs.set(ylabel=wrapped(ylabel, 40), title="Pairs of countries")
    styles = {k: series_style(j) | {"label": literal(k or "Model")} for j, k in enumerate(parts)}
    plot_along(slopes, factor, {k: (part, part.outputs[0]) for k, part in parts.items()}, styles)
    slopes.set(xlabel=lead.names.axis(factor, panel_width(slopes)), title="Slope of that line")
    return with_legend(figure)


def across_cases(data: ReportData) -> Figure:
    """Draw the main output in each case, as a row of its own."""
    output = data.outputs[0]
    rows = np.arange(len(data.listed_cases))
    figure, (panel,) = panels(1, height=0.6 + 0.17 * len(rows))
    panel.plot(output.values, rows, "o", color=colour(0))
    panel.set_yticks(rows, [wrapped(label, 50) for label in data.listed_cases])
    panel.set(ylim=(len(rows) - 0.5, -0.5), xlabel=wrapped(output.label, 50))
    panel.grid(axis="y", color="0.92", lw=0.5)
    panel.set_axisbelow(True)
    estimate_band(data, panel, output, "x")
    threshold_line(data, panel, output, "x")
    return with_legend(figure)


def beside_published(cells: Sequence[PublishedCell]) -> Figure:
    """Plot our values against the published ones. Large ones get a panel of their own."""
    size = {
        cell.row: max(max(abs(c.published), abs(c.value)) for c in cells if c.row == cell.row)
        for cell in cells
    }
    groups = [[cell for cell in cells if (size[cell.row] > 1) == large] for large in (False, True)]
    groups = list(filter(None, groups))
    figure, axes = panels(len(groups), height=2.6)
    for panel, group in zip(axes, groups, strict=True):
        _against_published(panel, group)
    if len(groups) > 1:
        axes[0].set_title("Rows within \u00b11")
        axes[1].set_title("Other rows")
    return with_legend(figure)


def _against_published(panel: Axes, cells: Sequence[PublishedCell]) -> None:
    for is_fitted, label in ((False, "Not fitted"), (True, "Fitted target")):
        points = [(c.published, c.value) for c in cells if isinstance(c.ours, Marked) == is_fitted]
        if points:
            face = "none" if is_fitted else colour(0)
            edge = colour(is_fitted)
            panel.plot(*np.transpose(points), "o", mfc=face, mec=edge, label=label)
    panel.axline((cells[0].published,) * 2, slope=1, color=GREY, lw=0.7, zorder=0)
    zero_line(panel)
    panel.set(xlabel="Published", ylabel="Ours")
