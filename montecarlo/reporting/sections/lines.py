"""Outputs along each parameter, for one-at-a-time designs."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from montecarlo.display.style import (
    GREY,
    ink,
    line_style,
    literal,
    marker_style,
    panels,
    title_width,
)
from montecarlo.display.tables import Cell, Table
from montecarlo.reporting.blocks import Block, Finding, Plot
from montecarlo.reporting.figures.axes import (
    estimate_band,
    positions,
    share_limits,
    shared_legend,
    steady_limits,
    zero_line,
)
from montecarlo.reporting.output import Output
from montecarlo.reporting.parts import first
from montecarlo.reporting.report_data import Parts, ReportData
from montecarlo.reporting.wording import upper_first, value_words, with_units, wrapped
from solvers.interface.arrays import Array

# Without cases, statistics of this kind share a panel, with a line for each observable.
_FAMILIES = {
    "mean_sd": "Standard deviation",
    "sd": "Standard deviation",
    "mean_corr": "Cross-country correlation",
    "autocorr": "Autocorrelation",
}
_MAX_OVERVIEWED = 12  # factors

Lines = dict[str, tuple[ReportData, Output]]  # by label, which is empty for a line that is alone


def _applies(subject: ReportData) -> bool:
    return subject.design.moves_one_factor and bool(subject.outputs and subject.ok.any())


def figures(parts: Parts) -> Iterator[Block]:
    """The main output along all parameters; then a figure a parameter, with a panel an output."""
    lead = first(parts)
    if not all(map(_applies, parts.values())):
        return
    factors = [name for name in lead.factors if all(name in p.factors for p in parts.values())]
    families, plots = _families(parts), list[Plot]()
    labels = dict.fromkeys(label for lines in families.values() for label in lines if label)
    styles: dict[str, dict[str, Any]] = {"": {"color": ink(), "marker": "o"}}
    for k, label in enumerate(labels):
        styles[label] = line_style(k) | marker_style(k) | {"label": literal(label)}
    drawn: dict[str, list[Axes]] = {title: [] for title in families}

    main = next(iter(families))
    if 1 < len(factors) <= _MAX_OVERVIEWED:
        figure, axes = panels(len(factors), height=1.8, sharey=True)
        for panel, factor in zip(axes, factors, strict=True):
            _panel(panel, factor, families[main], styles)
            panel.set_xlabel(lead.names.axis(factor, title_width(axes)))
        figure.suptitle(wrapped(main, 80), x=0.01, ha="left")
        shared_legend(figure, axes)
        drawn[main] += axes
        plots.append(Plot("overview", f"{main}, as each parameter moves alone.", figure))
    for factor in factors:
        figure, axes = panels(len(families), height=1.9)
        for panel, (title, lines) in zip(axes, families.items(), strict=True):
            _panel(panel, factor, lines, styles)
            panel.set(title=wrapped(title, title_width(axes)), xlabel=lead.names.short(factor))
            drawn[title].append(panel)
        figure.suptitle(lead.names.axis(factor), x=0.01, ha="left")
        shared_legend(figure, axes)
        caption = f"Varying {lead.names.words(factor)}, with the other parameters at the baseline."
        plots.append(Plot(f"robustness-{factor}", caption, figure))
    for axes in filter(None, drawn.values()):
        share_limits(axes)
        for panel in axes:
            steady_limits(panel)
            zero_line(panel)
    yield from plots


def _families(parts: Parts) -> dict[str, Lines]:
    """Each panel's title, and its lines."""
    families: dict[str, Lines] = {}
    for label, part in parts.items():
        members = {
            f"{kind}_{name}": (title, upper_first(part.names.series(name)))
            for kind, title in _FAMILIES.items()
            for name in part.model.observables
            if not label and f"{kind}_{name}" not in {*part.estimates, *part.study.report.labels}
        }
        for output in part.outputs:
            title, line = members.get(output.expression, (output.title, label))
            families.setdefault(with_units(title, output.units), {})[line] = part, output
    return families


def _panel(panel: Axes, factor: str, lines: Lines, styles: dict[str, dict[str, Any]]) -> None:
    on_the_axis: dict[str, Any] = {"clip_on": False, "transform": panel.get_xaxis_transform()}
    for label, (part, output) in lines.items():
        draws, style = _draws_along(part, factor), styles[label]
        x, y, values = (
            positions(part, panel, factor)[draws],
            output.values[draws],
            part.factors[factor][draws],
        )
        style = {**style, "linestyle": "none"} if values.dtype == object else style
        panel.plot(x, y, **style)
        own = values == part.baseline_of(factor)
        ring: dict[str, Any] = {"mfc": "none", "mec": ink(), "mew": 0.7, "ms": 7}
        panel.plot(x[own], y[own], "o", label="Baseline" if own.any() else None, **ring)
        if len(failed := x[part.failed[draws]]):
            panel.plot(
                failed, 0 * failed, "x", color=GREY, ms=5, label="Failed draw", **on_the_axis
            )
    estimate_band(part, panel, output)


def _draws_along(subject: ReportData, factor: str) -> Array:
    """The draws that vary a factor, and the baseline, which is the first; in order of value."""
    values = subject.factors[factor]
    draws = np.flatnonzero(np.array(subject.labels("varied")) == factor)
    if subject.baseline_of(factor) not in [None, *values[draws].tolist()]:
        draws = np.append(draws, 0)
    return draws if values.dtype == object else draws[np.argsort(values[draws])]


def numbers(subject: ReportData) -> Iterator[Block]:
    """The largest moves, and the table behind the figures."""
    if not _applies(subject):
        return
    outputs, rows, ranges = subject.outputs, list[list[Cell]](), []
    for name, values in subject.factors.items():
        draws = _draws_along(subject, name)
        for draw in draws:
            place = subject.names.symbol(name), value_words(values.item(draw))
            rows.append([*place, *(output.values[draw] for output in outputs)])
        if outputs[0].varies(along := outputs[0].values[draws]):
            ranges.append((np.nanmin(along), np.nanmax(along), subject.names.words(name)))
    ranges.sort(key=lambda ends: ends[0] - ends[1])
    words = outputs[0].words
    if moves := [f"{name} ({words(low)} to {words(high)})" for low, high, name in ranges[:3]]:
        yield Finding(
            f"One at a time, {outputs[0].phrase} moves most with {', then '.join(moves)}."
        )
    header = ["Parameter", "Value", *(output.label for output in outputs)]
    yield Table("robustness", "The outputs as each parameter moves alone.", header, rows)
