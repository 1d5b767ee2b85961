"""Arrays along one axis, with their spread over the draws: fan charts, signs and rankings."""

from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba
from matplotlib.figure import Figure

from montecarlo.analysis.descriptive import typical
from montecarlo.display.style import GREY, colour, ink, literal, panels, set_title, wrapped
from montecarlo.reporting.figures.axes import BASELINE, widen_if_flat, with_legend, zero_line
from solvers.interface.arrays import Array

_ZERO = 1e-9  # of a path's largest move; what is smaller is the solver's error


class Spread(NamedTuple):
    """Values along an axis: at the baseline, and in some draws as [draw, position].

    Only draws that are a sample of the factors' distribution have percentiles.
    """

    baseline: Array
    draws: Array
    has_percentiles: bool

    def bands(self) -> dict[str, Array]:
        """Return each band's low and high ends by its label, the widest first."""
        if len(self.draws) < 2:
            return {}
        if self.has_percentiles:
            ends = {"90% of draws": [0.05, 0.95], "68% of draws": [0.16, 0.84]}
            return {label: _quantiles(self.draws, shares) for label, shares in ends.items()}
        kept = typical(np.nan_to_num(np.abs(self.draws)).max(axis=1))
        label = "Range of the draws" + ("" if kept.all() else f", but for {(~kept).sum()} extreme")
        return {label: _quantiles(self.draws[kept], [0, 1])}

    @property
    def median(self) -> Array | None:
        """The median, if the draws have one."""
        has_median = self.has_percentiles and len(self.draws) > 1
        return _quantiles(self.draws, [0.5])[0] if has_median else None

    def signs(self) -> tuple[Array, Array]:
        """Return the shares of the draws that are negative and positive, in per cent."""
        zero = _ZERO * np.nan_to_num(np.abs(self.draws)).max(axis=1, keepdims=True)
        count = np.maximum(np.isfinite(self.draws).sum(axis=0), 1)
        negative, positive = (self.draws < -zero).sum(axis=0), (self.draws > zero).sum(axis=0)
        return 100 * negative / count, 100 * positive / count


def _quantiles(draws: Array, shares: list[float]) -> Array:
    """Return quantiles [share, position] over the draws that have a value there."""
    known = [column[np.isfinite(column)] for column in draws.T]
    return np.transpose([np.quantile(x if len(x) else [np.nan], shares) for x in known])


def draw_fan(panel: Axes, x: Array, spread: Spread) -> None:
    """Draw the bands, the median and the baseline."""
    bands = spread.bands()
    for (label, ends), alpha in zip(bands.items(), (0.18, 0.33), strict=False):
        panel.fill_between(x, *ends, color=colour(0), alpha=alpha, lw=0, label=label)
    if (median := spread.median) is not None:
        panel.plot(x, median, color=colour(0), label="Median")
    if np.isfinite(spread.baseline).any():
        look: dict[str, Any] = {"color": ink(), "ls": "--", "lw": 1.1}
        panel.plot(x, spread.baseline, label="Baseline", **(look if bands else {}))


def draw_signs(panel: Axes, x: Array, spread: Spread) -> None:
    """Stack the shares of the draws with each sign, period by period."""
    negative, positive = spread.signs()
    edges = np.append(x, x[-1] + 1) - 0.5
    panel.stairs(negative, edges, fill=True, color=to_rgba(colour(1), 0.8), label="Negative")
    look: dict[str, Any] = {"fill": True, "color": to_rgba(colour(0), 0.3), "label": "Positive"}
    panel.stairs(100 + 0 * x, edges, baseline=100 - positive, **look)
    if (negative + positive < 99.5).any():
        panel.fill([], [], facecolor="none", edgecolor=GREY, lw=0.5, label="Zero")
    panel.axhline(50, color=GREY, lw=0.5)
    panel.set(xlim=edges[[0, -1]], ylim=(0, 100))
    panel.locator_params("x", integer=True)


def fan_chart(x: Array, spread: Spread, xlabel: str, ylabel: str) -> Figure:
    """Draw one path's fan chart."""
    figure, (panel,) = panels(1, height=2.7)
    draw_fan(panel, x, spread)
    panel.set(xlabel=literal(xlabel), ylabel=wrapped(ylabel, 42))
    panel.margins(x=0)
    panel.locator_params("x", integer=True)
    widen_if_flat(panel)
    zero_line(panel)
    return with_legend(figure)


def sign_chart(x: Array, spreads: dict[str, Spread], xlabel: str) -> Figure:
    """Draw the shares with each sign, with a panel for each title."""
    figure, axes = panels(len(spreads), height=1.5 if len(spreads) > 1 else 2.4, sharey=True)
    for panel, (title, spread) in zip(axes, spreads.items(), strict=True):
        draw_signs(panel, x, spread)
        set_title(panel, title)
        panel.set_xlabel(literal(xlabel))
    figure.supylabel("Share of draws (%)")
    return with_legend(figure)


def ranking_chart(labels: list[str], spread: Spread, xlabel: str) -> Figure:
    """Draw a row for each label, in the order given, with its bands."""
    figure, (panel,) = panels(1, height=0.75 + 0.2 * len(labels))
    rows = np.arange(len(labels))
    bands = spread.bands()
    for (label, ends), width in zip(bands.items(), (1.2, 4.5), strict=False):
        panel.hlines(rows, *ends, color=colour(0), lw=width, label=label)
    if (median := spread.median) is not None:
        panel.plot(median, rows, "o", mfc="white", mec=colour(0), ms=5, label="Median")
    if np.isfinite(spread.baseline).any():
        panel.plot(spread.baseline, rows, **BASELINE)
    panel.set_yticks(rows, [wrapped(label, 34) for label in labels])
    panel.set(ylim=(len(labels) - 0.5, -0.5), xlabel=wrapped(xlabel, 60))
    panel.grid(axis="y", color="0.92", lw=0.5)
    panel.set_axisbelow(True)
    if np.prod(panel.get_xlim()) < 0:
        panel.axvline(0, color=GREY, lw=0.5, zorder=0)
    return with_legend(figure)
