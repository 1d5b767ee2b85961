"""Outputs along the factors: draws as points, and fixed points as curves."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from montecarlo.analysis.descriptive import (
    SLICES,
    binned_means,
    group_means,
    rank_dependence,
)
from montecarlo.display import style
from montecarlo.display.style import GREY, ink, literal, panels, series_style, set_title
from montecarlo.reporting.figures.axes import (
    BASELINE,
    MAX_PANELS,
    MAX_POINTS,
    estimate_band,
    factor_panels,
    leave_out_spikes,
    positions,
    take_logs_if_skewed,
    widen_if_flat,
    with_legend,
    zero_line,
)
from montecarlo.reporting.report_data import Output, Parts, ReportData, first
from montecarlo.reporting.wording import joined, value_words
from solvers.interface.arrays import Array

_MAX_RANKED = 50_000  # draws
_MANY_POINTS = 300  # from here on, they are drawn small and faint
_MAX_OVERVIEW_PANELS = 12
_MAX_MARKERS = 30

Lines = dict[str, tuple[ReportData, Output]]  # by label, which is empty for a line that is alone


def against_factors(parts: Parts, expression: str) -> Figure:
    """Plot the draws, their binned means and the baseline, along the factors that matter most."""
    lead = first(parts)
    outputs = {label: part.output(expression) for label, part in parts.items()}
    factors = [name for name, values in lead.factors.items() if (values != values[0]).any()]
    if len(factors) > MAX_PANELS:
        y = next(iter(outputs.values())).values[:_MAX_RANKED]
        factors.sort(key=lambda name: -rank_dependence(lead.factors[name][:_MAX_RANKED], y))
    factors = factors[:MAX_PANELS] or list(lead.factors)
    figure, axes = factor_panels(lead, factors, list(outputs.values())[-1].label, 1.9)
    for k, (label, part) in enumerate(parts.items()):
        style = series_style(k) | {"label": literal(label) or "Mean"}
        for panel, name in zip(axes, factors, strict=True):
            scatter_along(part, panel, name, outputs[label], style, alone=not label)
    leave_out_spikes(axes)
    widen_if_flat(axes[0])
    return with_legend(figure)


def scatter_along(
    data: ReportData, panel: Axes, factor: str, output: Output, style: dict[str, Any], alone: bool
) -> None:
    """Plot one part's draws along a factor, with their binned means."""
    used = np.isfinite(output.values)
    if data.design.moves_one_factor:
        used &= np.isin(data.labels("varied"), [factor, "baseline"])
    x, y = positions(data, panel, factor)[used], output.values[used]
    has_means = len(x) > 3 * min(SLICES, len(np.unique(x)))
    dots: dict[str, Any] = {"color": style["color"], "marker": "o", "ls": "none", "mew": 0}
    dots |= {"ms": 3, "alpha": 0.8} if len(x) < _MANY_POINTS else {"ms": 1.5, "alpha": 0.3}
    if alone:
        dots |= {"color": GREY, "label": "Draw"}
    elif not has_means:
        dots |= {"label": style["label"], "marker": style["marker"]}
    picks = np.random.default_rng(0).permutation(len(x))[: MAX_POINTS // (1 if alone else 3)]
    panel.plot(x[picks], y[picks], rasterized=True, **dots)

    ordered = data.factors[factor].dtype != object
    if has_means:
        panel.plot(*binned_means(x, y), **(style if ordered else style | {"linestyle": "none"}))
    if alone and ordered and (baseline := data.baseline_of(factor)) is not None:
        panel.plot(baseline, output.baseline, **BASELINE)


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
            plot_along(panel, factor, lines[main], styles)
        with_legend(overview)
    figures = {}
    for factor in factors:
        figures[factor], axes = panels(len(lines))
        for panel, title in zip(axes, lines, strict=True):
            plot_along(panel, factor, lines[title], styles)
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
        leave_out_spikes(axes)
        for panel in axes:
            widen_if_flat(panel)
            zero_line(panel)
    return overview, figures


def plot_along(panel: Axes, factor: str, lines: Lines, styles: dict[str, dict[str, Any]]) -> None:
    """Plot each line as one factor moves alone, and ring its baseline."""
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


def line_limit(parts: Parts) -> int:
    """Return how many of a factor's values get a line in each part."""
    return max(2, len(style.COLOURS) // len(parts))


def grid(parts: Parts, along: str, across: str | None) -> Figure:
    """Plot each output `along` a factor, with a line for each part and value of `across`."""
    lead = first(parts)
    curves = [
        (joined(literal(label), words), part, draws)
        for label, part in parts.items()
        for words, draws in _levels(part, across, line_limit(parts)).items()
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
        if not take_logs_if_skewed(panel, output.finite):
            leave_out_spikes([panel])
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
