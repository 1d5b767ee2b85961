"""Axes, ticks and legends that several figures share."""

import math
import re
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.legend import Legend
from matplotlib.patches import Rectangle
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter

from montecarlo.analysis.descriptive import typical
from montecarlo.analysis.estimators import Z_95
from montecarlo.display.style import (
    COLOURS,
    GREY,
    characters,
    literal,
    panel_width,
    panels,
    wrapped,
)
from montecarlo.display.tables import number
from montecarlo.reporting.report_data import Output, ReportData
from solvers.interface.arrays import Array

MAX_POINTS = 3000  # in a scatter plot
MAX_PANELS = 12
BASELINE: dict[str, Any] = {"marker": "D", "ls": "none", "ms": 5, "mew": 0.6, "label": "Baseline"}
BASELINE |= {"mfc": COLOURS[5], "mec": "black"}

_ESTIMATE = "estimate"
_SYMBOL = re.compile(r"(?<!\\)\$.*?\$")


def factor_panels(
    data: ReportData, factors: list[str], title: str, height: float, title_width: int = 0
) -> tuple[Figure, list[Axes]]:
    """Make a figure of one output, with a labelled panel for each factor."""
    figure, axes = panels(len(factors), height=height, sharey=True)
    for panel, factor in zip(axes, factors, strict=True):
        panel.set_xlabel(data.names.axis(factor, panel_width(panel)))
    figure.suptitle(wrapped(title, title_width or characters(axes[0], 0.85)), x=0.01, ha="left")
    return figure, axes


def positions(data: ReportData, axes: Axes, factor: str, axis: str = "x") -> Array:
    """Set up an axis for a factor, and return where each draw lies along it."""
    line = getattr(axes, f"{axis}axis")
    values = data.factors[factor]
    vary = data.study.vary.get(factor)
    if (
        values.dtype == float
        and vary
        and (vary.distribution.startswith("log") or _is_geometric(vary.values))
    ):
        getattr(axes, f"set_{axis}scale")("log")
        log_ticks(line, np.nanmin(values), np.nanmax(values))
        return values
    if values.dtype != object:
        whole = values.dtype.kind in "iu"
        line.set_major_locator(MaxNLocator(5, integer=whole, steps=[1, 2, 2.5, 5, 10]))
        return values.astype(float)
    names = list(dict.fromkeys([*((vary and vary.values) or ()), *values.tolist()]))
    line.set_ticks(range(len(names)), [wrapped(data.names.label(name), 12) for name in names])
    getattr(axes, f"set_{axis}lim")(-0.5, len(names) - 0.5)
    place = {name: k for k, name in enumerate(names)}
    return np.array([place[value] for value in values], dtype=float)


def _is_geometric(listed: Sequence[Any] | None) -> bool:
    """Return whether listed values span a factor of ten, and are spaced more evenly in logs."""
    if not listed or len(listed) < 4 or min(listed) <= 0 or max(listed) < 10 * min(listed):
        return False
    in_levels, in_logs = (np.diff(np.sort(x)) / np.ptp(x) for x in (listed, np.log(listed)))
    return bool(in_logs.std() < in_levels.std())


def zero_line(axes: Axes) -> None:
    """Mark zero, if it lies in view."""
    low, high = axes.get_ylim()
    if low < 0 < high:
        axes.axhline(0, color=GREY, linewidth=0.5, zorder=0)


def widen_if_flat(axes: Axes, noise: float = 0.0) -> None:
    """Keep a constant series from filling the panel with rounding error, or with `noise`."""
    low, high = axes.get_ylim()
    size = max(abs(low), abs(high))
    if high - low < 1e-6 * size + noise:
        margin = 0.05 * size if size > noise else 1.0
        axes.set_ylim(low - margin, high + margin)


def leave_out_spikes(axes: Sequence[Axes]) -> None:
    """Fit the common scale of some panels to their lines, if a few points would flatten those."""
    lines = [
        [
            np.asarray(x.get_ydata(), float)
            for x in panel.lines
            if x.get_transform() == panel.transData
        ]
        for panel in axes
    ]
    kept = np.concatenate([[], *(y[typical(y)] for group in lines for y in group)])
    if not kept.size or not np.ptp(kept):
        return
    kept = np.append(kept, [y for panel in axes for y in _estimates_in(panel)])
    low, high = kept.min() - 0.05 * np.ptp(kept), kept.max() + 0.05 * np.ptp(kept)
    if np.ptp([panel.get_ylim() for panel in axes]) < 2.5 * (high - low):
        return
    for panel, group in zip(axes, lines, strict=True):
        panel.set_ylim(low, high)
        values = np.concatenate([[], *group])
        note_extremes(panel, values[(values < low) | (values > high)])


