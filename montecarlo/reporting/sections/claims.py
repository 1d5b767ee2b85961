"""Where things break: how often and where each claim fails, and the draws that did not solve."""

import numpy as np
import xarray as xr

from montecarlo.analysis.breakdown import (
    box_of,
    claims_in,
    failures_in,
    separation_noise,
    telling_factors,
)
from montecarlo.analysis.descriptive import distance
from montecarlo.analysis.expressions import evaluate_claim
from montecarlo.display.tables import Cell, Interval, Table
from montecarlo.reporting.blocks import Answer, Blocks, Finding, Topic
from montecarlo.reporting.report_data import ReportData
from montecarlo.reporting.sections.maps import dividing
from montecarlo.reporting.wording import cause_words, only, percent, quoted, share_words, with_aside
from montecarlo.store.layout import MEANINGS
from solvers.interface.arrays import Array
from solvers.interface.errors import counted, listed

_NOTABLE_DIFFERENCE = 0.2  # in a claim's share, between a factor's values
_SELDOM = 0.1  # a claim that holds less often is best described by where it holds
_MAX_NAMED = 3  # factors, of the nearest failure
_MAX_RANKED = 10  # factors, in the table of failures


def shares(data: ReportData) -> Blocks:
    """Give the share of the parameter space in which each claim holds."""
    rows: list[list[Cell]] = []
    for name, statement in data.study.claims.items():
        claim = data.claims_in_all.sel(claim=name)
        label = data.names.label(name)
        text = f"The claim {quoted(label)} ({statement}) {_how_often(data, name)}."
        text += "".join(_dependence(data, name, factor) for factor in data.categories)
        if data.design.varies_factors and evaluate_claim(data.baseline, statement).values[0] == 0:
            yield Finding(f"{text} The baseline itself fails it.", warning=True, tabled=True)
        else:
            yield Finding(text, tabled=True)
        share = Interval(*(100 * claim[key].item() for key in ("share", "low", "high")))
        rows.append(
            [label, str(statement), share, claim["judged"].item(), claim["unjudged"].item()]
        )
    if rows:
        header = ["Claim", "Statement", "Holds (%)", "Draws judged", "Not judged"]
        caption = (
            "Where each claim holds. The 95% interval is Wilson's, widened where draws come in "
            "blocks; a design that is not random has none. A draw that failed, or lacks the "
            "quantity, is not judged."
        )
        if data.design.runs_in_rounds:
            caption += " In an adaptive design, a polynomial may narrow the interval."
        yield Table("claims", caption, header, rows, digits=1)


def _how_often(data: ReportData, name: str) -> str:
    claim, statement = data.claims_in_all.sel(claim=name), data.study.claims[name]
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
        value, interval = share_words(share, claim["low"].item(), claim["high"].item())
        among = draws if statement.given else data.design.population
        text = with_aside(f"holds in {value} of {among}", interval and f"95% interval: {interval}")
    else:
        text = f"holds in {round(share * judged):,} of {draws} ({percent(share)})"
    if data.design.is_on_coarse_grid:
        text += ". That grid has few values of each factor, so the share over all values may differ"
    worst, best = (percent((share * judged + k) / (judged + unjudged)) for k in (0, unjudged))
    if unjudged > 0.002 * judged and worst != best:  # fewer would not show
        text += (
            f". That leaves out {counted(unjudged, 'draw')} that cannot be judged; counting "
            f"those, it lies between {worst} and {best}"
        )
    return text


def _dependence(data: ReportData, name: str, factor: str) -> str:
    """Give a claim's share at each value of a factor, if they differ notably and beyond chance."""
    result = claims_in(data.whole, {name: data.study.claims[name]}, factor).isel(claim=0)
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
        label = data.names.label(name)
        values = data.describe_draw(nearest, _that_matter(data, holds == 0, holds == 1))
        text = f"The claim {quoted(label)} fails {_where(data, claim, holds)}."
        if evaluate_claim(data.baseline, statement).values[0] != 0:
            text += f" The failure nearest the baseline is draw {nearest} ({values})."
        yield Finding(text)
        if name == data.asked_claims[0] and (brief := _where_in_brief(data, claim, holds)):
            yield Answer(Topic.REGION, brief)
        box = data.names.region(claim["box"].item(), brief=True)
        rates = [100 * claim[key].item() for key in ("box_rate", "box_coverage")]
        rows.append([label, box, *rates, f"draw {nearest}: {values}"])
        if data.design.fills_space:
            caption = f"Where {quoted(label)} ({statement}) fails{_along(data)}."
            kinds = [("Holds", holds == 1), ("Fails", holds == 0)]
            yield dividing(data, f"claim-{name}", caption, kinds, name)
    if rows:
        header = ["Claim", "Fails most with", "Fails there (%)", "Of its failures (%)", "Nearest"]
        caption = "Where each claim fails most: a box that was fitted to these same draws."
        yield Table("claim-failures", caption, header, rows, 1)


