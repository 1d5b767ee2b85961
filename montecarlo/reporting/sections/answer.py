"""The first screen: a few sentences on what the study asked, and a line of warning.

Sections that find what drives a result, or where a claim fails, add sentences of their own.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from montecarlo.analysis.estimators import Z_95
from montecarlo.analysis.expressions import compared_in, evaluate_claim
from montecarlo.display.tables import Marked, number
from montecarlo.reporting.blocks import Answer, Blocks, Topic
from montecarlo.reporting.published import published_cells
from montecarlo.reporting.report_data import Output, Parts, ReportData, first
from montecarlo.reporting.wording import (
    lower_first,
    percent,
    quoted,
    share_words,
    upper_first,
    with_aside,
)
from montecarlo.store.layout import OK, PENDING
from solvers.interface.errors import counted, listed
from solvers.interface.model import RECOMPUTES

_MAX_CLAIMS = 2
_MAX_NAMED = 3  # cases; of more, only the extremes are named
_MAX_STATEMENT = 50  # characters of a claim that is quoted beside its name
_MOSTLY = 0.9
_FEW_FAILURES = 0.01  # as a share of the draws; fewer hardly move a share or a percentile
_MAX_CAVEAT_WORDS = 25


def sentences(data: ReportData) -> Blocks:
    """Answer for the study's claims, and then for its main output."""
    parts = data.parts
    lead = first(parts)
    claims = [k for k in lead.asked_claims if all(k in p.study.claims for p in parts.values())]
    for k, name in enumerate(claims[:_MAX_CLAIMS]):
        if text := _claim(parts, name):
            yield Answer(Topic.OTHER_CLAIM if k else Topic.CLAIM, text)
    if text := _beside_published(data):
        yield Answer(Topic.PUBLISHED, text, sentences=2)
    elif lead.outputs:
        yield from _level({label: (part, part.outputs[0]) for label, part in parts.items()})
    if len(lead.outputs) > 1 and (text := _at_baseline(_nth(parts, 1))):
        yield Answer(Topic.OTHER_OUTPUT, f"{text}.")


def _nth(parts: Parts, k: int) -> dict[str, tuple[ReportData, Output]]:
    return {label: (part, part.outputs[k]) for label, part in parts.items()}


def _claim(parts: Parts, name: str) -> str:
    lead = first(parts)
    statement = str(lead.study.claims[name])
    subject = f"The claim {quoted(lead.names.label(name))}"
    if " " not in lead.names.label(name) and len(statement) <= _MAX_STATEMENT:  # a bare name
        subject = with_aside(subject, statement)
    results = {label: part.claims_in_all.sel(claim=name) for label, part in parts.items()}
    results = {label: result for label, result in results.items() if result["judged"]}
    if not results:
        return f"{subject} cannot be judged in any draw."
    shares = {label: result["share"].item() for label, result in results.items()}
    judged = sum(result["judged"].item() for result in results.values())
    low, high = min(shares.values()), max(shares.values())
    if lead.design.is_baseline_only and len(parts) == 1:
        text = f"{'holds' if low else 'fails'} at the baseline"
    elif low == high and low in (0, 1):
        what = "case" if lead.listed_cases else "draw"
        some = "" if judged == sum(p.status_counts.sum() for p in parts.values()) else "judged "
        text = f"{'holds' if low else 'fails'} in all {counted(judged, some + what)}"
        text = text.replace("all 1 ", "the one ")
    elif len(parts) > 1:
        text = f"holds {_claim_by_case(parts, name, shares)}"
    else:
        text = _mixed_claim(lead, name)
    if name == lead.study.report.question:
        subject = f"{_verdict(low, high)}: {lower_first(subject)}"
    return f"{subject} {text}."


