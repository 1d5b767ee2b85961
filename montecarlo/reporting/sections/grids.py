"""Outputs along each parameter, for one-at-a-time and grid designs."""

import numpy as np

from montecarlo.analysis.descriptive import group_means
from montecarlo.display.tables import Table
from montecarlo.reporting.blocks import Answer, Blocks, Finding, Plot, Topic
from montecarlo.reporting.figures.answer import leading_factor
from montecarlo.reporting.figures.factors import Lines, draws_along, grid, line_limit, one_at_a_time
from montecarlo.reporting.report_data import Parts, ReportData, first
from montecarlo.reporting.wording import only, value_words, with_aside
from solvers.interface.errors import listed

# Without cases, statistics of one kind share a panel, with a line for each observable.
_KINDS = {
    "mean_sd": "Standard deviation",
    "sd": "Standard deviation",
    "mean_corr": "Cross-country correlation",
    "autocorr": "Autocorrelation",
}


def _has_lines(data: ReportData) -> bool:
    return data.design.moves_one_factor and bool(data.outputs and data.ok.any())


def along_each_factor(data: ReportData) -> Blocks:
    """Plot the main output along all parameters, and then all outputs along each."""
    if not all(map(_has_lines, data.parts.values())):
        return
    lead = first(data.parts)
    factors = [k for k in lead.factors if all(k in part.factors for part in data.parts.values())]
    lines = _lines_by_title(data.parts)
    overview, figures = one_at_a_time(lead, factors, lines)
    if overview:
        yield Plot("overview", f"{next(iter(lines))}, as each parameter moves alone.", overview)
    for factor, figure in figures.items():
        caption = f"Varying {lead.names.words(factor)}, with the other parameters at the baseline."
        yield Plot(f"robustness-{factor}", caption, figure)


def _lines_by_title(parts: Parts) -> dict[str, Lines]:
    lines: dict[str, Lines] = {}
    for label, part in parts.items():
        shared = {
            f"{kind}_{name}": (title, part.names.series_heading(name))
            for kind, title in _KINDS.items()
            for name in part.model.observables
            if not label and f"{kind}_{name}" not in {*part.estimates, *part.study.report.labels}
        }
        for output in part.outputs:
            title, line = shared.get(output.expression, (output.title, label))
            lines.setdefault(with_aside(title, output.units), {})[line] = part, output
    return lines


def largest_moves(data: ReportData) -> Blocks:
    """Name the parameters that move the main output most, and tabulate all the lines."""
    if not _has_lines(data):
        return
    main = data.outputs[0]
    rows = []
    ranges = []
    for name, values in data.factors.items():
        draws = draws_along(data, name)
        for draw in draws:
            cells = [output.values[draw] for output in data.outputs]
            rows.append([data.names.in_table(name), value_words(values.item(draw)), *cells])
        if main.varies(draws):
            y = main.values[draws]
            ranges.append((np.nanmin(y), np.nanmax(y), data.names.words(name)))
    if ranges:
        widest = sorted(ranges, key=lambda ends: ends[0] - ends[1])[:3]
        moves = [
            f"{name} ({main.words(low, high - low)} to {main.words(high, high - low)})"
            for low, high, name in widest
        ]
        text = f"One at a time, {main.phrase} moves most with"
        yield Finding(f"{text} {', then '.join(moves)}.", tabled=True)
        if len(data.factors) > 1 and data.case is None:
            yield Answer(Topic.DRIVERS, f"{text} {', then '.join(moves[:2])}.")
    header = ["Parameter", "Value", *(output.label for output in data.outputs)]
    yield Table("robustness", "The outputs as each parameter moves alone.", header, rows)


def direction(data: ReportData) -> Blocks:
    """Say which way the main output goes along a grid's most telling factor."""
    is_one_line = data.design.moves_one_factor and len(data.factors) == 1
    if not ((data.design.is_full_factorial or is_one_line) and data.outputs):
        return
    output = data.outputs[0]
    if not output.varies():
        return
    name = leading_factor(data)
    words, values = data.names.words(name), data.factors[name]
    if values.dtype != object:
        means = group_means(np.unique(values, return_inverse=True)[1], output.values)
        steps = np.diff(means[np.isfinite(means)])
        if len(steps) and (abs(np.sign(steps).sum()) == np.count_nonzero(steps)):
            way = "rises" if steps.sum() > 0 else "falls"
            where = "Over the draws" if len(data.factors) == 1 else "On average over the grid"
            yield Answer(Topic.DRIVERS, f"{where}, {output.phrase} {way} with {words}.")
            return
    if len(data.factors) > 1:
        yield Answer(Topic.DRIVERS, f"Over the grid, {output.phrase} depends most on {words}.")


def over_the_grid(data: ReportData) -> Blocks:
    """Plot each output along the longest axis, with a line for each case and value of the next."""
    parts = data.parts.values()
    lead = first(data.parts)
    factors = lead.factors
    alike = all(p.design.is_full_factorial and list(p.factors) == list(factors) for p in parts)
    if not (alike and lead.outputs and any(part.ok.any() for part in parts)):
        return
    longest = sorted(factors, key=lambda name: -len(set(factors[name].tolist())))
    along = min(longest, key=lambda name: factors[name].dtype == object)
    # A category gets the lines, since a mean over its values says little.
    others = sorted((k for k in longest if k != along), key=lambda k: factors[k].dtype != object)
    caption = "The outputs over the grid; a gap is a draw that is not solved."
    if averaged := others[1:]:
        caption += f" Each point is the mean over {listed(map(lead.names.words, averaged), 5)}."
    if others:
        count = len(set(factors[others[0]].tolist()))
        caption += only(line_limit(data.parts), count, f"values of {lead.names.words(others[0])}")
    yield Plot("grid", caption, grid(data.parts, along, others[0] if others else None))
