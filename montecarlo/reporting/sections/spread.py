"""Each output at the baseline, and how it spreads over the draws."""

from collections.abc import Iterator

import numpy as np

from montecarlo.display.style import colour, ink, line_style, literal, panels, title_width
from montecarlo.display.tables import Cell, Table
from montecarlo.reporting.blocks import Block, Finding, Plot
from montecarlo.reporting.figures.axes import estimate_band, histogram, shared_legend
from montecarlo.reporting.output import Output
from montecarlo.reporting.parts import first
from montecarlo.reporting.report_data import Parts, ReportData
from montecarlo.reporting.wording import upper_first, wrapped


def baseline(subject: ReportData) -> Iterator[Block]:
    """A number that was aimed at says so."""
    outputs = subject.outputs
    if not (subject.baseline_ok and outputs) or subject.listed_cases:
        return
    values = [
        f"{o.phrase} is {o.words(o.baseline)}{_aside(subject, o)}"
        for o in outputs
        if np.isfinite(o.baseline)
    ]
    if values and not all(o.expression in subject.study.report.estimates for o in outputs):
        yield Finding(f"At the baseline, {'; '.join(values)}.")
    if subject.design.is_baseline_only:
        rows: list[list[Cell]] = [[o.label, o.baseline] for o in outputs]
        yield Table("outputs", "The baseline.", ["Output", "Value"], rows)


def _aside(subject: ReportData, output: Output) -> str:
    if subject.is_target(output.expression):
        return " (a fitted target)"
    if not output.expression.startswith("slope") or f"{output.expression}_se" not in subject.store:
        return ""
    return f" (s.e. {output.words(subject.output(f'{output.expression}_se').baseline)})"


def over_draws(subject: ReportData) -> Iterator[Block]:
    """Only a sample has a mean and percentiles; other designs have a range."""
    defined = [o for o in subject.outputs if np.isfinite(o.values).any()]
    if not defined or subject.design.is_baseline_only:
        return
    yield _range(subject, defined[0])
    if subject.listed_cases:
        return
    spread = ["Mean", "S.d.", "Lowest", "5%", "Median", "95%", "Highest"]
    columns = spread if subject.is_sample else ["Lowest", "Highest"]
    rows: list[list[Cell]] = []
    for output in defined:
        values = output.values[np.isfinite(output.values)]
        sd = values.std(ddof=1) if output.varies(values) else 0.0
        found = [values.mean(), sd, *np.quantile(values, [0, 0.05, 0.5, 0.95, 1])]
        cells = [found[spread.index(name)] for name in columns]
        rows.append([output.label, output.baseline, *cells, len(values)])
    header = ["Output", "Baseline", *columns, "Draws"]
    yield Table("outputs", "The outputs over the solved draws.", header, rows)


def _range(subject: ReportData, output: Output) -> Finding:
    values, cases = output.values[np.isfinite(output.values)], subject.listed_cases
    name = output.title if output.phrase == output.title else upper_first(output.phrase)
    draws = f"the {len(values):,} solved {'cases' if cases else 'draws'}"
    draws += " that have it" * (len(values) < int(subject.ok.sum()))
    if not output.varies(values):
        return Finding(f"{name} does not vary over {draws}.")
    low, high = (
        output.words(output.values[k]) + (f" ({cases[k]})" if cases else "")
        for k in (np.nanargmin(output.values), np.nanargmax(output.values))
    )
    text = f"{name} runs from {low} to {high} over {draws}"
    if subject.is_sample:
        low, high = map(output.words, np.quantile(values, [0.05, 0.95]))
        text += f"; 90% lie between {low} and {high}"
    return Finding(f"{text}.")


def distributions(parts: Parts) -> Iterator[Block]:
    """A panel an output."""
    lead = first(parts)
    moving = [
        k for k in range(len(lead.outputs)) if any(p.outputs[k].varies() for p in parts.values())
    ]
    if not moving or not all(part.is_sample for part in parts.values()):
        return
    figure, axes = panels(len(moving), height=1.7)
    for panel, k in zip(axes, moving, strict=True):
        every = np.concatenate([part.outputs[k].values for part in parts.values()])
        for j, (label, part) in enumerate(parts.items()):
            output = part.outputs[k]
            if label:
                style = line_style(j) | {"label": literal(label), "fill": False, "lw": 1.2}
                histogram(panel, output.values, among=every, **style)
                continue
            histogram(panel, output.values, color=colour(0))
            if np.isfinite(output.baseline):
                panel.axvline(output.baseline, color=ink(), ls="--", lw=1, label="Baseline")
        estimate_band(lead, panel, lead.outputs[k], "x")
        panel.set_xlabel(wrapped(lead.outputs[k].label, title_width(axes)))
        panel.locator_params("x", nbins=4)
    figure.supylabel("Share of draws (%)")
    shared_legend(figure, axes)
    yield Plot("distributions", "The distribution of each output over the solved draws.", figure)
