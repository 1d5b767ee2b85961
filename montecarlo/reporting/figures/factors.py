"""An output against each factor."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from montecarlo.display.style import (
    GREY,
    characters,
    colour,
    ink,
    line_style,
    literal,
    marker_style,
    panels,
    title_width,
)
from montecarlo.reporting.figures.axes import MAX_POINTS, positions, shared_legend, steady_limits
from montecarlo.reporting.output import Output
from montecarlo.reporting.parts import first
from montecarlo.reporting.report_data import Parts, ReportData
from montecarlo.reporting.wording import unmarked, wrapped
from solvers.interface.arrays import Array

_BINS, _MAX_PANELS, _MAX_RANKED = 10, 12, 50_000
_CROWD = 300  # points, from which they are drawn small and faint


def against_factors(parts: Parts, expression: str) -> Figure:
    """A panel for each telling factor: the draws, their mean by slice, and the baseline."""
    lead = first(parts)
    factors = [name for name, values in lead.factors.items() if (values != values[0]).any()]
    if len(factors) > _MAX_PANELS:
        factors = _most_telling(lead, factors, expression)
    figure, axes = panels(len(factors or lead.factors), sharey=True)
    for k, (label, part) in enumerate(parts.items()):
        output = part.output(expression)
        style = line_style(k) | marker_style(k) | {"label": literal(unmarked(label)) or "Mean"}
        for panel, name in zip(axes, factors or lead.factors, strict=True):
            _panel(part, panel, name, output, style, alone=not label)
            panel.set_xlabel(lead.names.axis(name, title_width(axes)))
    steady_limits(axes[0])
    figure.suptitle(wrapped(output.label, characters(axes[0], 0.85)), x=0.01, ha="left")
    shared_legend(figure, axes)
    return figure


def _most_telling(subject: ReportData, factors: list[str], expression: str) -> list[str]:
    """By how far the output's mean rank moves between a factor's slices."""
    y = subject.output(expression).values[:_MAX_RANKED]
    used = np.isfinite(y)
    ranks = y[used].argsort().argsort() * 1.0

    def spread(name: str) -> float:
        x = np.unique(subject.factors[name][:_MAX_RANKED][used], return_inverse=True)[1] * 1.0
        return float(_means_by_slice(x, ranks)[1].std()) if used.any() else 0.0

    return sorted(factors, key=spread, reverse=True)[:_MAX_PANELS]


def _panel(
    subject: ReportData,
    panel: Axes,
    factor: str,
    output: Output,
    style: dict[str, Any],
    *,
    alone: bool,
) -> None:
    used = np.isfinite(output.values)
    if subject.design.moves_one_factor:
        used &= np.isin(subject.labels("varied"), [factor, "baseline"])
    x, y = positions(subject, panel, factor)[used], output.values[used]
    picks = np.random.default_rng(0).permutation(len(x))[: MAX_POINTS // (1 if alone else 3)]
    dots: dict[str, Any] = {"ms": 3, "alpha": 0.8} if len(x) < _CROWD else {"ms": 1.5, "alpha": 0.3}
    has_means = len(x) > 3 * min(_BINS, len(np.unique(x)))
    dots |= {"color": GREY, "label": "Draw"} if alone else {"color": style["color"]}
    dots |= {} if alone or has_means else {"label": style["label"], "marker": style["marker"]}
    dots.setdefault("marker", "o")
    panel.plot(x[picks], y[picks], ls="none", mew=0, rasterized=True, **dots)

    ordered = subject.factors[factor].dtype != object
    if has_means:
        style = style if ordered else {**style, "linestyle": "none"}
        panel.plot(*_means_by_slice(x, y), **style)
    if alone and ordered and (baseline := subject.baseline_of(factor)) is not None:
        mark: dict[str, Any] = {"color": colour(1), "mec": ink(), "mew": 0.5, "ms": 5}
        panel.plot(baseline, output.baseline, "D", label="Baseline", **mark)


def _means_by_slice(x: Array, y: Array) -> tuple[Array, Array]:
    x, y = x[np.isfinite(x)], y[np.isfinite(x)]
    distinct, codes = np.unique(x, return_inverse=True)
    if len(distinct) > 2 * _BINS:
        cuts = np.quantile(x, np.linspace(0, 1, _BINS + 1)[1:-1])
        codes = np.unique(np.searchsorted(cuts, x), return_inverse=True)[1]
    counts = np.bincount(codes)
    return np.bincount(codes, x) / counts, np.bincount(codes, y) / counts
