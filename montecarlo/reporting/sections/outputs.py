"""The outputs: at the baseline, over the draws, in each case, and beside a published table."""

from dataclasses import replace

import numpy as np

from montecarlo.display.tables import Cell, Table
from montecarlo.reporting.blocks import Blocks, Finding, Plot
from montecarlo.reporting.figures.statistics import histograms
from montecarlo.reporting.published import FITTED, our_value
from montecarlo.reporting.report_data import Output, ReportData, Summary
from montecarlo.reporting.wording import upper_first, with_aside
from montecarlo.store.layout import OK
from solvers.interface.errors import counted

_SUMMARIES = ["Mean", "S.d.", "Lowest", "5%", "Median", "95%", "Highest"]


def baseline(data: ReportData) -> Blocks:
    """Give the outputs at the baseline, and mark those that were fitted."""
    if not (data.baseline_ok and data.outputs) or data.listed_cases:
        return
    values = [_at_baseline(data, o) for o in data.outputs if np.isfinite(o.baseline)]
    if values and not all(o.expression in data.study.report.estimates for o in data.outputs):
        yield Finding(f"At the baseline, {'; '.join(values)}.", tabled=True)
    if data.design.is_baseline_only:
        rows = [(output.label, output.baseline) for output in data.outputs]
        yield Table("outputs", "The baseline.", ["Output", "Value"], rows)


def _at_baseline(data: ReportData, output: Output) -> str:
    text = f"{output.phrase} is {output.words(output.baseline)}"
    error = f"{output.expression}_se"
    if data.is_target(output.expression):
        return f"{text} (a fitted target)"
    if error.startswith("slope") and error in data.store:
        return f"{text} (s.e. {output.words(data.output(error).baseline)})"
    return text


def over_draws(data: ReportData) -> Blocks:
    """Give each output's range and, if the draws are a sample, its mean and percentiles."""
    defined = [output for output in data.outputs if output.finite.size]
    if not defined or data.design.is_baseline_only:
        return
    totals = [data.summary(output) for output in defined]
    yield replace(_range(data, defined[0], totals[0]), tabled=not data.listed_cases)
    if data.listed_cases:
        return
    columns = _SUMMARIES if data.design.has_percentiles else ["Lowest", "Highest"]
    rows = []
    for output, total in zip(defined, totals, strict=True):
        percentiles = np.quantile(output.finite, [0.05, 0.5, 0.95])
        sd = total.sd if _varies(output, total) else 0.0
        summaries = [total.mean, sd, total.lowest, *percentiles, total.highest]
        cells = [summaries[_SUMMARIES.index(name)] for name in columns]
        rows.append([output.label, output.baseline, *cells, total.draws])
    header = ["Output", "Baseline", *columns, "Draws"]
    yield Table("outputs", "The outputs over the solved draws.", header, rows)


def _varies(output: Output, total: Summary) -> bool:
    values = np.append(output.finite, [total.lowest, total.highest])
    return bool(output.rounding.exceeded_by(values / output.scale))


def _range(data: ReportData, output: Output, total: Summary) -> Finding:
    cases = data.listed_cases
    name = output.title if output.phrase == output.title else upper_first(output.phrase)
    draws = f"the {counted(total.draws, 'solved case' if cases else 'solved draw')}"
    if total.draws < data.status_counts[OK]:
        draws += " with a value"
    if not _varies(output, total):
        return Finding(f"{name} does not vary over {draws}.")
    ends = [np.nanargmin(output.values), np.nanargmax(output.values)]
    labels = [cases[k] if cases else "" for k in ends]
    extremes = (
        output.words(x, total.highest - total.lowest) for x in (total.lowest, total.highest)
    )
    low, high = map(with_aside, extremes, labels)
    text = f"{name} runs from {low} to {high} over {draws}"
    if data.design.has_percentiles:
        central = np.quantile(output.finite, [0.05, 0.95])
        low, high = (output.words(end, np.ptp(central)) for end in central)
        text += f"; 90% lie between {low} and {high}"
    return Finding(f"{text}.")


def distributions(data: ReportData) -> Blocks:
    """Draw a histogram of each output that varies."""
    parts = data.parts.values()
    varying = [k for k in range(len(data.outputs)) if any(p.outputs[k].varies() for p in parts)]
    if varying and all(part.design.has_percentiles for part in parts):
        caption = "The distribution of each output over the solved draws."
        yield Plot("distributions", caption, histograms(data.parts, varying))


def outcomes(data: ReportData) -> Blocks:
    """Tabulate each case's outputs."""
    if data.listed_cases and data.outputs:
        rows = [
            [case, data.status_names[data.status[k]], *(o.values[k] for o in data.outputs)]
            for k, case in enumerate(data.listed_cases)
        ]
        header = ["Case", "Status", *(output.label for output in data.outputs)]
        yield Table("cases", "The outputs in each case.", header, rows)


def published_table(data: ReportData) -> Blocks:
    """Set our results beside every row of [report.comparison]."""
    table = data.study.report.comparison
    if table is None:
        return
    header = ["Statistic"]
    rows: list[list[Cell]] = [[name] for name in table.rows]
    for column in table.columns:
        title = column.title
        header += [f"{title} ours", f"{title} published"] if column.case else [title]
        expressions = table.rows | (column.rows or {})
        for cells, (name, expression) in zip(rows, expressions.items(), strict=True):
            if column.case:
                cells.append(our_value(data, column, name, expression) if expression else np.nan)
            cells.append(column.published.get(name, np.nan))
    caption = f"{table.title}."
    if any(column.fitted for column in table.columns):
        caption += f" {FITTED} marks a fitted target; every other number of ours is out of sample."
    if table.note:
        caption += f" {table.note}"
    tied = [k for k, title in enumerate(header) if title.endswith(" published")]
    yield Table("comparison", caption, header, rows, digits=2, headline=True, tied=tied)
