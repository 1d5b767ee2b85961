"""In what share of the draws each claim is true."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from montecarlo.analysis import claims
from montecarlo.analysis.expressions import truth
from montecarlo.display.tables import Cell, Table
from montecarlo.reporting.blocks import Block, Finding
from montecarlo.reporting.report_data import ReportData
from montecarlo.reporting.wording import listed, percent

_TELLING = 0.2  # a difference in shares, between a factor's values


def shares(subject: ReportData) -> Iterator[Block]:
    """The share of the parameter space where each claim holds."""
    rows: list[list[Cell]] = []
    for name in subject.study.claims:
        claim = subject.claims.sel(claim=name)
        yield from _findings(subject, name, claim)
        shares = [100 * claim[key].item() for key in ("share", "low", "high")]
        rows.append(
            [
                name,
                claim["statement"].item(),
                *shares,
                claim["judged"].item(),
                claim["unjudged"].item(),
            ]
        )
    if rows:
        header = [
            "Claim",
            "Statement",
            "Holds (%)",
            "95% low",
            "95% high",
            "Draws judged",
            "Not judged",
        ]
        caption = (
            "Where each claim holds. The interval is Wilson's, widened where draws come in "
            "blocks; a "
            "design that is not random has none. A draw that failed, or lacks the quantity, is "
            "not judged."
        ) + " In an adaptive design, a polynomial may narrow the interval." * (
            subject.design.runs_in_rounds
        )
        yield Table("claims", caption, header, rows, digits=1)


def _findings(subject: ReportData, name: str, claim: xr.Dataset) -> Iterator[Finding]:
    statement = claim["statement"].item()
    text = _claim_words(subject, f"The claim \u201c{name}\u201d ({statement})", claim)
    for factor in subject.categories:
        each = claims(subject.store, {name: statement}, by=factor).isel(claim=0)
        by_value = each["share"].dropna(factor).to_series()
        by_chance = each["low"].max() <= each["high"].min()
        if len(by_value) and np.ptp(by_value) > _TELLING and not by_chance:
            words = [f"{percent(x)} with {subject.names.label(k)}" for k, x in by_value.items()]
            text += f" That depends on {subject.names.words(factor)}: {listed(words, 8)}."
    fails = bool(truth(subject.baseline, statement).values[0] == 0)
    if fails and subject.design.varies_factors:
        yield Finding(f"{text} The baseline itself fails it.", warning=True)
    else:
        yield Finding(text)


def _claim_words(subject: ReportData, start: str, claim: xr.Dataset) -> str:
    judged, unjudged, share = (claim[key].item() for key in ("judged", "unjudged", "share"))
    if not judged:
        return f"{start} cannot be judged: no solved draw has its quantities."
    if subject.design.is_baseline_only:
        return f"{start} {'holds' if share else 'fails'} at the baseline."
    if subject.listed_cases:
        holds = truth(subject.store, claim["statement"].item()).values
        verdicts = {"holds": holds == 1, "fails": holds == 0, "cannot be judged": np.isnan(holds)}
        said = [
            f"{verb} in {subject.which(cases)}" for verb, cases in verdicts.items() if cases.any()
        ]
        return f"{start} {'; it '.join(said)}."
    if np.isfinite(claim["low"]):
        where = subject.design.population
        interval = f"{percent(claim['low'].item())} to {percent(claim['high'].item())}"
        text = f"{start} holds in {percent(share)} of {where} (95% interval: {interval})."
    else:
        text = f"{start} holds in {round(share * judged):,} of {judged:,} draws ({percent(share)})."
    if unjudged > 0.002 * judged:  # fewer would not show
        worst, best = ((share * judged + extra) / (judged + unjudged) for extra in (0, unjudged))
        text += (
            f" That leaves out {unjudged:,} draws that cannot be judged; with them, it lies "
            f"between {percent(worst)} and {percent(best)}."
        )
    return text
