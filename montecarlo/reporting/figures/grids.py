"""Outputs as curves, for designs that take each factor at fixed points."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from montecarlo.analysis.descriptive import group_means
from montecarlo.display import style
from montecarlo.display.style import GREY, ink, literal, panels, series_style, set_title
from montecarlo.reporting.figures.axes import (
    estimate_band,
    factor_panels,
    positions,
    widen_if_flat,
    with_legend,
    zero_line,
)
from montecarlo.reporting.report_data import Output, Parts, ReportData, first
from montecarlo.reporting.wording import joined, value_words
from solvers.interface.arrays import Array

_MAX_OVERVIEW_PANELS = 12
_MAX_MARKERS = 30

Lines = dict[str, tuple[ReportData, Output]]  # by label, which is empty for a line that is alone


def one_at_a_time(
    data: ReportData, factors: list[str], lines: dict[str, Lines]
) -> tuple[Figure | None, dict[str, Figure]]:
    """Draw an overview of the first title's lines, and for each factor a panel for each title."""
    labels = dict.fromkeys(label for group in lines.values() for label in group if label)
    styles = {label: series_style(k) | {"label": literal(label)} for k, label in enumerate(labels)}
    styles[""] = {"color": ink(), "marker": "o"}
    drawn: dict[str, list[Axes]] = {title: [] for title in lines}
    overview = None
    if 1 < len(factors) <= _MAX_OVERVIEW_PANELS:
        main = next(iter(lines))
        overview, drawn[main] = factor_panels(data, factors, main, 1.8, title_width=80)
        for panel, factor in zip(drawn[main], factors, strict=True):
            _plot_along(panel, factor, lines[main], styles)
        with_legend(overview)
    figures = {}
    for factor in factors:
        figures[factor], axes = panels(len(lines))
        for panel, title in zip(axes, lines, strict=True):
            _plot_along(panel, factor, lines[title], styles)
            set_title(panel, title)
            panel.set_xlabel(data.names.short(factor))
            drawn[title].append(panel)
        figures[factor].suptitle(data.names.axis(factor), x=0.01, ha="left")
        with_legend(figures[factor])
    for axes in drawn.values():  # panels of one output share their scale, even across figures
        limits = [panel.get_ylim() for panel in axes if panel.has_data()]
        low, high = np.transpose(limits or [(0, 1)])
        for panel in axes:
            panel.set_ylim(low.min(), high.max())
        for panel in axes:
            widen_if_flat(panel)
            zero_line(panel)
    return overview, figures


def _plot_along(panel: Axes, factor: str, lines: Lines, styles: dict[str, dict[str, Any]]) -> None:
    ring: dict[str, Any] = {"mfc": "none", "mec": ink(), "mew": 0.7, "ms": 7}
    on_axis: dict[str, Any] = {"clip_on": False, "transform": panel.get_xaxis_transform()}
    for label, (part, output) in lines.items():
        draws = draws_along(part, factor)
        values = part.factors[factor][draws]
        x, y = positions(part, panel, factor)[draws], output.values[draws]
        look = styles[label] | {"linestyle": "none"} if values.dtype == object else styles[label]
        panel.plot(x, y, **look)
        base = values == part.baseline_of(factor)
        panel.plot(x[base], y[base], "o", label="Baseline" if base.any() else None, **ring)
        failed = x[part.failed[draws]]
        if len(failed):
            panel.plot(failed, 0 * failed, "x", color=GREY, ms=5, label="Failed draw", **on_axis)
    estimate_band(part, panel, output)


def draws_along(data: ReportData, factor: str) -> Array:
    """Return the draws that vary a factor, and the baseline (draw 0), in order of its value."""
    values = data.factors[factor]
    draws = np.flatnonzero(np.array(data.labels("varied")) == factor)
    if data.baseline_of(factor) not in [None, *values[draws].tolist()]:
        draws = np.append(draws, 0)
    return draws if values.dtype == object else draws[np.argsort(values[draws])]


def grid(parts: Parts, along: str, across: str | None) -> Figure:
    """Plot each output `along` a factor, with a line for each part and value of `across`."""
    lead = first(parts)
    limit = max(2, len(style.COLOURS) // len(parts))
    curves = [
        (joined(literal(label), words), part, draws)
        for label, part in parts.items()
        for words, draws in _levels(part, across, limit).items()
    ]
    figure, axes = panels(len(lead.outputs))
    for j, (panel, output) in enumerate(zip(axes, lead.outputs, strict=True)):
        for k, (label, part, draws) in enumerate(curves):
            points, codes = np.unique(positions(part, panel, along), return_inverse=True)
            # A failed draw leaves a gap: a mean over the rest would not be comparable.
            means = group_means(codes[draws], part.outputs[j].values[draws])
            look = series_style(k) if len(points) < _MAX_MARKERS else style.line_style(k)
            panel.plot(points, means, label=label, **look)
        set_title(panel, output.label)
        panel.set_xlabel(lead.names.axis(along, style.panel_width(panel)))
        estimate_band(lead, panel, output)
        widen_if_flat(panel)
    return with_legend(figure)


def _levels(data: ReportData, factor: str | None, limit: int) -> dict[str, Array]:
    """Return the draws at up to `limit` of a factor's values, by label."""
    if factor is None:
        return {"": np.ones_like(data.ok)}
    values = data.factors[factor]
    levels = list(dict.fromkeys(values.tolist()))
    picks = [levels[k] for k in np.linspace(0, len(levels) - 1, limit).round().astype(int)]
    name = data.names.short(factor)
    return {f"{name} = {literal(data.names.label(value_words(x)))}": values == x for x in picks}
