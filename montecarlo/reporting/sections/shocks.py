"""Which shocks move each series, and how series lead and lag each other."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from montecarlo.display.style import colour, ink, line_style, literal, panels, title_width
from montecarlo.display.tables import Cell, Table
from montecarlo.reporting.blocks import Block, Finding, Plot
from montecarlo.reporting.figures.axes import shared_legend, zero_line
from montecarlo.reporting.figures.paths import band_draws
from montecarlo.reporting.report_data import ReportData
from montecarlo.reporting.wording import listed, percent, upper_first, wrapped

_HATCHES = ("", "/////", ".....", "xxxx", "\\" * 5, "++++")
_MAX_SERIES, _MAX_CASES = 12, 6


def _overall(draw: xr.Dataset, name: str) -> xr.DataArray | None:
    """The mean over the core, for an array by country."""
    array = draw.get(f"mean_{name}", draw.get(name))
    return None if array is None or "country" in array.dims else array


def shares(subject: ReportData) -> Iterator[Block]:
    """At the baseline, or in each case."""
    draws = dict([*subject.named_draws(None).items()][:_MAX_CASES])
    names = sorted(subject.model.observables, key=lambda name: name != subject.model.output)
    found = {
        case: {
            k: array.values for k in names if (array := _overall(draw, f"share_{k}")) is not None
        }
        for case, draw in draws.items()
    }
    series = [*next(iter(found.values()))][:_MAX_SERIES]
    if not series or not any(np.isfinite(each[series[0]]).any() for each in found.values()):
        return
    shocks = [subject.names.shock(name) for name in subject.labels("shock")]
    leading = [
        f"{shocks[np.nanargmax(share)]} ({percent(np.nanmax(share))})"
        + f" in {case}" * (len(found) > 1)
        for case, each in found.items()
        if np.isfinite(share := each[series[0]]).any()
    ]
    yield Finding(
        f"The shock behind most of the variance of {subject.names.series(series[0])} is "
        f"{listed(leading)}."
    )
    figure, axes = panels(len(found), height=0.6 + 0.24 * len(series), sharey=True)
    for panel, (case, each) in zip(axes, found.items(), strict=True):
        widths = 100 * np.nan_to_num([each[name] for name in series])
        for k, shock in enumerate(shocks):
            style = {
                "color": colour(k),
                "hatch": _HATCHES[k % len(_HATCHES)],
                "ec": "white",
                "lw": 0,
            }
            left, label = widths[:, :k].sum(axis=1), literal(upper_first(shock))
            panel.barh(range(len(series)), widths[:, k], 0.7, left, label=label, **style)
        titles = [subject.names.series_title(name, "", 24) for name in series]
        panel.set_yticks(range(len(series)), titles)
        panel.set(xlim=(0, 100), ylim=(len(series) - 0.5, -0.5), xlabel="Share of the variance (%)")
        panel.set_title(wrapped(case, title_width(axes)) if len(found) > 1 else "")
    shared_legend(figure, axes)
    caption = (
        f"Each shock's share of the variance, with {subject.study.moments.build_filter().label}"
        + "; means over the core countries" * (len(subject.model.core) > 1)
        + ". What correlated shocks have in common goes to the first of them."
    )
    yield Plot("shares", caption, figure)
    rows: list[list[Cell]] = [
        [case, upper_first(subject.names.series(name)), *(100 * share)]
        for case, each in found.items()
        for name, share in each.items()
    ]
    yield Table("shares", f"{caption} In per cent.", ["Case", "Series", *shocks], rows, 1)


def cross_correlations(subject: ReportData) -> Iterator[Block]:
    """A panel a pair, with a line for the baseline or for each case."""
    draws, names = subject.named_draws(None), subject.names
    pairs = {f"cross_{x}_{y}": (x, y) for x, y in subject.study.moments.cross}
    pairs = {key: pair for key, pair in pairs.items() if _overall(subject.store, key) is not None}
    if not pairs:
        return
    picks = band_draws(subject)
    figure, axes = panels(len(pairs), height=2.2, sharey=True)
    leads = subject.labels("lead")
    for panel, (key, (x, y)) in zip(axes, pairs.items(), strict=True):
        for k, (case, draw) in enumerate(draws.items()):
            panel.plot(leads, np.asarray(_overall(draw, key)), label=literal(case), **line_style(k))
        if len(picks) > 1:
            every = np.asarray(_overall(subject.store.isel(draw=picks), key))
            low, high = np.quantile(every, [0.05, 0.95], axis=0)
            panel.fill_between(
                leads, low, high, color=colour(0), alpha=0.15, lw=0, label="90% of draws"
            )
        title = f"{upper_first(names.series(x))} at t + k, with {names.series(y)} at t"
        panel.set(
            title=wrapped(title, title_width(axes)),
            xlabel=literal(f"k, in {subject.model.period}s"),
        )
        panel.axvline(0, color=ink(), lw=0.4)
        panel.locator_params("x", integer=True)
        zero_line(panel)
    figure.supylabel("Correlation")
    shared_legend(figure, axes)
    means = "; means over the core countries" * (len(subject.model.core) > 1)
    yield Plot("cross-correlations", f"Correlations at leads and lags{means}.", figure)
