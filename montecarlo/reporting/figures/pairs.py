"""Pairs of countries: correlation against trade intensity, with each pair labelled."""

from collections.abc import Sequence
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from montecarlo.display import style
from montecarlo.display.style import GREY, colour, literal, panels, set_title, wrapped
from montecarlo.display.tables import number
from montecarlo.reporting.figures.axes import MAX_POINTS, log_ticks, widen_if_flat, with_legend
from montecarlo.reporting.report_data import Parts, ReportData
from montecarlo.reporting.wording import rounded
from solvers.interface.arrays import Array
from solvers.moments.comovement import pairs, regress_on_intensity

_MAX_LABELS = 45
_FONT = 5.5  # points, as are all lengths in the placing of labels
_DOT = 2.0
_GAPS = np.array([2.5, 9, 16, 24])
_DIRECTIONS = [(0, 1), (0, -1), (1, 0), (-1, 0), (0.8, 1), (-0.8, 1), (0.8, -1), (-0.8, -1)]
_LEADER = {"arrowstyle": "-", "lw": 0.3, "color": GREY, "shrinkA": 0, "shrinkB": _DOT}
_TEXT: dict[str, Any] = {
    "textcoords": "offset points",
    "fontsize": _FONT,
    "ha": "center",
    "va": "center",
    "bbox": {"pad": 0, "fc": "none", "ec": "none"},
}


class Pairs(NamedTuple):
    """Matrices [country, partner] for some countries."""

    countries: Sequence[str]
    correlation: Array
    intensity: Array


def core_pairs(data: ReportData, draw: xr.Dataset, correlation: str) -> Pairs:
    """Return one draw's correlations and trade intensities among the core."""
    index = [data.labels("country").index(country) for country in data.core]
    core = np.ix_(index, index)
    return Pairs(data.core, draw[correlation].values[core], draw["intensity"].values[core])


def pair_scatters(
    titled: dict[str, Pairs],
    ylabel: str,
    height: float = 2.9,
    label_width: int = 50,
    *,
    labelled: int | None = None,
) -> Figure:
    """Plot each set of pairs with its regression line. The first `labelled` panels name them."""
    figure, axes = panels(len(titled), columns=2, height=height, sharey=True)
    for panel, (title, matrices) in zip(axes, titled.items(), strict=True):
        _scatter(panel, title, *matrices, names_pairs=panel in axes[:labelled])
    figure.supylabel(wrapped(ylabel, label_width))
    return figure


def overlay(panel: Axes, observed: Pairs, modelled: Sequence[Pairs], label: str) -> None:
    """Plot the data's pairs and each case's in one panel, with their regression lines."""
    looks = [style.series_style(k) | {"ms": 2.5} for k in range(len(modelled))]
    data_look = {"color": style.ink(), "marker": "o", "ms": 3.5, "linestyle": "-"}
    for matrices, look in zip([*modelled, observed], [*looks, data_look], strict=True):
        x, y = pairs(matrices.intensity), pairs(matrices.correlation)
        x, y = x[x > 0], y[x > 0]
        dots: dict[str, Any] = look | {"linestyle": "none"}
        panel.plot(100 * x, y, label=label if matrices is observed else None, **dots)
        line = regress_on_intensity(matrices.correlation, matrices.intensity)
        ends = np.array([x.min(), x.max()])
        solid: dict[str, Any] = look | {"marker": None, "lw": 1}
        panel.plot(100 * ends, line.intercept + line.slope * np.log(ends), **solid)
    panel.set_xlim(0.85 * panel.dataLim.x0, 1.15 * panel.dataLim.x1)
    _intensity_axis(panel)


