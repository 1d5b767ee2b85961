"""Pairs of countries: correlation against trade intensity, with each pair labelled."""

from collections.abc import Sequence
from itertools import combinations
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from montecarlo.display.style import GREY, colour, literal, title_width
from montecarlo.display.tables import number
from montecarlo.reporting.figures.axes import log_intensity_axis, steady_limits
from montecarlo.reporting.report_data import ReportData
from montecarlo.reporting.wording import wrapped
from solvers.interface.arrays import Array
from solvers.moments.comovement import pairs, regress_on_intensity

_MAX_LABELS = 45
_FONT = 5.5  # points, as are all lengths in the placing of labels
_DOT = 2.0
_GAPS = np.array([2.5, 9, 16, 24])
_DIRECTIONS = np.array(
    [(0, 1), (0, -1), (1, 0), (-1, 0), (0.8, 1), (-0.8, 1), (0.8, -1), (-0.8, -1)]
)
_LEADER = {"arrowstyle": "-", "lw": 0.3, "color": GREY, "shrinkA": 0, "shrinkB": _DOT}
_TEXT: dict[str, Any] = {
    "textcoords": "offset points",
    "fontsize": _FONT,
    "ha": "center",
    "va": "center",
    "bbox": {"pad": 0, "fc": "none", "ec": "none"},
}


def core_matrix(subject: ReportData, array: xr.DataArray) -> Array:
    """One draw's [country, partner] array among the core."""
    index = [subject.labels("country").index(country) for country in subject.core]
    return array.values[np.ix_(index, index)]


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
            ends, line.intercept + line.slope * np.log(ends / 100), "--", color=colour(1), lw=1
        )
        fit = f"slope {number(float(line.slope))} (s.e. {number(float(line.slope_se))})"
        title = f"{title}: {fit}" if title else fit.capitalize()
    axes.plot(x, y, "o", color=colour(0))
    axes.set_title(wrapped(title, title_width(axes.figure.axes)))
    if not len(x):
        return
    margin = max(1.05, (x.max() / x.min()) ** 0.17)  # room for the labels
    axes.set_xlim(x.min() / margin, x.max() * margin)
    log_intensity_axis(axes)
    axes.margins(y=0.1)
    steady_limits(axes)
    if len(x) <= _MAX_LABELS and np.isfinite(line.slope):
        _label_points(axes, x, y, names)


def _label_points(axes: Axes, x: Array, y: Array, names: Array) -> None:
    """Give each label the nearest place that covers no point and no earlier label."""
    axes.autoscale_view()
    to_points = 72 / axes.figure.dpi
    points = to_points * axes.transData.transform(np.column_stack([x, y]))
    frame = to_points * axes.bbox.get_points()
    taken = [(*point, _DOT, _DOT) for point in points]  # centres and half sizes
    elbow_room = [np.sort(np.hypot(*(points - point).T))[:4].sum() for point in points]
    for k in np.argsort(elbow_room):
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
