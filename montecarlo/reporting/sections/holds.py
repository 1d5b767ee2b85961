"""Does the finding hold: how the outputs spread, and in what share of draws each claim is true."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from montecarlo.analysis.sweep import RANDOM_DESIGNS
from montecarlo.display.style import BLACK, panels
from montecarlo.display.tables import Cell, Table
from montecarlo.reporting.blocks import Block, Finding, Plot
from montecarlo.reporting.drawing import histogram, shared_legend
from montecarlo.reporting.subject import Output, Subject
from montecarlo.reporting.wording import percent, upper_first, wrapped


def progress(subject: Subject) -> Iterator[Block]:
    """Warn of an unfinished store, or of a baseline that did not solve."""
    if pending := subject.pending.sum():
        yield Finding(
            f"This store is unfinished: {pending:,} of {len(subject.status):,} draws are pending. "
            "Everything here uses the others only; run the study again to finish it.",
            warning=True,
        )
    if not subject.baseline_ok:
        cause = subject.status_names[subject.baseline["status"].values[0]]
        yield Finding(f"The baseline did not solve ({cause}).", warning=True)


def caveats(subject: Subject) -> Iterator[Block]:
    """What the run found that qualifies the findings."""
    for text in subject.description.caveats:
        yield Finding(f"{upper_first(text).removesuffix('.')}.", warning=True)


def spread(subject: Subject) -> Iterator[Block]:
    """Each output at the baseline and over the draws."""
    outputs = subject.outputs
    if subject.baseline_ok and outputs and subject.design.method != "cases":
        values = [
            f"{o.phrase} is {o.words(o.baseline)}{_error(subject, o)}"
            for o in outputs
            if np.isfinite(o.baseline)
        ]
        if values:
            yield Finding(f"At the baseline, {'; '.join(values)}.")
    if subject.design.method == "baseline":
        if subject.baseline_ok and outputs:
            yield Table(
                "outputs",
                "The baseline.",
                ["Output", "Value"],
                [[o.label, o.baseline] for o in outputs],
            )
        return
    defined = [o for o in outputs if np.isfinite(o.values).any()]
    if not defined:
        return
    yield _range(subject, defined[0])
    if subject.design.method == "cases":
        return
    header = [
        "Output",
        "Baseline",
        "Mean",
        "S.d.",
        "Lowest",
        "5%",
        "Median",
        "95%",
        "Highest",
        "Draws",
    ]
    yield Table(
        "outputs",
        "The outputs over the solved draws.",
        header,
        [_summary(subject, o) for o in defined],
    )
    moving = [o for o in defined if o.varies()]
    if moving and subject.design.method not in ("one-at-a-time", "grid"):
        yield _histograms(moving)


def _error(subject: Subject, output: Output) -> str:
    if output.expression != "slope" or "slope_se" not in subject.store:
        return ""
    return f" (s.e. {output.words(subject.output('slope_se').baseline)})"


def _range(subject: Subject, output: Output) -> Finding:
    values = output.values[np.isfinite(output.values)]
    name = output.title if output.phrase == output.title else upper_first(output.phrase)
    draws = f"the {len(values):,} solved draws" + (
        " that have it" if len(values) < subject.ok.sum() else ""
    )
    if not output.varies(values):
        return Finding(f"{name} does not vary over {draws}.")
    text = (
        f"{name} runs from {output.words(values.min())} to {output.words(values.max())} over "
        f"{draws}"
    )
    if subject.design.method in RANDOM_DESIGNS:
        low, high = np.quantile(values, [0.05, 0.95])
        text += f"; 90% lie between {output.words(low)} and {output.words(high)}"
    return Finding(f"{text}.")


def _summary(subject: Subject, output: Output) -> list[Cell]:
    values = output.values[np.isfinite(output.values)]
    sd = values.std(ddof=1) if output.varies(values) else 0.0
    quantiles = np.quantile(values, [0, 0.05, 0.5, 0.95, 1])
    return [output.label, output.baseline, values.mean(), sd, *quantiles, len(values)]


def _histograms(outputs: list[Output]) -> Plot:
    figure, axes = panels(len(outputs), height=1.7)
    for panel, output in zip(axes, outputs, strict=True):
        histogram(panel, output.values)
        if np.isfinite(output.baseline):
            panel.axvline(
                output.baseline, color=BLACK, linestyle="--", linewidth=1, label="Baseline"
            )
        panel.set_xlabel(wrapped(output.label, 30))
        panel.locator_params("x", nbins=4)
    figure.supylabel("Share of draws (%)")
    shared_legend(figure, axes)
    return Plot("distributions", "The distribution of each output over the solved draws.", figure)


def claim_shares(subject: Subject) -> Iterator[Block]:
    """The share of the parameter space where each claim holds."""
    rows: list[list[Cell]] = []
    for name in subject.study.claims:
        claim = subject.claims.sel(claim=name)
        yield Finding(_claim_words(subject, name, claim))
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
        )
        yield Table("claims", caption, header, rows, digits=1)


def _claim_words(subject: Subject, name: str, claim: xr.Dataset) -> str:
    start = f"The claim \u201c{name}\u201d ({claim['statement'].item()})"
    judged, unjudged, share = (claim[key].item() for key in ("judged", "unjudged", "share"))
    if not judged:
        return f"{start} cannot be judged: no solved draw has its quantities."
    if subject.design.method == "baseline":
        return f"{start} {'holds' if share else 'fails'} at the baseline."
    if np.isfinite(claim["low"]):
        where = {"table": "the table's draws", "morris": "the design's points"}.get(
            subject.design.method, "the parameter space"
        )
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