def one_pair_scatter(parts: Parts, lines: dict[str, tuple[float, float]], ylabel: str) -> Figure:
    """Plot the only pair in each draw, for the parts that have an intercept and a slope."""
    figure, (panel,) = panels(1, height=3.0)
    for label, (intercept, slope) in lines.items():
        k = list(parts).index(label)
        part = parts[label]
        pair = part.store.sel(country=part.core[0], partner=part.core[1])
        draws = pair.isel(draw=part.subsample(MAX_POINTS // len(parts)))
        x, y = draws["intensity"].values, draws[f"corr_{part.model.output}"].values
        dots: dict[str, Any] = style.series_style(k) | {"linestyle": "none"}
        panel.plot(100 * x, y, ms=2.5, alpha=0.6, mew=0, **dots)
        ends = np.array([np.nanmin(x), np.nanmax(x)])
        words = literal(f"{label}: slope" if label else "Slope") + f" {number(slope)}"
        panel.plot(100 * ends, intercept + slope * np.log(ends), label=words, **style.line_style(k))
    panel.set_xlim(0.9 * panel.dataLim.x0, 1.1 * panel.dataLim.x1)
    _intensity_axis(panel)
    panel.set_ylabel(wrapped(ylabel, 50))
    return with_legend(figure)


def _scatter(
    axes: Axes,
    title: str,
    countries: Sequence[str],
    correlation: Array,
    intensity: Array,
    *,
    names_pairs: bool,
) -> None:
    names = np.array([f"{a}\u2013{b}" for a, b in combinations(countries, 2)])
    x, y = 100 * pairs(intensity), pairs(correlation)
    shown = (x > 0) & np.isfinite(y)
    x, y, names = x[shown], y[shown], names[shown]
    line = regress_on_intensity(correlation, intensity)
    if np.isfinite(line.slope):
        ends = np.array([x.min(), x.max()])
        fitted = line.intercept + line.slope * np.log(ends / 100)
        axes.plot(ends, fitted, "--", color=colour(1), lw=1)
        slope, error = (
            rounded(float(k), float(line.slope_se)) for k in (line.slope, line.slope_se)
        )
        fit = f"slope {slope} (s.e. {error})"
        title = f"{title}: {fit}" if title else fit.capitalize()
    axes.plot(x, y, "o", color=colour(0))
    set_title(axes, title)
    if not len(x):
        return
    margin = max(1.05, (x.max() / x.min()) ** 0.17)  # room for the labels
    axes.set_xlim(x.min() / margin, x.max() * margin)
    _intensity_axis(axes)
    axes.margins(y=0.1)
    widen_if_flat(axes)
    if names_pairs and len(x) <= _MAX_LABELS and np.isfinite(line.slope):
        _label_points(axes, x, y, names)


def _intensity_axis(axes: Axes) -> None:
    axes.set_xscale("log")
    log_ticks(axes.xaxis, *axes.get_xlim())
    axes.set_xlabel("Bilateral trade intensity (%, log scale)")


def _label_points(axes: Axes, x: Array, y: Array, names: Array) -> None:
    """Give each label the nearest place that covers no point and no earlier label."""
    axes.autoscale_view()
    to_points = 72 / axes.figure.dpi
    points = to_points * axes.transData.transform(np.column_stack([x, y]))
    frame = to_points * axes.bbox.get_points()
    taken = [(*point, _DOT, _DOT) for point in points]  # centres and half sizes
    spacing = [np.sort(np.hypot(*(points - point).T))[:4].sum() for point in points]
    for k in np.argsort(spacing):
        half = _FONT * np.array([0.31 * len(names[k]), 0.55])
        offset, gap = _best_offset(points[k], half, np.array(taken), frame)
        taken.append((*(points[k] + offset), *half))
        leader = _LEADER if gap > _GAPS[0] else None
        axes.annotate(literal(names[k]), (x[k], y[k]), tuple(offset), arrowprops=leader, **_TEXT)


def _best_offset(point: Array, half: Array, taken: Array, frame: Array) -> tuple[Array, float]:
    gaps = np.repeat(_GAPS, len(_DIRECTIONS))
    offsets = np.tile(_DIRECTIONS, (len(_GAPS), 1)) * (half + gaps[:, None])
    centres = point + offsets
    depth = taken[:, 2:] + half - np.abs(taken[:, :2] - centres[:, None])
    overlap = np.maximum(depth, 0).prod(axis=2).sum(axis=1)
    outside = ((centres - half < frame[0]) | (centres + half > frame[1])).sum(axis=1)
    best = (gaps + 10 * overlap + 1000 * outside).argmin()
    return offsets[best], gaps[best]
