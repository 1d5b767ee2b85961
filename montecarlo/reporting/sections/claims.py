"""Where things break: how often and where each claim fails, and the draws that did not solve."""

import numpy as np
import xarray as xr

from montecarlo.analysis import claims, failures
from montecarlo.analysis.breakdown import box_of
from montecarlo.analysis.expressions import evaluate_claim
from montecarlo.display.tables import Table
from montecarlo.reporting.blocks import Blocks, Finding, Note, Plot
from montecarlo.reporting.figures.factors import failure_map
from montecarlo.reporting.report_data import ReportData
from montecarlo.reporting.wording import percent, quoted, unmarked, with_aside
from montecarlo.store.layout import MEANINGS
from solvers.interface.arrays import Array
from solvers.interface.errors import counted, listed

_NOTABLE_DIFFERENCE = 0.2  # in a claim's share, between a factor's values
_SELDOM = 0.1  # a claim that holds less often is best described by where it holds
_MAX_ASIDE = 130  # characters


def shares(data: ReportData) -> Blocks:
    """Give the share of the parameter space in which each claim holds."""
    rows = []
    for name, statement in data.study.claims.items():
        claim = data.claims.sel(claim=name)
        text = f"The claim {quoted(name)} ({statement}) {_how_often(data, name)}."
        text += "".join(_dependence(data, name, factor) for factor in data.categories)
        if data.design.varies_factors and evaluate_claim(data.baseline, statement).values[0] == 0:
            yield Finding(f"{text} The baseline itself fails it.", warning=True)
        else:
            yield Finding(text)
        share = [100 * claim[key].item() for key in ("share", "low", "high")]
        rows.append(
            [name, str(statement), *share, claim["judged"].item(), claim["unjudged"].item()]
        )
    if rows:
        header = ["Claim", "Statement", "Holds (%)", "95% low", "95% high", "Draws judged"]
        caption = (
            "Where each claim holds. The interval is Wilson's, widened where draws come in "
            "blocks; a design that is not random has none. A draw that failed, or lacks the "
            "quantity, is not judged."
        )
        if data.design.runs_in_rounds:
            caption += " In an adaptive design, a polynomial may narrow the interval."
        yield Table("claims", caption, [*header, "Not judged"], rows, digits=1)


def _how_often(data: ReportData, name: str) -> str:
    claim, statement = data.claims.sel(claim=name), data.study.claims[name]
    judged, unjudged, share = (claim[key].item() for key in ("judged", "unjudged", "share"))
    if not judged:
        lack = "meets its condition" if claim["excluded"] else "has its quantities"
        return f"cannot be judged: no solved draw {lack}"
    if data.design.is_baseline_only:
        return f"{'holds' if share else 'fails'} at the baseline"
    if data.listed_cases:
        holds = evaluate_claim(data.store, statement).values
        cases = {"holds": holds == 1, "fails": holds == 0, "cannot be judged": np.isnan(holds)}
        return "; it ".join(f"{k} in {data.describe_draws(v)}" for k, v in cases.items() if v.any())
    draws = counted(judged, "draw")
    if statement.given:
        draws = f"the {draws} with that condition"
    if np.isfinite(claim["low"]):
        interval = f"{percent(claim['low'].item())} to {percent(claim['high'].item())}"
        among = draws if statement.given else data.design.population
        text = f"holds in {percent(share)} of {among} (95% interval: {interval})"
    else:
        text = f"holds in {round(share * judged):,} of {draws} ({percent(share)})"
    if unjudged > 0.002 * judged:  # fewer would not show
        worst, best = ((share * judged + extra) / (judged + unjudged) for extra in (0, unjudged))
        text += (
            f". That leaves out {counted(unjudged, 'draw')} that cannot be judged; counting "
            f"those, it lies between {percent(worst)} and {percent(best)}"
        )
    return text


def _dependence(data: ReportData, name: str, factor: str) -> str:
    """Give a claim's share at each value of a factor, if they differ notably and beyond chance."""
    result = claims(data.store, {name: data.study.claims[name]}, by=factor).isel(claim=0)
    by_value = result["share"].dropna(factor).to_series()
    by_chance = result["low"].max() <= result["high"].min()
    if by_value.empty or np.ptp(by_value) <= _NOTABLE_DIFFERENCE or by_chance:
        return ""
    words = listed(f"{percent(x)} with {data.names.label(k)}" for k, x in by_value.items())
    return f" That depends on {data.names.words(factor)}: {words}."


def regions(data: ReportData) -> Blocks:
    """For each claim that fails somewhere, give the region, the nearest failure, and a map."""
    if not data.factors or data.listed_cases:
        return
    rows = []
    for name, statement in data.study.claims.items():
        claim = data.claims.sel(claim=name)
        nearest = claim["nearest_draw"].item()
        if nearest < 0 or claim["share"] == 0:
            continue
        holds = evaluate_claim(data.store, statement).values
        values = data.describe_draw(nearest)
        text = f"The claim {quoted(name)} fails {_where(data, claim, holds)}."
        if evaluate_claim(data.baseline, statement).values[0] != 0:
            text += f" The failure nearest the baseline is draw {nearest}"
            text += f" ({values})." if len(values) < _MAX_ASIDE else "."
        yield Finding(text)
        rates = [100 * claim[key].item() for key in ("box_rate", "box_coverage")]
        rows.append([name, claim["box"].item(), *rates, unmarked(f"draw {nearest}: {values}")])
        if data.design.fills_space:
            caption = f"Where {quoted(name)} ({statement}) fails, along the factors that tell most."
            figure = failure_map(data, [("Holds", holds == 1), ("Fails", holds == 0)])
            yield Plot(f"claim-{name}", caption, figure)
    if rows:
        header = ["Claim", "Fails most with", "Fails there (%)", "Of its failures (%)", "Nearest"]
        caption = "Where each claim fails. The region was chosen on these same draws."
        yield Table("claim-failures", caption, header, rows, 1)


def _where(data: ReportData, claim: xr.Dataset, holds: Array) -> str:
    if claim["share"] < _SELDOM:
        if box := box_of(data, holds == 1, np.isfinite(holds)):
            region = data.names.region(box.words)
            return f"nearly everywhere; it holds in {percent(box.rate)} of draws with {region}"
        return "nearly everywhere, and no region stands out where it holds"
    if region := in_box(data, claim):
        return f"{region}, where {percent(claim['box_coverage'].item())} of its failures lie"
    return "with no region standing out"


def in_box(data: ReportData, result: xr.Dataset) -> str:
    """Say how often something happens within the box that `failures` or `claims` found, if any."""
    if not result["box"].item():
        return ""
    rate, draws = result["box_rate"].item(), result["box_draws"].item()
    few = f"{round(rate * draws)} of {counted(draws, 'draw')}"
    share = f"{percent(rate)} of draws" if draws >= 10 else few
    return f"in {share} with {data.names.region(result['box'].item())}"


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
    text = f"{data.failed.sum():,} of {counted(tried, 'draw')} failed to solve"
    yield Finding(f"{text}: {'; '.join(counts)}.", warning=True)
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
