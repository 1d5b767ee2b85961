"""Nonlinear paths, their welfare gains, and impulse responses."""

from collections.abc import Iterator

import numpy as np

from montecarlo.display.tables import Cell, Table, number
from montecarlo.reporting.blocks import Block, Finding, Plot
from montecarlo.reporting.figures.paths import AXES, band_draws, has_small_spillovers, path_figure
from montecarlo.reporting.report_data import ReportData
from sweeps.schema.report import FigureEntry

_MAX_PANELS, _MAX_ROWS = 9, 5  # observables; and in one figure, where each takes a row


def nonlinear(subject: ReportData) -> Iterator[Block]:
    """One figure a scenario, unless the study has chosen its own."""
    if not any(entry.observables for entry in subject.study.report.figures):
        yield from _experiments(subject, "path", "The nonlinear path")


def responses(subject: ReportData) -> Iterator[Block]:
    """One figure an impulse."""
    yield from _experiments(subject, "irf", "The first-order response")


def _experiments(subject: ReportData, prefix: str, words: str) -> Iterator[Block]:
    names = subject.stored(prefix)[:_MAX_PANELS]
    if not names or not (subject.baseline_ok or subject.ok.any()):
        return
    for experiment in subject.labels(AXES[prefix]):
        caption = f"{words} \u201c{subject.names.label(experiment)}\u201d"
        caption += " in each case." if subject.study.cases else " at the baseline."
        if not set(names) <= set(subject.model.levels):
            caption += " Deviations are from the initial steady state."
        if count := len(band_draws(subject)):
            caption += f" Bands hold 90% of {count:,} solved draws in each {subject.model.period}."
        rows = _MAX_PANELS
        if has_small_spillovers(subject, prefix, experiment):
            caption += " Spillovers have a scale of their own."
            rows = _MAX_ROWS
        for start in range(0, len(names), rows):
            some = names[start : start + rows]
            entry = FigureEntry(title=caption, observables=some, scenario=experiment)
            yield Plot(f"{prefix}-{experiment}", caption, path_figure(subject, prefix, entry))


def welfare(subject: ReportData) -> Iterator[Block]:
    """At the baseline, or in each case."""
    if "welfare" not in subject.store:
        return
    draws, names = subject.named_draws(None), subject.names
    by_country = "country" in subject.store["welfare"].dims
    who = [*map(names.country, subject.labels("country"))] if by_country else [""]
    rows: list[list[Cell]] = []
    for scenario in (name for name, path in subject.study.paths.items() if path.welfare):
        gains = [100 * draw["welfare"].sel(scenario=scenario) for draw in draws.values()]
        table, title = np.array([np.atleast_1d(each) for each in gains]).T, names.label(scenario)
        rows += [
            [title, k, *row] for k, row in zip(who, table, strict=True) if np.isfinite(row).any()
        ]
        if np.isfinite(table).any():
            ends = []
            for place in dict.fromkeys([np.nanargmin(table), np.nanargmax(table)]):
                k, j = divmod(int(place), len(gains))
                where = ", ".join(filter(None, [who[k], [*draws][j] * (len(gains) > 1)]))
                ends.append(f"{number(table[k, j])}%" + f" ({where})" * bool(where))
            yield Finding(
                f"\u201c{title}\u201d is worth {'from ' * (len(ends) > 1)}{' to '.join(ends)} of "
                "consumption for ever."
            )
    caption = (
        "Welfare gains, in per cent: the lasting change in steady-state consumption that is as "
        "good as the whole path."
    )
    yield Table("welfare", caption, ["Scenario", "Country", *draws], rows)