def _where_in_brief(data: ReportData, claim: xr.Dataset, holds: Array) -> str:
    """Name the region that has most of the rarer outcome, if there is one."""
    is_rare = claim["share"] < 0.5
    box = box_of(data, holds == int(is_rare), np.isfinite(holds))
    if not box or box.coverage < 0.5:
        return ""
    verb = "holds" if is_rare else "fails"
    return f"Most draws in which it {verb} have {data.names.region(box.words)}."


def _along(data: ReportData) -> str:
    return ", along the factors that tell most" if len(data.factors) > 2 else ""


def _that_matter(data: ReportData, failing: Array, holding: Array) -> list[str]:
    """Name the few factors that tell the two kinds of draws apart by more than chance would."""
    ranked = telling_factors(data, failing, holding)
    if len(ranked) <= _MAX_NAMED:
        return ranked
    noise = separation_noise(data, failing.sum(), holding.sum()) if data.design.is_sampled else 0
    first, *others = ranked[:_MAX_NAMED]
    values = data.factors
    return [first, *(k for k in others if distance(values[k][failing], values[k][holding]) > noise)]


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
    pending, solved, *failing = data.status_counts
    tried = solved + sum(failing)
    if tried == solved:
        if tried > 1:
            yield Finding(f"All {tried:,} {'finished ' if pending else ''}draws solved.")
        return
    result = failures_in(data.whole)
    result = result.sortby(-result["count"])
    failed = {k: data.status == data.status_names.index(k) for k in result["cause"].values}
    counts = []
    rows = []
    for cause, draws in failed.items():
        row = result.sel(cause=cause)
        where = f"in {data.describe_draws(draws)}" if data.listed_cases else in_box(data, row)
        keys = ("count", "share", "box", "box_rate", "first_draw")
        count, share, box, rate, first = (row[key].item() for key in keys)
        counts.append(with_aside(f"{count:,} {cause}", where))
        meaning = MEANINGS.get(cause, "")
        rows.append(
            [
                cause,
                meaning,
                count,
                100 * share,
                data.names.region(box, brief=True),
                100 * rate,
                str(first),
            ]
        )
    text = f"{tried - solved:,} of {counted(tried, 'draw')} failed to solve"
    yield Finding(f"{text}: {'; '.join(counts)}.", warning=True)
    header = ["Cause", "Meaning", "Draws", "Share (%)", "Most often with", "Rate there (%)"]
    caption = "Draws that did not solve. `montecarlo replay STORE DRAW` explains any one of them."
    yield Table("failures", caption, [*header, "First draw"], rows, 1)
    failed = {cause: draws for cause, draws in failed.items() if draws.any()}  # of the first draws
    if not (failed and data.factors and data.ok.any()):
        return
    counts_seen = [draws.sum() for draws in failed.values()]
    yield _separations(data, result.sel(cause=[*failed]).assign(count=("cause", counts_seen)))
    if data.design.fills_space:
        kinds = [("Solved", data.ok), *((cause_words(k), draws) for k, draws in failed.items())]
        yield dividing(data, "failures", f"Where draws fail to solve{_along(data)}.", kinds, None)


def _separations(data: ReportData, result: xr.Dataset) -> Table:
    """Rank the factors by how well they separate failed from solved draws, for any cause."""
    separation = result["separation"].transpose("factor", "cause").to_pandas()
    ranked = separation.loc[
        separation.max(axis=1).sort_values(ascending=False, kind="stable").index
    ]
    rows: list[list[Cell]] = [[data.names.in_table(str(k)), *x] for k, x in ranked.iterrows()]
    caption = (
        "How well each factor separates failed from solved draws: 0 not at all, 1 perfectly "
        f"(Kolmogorov-Smirnov distance).{only(_MAX_RANKED, len(rows), 'factors')}"
    )
    noise: list[list[Cell]] = []
    if data.design.is_sampled:
        levels = (separation_noise(data, count, data.ok.sum()) for count in result["count"].values)
        noise = [["Noise level", *levels]]
        caption += " Nineteen times in twenty, no factor without an effect reaches the noise level."
    header = ["Factor", *ranked.columns]
    in_full = Table("", "", header, rows + noise)
    return Table("failure-factors", caption, header, rows[:_MAX_RANKED] + noise, 2, in_full=in_full)
