"""The sections of a report and of a comparison, in order. Each yields only what suits the store."""

from collections.abc import Callable, Iterable
from enum import Enum, auto
from functools import partial
from typing import Any, NamedTuple

import matplotlib as mpl

from montecarlo.display.style import journal_style
from montecarlo.reporting.blocks import Block, Blocks, SectionFunction, for_each
from montecarlo.reporting.report_data import ReportData
from montecarlo.reporting.sections import (
    answer,
    answer_figure,
    bands,
    caveats,
    chosen,
    claims,
    comovement,
    drivers,
    grids,
    maps,
    method,
    moments,
    outputs,
    paths,
    provenance,
)


class About(Enum):
    """What a section is about."""

    STORE = auto()
    CASE = auto()  # it runs once for each crossed case
    PARTS = auto()  # it sets `data.parts` side by side: the cases, or the stores that are compared


class Section(NamedTuple):
    """The function that yields a section's blocks. If `compared`, `compare` has it too.

    One that `sums` over all the draws of a long store hands out those sums, and not itself.
    """

    build: SectionFunction
    about: About = About.STORE
    compared: bool = False
    sums: bool = False


METHOD = "Method"
OUTLINE = {
    "Does the finding hold?": [
        Section(answer.sentences, About.PARTS, compared=True, sums=True),
        Section(answer.warnings, About.PARTS, compared=True, sums=True),
        Section(answer_figure.figure, About.PARTS),
        Section(caveats.progress, compared=True, sums=True),
        Section(caveats.baseline_failure, About.CASE),
        Section(comovement.estimates, About.PARTS),
        Section(outputs.baseline, About.CASE),
        Section(claims.shares, About.CASE, compared=True, sums=True),
        Section(outputs.over_draws, About.CASE, compared=True, sums=True),
        Section(outputs.distributions, About.PARTS, compared=True),
        Section(caveats.missing_outputs, About.CASE),
        Section(outputs.published_table),
        Section(outputs.outcomes),
        Section(chosen.figures),
        Section(bands.main_ranking, About.CASE),
    ],
    "Which parameters drive it?": [
        Section(grids.along_each_factor, About.PARTS, compared=True),
        Section(grids.largest_moves, About.CASE, compared=True),
        Section(grids.over_the_grid, About.PARTS, compared=True),
        Section(grids.direction, About.CASE, compared=True),
        Section(drivers.indices, About.CASE, compared=True, sums=True),
        Section(maps.main_output, About.CASE),
        Section(drivers.scatter, About.PARTS),
    ],
    "Where does it break?": [
        Section(claims.regions, About.CASE),
        Section(claims.causes, sums=True),
    ],
    "Trade and comovement": [
        Section(comovement.baseline_scatter, About.PARTS),
        Section(comovement.regressions, About.CASE),
        Section(comovement.across_draws, About.PARTS),
        Section(comovement.beside_data, About.CASE),
    ],
    "Moments": [
        Section(moments.baseline_moments, About.CASE),
        Section(moments.means, About.CASE),
        Section(caveats.missing_moments, About.CASE),
        Section(moments.variance_decomposition),
        Section(bands.rankings, About.CASE),
        Section(moments.cross_correlations),
        Section(moments.model_statistics, About.CASE),
        Section(moments.sampling, About.CASE),
    ],
    "Paths": [
        Section(paths.nonlinear),
        Section(paths.welfare),
        Section(paths.linearisation_gaps, About.CASE),
        Section(drivers.over_time, About.CASE),
        Section(paths.responses),
        Section(bands.signs, About.CASE),
    ],
    METHOD: [
        Section(method.background),
        Section(caveats.stated, compared=True),
        Section(caveats.fitted, compared=True),
        Section(caveats.refitted, About.CASE),
    ],
    "To reproduce this": [Section(provenance.reproduce)],
}


def blocks_of(data: ReportData, *headings: str) -> Blocks:
    """Yield the blocks under these headings, by default of the whole report."""
    for blocks in blocks_by_heading(data, *headings).values():
        yield from blocks


def blocks_by_heading(data: ReportData, *headings: str) -> dict[str, Blocks]:
    """Hand the sections to the store's pool, to be drawn in the Matplotlib style now in force."""
    style = {key: mpl.rcParams[key] for key in mpl.rcParams if not key.startswith("backend")}

    def submit(section: Section) -> Callable[[], Iterable[Block]]:
        if not data.whole.pool.is_remote or (section.sums and data.whole.is_long):
            return partial(_blocks, section, data)
        return data.whole.pool.submit(partial(_styled_blocks, section, style), data)

    waiting = {heading: [*map(submit, OUTLINE[heading])] for heading in headings or OUTLINE}
    return {k: (block for wait in sections for block in wait()) for k, sections in waiting.items()}


def _blocks(section: Section, data: ReportData) -> Blocks:
    return for_each(
        section.build, data.parts if section.about is About.CASE else {"": data}, "Case"
    )


def _styled_blocks(section: Section, style: dict[Any, Any], data: ReportData) -> list[Block]:
    with mpl.rc_context(style), journal_style(users_first=True):
        return list(_blocks(section, data))
