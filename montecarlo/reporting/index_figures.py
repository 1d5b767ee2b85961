"""Figures of sensitivity indices."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from montecarlo.display.style import (
    COLOURS,
    characters,
    colour,
    ink,
    line_style,
    marker_style,
    panels,
    title_width,
)
from montecarlo.reporting.figures.axes import estimate_band, positions, shared_legend
from montecarlo.reporting.output import Output
from montecarlo.reporting.report_data import ReportData
from montecarlo.reporting.wording import with_units, wrapped

MAX_FACTORS = 15  # in a figure
TITLES = {
    "S1": "First-order index",
    "ST": "Total index",
    "own": "Own contribution",
    "mu_star": "Mean absolute effect",
    "mu": "Mean effect",
    "sigma": "S.d. of effects",
    "median": "PAWN index",
    "maximum": "Largest distance",
    "noise": "Noise level",
}
_MAX_EFFECTS = 12
_BARS = {
    "sobol": ("ST", "S1"),
    "fast": ("ST", "S1"),
    "polynomial": ("ST", "S1"),
    "morris": ("mu_star", "sigma"),
    "pawn": ("median",),
}


@dataclass(frozen=True)
class Indices:
    """An output's indices, scaled as the output is shown."""

    output: Output
    values: xr.Dataset
    method: str
    note: str

    @classmethod
    def of(cls, output: Output, found: xr.Dataset) -> "Indices":
        """From the result of `sensitivity` or `convergence`. Only Morris's indices have units."""
        method = found.attrs["method"]
        scaled = found * output.scale if method == "morris" else found
        return cls(output, scaled, method, found.attrs["note"])

    @property
    def shown(self) -> tuple[str, ...]:
        """The indices that get bars."""
        return ("own",) if "own" in self.values else _BARS[self.method]

    @property
    def key(self) -> str:
        """The index by which factors are ranked."""
        return self.shown[0]

    @property
    def units(self) -> str:
        """The indices' units."""
        return self.output.units if self.method == "morris" else ""

    @property
    def ranking(self) -> list[str]:
        """The factors, by the largest value that their index takes."""
        index = self.values[self.key].fillna(0)
        largest = index.max([dim for dim in index.dims if dim != "factor"])
        return largest.sortby(-largest)["factor"].values.tolist()


def bars(subject: ReportData, results: list[Indices]) -> Figure:
    """A panel an output, with the factors in the order of the first."""
    factors, comparable = results[0].ranking[:MAX_FACTORS], results[0].method != "morris"
    figure, axes = panels(
        len(results), height=0.85 + 0.22 * len(factors), sharey=True, sharex=comparable
    )
    for panel, result in zip(axes, results, strict=True):
        _bars(panel, result.values.sel(factor=factors), result.shown)
        panel.set_yticks(range(len(factors)), [subject.names.short(factor) for factor in factors])
        panel.set_ylim(len(factors) - 0.5, -0.5)
        panel.set_title(wrapped(with_units(result.output.title, result.units), title_width(axes)))
        panel.tick_params(labelbottom=True)
    if results[0].key in ("ST", "own"):  # a wild interval must not flatten the bars
        axes[0].set_xlim(*np.clip(axes[0].get_xlim(), -0.25, 1.25))
    shared_legend(figure, axes)
    return figure


def _bars(panel: Axes, values: xr.Dataset, keys: tuple[str, ...]) -> None:
    height, rows = 0.76 / len(keys), np.arange(values.sizes["factor"])
    for k, key in enumerate(keys):
        y = rows + (k - (len(keys) - 1) / 2) * height
        fill: dict[str, Any] = {"color": "white", "hatch": "/////"} if k else {"color": colour(0)}
        panel.barh(y, values[key], height, edgecolor=colour(0), lw=0.6, label=TITLES[key], **fill)
        if f"{key}_low" in values:
            low, high = values[f"{key}_low"], values[f"{key}_high"]
            panel.hlines(y, low, high, color=ink(), lw=0.9, label="95% interval")
    if "noise" in values:
        panel.plot(values["noise"], rows, "|", color=ink(), ms=10, label=TITLES["noise"])
    panel.axvline(0, color=ink(), linewidth=0.5)


def effects(subject: ReportData, result: Indices) -> Figure:
    """The output's mean along each factor, with all the others varying."""
    found, output = result.values, result.output
    sizes = found["effect"].std("quantile").to_series().sort_values(ascending=False, kind="stable")
    figure, axes = panels(min(len(sizes), _MAX_EFFECTS), height=1.7, sharey=True)
    for panel, factor in zip(axes, map(str, sizes.index), strict=False):
        own, drawn = found.sel(parameter=factor), subject.factors[factor]
        place = dict(zip(drawn.tolist(), positions(subject, panel, factor), strict=True))
        x = [place.get(v, np.nan) if drawn.dtype == object else v for v in own["value"].values]
        look = {"f": "-", "O": "s"}.get(drawn.dtype.kind, "o-")
        panel.plot(x, output.scale * own["effect"].values, look, color=colour(0))
        panel.set_xlabel(subject.names.axis(factor, title_width(axes)))
        estimate_band(subject, panel, output)
    figure.suptitle(wrapped(output.label, characters(axes[0], 0.85)), x=0.01, ha="left")
    shared_legend(figure, axes)
    return figure


def by_size(subject: ReportData, result: Indices, factors: list[str]) -> Figure:
    """The leading indices as n grows, with their intervals."""
    n, key = result.values["n"].values, result.key
    figure, (panel,) = panels(1, height=2.5)
    for k, factor in enumerate(factors[: len(COLOURS)]):
        own, style = result.values.sel(factor=factor), line_style(k) | marker_style(k)
        panel.plot(n, own[key], label=subject.names.short(factor), **style)
        panel.fill_between(
            n, own[f"{key}_low"], own[f"{key}_high"], color=colour(k), alpha=0.12, lw=0
        )
    if result.method == "sobol":  # the first intervals can be far wider than any share
        panel.set_ylim(*np.clip(panel.get_ylim(), -0.2, 1.2))
    panel.set_xscale("log", base=2)
    ticks = [
        size for size in n if size in (n[0], n[-1]) or size < 0.7 * n[-1]
    ]  # the last may crowd one
    panel.set_xticks(ticks, [f"{size:,}" for size in ticks])
    return _finish(figure, panel, result, "Base sample size, $n$")


def by_period(subject: ReportData, result: Indices) -> Figure:
    """The leading indices along a path."""
    periods = subject.model.first_period + result.values["period"].values
    figure, (panel,) = panels(1, height=2.5)
    for k, factor in enumerate(result.ranking[: len(COLOURS)]):
        index = result.values[result.key].sel(factor=factor)
        panel.plot(periods, index, label=subject.names.short(factor), **line_style(k))
    panel.locator_params("x", integer=True)
    return _finish(figure, panel, result, wrapped(subject.model.period.capitalize()))


def _finish(figure: Figure, panel: Axes, result: Indices, along: str) -> Figure:
    panel.set_title(wrapped(result.output.title, title_width([panel])))
    panel.set(xlabel=along, ylabel=wrapped(with_units(TITLES[result.key], result.units), 50))
    shared_legend(figure, [panel])
    return figure
