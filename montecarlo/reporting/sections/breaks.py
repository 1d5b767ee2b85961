"""Where it breaks: the regions in which claims fail, and in which draws do not solve."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from montecarlo.analysis import failures
from montecarlo.analysis.breakdown import box_of, distance
from montecarlo.analysis.expressions import truth
from montecarlo.display.style import GREY, colour, ink, literal, panels
from montecarlo.display.tables import Cell, Table
from montecarlo.reporting.blocks import Block, Finding, Note, Plot
from montecarlo.reporting.figures.axes import MAX_POINTS, positions, shared_legend
from montecarlo.reporting.report_data import ReportData
from montecarlo.reporting.wording import percent, unmarked
from montecarlo.store.layout import MEANINGS
from solvers.interface.arrays import Array

_SELDOM = 0.1  # a claim that holds less often is best described by where it holds
_LONGEST_ASIDE = 130  # characters


def _region(subject: ReportData, found: xr.Dataset) -> str:
    rate, draws = found["box_rate"].item(), found["box_draws"].item()
    share = f"{percent(rate)} of" if draws >= 10 else f"{round(rate * draws)} of {draws}"
    return f"in {share} draws with {subject.names.region(found['box'].item())}"


def claim_failures(subject: ReportData) -> Iterator[Block]:
    """For each claim that fails somewhere: the box, the nearest draw, and a map."""
    rows: list[list[Cell]] = []
    for name, statement in (
        subject.study.claims.items() if subject.factors and not subject.listed_cases else ()
    ):
        claim = subject.claims.sel(claim=name)
        if (nearest := claim["nearest_draw"].item()) < 0 or claim["share"] == 0:
            continue
        holds, values = truth(subject.store, statement).values, subject.draw_words(nearest)
        text = f"The claim \u201c{name}\u201d {_where(subject, claim, holds)}."
        if truth(subject.baseline, statement).values[0] != 0:
            text += f" The failure nearest the baseline is draw {nearest}"
            text += f" ({values})." if len(values) < _LONGEST_ASIDE else "."
        yield Finding(text)
        shares = [100 * claim[key].item() for key in ("box_rate", "box_coverage")]
        rows.append([name, claim["box"].item(), *shares, unmarked(f"draw {nearest}: {values}")])
        if subject.design.fills_space:
            caption = (
                f"Where \u201c{name}\u201d ({statement}) fails, along the factors that tell most."
            )
            yield Plot(
                f"claim-{name}", caption, _map(subject, holds == 1, "Holds", {"Fails": holds == 0})
            )
    if rows:
        header = ["Claim", "Fails most with", "Fails there (%)", "Of its failures (%)", "Nearest"]
        caption = "Where each claim fails. The region was chosen on these same draws."
        yield Table("claim-failures", caption, header, rows, 1)


def _where(subject: ReportData, claim: xr.Dataset, holds: Array) -> str:
    if claim["share"] < _SELDOM:
        if not (box := box_of(subject, holds == 1, np.isfinite(holds))):
            return "fails nearly everywhere, and no region stands out where it holds"
        where = subject.names.region(box.words)
        return f"fails nearly everywhere; it holds in {percent(box.rate)} of draws with {where}"
    if not claim["box"].item():
        return "fails with no region standing out"
    coverage = percent(claim["box_coverage"].item())
    return f"fails {_region(subject, claim)}, where {coverage} of its failures lie"


def failure_map(subject: ReportData) -> Iterator[Block]:
    """Counts by cause, and the factors that separate failed from solved draws."""
    tried, failed = (~subject.pending).sum(), subject.failed.sum()
    if not failed:
        if tried > 1:
            yield Finding(
                f"All {tried:,} {'finished ' if subject.pending.any() else ''}draws solved."
            )
            yield Note("No draw failed to solve.")
        return
    found = failures(subject.store)
    causes = [found.sel(cause=cause) for cause in found["cause"].values]
    marked = {
        cause: subject.status == subject.status_names.index(cause)
        for cause in found["cause"].values
    }
    parts = []
    for c, (cause, struck) in zip(causes, marked.items(), strict=True):
        region = _region(subject, c) if c["box"].item() else ""
        where = f"in {subject.which(struck)}" if subject.listed_cases else region
        parts.append(f"{struck.sum():,} {cause}" + f" ({where})" * bool(where))
    yield Finding(
        f"{failed:,} of {tried:,} draws failed to solve: {'; '.join(parts)}.", warning=True
    )
    rows: list[list[Cell]] = [
        [
            c["cause"].item(),
            MEANINGS.get(c["cause"].item(), ""),
            c["count"].item(),
            100 * c["share"].item(),
            c["box"].item(),
            100 * c["box_rate"].item(),
            str(c["first_draw"].item()),
        ]
        for c in causes
    ]
    header = [
        "Cause",
        "Meaning",
        "Draws",
        "Share (%)",
        "Most often with",
        "Rate there (%)",
        "First draw",
    ]
    yield Table(
        "failures",
        "Draws that did not solve. `montecarlo replay STORE DRAW` explains any one of them.",
        header,
        rows,
        1,
    )
    if not (subject.factors and subject.ok.any()):
        return
    rows = [
        [subject.names.symbol(name), *found["separation"].sel(factor=name).values.tolist()]
        for name in subject.factors
    ]
    caption = (
        "How well each factor separates failed from solved draws: 0 not at all, 1 perfectly "
        "(Kolmogorov-Smirnov distance)."
    )
    yield Table("failure-factors", caption, ["Factor", *found["cause"].values], rows, 2)
    if subject.design.fills_space:
        yield Plot(
            "failures",
            "Failed draws, along the factors that tell most.",
            _map(subject, subject.ok, "Solved", marked),
        )


def _map(subject: ReportData, good: Array, good_label: str, marked: dict[str, Array]) -> Figure:
    """The draws in the plane of the two most telling factors, with the edges of the worst box."""
    bad = np.any(list(marked.values()), axis=0)
    box = box_of(subject, bad, good | bad)
    conditions = box.conditions if box else {}
    ranked = sorted(
        subject.factors,
        key=lambda name: -distance(subject.factors[name][bad], subject.factors[name][good]),
    )
    names = list(dict.fromkeys([*conditions, *ranked]))[:2]
    figure, (panel,) = panels(1, height=3.0 if len(names) > 1 else 1.5)
    random, coordinates = np.random.default_rng(0), []
    for name, axis in zip(names, "xy", strict=False):
        values = subject.factors[name]
        jitter = 0 if values.dtype == float else random.uniform(-0.25, 0.25, len(values))
        coordinates.append(positions(subject, panel, name, axis) + jitter)
        getattr(panel, f"set_{axis}label")(subject.names.axis(name, 45))
        for edge in (conditions[name].above, conditions[name].below) if name in conditions else ():
            if np.isfinite(edge):
                (panel.axvline if axis == "x" else panel.axhline)(
                    edge, color=ink(), linestyle="--", lw=0.9, label="Edge of the region"
                )
    if len(names) == 1:
        coordinates.append(random.uniform(size=len(good)))
        panel.set_yticks([])
    x, y = coordinates
    shown = random.permutation(len(good)) < MAX_POINTS
    for k, (label, draws) in enumerate([(good_label, good), *marked.items()]):
        draws = draws & shown if (draws & shown).sum() > 100 else draws  # rare ones must not vanish
        style: dict[str, Any] = {
            "color": colour(k),
            "marker": "2x+1"[k % 4],
            "mew": 0.7,
        }
        style = style if k else {"color": GREY, "marker": "o", "mew": 0, "alpha": 0.6}
        on_top = 3 - draws.sum() / len(draws)
        panel.plot(
            x[draws],
            y[draws],
            ls="none",
            ms=3 if draws.sum() > 30 else 6,
            label=literal(label),
            zorder=on_top,
            **style,
        )
    shared_legend(figure, [panel])
    return figure
