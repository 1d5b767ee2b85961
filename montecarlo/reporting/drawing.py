"""Axes, ticks and legends that several figures share."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter

from montecarlo.display.style import BLUE, GREY
from montecarlo.reporting.subject import Subject
from montecarlo.reporting.wording import wrapped
from solvers.interface.arrays import Array

MOST_POINTS = 3000  # in a scatter plot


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
    vary = subject.study.vary.get(factor)
    names = list(dict.fromkeys([*((vary and vary.values) or ()), *values.tolist()]))
    line.set_ticks(range(len(names)), [wrapped(str(name), 12) for name in names])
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


def histogram(axes: Axes, values: Array, **style: Any) -> None:
    """The share of the finite `values` in each bin, in per cent."""
    values = values[np.isfinite(values)]
    counts, edges = np.histogram(values, bins=int(np.clip(len(values) ** 0.5, 5, 40)))
    axes.stairs(100 * counts / len(values), edges, fill=True, color=BLUE, alpha=0.7, **style)


def shared_legend(figure: Figure, axes: Sequence[Axes], columns: int = 4) -> None:
    """One legend under all panels."""
    entries: dict[str, Any] = {}
    for panel in axes:
        handles, labels = panel.get_legend_handles_labels()
        entries |= dict(zip(labels, handles, strict=True))
    if entries:
        fit = max(1, min(columns, int(figure.get_figwidth() * 15 / (8 + max(map(len, entries))))))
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
