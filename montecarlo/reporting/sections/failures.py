"""The draws that did not solve."""

import xarray as xr

from montecarlo.analysis import failures
from montecarlo.display.tables import Table
from montecarlo.reporting.blocks import Blocks, Finding, Note, Plot
from montecarlo.reporting.figures.factors import failure_map
from montecarlo.reporting.report_data import ReportData
from montecarlo.reporting.wording import percent, with_aside
from montecarlo.store.layout import MEANINGS


def in_box(data: ReportData, result: xr.Dataset) -> str:
    """Say how often something happens within the box that `failures` or `claims` found, if any."""
    if not result["box"].item():
        return ""
    rate, draws = result["box_rate"].item(), result["box_draws"].item()
    share = f"{percent(rate)} of" if draws >= 10 else f"{round(rate * draws)} of {draws}"
    return f"in {share} draws with {data.names.region(result['box'].item())}"


def causes(data: ReportData) -> Blocks:
    """Count failures by cause, and show which factors separate failed from solved draws."""
    tried = (~data.pending).sum()
    if not data.failed.any():
        if tried > 1:
            yield Finding(f"All {tried:,} {'finished ' if data.pending.any() else ''}draws solved.")
            yield Note("No draw failed to solve.")
        return
    result = failures(data.store)
    failed = {k: data.status == data.status_names.index(k) for k in result["cause"].values}
    counts = []
    rows = []
    for cause, draws in failed.items():
        row = result.sel(cause=cause)
        where = f"in {data.describe_draws(draws)}" if data.listed_cases else in_box(data, row)
        counts.append(with_aside(f"{draws.sum():,} {cause}", where))
        keys = ("count", "share", "box", "box_rate", "first_draw")
        count, share, box, rate, first = (row[key].item() for key in keys)
        meaning = MEANINGS.get(cause, "")
        rows.append([cause, meaning, count, 100 * share, box, 100 * rate, str(first)])
    text = f"{data.failed.sum():,} of {tried:,} draws failed to solve: {'; '.join(counts)}."
    yield Finding(text, warning=True)
    header = ["Cause", "Meaning", "Draws", "Share (%)", "Most often with", "Rate there (%)"]
    caption = "Draws that did not solve. `montecarlo replay STORE DRAW` explains any one of them."
    yield Table("failures", caption, [*header, "First draw"], rows, 1)
    if not (data.factors and data.ok.any()):
        return
    separation = result["separation"]
    rows = [[data.names.symbol(k), *separation.sel(factor=k).values.tolist()] for k in data.factors]
    caption = (
        "How well each factor separates failed from solved draws: 0 not at all, 1 perfectly "
        "(Kolmogorov-Smirnov distance)."
    )
    yield Table("failure-factors", caption, ["Factor", *failed], rows, 2)
    if data.design.fills_space:
        figure = failure_map(data, [("Solved", data.ok), *failed.items()])
        yield Plot("failures", "Failed draws, along the factors that tell most.", figure)
