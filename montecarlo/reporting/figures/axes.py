"""Axes, ticks and legends that several figures share."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter

from montecarlo.analysis.estimators import Z_95
from montecarlo.display.style import GREY, characters, colour, literal
from montecarlo.reporting.output import Output
from montecarlo.reporting.report_data import ReportData
from montecarlo.reporting.wording import wrapped
from solvers.interface.arrays import Array

MAX_POINTS = 3000  # in a scatter plot

_SYMBOL = re.compile(r"(?<!\\)\$.*?\$")


def positions(subject: ReportData, axes: Axes, factor: str, axis: str = "x") -> Array:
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
    vary = subject.study.vary.get(factor)
    names = list(dict.fromkeys([*((vary and vary.values) or ()), *values.tolist()]))
    line.set_ticks(range(len(names)), [wrapped(subject.names.label(name), 12) for name in names])
    getattr(axes, f"set_{axis}lim")(-0.5, len(names) - 0.5)
    place = {name: k for k, name in enumerate(names)}
    return np.array([place[value] for value in values], dtype=float)


def zero_line(axes: Axes) -> None:
    """Mark zero, if it lies in view."""
    low, high = axes.get_ylim()
    if low < 0 < high:
        axes.axhline(0, color=GREY, linewidth=0.5, zorder=0)


def steady_limits(axes: Axes, noise: float = 0.0) -> None:
    """Keep a constant series from filling the panel with rounding error, or with `noise`."""
    low, high = axes.get_ylim()
    size = max(abs(low), abs(high))
    if high - low < 1e-6 * size + noise:
        margin = 0.05 * size if size > noise else 1.0
        axes.set_ylim(low - margin, high + margin)


def histogram(axes: Axes, values: Array, among: Array | None = None, **style: Any) -> None:
    """The share of the finite `values` in each bin, in per cent; the bins span `among`."""
    values, span = (x[np.isfinite(x)] for x in (values, values if among is None else among))
    if len(values):
        bins = np.histogram_bin_edges(span, int(np.clip(len(values) ** 0.5, 5, 40)))
        shares = 100 * np.histogram(values, bins)[0] / len(values)
        axes.stairs(shares, bins, **{"fill": True, "color": colour(0), "alpha": 0.8} | style)


def estimate_band(subject: ReportData, axes: Axes, output: Output, axis: str = "y") -> None:
    """An estimate from data with its 95% interval, if the study has one for this output."""
    if estimate := subject.estimates.get(output.expression):
        value, reach = output.scale * estimate.value, output.scale * Z_95 * estimate.se
        line, span = (axes.axhline, axes.axhspan) if axis == "y" else (axes.axvline, axes.axvspan)
        label = literal(estimate.label)
        line(value, color=GREY, lw=0.9, zorder=0, label=None if reach else label)
        if reach:
            words = f"{label}, with 95% interval"
            span(value - reach, value + reach, color=GREY, alpha=0.18, lw=0, zorder=0, label=words)
            axes.use_sticky_edges = False


def share_limits(panels: Sequence[Axes]) -> None:
    """Give panels of one output the same vertical axis, even across figures."""
    low, high = np.transpose([panel.get_ylim() for panel in panels if panel.has_data()] or [(0, 1)])
    for panel in panels:
        panel.set_ylim(low.min(), high.max())


def shared_legend(figure: Figure, axes: Sequence[Axes], columns: int = 4) -> None:
    """One legend under all panels."""
    entries: dict[str, Any] = {}
    for panel in axes:
        handles, labels = panel.get_legend_handles_labels()
        entries |= dict(zip(labels, handles, strict=True))
    marks = {key: entries.pop(key) for key in ("Baseline", "Failed draw") if key in entries}
    if entries := entries | marks:
        longest = max(
            len(line) for entry in entries for line in _SYMBOL.sub("xx", entry).split("\n")
        )
        fit = max(1, min(columns, characters(axes[0]) // (6 + longest)))
        figure.set_figheight(figure.get_figheight() + 0.16 * (-(-len(entries) // fit) - 1))
        figure.legend(list(entries.values()), list(entries), loc="outside lower center", ncols=fit)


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
