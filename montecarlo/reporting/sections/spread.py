"""Each output at the baseline, and how it spreads over the draws."""

import numpy as np

from montecarlo.display.tables import Table
from montecarlo.reporting.blocks import Blocks, Finding, Plot
from montecarlo.reporting.figures.statistics import histograms
from montecarlo.reporting.report_data import Output, ReportData
from montecarlo.reporting.wording import upper_first, with_aside

_SUMMARIES = ["Mean", "S.d.", "Lowest", "5%", "Median", "95%", "Highest"]


def baseline(data: ReportData) -> Blocks:
    """Give the outputs at the baseline, and mark those that were fitted."""
    if not (data.baseline_ok and data.outputs) or data.listed_cases:
        return
    values = [_at_baseline(data, o) for o in data.outputs if np.isfinite(o.baseline)]
    if values and not all(o.expression in data.study.report.estimates for o in data.outputs):
        yield Finding(f"At the baseline, {'; '.join(values)}.")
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
    yield _range(data, defined[0])
    if data.listed_cases:
        return
    columns = _SUMMARIES if data.design.has_percentiles else ["Lowest", "Highest"]
    rows = []
    for output in defined:
        values = output.finite
        sd = values.std(ddof=1) if output.varies() else 0.0
        summaries = [values.mean(), sd, *np.quantile(values, [0, 0.05, 0.5, 0.95, 1])]
        cells = [summaries[_SUMMARIES.index(name)] for name in columns]
        rows.append([output.label, output.baseline, *cells, len(values)])
    header = ["Output", "Baseline", *columns, "Draws"]
    yield Table("outputs", "The outputs over the solved draws.", header, rows)


def _range(data: ReportData, output: Output) -> Finding:
    cases = data.listed_cases
    name = output.title if output.phrase == output.title else upper_first(output.phrase)
    draws = f"the {len(output.finite):,} solved {'cases' if cases else 'draws'}"
    if len(output.finite) < data.ok.sum():
        draws += " that have it"
    if not output.varies():
        return Finding(f"{name} does not vary over {draws}.")
    ends = [np.nanargmin(output.values), np.nanargmax(output.values)]
    labels = [cases[k] if cases else "" for k in ends]
    low, high = map(with_aside, map(output.words, output.values[ends]), labels)
    text = f"{name} runs from {low} to {high} over {draws}"
    if data.design.has_percentiles:
        low, high = map(output.words, np.quantile(output.finite, [0.05, 0.95]))
        text += f"; 90% lie between {low} and {high}"
    return Finding(f"{text}.")


def distributions(data: ReportData) -> Blocks:
    """Draw a histogram of each output that varies."""
    parts = data.parts.values()
    varying = [k for k in range(len(data.outputs)) if any(p.outputs[k].varies() for p in parts)]
    if varying and all(part.design.has_percentiles for part in parts):
        caption = "The distribution of each output over the solved draws."
        yield Plot("distributions", caption, histograms(data.parts, varying))
