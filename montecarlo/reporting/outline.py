"""The sections of a report and of a comparison, in order. Each yields only what suits the store."""

from enum import Enum, auto
from typing import NamedTuple

from montecarlo.reporting.blocks import Blocks, Section, for_each
from montecarlo.reporting.report_data import ReportData
from montecarlo.reporting.sections import (
    cases,
    caveats,
    claims,
    comovement,
    drivers,
    evidence,
    failures,
    grids,
    moments,
    paths,
    provenance,
    spread,
)


class Scope(Enum):
    """What a section is about."""

    STORE = auto()
    CASE = auto()  # it runs once for each crossed case
    PARTS = auto()  # it sets `data.parts` side by side: the cases, or the stores that are compared


class Entry(NamedTuple):
    """A section, its scope, and whether a comparison of stores has it too."""

    section: Section
    scope: Scope = Scope.STORE
    compared: bool = False


OUTLINE = {
    "Does the finding hold?": [
        Entry(caveats.progress, compared=True),
        Entry(caveats.baseline_failure, Scope.CASE),
        Entry(evidence.estimates, Scope.PARTS),
        Entry(spread.baseline, Scope.CASE),
        Entry(claims.shares, Scope.CASE, compared=True),
        Entry(caveats.fitted, compared=True),
        Entry(caveats.stated, compared=True),
        Entry(caveats.refitted, Scope.CASE),
        Entry(spread.over_draws, Scope.CASE, compared=True),
        Entry(spread.distributions, Scope.PARTS, compared=True),
        Entry(caveats.missing_outputs, Scope.CASE),
        Entry(cases.published_table),
        Entry(cases.outcomes),
        Entry(cases.chosen_figures),
    ],
    "Which parameters drive it?": [
        Entry(grids.along_each_factor, Scope.PARTS, compared=True),
        Entry(grids.largest_moves, Scope.CASE, compared=True),
        Entry(grids.over_the_grid, Scope.PARTS, compared=True),
        Entry(drivers.indices, Scope.CASE, compared=True),
        Entry(drivers.scatter, Scope.PARTS),
    ],
    "Where does it break?": [Entry(claims.regions, Scope.CASE), Entry(failures.causes)],
    "Trade and comovement": [
        Entry(comovement.baseline_scatter, Scope.PARTS),
        Entry(comovement.regressions, Scope.CASE),
        Entry(comovement.across_draws, Scope.PARTS),
        Entry(evidence.beside_data, Scope.CASE),
    ],
    "Moments": [
        Entry(moments.baseline_moments, Scope.CASE),
        Entry(caveats.missing_moments, Scope.CASE),
        Entry(moments.variance_decomposition),
        Entry(moments.cross_correlations),
        Entry(moments.model_statistics, Scope.CASE),
        Entry(moments.sampling, Scope.CASE),
    ],
    "Paths": [
        Entry(paths.nonlinear),
        Entry(paths.welfare),
        Entry(paths.linearisation_gaps, Scope.CASE),
        Entry(drivers.over_time, Scope.CASE),
        Entry(paths.responses),
    ],
    "To reproduce this": [Entry(provenance.reproduce)],
}


def blocks_of(data: ReportData, *headings: str) -> Blocks:
    """Yield the blocks under these headings, by default of the whole report."""
    for heading in headings or OUTLINE:
        for section, scope, _ in OUTLINE[heading]:
            yield from for_each(section, data.parts if scope is Scope.CASE else {"": data}, "Case")
