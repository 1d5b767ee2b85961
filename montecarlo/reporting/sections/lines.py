"""Outputs along each parameter, for one-at-a-time and grid designs."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from montecarlo.display.style import (
    BLACK,
    COLOURS,
    GREY,
    line_style,
    literal,
    marker_style,
    panels,
    title_width,
)
from montecarlo.display.tables import Cell, Table
from montecarlo.reporting.blocks import Block, Finding, Plot
from montecarlo.reporting.drawing import positions, shared_legend, steady_limits, zero_line
from montecarlo.reporting.factor_scatter import against_factors
from montecarlo.reporting.subject import Output, Subject
from montecarlo.reporting.wording import upper_first, value_words, with_units, wrapped
from solvers.interface.arrays import Array

# Statistics of this kind share a panel, with a line for each observable.
_FAMILIES = {
    "mean_sd": "Standard deviation",
    "sd": "Standard deviation",
    "mean_corr": "Cross-country correlation",
    "autocorr": "Autocorrelation",
}
_MOST_MARKERS = 30


def one_at_a_time(subject: Subject) -> Iterator[Block]:
    """One figure a parameter, with the others at the baseline."""
    outputs = subject.outputs
    if subject.design.method != "one-at-a-time" or not outputs or not subject.ok.any():
        return
    rows: list[list[Cell]] = []
    for name, values in subject.factors.items():
        draws = _draws_along(subject, name)
        yield _figure(subject, name, draws)
        for draw in draws:
            place = subject.symbol(name), value_words(values.item(draw))
            rows.append([*place, *(output.values[draw] for output in outputs)])
    yield from _largest_moves(subject, outputs[0])
    header = ["Parameter", "Value", *(output.label for output in outputs)]
    yield Table("robustness", "The numbers behind the figures above.", header, rows)


def _draws_along(subject: Subject, factor: str) -> Array:
    """The draws that vary a factor, and the baseline, which is draw 0; in order of value."""
    values = subject.factors[factor]
    draws = np.flatnonzero(np.array(subject.labels("varied")) == factor)
    if subject.description.factors[factor].baseline not in [None, *values[draws].tolist()]:
        draws = np.append(draws, 0)
    return draws if values.dtype == object else draws[np.argsort(values[draws])]


def _largest_moves(subject: Subject, output: Output) -> Iterator[Finding]:
    ranges = []
    for name in subject.factors:
        values = output.values[_draws_along(subject, name)]
        if output.varies(values):
            ranges.append((np.nanmin(values), np.nanmax(values), name))
    ranges.sort(key=lambda ends: ends[0] - ends[1])
    moves = [f"{name} ({output.words(low)} to {output.words(high)})" for low, high, name in ranges]
    if moves:
        yield Finding(
            f"One at a time, {output.phrase} moves most with {', then '.join(moves[:3])}."
        )


def _families(subject: Subject) -> dict[str, dict[str, Output]]:
    """Each panel's title, and its outputs by the name of their line; an output alone has none."""
    members = {
        f"{kind}_{name}": (title, meaning)
        for kind, title in _FAMILIES.items()
        for name, meaning in subject.model.observables.items()
    }
    families: dict[str, dict[str, Output]] = {}
    for output in subject.outputs:
        title, line = members.get(output.expression, (output.title, ""))
        families.setdefault(with_units(title, output.units), {})[line] = output
    return families


def _figure(subject: Subject, factor: str, draws: Array) -> Plot:
    families, values = _families(subject), subject.factors[factor][draws]
    baseline = subject.description.factors[factor].baseline
    lines = dict.fromkeys(line for family in families.values() for line in family if line)
    styles: dict[str, dict[str, Any]] = {"": {"color": BLACK, "marker": "o"}}
    for k, line in enumerate(lines):
        styles[line] = line_style(k) | marker_style(k) | {"label": literal(upper_first(line))}
    unordered: dict[str, Any] = {"linestyle": "none"} if values.dtype == object else {}

    figure, axes = panels(len(families), height=2.0)
    for panel, (title, family) in zip(axes, families.items(), strict=True):
        x = positions(subject, panel, factor)[draws]
        for line, output in family.items():
            panel.plot(x, output.values[draws], **styles[line] | unordered)
        _mark(panel, baseline=x[values == baseline], failed=x[subject.failed[draws]])
        panel.set(title=wrapped(title, title_width(axes)), xlabel=subject.short_label(factor))
        steady_limits(panel)
        zero_line(panel)
    figure.suptitle(subject.axis_label(factor), x=0.01, ha="left")
    shared_legend(figure, axes)
    caption = (
        f"Varying {factor} from its baseline of {value_words(baseline)}, with the other "
        "parameters at theirs."
    )
    return Plot(f"robustness-{factor}", caption, figure)


def _mark(panel: Axes, *, baseline: Array, failed: Array) -> None:
    if len(baseline):
        panel.axvline(
            baseline[0], color=GREY, linestyle=":", linewidth=1, label="Baseline", zorder=0
        )
    if len(failed):
        on_the_axis: dict[str, Any] = {"clip_on": False, "transform": panel.get_xaxis_transform()}
        panel.plot(failed, 0 * failed, "x", color=BLACK, ms=5, label="Failed draw", **on_the_axis)


def grid(subject: Subject) -> Iterator[Block]:
    """Each output along the longest axis, with a line for each value of the next."""
    if subject.design.method != "grid" or not subject.outputs or not subject.ok.any():
        return

    def unsuitability(factor: str) -> tuple[bool, int]:
        values = subject.factors[factor]
        return values.dtype == object, -len(set(values.tolist()))

    along, *others = sorted(subject.factors, key=unsuitability)
    curves = _curves(subject, others[0]) if others else {"": np.ones_like(subject.ok)}
    figure, axes = panels(len(subject.outputs))
    for panel, output in zip(axes, subject.outputs, strict=True):
        points, codes = np.unique(positions(subject, panel, along), return_inverse=True)
        for k, (label, on) in enumerate(curves.items()):
            # A failed draw leaves a gap: a mean over the rest would not be comparable.
            means = np.bincount(codes[on], output.values[on]) / np.bincount(codes[on])
            style = line_style(k) | (marker_style(k) if len(points) < _MOST_MARKERS else {})
            panel.plot(points, means, label=label, **style)
        width = title_width(axes)
        panel.set(title=wrapped(output.label, width), xlabel=subject.axis_label(along, width))
        steady_limits(panel)
    shared_legend(figure, axes)
    caption = "The outputs over the grid; a gap is a draw that is not solved."
    if averaged := others[1:]:
        caption += f" Each point is the mean over {', '.join(averaged)}."
    yield Plot("grid", caption, figure)
    if averaged:
        lead = subject.outputs[0]
        yield Plot(
            "by-factor", f"{lead.title} against each factor.", against_factors(subject, lead)
        )


def _curves(subject: Subject, factor: str) -> dict[str, Array]:
    """The draws at each of a factor's values, or at as many as there are colours; by label."""
    values = subject.factors[factor]
    levels = list(dict.fromkeys(values.tolist()))
    picks = np.unique(np.linspace(0, len(levels) - 1, len(COLOURS)).round().astype(int))
    return {
        f"{subject.short_label(factor)} = {literal(value_words(levels[k]))}": values == levels[k]
        for k in picks
    }