def _claim_by_case(parts: Parts, name: str, shares: dict[str, float]) -> str:
    """Say where a claim holds in each case, with cases that are alike together."""
    cases: dict[str, list[str]] = {}
    for label, share in shares.items():
        part, statement = parts[label], parts[label].study.claims[name]
        often = {0.0: "in no draw", 1.0: "in every draw"}.get(
            share, f"in {percent(share)} of the draws"
        )
        holds = np.flatnonzero(evaluate_claim(part.store, statement).values == 1)
        if part.design.is_baseline_only:
            often = "at the baseline" if share else "nowhere"
        elif len(holds) == 1 and share < 1 and part.design.moves_one_factor:
            often = f"only with {part.describe_draw(int(part.store['draw'][holds[0]]))}"
        is_fitted = any(map(part.is_target, compared_in(statement.holds)))
        cases.setdefault(often, []).append(with_aside(label, "fitted to it" if is_fitted else ""))
    if len(cases) > _MAX_NAMED or len(shares) > 2 * _MAX_NAMED:
        words = {label: percent(share) for label, share in shares.items()}
        return f"in this share of the draws: {_by_case(shares, words)}"
    return ", and ".join(f"{often} under {listed(labels)}" for often, labels in cases.items())


def _verdict(low: float, high: float) -> str:
    """Say yes or no, from a claim's lowest and highest share in any case."""
    if low >= _MOSTLY:
        return "Yes" if low == 1 else "Mostly, yes"
    if high <= 1 - _MOSTLY:
        return "No" if high == 0 else "Mostly, no"
    return "It depends"


def _mixed_claim(data: ReportData, name: str) -> str:
    statement, result = data.study.claims[name], data.claims_in_all.sel(claim=name)
    share, low, high, judged = (result[key].item() for key in ("share", "low", "high", "judged"))
    if data.listed_cases:
        return f"holds in {round(share * judged)} of {counted(judged, 'case')}"
    if np.isfinite(low):
        among = "the draws with that condition" if statement.given else data.design.population
        value, interval = share_words(share, low, high)
        often = with_aside(f"in {value} of {among}", interval and f"95% interval: {interval}")
    else:
        often = f"in {round(share * judged):,} of {counted(judged, 'draw')}"
    at_baseline = evaluate_claim(data.baseline, statement).values[0]
    if np.isnan(at_baseline):
        return f"holds {often}"
    return (
        f"holds at the baseline and {often}"
        if at_baseline
        else f"fails at the baseline, but holds {often}"
    )


def _by_case(values: dict[str, float], words: dict[str, str]) -> str:
    """List a number for each case or, if they are many, the two extremes."""
    if len(set(words.values())) == 1 and len(words) > 1:
        return f"{next(iter(words.values()))} throughout"
    if len(values) <= _MAX_NAMED:
        return listed(with_aside(words[label], label) for label in values)
    low, high = (
        with_aside(words[k], k) for k in (f(values, key=values.__getitem__) for f in (min, max))
    )
    return f"between {low} and {high}"


def _level(outputs: dict[str, tuple[ReportData, Output]]) -> Blocks:
    """Give the main output at the baseline and over the draws, beside any estimate from data."""
    lead, output = next(iter(outputs.values()))
    against = _against_data(lead, output)
    # A range pooled over cases says little, unless it is to be set against the data.
    has_range = lead.design.varies_factors and (len(outputs) == 1 or against)
    baseline = "" if has_range and len(outputs) > 1 else _at_baseline(outputs)
    subject = "it" if baseline else output.phrase
    spread = _over_draws(list(outputs.values()), subject) if has_range else ""
    if clauses := list(filter(None, [baseline, spread])):
        clauses[0] += against
        yield Answer(Topic.LEVEL, upper_first("; ".join(clauses)) + ".")


def _against_data(data: ReportData, output: Output) -> str:
    if not (estimate := data.estimates.get(output.expression)):
        return ""
    value, margin = output.scale * estimate.value, output.scale * Z_95 * estimate.se
    centre, low, high = (output.words(value + k * margin, 2 * margin) for k in (0, -1, 1))
    text = f", against {centre} in {estimate.in_a_sentence}"
    return with_aside(text, f"95% interval: {low} to {high}" if margin else "")


