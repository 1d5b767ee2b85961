"""Outputs over a grid."""

from collections.abc import Iterator

import numpy as np

from montecarlo.display.style import COLOURS, line_style, literal, marker_style, panels, title_width
from montecarlo.reporting.blocks import Block, Plot
from montecarlo.reporting.figures.axes import estimate_band, positions, shared_legend, steady_limits
from montecarlo.reporting.parts import first
from montecarlo.reporting.report_data import Parts, ReportData
from montecarlo.reporting.wording import listed, value_words, wrapped
from solvers.interface.arrays import Array

_MAX_MARKERS = 30


def figure(parts: Parts) -> Iterator[Block]:
    """Each output along the longest axis, with a line for each case and value of the next."""
    lead = first(parts)
    alike = all(
        p.design.is_full_factorial and [*p.factors] == [*lead.factors] for p in parts.values()
    )
    if not (alike and lead.outputs and any(part.ok.any() for part in parts.values())):
        return
    along, *others = sorted(
        lead.factors, key=lambda name: (lead.factors[name].dtype == object, -_count(lead, name))
    )
    # Values that are no numbers come first, since a mean over those says little.
    others.sort(key=lambda name: lead.factors[name].dtype != object)
    curves = [
        (", ".join(filter(None, [literal(label), words])), part, on)
        for label, part in parts.items()
        for words, on in _curves(part, others[:1], max(2, len(COLOURS) // len(parts))).items()
    ]
    drawn, axes = panels(len(lead.outputs))
    for j, panel in enumerate(axes):
        for k, (label, part, on) in enumerate(curves):
            points, codes = np.unique(positions(part, panel, along), return_inverse=True)
            # A failed draw leaves a gap: a mean over the rest would not be comparable.
            means = np.bincount(codes[on], part.outputs[j].values[on]) / np.bincount(codes[on])
            style = line_style(k) | (marker_style(k) if len(points) < _MAX_MARKERS else {})
            panel.plot(points, means, label=label, **style)
        width = title_width(axes)
        panel.set(title=wrapped(lead.outputs[j].label, width), xlabel=lead.names.axis(along, width))
        estimate_band(lead, panel, lead.outputs[j])
        steady_limits(panel)
    shared_legend(drawn, axes)
    caption = "The outputs over the grid; a gap is a draw that is not solved."
    if averaged := others[1:]:
        caption += f" Each point is the mean over {listed([*map(lead.names.words, averaged)])}."
    yield Plot("grid", caption, drawn)


def _count(subject: ReportData, factor: str) -> int:
    return len(set(subject.factors[factor].tolist()))


def _curves(subject: ReportData, factors: list[str], most: int) -> dict[str, Array]:
    """The draws at each of a factor's values, or at `most` of them; by label."""
    if not factors:
        return {"": np.ones_like(subject.ok)}
    values, names = subject.factors[factors[0]], subject.names
    levels = list(dict.fromkeys(values.tolist()))
    picks = np.unique(np.linspace(0, len(levels) - 1, most).round().astype(int))
    return {
        f"{names.short(factors[0])} = {names.legend(value_words(levels[k]))}": values == levels[k]
        for k in picks
    }
