"""Outputs along each parameter, for one-at-a-time and grid designs."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from montecarlo.analysis.indices import varies
from montecarlo.reporting.blocks import Block, Cell, Finding, Plot, Table
from montecarlo.reporting.drawing import (
    against_factors,
    positions,
    shared_legend,
    steady_limits,
    zero_line,
)
from montecarlo.reporting.style import (
    BLACK,
    GREY,
    line_style,
    literal,
    marker_style,
    panels,
    title_width,
)
from montecarlo.reporting.subject import (
    Output,
    Subject,
    upper_first,
    value_words,
    with_units,
    wrapped,
)
from solvers.arrays import Array

_FAMILIES = {
    "mean_sd_": "Standard deviation",
    "sd_": "Standard deviation",
    "mean_corr_": "Cross-country correlation",
    "autocorr_": "Autocorrelation",
}
_MOST_CURVES = 7


def one_at_a_time(subject: Subject) -> Iterator[Block]:
    """One figure a parameter, with the others at the baseline."""
    if subject.design.method != "one-at-a-time" or not subject.outputs or not subject.ok.any():
        return
    varied, lead = np.array(subject.labels("varied")), subject.outputs[0]
    rows: list[list[Cell]] = []
    ranges = {}
    for name, values in subject.factors.items():
        draws = np.flatnonzero(varied == name)
        if subject.description.factors[name].baseline not in [None, *values[draws].tolist()]:
            draws = np.append(draws, 0)  # the baseline
        if values.dtype != object:
            draws = draws[np.argsort(values[draws])]
        yield _figure(subject, name, draws)
        rows += [
            [
                subject.symbol(name),
                value_words(values.item(d)),
                *(o.values[d] for o in subject.outputs),
            ]
            for d in draws
        ]
        if varies(subject, lead.values[draws] / lead.scale):
            ranges[name] = np.nanmin(lead.values[draws]), np.nanmax(lead.values[draws])
    if ranges:
        order = sorted(ranges, key=lambda name: ranges[name][0] - ranges[name][1])
        moves = [
            f"{name} ({lead.words(ranges[name][0])} to {lead.words(ranges[name][1])})"
            for name in order
        ]
        yield Finding(f"One at a time, {lead.phrase} moves most with {', then '.join(moves[:3])}.")
    header = ["Parameter", "Value", *(o.label for o in subject.outputs)]
    yield Table("robustness", "The numbers behind the figures above.", header, rows)


def _families(subject: Subject) -> dict[str, list[tuple[str, Output]]]:
    """Outputs that share a panel, by its title; each with its own line's name."""
    families: dict[str, list[tuple[str, Output]]] = {}
    for output in subject.outputs:
        prefix = next(
            (
                p
                for p in _FAMILIES
                if output.expression.removeprefix(p) in subject.model.observables
                and output.expression.startswith(p)
            ),
            None,
        )
        if prefix:
            meaning = subject.model.observables[output.expression.removeprefix(prefix)]
            families.setdefault(with_units(_FAMILIES[prefix], output.units), []).append(
                (meaning, output)
            )
        else:
            families[output.label] = [("", output)]
    return families


def _figure(subject: Subject, name: str, draws: Array) -> Plot:
    families = _families(subject)
    figure, axes = panels(len(families), height=2.0)
    meanings = list(
        dict.fromkeys(meaning for family in families.values() for meaning, _ in family if meaning)
    )
    values, baseline = subject.factors[name][draws], subject.description.factors[name].baseline
    for panel, (title, family) in zip(axes, families.items(), strict=True):
        x = positions(subject, panel, name)[draws]
        for meaning, output in family:
            k = meanings.index(meaning) if meaning else 0
            style: dict[str, Any] = (
                line_style(k) | marker_style(k) | ({} if meaning else {"color": BLACK})
            )
            style |= {"linestyle": "none"} if values.dtype == object else {}
            panel.plot(
                x, output.values[draws], label=literal(upper_first(meaning)) or None, **style
            )
        for place in x[values == baseline][:1]:
            panel.axvline(place, color=GREY, linestyle=":", linewidth=1, label="Baseline", zorder=0)
        _mark_failures(panel, x[subject.failed[draws]])
        panel.set_title(wrapped(title, title_width(axes)))
        steady_limits(panel)
        zero_line(panel)
        if len(axes) > 1:
            panel.set_xlabel(subject.short_label(name) if values.dtype != object else "")
    figure.suptitle(subject.axis_label(name), x=0.01, ha="left")
    if len(axes) == 1:
        axes[0].set_xlabel(subject.short_label(name))
    shared_legend(figure, axes)
    caption = (
        f"Varying {name}, with the other parameters at the baseline ({name} = "
        f"{value_words(baseline)})."
    )
    return Plot(f"robustness-{name}", caption, figure)


def _mark_failures(panel: Axes, x: Array) -> None:
    if len(x):
        panel.plot(
            x,
            np.zeros(len(x)),
            "x",
            color=BLACK,
            ms=5,
            label="Failed draw",
            clip_on=False,
            transform=panel.get_xaxis_transform(),
        )


def grid(subject: Subject) -> Iterator[Block]:
    """Each output along the longest axis, with a line for each value of the next."""
    if subject.design.method != "grid" or not subject.outputs or not subject.ok.any():
        return
    sizes = {name: len(set(values.tolist())) for name, values in subject.factors.items()}
    along, *others = sorted(
        sizes, key=lambda name: (subject.factors[name].dtype == object, -sizes[name])
    )
    figure, axes = panels(len(subject.outputs))
    curves = subject.factors[others[0]] if others else np.zeros(len(subject.status))
    levels = list(dict.fromkeys(curves.tolist()))
    picks = np.unique(np.linspace(0, len(levels) - 1, _MOST_CURVES).round().astype(int))
    for panel, output in zip(axes, subject.outputs, strict=True):
        x = positions(subject, panel, along)
        points, codes = np.unique(x, return_inverse=True)
        for k, level in enumerate(levels[pick] for pick in picks):
            on = curves == level
            # A failed draw leaves a gap: a mean over the rest would not be comparable.
            means = np.bincount(codes[on], output.values[on]) / np.bincount(codes[on])
            label = (
                f"{subject.short_label(others[0])} = {literal(value_words(level))}"
                if others
                else None
            )
            style = line_style(k) | (marker_style(k) if len(points) < 30 else {})
            panel.plot(points, means, label=label, **style)
        panel.set(
            title=wrapped(output.label, title_width(axes)), xlabel=subject.axis_label(along, 28)
        )
        steady_limits(panel)
    shared_legend(figure, axes)
    averaged = f" Each point is the mean over {', '.join(others[1:])}." if others[1:] else ""
    yield Plot(
        "grid", f"The outputs over the grid; a gap is a draw that is not solved.{averaged}", figure
    )
    if others[1:]:
        lead = subject.outputs[0]
        yield Plot(
            "by-factor", f"{lead.title} against each factor.", against_factors(subject, lead)
        )
