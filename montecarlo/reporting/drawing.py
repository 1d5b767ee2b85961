"""Plots that several sections use."""

from collections.abc import Sequence
from itertools import combinations
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter

from montecarlo.reporting.style import BLACK, BLUE, GREY, VERMILION, literal, panels
from montecarlo.reporting.subject import Output, Subject, wrapped
from montecarlo.reporting.tables import number
from solvers.arrays import Array
from solvers.comovement import pairs, regress_on_intensity

MOST_POINTS = 3000
_MOST_LABELS = 45
_BINS = 10


def positions(subject: Subject, axes: Axes, factor: str, axis: str = "x") -> Array:
    """Where each draw's value of a factor goes along an axis, which gets ticks to suit."""
    line, values = getattr(axes, f"{axis}axis"), subject.factors[factor]
    if subject.logarithmic(factor):
        getattr(axes, f"set_{axis}scale")("log")
        _plain_log_ticks(line, np.nanmin(values), np.nanmax(values))
        return values
    if values.dtype != object:
        line.set_major_locator(
            MaxNLocator(5, integer=values.dtype.kind in "iu", steps=[1, 2, 2.5, 5, 10])
        )
        return values.astype(float)
    names = list(dict.fromkeys(values.tolist()))
    line.set_ticks(range(len(names)), [wrapped(str(name), 12) for name in names])
    getattr(axes, f"set_{axis}lim")(-0.5, len(names) - 0.5)
    place = {name: k for k, name in enumerate(names)}
    return np.array([place[value] for value in values], dtype=float)


def zero_line(axes: Axes) -> None:
    """Mark zero, if it lies in view."""
    low, high = axes.get_ylim()
    if low < 0 < high:
        axes.axhline(0, color=GREY, linewidth=0.5, zorder=0)


def steady_limits(axes: Axes) -> None:
    """Keep a constant series from filling the panel with its rounding error."""
    low, high = axes.get_ylim()
    size = max(abs(low), abs(high))
    if high - low < 1e-6 * size + 1e-6:
        axes.set_ylim(low - (margin := 0.05 * size if size > 1e-6 else 1.0), high + margin)


def shared_legend(figure: Figure, axes: Sequence[Axes], columns: int = 4) -> None:
    """One legend under all panels."""
    entries: dict[str, Any] = {}
    for panel in axes:
        handles, labels = panel.get_legend_handles_labels()
        entries |= dict(zip(labels, handles, strict=True))
    if entries:
        fit = max(1, min(columns, int(figure.get_figwidth() * 15 / (8 + max(map(len, entries))))))
        figure.legend(list(entries.values()), list(entries), loc="outside lower center", ncols=fit)


def against_factors(subject: Subject, output: Output) -> Figure:
    """An output against each factor: the draws, their mean by slice, and the baseline."""
    figure, axes = panels(len(subject.factors), sharey=True)
    for panel, (name, values) in zip(axes, subject.factors.items(), strict=True):
        used = np.isfinite(output.values)
        if "varied" in subject.store.coords:
            used &= np.isin(subject.labels("varied"), [name, "baseline"])
        x, y = positions(subject, panel, name)[used], output.values[used]
        picks = np.random.default_rng(0).permutation(len(x))[:MOST_POINTS]
        size = 3.0 if len(x) < 300 else 1.5
        panel.plot(
            x[picks],
            y[picks],
            "o",
            color=GREY,
            alpha=0.35 if size < 3 else 0.8,
            ms=size,
            mew=0,
            label="Draw",
            rasterized=True,
        )
        if len(x) > 3 * min(_BINS, len(np.unique(x))):
            panel.plot(
                *_means_by_slice(x, y),
                "s" if values.dtype == object else "s-",
                color=BLUE,
                label="Mean",
            )
        baseline = subject.description.factors[name].baseline
        if values.dtype != object and baseline is not None:
            panel.plot(
                baseline,
                output.baseline,
                "D",
                color=VERMILION,
                mec=BLACK,
                mew=0.5,
                ms=5,
                label="Baseline",
            )
        panel.set_xlabel(subject.axis_label(name, 28))
        steady_limits(panel)
    figure.supylabel(wrapped(output.label, 36 if len(axes) <= 3 else 70))
    shared_legend(figure, axes)
    return figure


def _means_by_slice(x: Array, y: Array) -> tuple[Array, Array]:
    x, y = x[np.isfinite(x)], y[np.isfinite(x)]
    distinct, codes = np.unique(x, return_inverse=True)
    if len(distinct) > 2 * _BINS:
        cuts = np.quantile(x, np.linspace(0, 1, _BINS + 1)[1:-1])
        codes = np.unique(np.searchsorted(cuts, x), return_inverse=True)[1]
    counts = np.bincount(codes)
    return np.bincount(codes, x) / counts, np.bincount(codes, y) / counts


