"""Draws in parameter space: outputs against factors, and maps of where things fail."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from montecarlo.analysis.breakdown import box_of
from montecarlo.analysis.descriptive import SLICES, binned_means, distance, rank_dependence
from montecarlo.display.style import GREY, colour, ink, literal, panels, series_style
from montecarlo.reporting.figures.axes import (
    MAX_POINTS,
    factor_panels,
    positions,
    widen_if_flat,
    with_legend,
)
from montecarlo.reporting.report_data import Output, Parts, ReportData, first
from montecarlo.reporting.wording import unmarked
from solvers.interface.arrays import Array

MAX_PANELS = 12
_MAX_RANKED = 50_000  # draws
_MANY_POINTS = 300  # from here on, they are drawn small and faint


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
        style = series_style(k) | {"label": literal(unmarked(label)) or "Mean"}
        for panel, name in zip(axes, factors, strict=True):
            _scatter(part, panel, name, outputs[label], style, alone=not label)
    widen_if_flat(axes[0])
    return with_legend(figure)


def _scatter(
    data: ReportData, panel: Axes, factor: str, output: Output, style: dict[str, Any], alone: bool
) -> None:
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
        mark: dict[str, Any] = {"color": colour(1), "mec": ink(), "mew": 0.5, "ms": 5}
        panel.plot(baseline, output.baseline, "D", label="Baseline", **mark)


def failure_map(data: ReportData, kinds: list[tuple[str, Array]]) -> Figure:
    """Plot kinds of draws along the two factors that best separate the first from the others."""
    good, *others = (draws for _, draws in kinds)
    bad = np.any(others, axis=0)
    box = box_of(data, bad, good | bad)
    conditions = box.conditions if box else {}
    distances = {name: distance(x[bad], x[good]) for name, x in data.factors.items()}
    ranked = sorted(distances, key=lambda name: -distances[name])
    names = list(dict.fromkeys([*conditions, *ranked]))[:2]
    figure, (panel,) = panels(1, height=3.0 if len(names) > 1 else 1.5)
    random = np.random.default_rng(0)
    coordinates = []
    for name, axis, line in zip(names, "xy", (panel.axvline, panel.axhline), strict=False):
        jitter = 0 if data.factors[name].dtype == float else random.uniform(-0.25, 0.25, len(good))
        coordinates.append(positions(data, panel, name, axis) + jitter)
        panel.set(**{f"{axis}label": data.names.axis(name, 45)})
        if condition := conditions.get(name):
            for edge in filter(np.isfinite, [condition.above, condition.below]):
                line(edge, color=ink(), linestyle="--", lw=0.9, label="Edge of the region")
    if len(names) == 1:
        coordinates.append(random.uniform(size=len(good)))
        panel.set_yticks([])
    x, y = coordinates
    shown = random.permutation(len(good)) < MAX_POINTS
    for k, (label, draws) in enumerate(kinds):
        draws = draws & shown if (draws & shown).sum() > 100 else draws  # rare ones must not vanish
        style: dict[str, Any] = {"color": colour(k), "marker": "2x+1"[k % 4], "mew": 0.7}
        style = style if k else {"color": GREY, "marker": "o", "mew": 0, "alpha": 0.6}
        style |= {"ms": 3 if draws.sum() > 30 else 6, "zorder": 3 - draws.mean()}
        panel.plot(x[draws], y[draws], ls="none", label=literal(label), **style)
    return with_legend(figure)