def _estimates_in(panel: Axes) -> list[float]:
    """Return the heights that an estimate from data takes up, which must stay in view."""
    bands = [
        x.get_bbox().intervaly
        for x in panel.patches
        if isinstance(x, Rectangle) and x.get_gid() == _ESTIMATE
    ]
    lines = [np.asarray(x.get_ydata()) for x in panel.lines if x.get_gid() == _ESTIMATE]
    return [float(y) for ends in (*bands, *lines) for y in ends]


def take_logs_if_skewed(panel: Axes, values: Array) -> bool:
    """Make the vertical axis logarithmic if the largest values would flatten most of the rest."""
    if not (len(values) and values.min() > 0 and values.max() > 10 * np.median(values)):
        return False
    panel.set(yscale="log", ylabel="Logarithmic scale")
    log_ticks(panel.yaxis, values.min(), values.max())
    return True


def note_extremes(panel: Axes, values: Array) -> None:
    """Say within a panel that it leaves these values out, so that the figure's file says it too."""
    if len(values):
        extreme = number(values[np.abs(values).argmax()]).replace("-", "\u2212")
        text = f"{len(values):,} off the scale, as far as {extreme}"
        place: dict[str, Any] = {"ha": "right", "va": "top", "transform": panel.transAxes}
        backing = {"fc": "white", "ec": "none", "alpha": 0.8, "pad": 1}
        panel.text(0.99, 0.99, text, fontsize="small", bbox=backing, in_layout=False, **place)


def estimate_band(data: ReportData, axes: Axes, output: Output, axis: str = "y") -> None:
    """Draw an estimate from data with its 95% interval, if the study has one for this output."""
    if estimate := data.estimates.get(output.expression):
        value = output.scale * estimate.value
        margin = output.scale * Z_95 * estimate.se
        line, span = (axes.axhline, axes.axhspan) if axis == "y" else (axes.axvline, axes.axvspan)
        label = literal(estimate.label)
        line(value, color=GREY, lw=0.9, zorder=0, label=None if margin else label, gid=_ESTIMATE)
        if margin:
            words = f"{label}, with 95% interval"
            low, high = value - margin, value + margin
            span(low, high, color=GREY, alpha=0.18, lw=0, zorder=0, label=words, gid=_ESTIMATE)
            axes.use_sticky_edges = False


def threshold_line(data: ReportData, axes: Axes, output: Output, axis: str = "y") -> None:
    """Mark the number with which the first claim on this output compares it."""
    thresholds = data.thresholds(output)
    for name in [name for name in data.asked_claims if name in thresholds][:1]:
        line = axes.axhline if axis == "y" else axes.axvline
        line(thresholds[name], color=COLOURS[1], ls=":", lw=1.3, label="The claim's threshold")


def with_legend(figure: Figure, columns: int = 4) -> Figure:
    """Put one legend under all panels, and return the figure."""
    entries: dict[str, Any] = {}
    for panel in figure.axes:
        handles, labels = panel.get_legend_handles_labels()
        entries |= dict(zip(labels, handles, strict=True))
    for last in filter(entries.__contains__, ["Baseline", "Failed draw"]):
        entries[last] = entries.pop(last)
    if entries:
        lines = [line for label in entries for line in _SYMBOL.sub("xx", label).split("\n")]
        fit = max(1, min(columns, characters(figure.axes[0]) // (6 + max(map(len, lines)))))
        keys = list(entries.values()), list(entries)
        if fit < len(entries) <= 2 * columns:  # that estimate is cautious, and one row looks best
            in_one_row = Legend(figure, *keys, ncols=len(entries), loc="lower center")
            if in_one_row.get_window_extent().width < 0.98 * figure.bbox.width:
                fit = len(entries)
        figure.set_figheight(figure.get_figheight() + 0.16 * (math.ceil(len(entries) / fit) - 1))
        figure.legend(*keys, loc="outside lower center", ncols=fit)
    return figure


def log_ticks(line: Axis, low: float, high: float) -> None:
    """Give a logarithmic axis plain numbers, as many as suit its range."""
    steps = (1,) if high > 200 * low else (1, 2, 5)
    line.set_major_locator(LogLocator(subs=steps) if high > 4 * low else MaxNLocator(4))
    line.set_major_formatter(FuncFormatter(lambda value, _: f"{value:.4g}"))
    line.set_minor_formatter(NullFormatter())