def _plain_log_ticks(line: Axis, low: float, high: float) -> None:
    steps = (1,) if high > 200 * low else (1, 2, 5)
    line.set_major_locator(LogLocator(subs=steps) if high > 4 * low else MaxNLocator(4))
    line.set_major_formatter(FuncFormatter(lambda value, _: f"{value:.4g}"))
    line.set_minor_formatter(NullFormatter())


def log_intensity_axis(axes: Axes) -> None:
    """A logarithmic axis with plain numbers."""
    axes.set_xscale("log")
    _plain_log_ticks(axes.xaxis, *axes.get_xlim())
    axes.set_xlabel("Bilateral trade intensity (%, log scale)")


def comovement_scatter(
    axes: Axes, countries: Sequence[str], correlation: Array, intensity: Array, title: str
) -> None:
    """Pairs' correlation against their intensity, with the regression line."""
    names = np.array([f"{a}\u2013{b}" for a, b in combinations(countries, 2)])
    x, y = 100 * pairs(intensity), pairs(correlation)
    shown = (x > 0) & np.isfinite(y)
    x, y, names = x[shown], y[shown], names[shown]
    line = regress_on_intensity(correlation, intensity)
    if np.isfinite(line.slope):
        ends = np.array([x.min(), x.max()])
        axes.plot(
            ends, line.intercept + line.slope * np.log(ends / 100), "--", color=VERMILION, lw=1
        )
        fit = f"slope {number(float(line.slope))} (s.e. {number(float(line.slope_se))})"
        title = f"{title}: {fit}" if title else fit.capitalize()
    axes.plot(x, y, "o", color=BLUE)
    axes.set_title(wrapped(title, 60))
    if not len(x):
        return
    margin = max(1.05, (x.max() / x.min()) ** 0.17)  # room for the labels
    axes.set_xlim(x.min() / margin, x.max() * margin)
    log_intensity_axis(axes)
    axes.margins(y=0.1)
    steady_limits(axes)
    if len(x) <= _MOST_LABELS and np.isfinite(line.slope):
        _label_points(axes, x, y, names)


def _label_points(axes: Axes, x: Array, y: Array, names: Array) -> None:
    """Give each label the nearest place that covers no point and no earlier label."""
    size, figure = 5.5, axes.get_figure(root=True)
    assert figure is not None
    axes.autoscale_view()
    points = axes.transData.transform(np.column_stack([x, y])) * 72 / figure.dpi
    left, bottom, right, top = np.array(axes.bbox.extents) * 72 / figure.dpi
    taken = [(*point, 2.0, 2.0) for point in points]  # centres and half sizes, in points
    crowding = [np.sort(np.hypot(*(points - point).T))[:4].sum() for point in points]
    for k in np.argsort(crowding):
        half = np.array([0.31 * size * len(names[k]), 0.55 * size])
        directions = [(0, 1), (0, -1), (1, 0), (-1, 0), (0.8, 1), (-0.8, 1), (0.8, -1), (-0.8, -1)]
        options = [
            (np.array(d) * (half + gap), gap) for gap in (2.5, 9, 16, 24) for d in directions
        ]
        boxes = np.array(taken)

        def cost(
            option: tuple[Array, float], k: int = k, half: Array = half, boxes: Array = boxes
        ) -> float:
            centre = points[k] + option[0]
            overlap = (
                np.maximum(boxes[:, 2:] + half - np.abs(boxes[:, :2] - centre), 0)
                .prod(axis=1)
                .sum()
            )
            outside = (centre - half < (left, bottom)).any() or (centre + half > (right, top)).any()
            return 10 * overlap + 1000 * outside + option[1]

        offset, gap = min(options, key=cost)
        taken.append((*(points[k] + offset), *half))
        leader = (
            {"arrowstyle": "-", "lw": 0.3, "color": GREY, "shrinkA": 0, "shrinkB": 2}
            if gap > 3
            else None
        )
        axes.annotate(
            literal(names[k]),
            (x[k], y[k]),
            tuple(offset),
            textcoords="offset points",
            fontsize=size,
            ha="center",
            va="center",
            arrowprops=leader,
            bbox={"pad": 0, "fc": "none", "ec": "none"},
        )


def core_matrix(subject: Subject, array: xr.DataArray) -> Array:
    """One draw's [country, partner] array among the core."""
    index = [subject.labels("country").index(country) for country in subject.core]
    return array.values[np.ix_(index, index)]