def _at_baseline(outputs: dict[str, tuple[ReportData, Output]]) -> str:
    lead, output = next(iter(outputs.values()))
    if lead.listed_cases and len(outputs) == 1:
        values = dict(zip(lead.listed_cases, output.values.tolist(), strict=True))
        opening = f"Across the {counted(len(values), 'case')}"
    else:
        values = {label: each.baseline for label, (_, each) in outputs.items()}
        opening = "At the baseline"
    values = {label: value for label, value in values.items() if np.isfinite(value)}
    if not values:
        return ""
    spread = np.ptp([*values.values()])
    words = {label: output.words(value, spread) for label, value in values.items()}
    if lead.listed_cases and len(values) > _MAX_NAMED:
        case = next(iter(values))
        among = f"{opening.lower()} it lies {_by_case(values, words)}"
        return f"In the case {quoted(case)}, {output.phrase} is {words[case]}; {among}"
    return f"{opening}, {output.phrase} is {_by_case(values, words)}"


def _over_draws(outputs: Sequence[tuple[ReportData, Output]], subject: str) -> str:
    outputs = [(part, output) for part, output in outputs if output.finite.size]
    if not outputs:
        return ""
    lead, output = outputs[0]
    values = np.concatenate([each.finite for _, each in outputs])
    if not output.rounding.exceeded_by(values / output.scale):
        return f"over the draws {subject} does not vary"
    if lead.design.has_percentiles and len(outputs) == 1:
        ends = np.quantile(values, [0.05, 0.95])
        clause = f"in 90% of the draws {subject} lies"
    else:
        totals = [part.summary(each) for part, each in outputs]
        ends = np.array([min(t.lowest for t in totals), max(t.highest for t in totals)])
        clause = f"over all the draws {subject} stays"
    low, high = (output.words(end, np.ptp(ends)) for end in ends)
    return f"{clause} between {low} and {high}"


def _beside_published(data: ReportData) -> str:
    """Say how near the results come to a published table, in the cells that were not fitted."""
    cells = [cell for cell in published_cells(data) if not isinstance(cell.ours, Marked)]
    if not cells:
        return ""
    near = sum(cell.is_near for cell in cells)
    worst = max(cells, key=lambda cell: abs(cell.value - cell.published))
    return (
        f"Of the {counted(len(cells), 'published value')} that we did not fit, ours come within "
        f"20% for {near}. The largest gap is in {quoted(worst.row)} under "
        f"{quoted(worst.column)}: {number(worst.value)} against the published {worst.published:g}."
    )


def warnings(data: ReportData) -> Blocks:
    """Say, in a clause each, what changes the answer."""
    for clause in dict.fromkeys(_warnings(data)):
        yield Answer(Topic.WARNING, f"{upper_first(clause)}.")


def _warnings(data: ReportData) -> Iterator[str]:
    parts = data.parts
    counts = np.sum([part.status_counts for part in parts.values()], axis=0)
    failed, finished = counts[OK + 1 :].sum(), counts[OK:].sum()
    if counts[PENDING]:
        yield f"the run is unfinished: only {finished:,} of {counts.sum():,} draws are done"
    if failed > _FEW_FAILURES * finished:
        share = (
            f"{failed} of {finished}" if finished < 100 else f"{percent(failed / finished)} of the"
        )
        yield f"{share} draws failed to solve; the answer is about the rest"
    if broken := [label for label, part in parts.items() if not part.baseline_ok]:
        yield with_aside("the baseline did not solve", listed(filter(None, broken), _MAX_NAMED))
    if first(parts).outputs and not data.study.report.comparison:
        outputs = _nth(parts, 0)
        output = first(parts).outputs[0]
        if fitted := [k for k, (p, o) in outputs.items() if p.is_target(o.expression)]:
            where = listed(filter(None, fitted), _MAX_NAMED)
            yield with_aside(f"the baseline was fitted to {output.phrase}", where)
        solved = sum(part.ok.sum() for part in parts.values())
        missing = solved - sum(each.finite.size for _, each in outputs.values())
        if missing > _FEW_FAILURES * solved:
            yield f"{output.phrase} is missing in {missing:,} of {counted(solved, 'solved draw')}"
    stated = (text for part in parts.values() for text in part.description.caveats)
    caveats = list(dict.fromkeys(text for text in stated if RECOMPUTES not in text))
    if len(caveats) == 1 and len(caveats[0].split()) <= _MAX_CAVEAT_WORDS:
        yield caveats[0].removesuffix(".")
    elif caveats:
        yield f"the run noted {counted(len(caveats), 'caveat')}: see Method"
