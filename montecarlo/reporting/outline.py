"""The report's sections, in order. Each part yields only what suits the store."""

from collections.abc import Callable, Iterator

from montecarlo.reporting.blocks import Block
from montecarlo.reporting.sections import (
    breaks,
    cases,
    comovement,
    drivers,
    holds,
    lines,
    moments,
    paths,
    provenance,
)
from montecarlo.reporting.subject import Subject

Part = Callable[[Subject], Iterator[Block]]

SECTIONS: dict[str, list[Part]] = {
    "Does the finding hold?": [
        holds.progress,
        holds.spread,
        holds.claim_shares,
        holds.caveats,
        cases.comparison,
        cases.outcomes,
        cases.chosen_figures,
    ],
    "Which parameters drive it?": [lines.one_at_a_time, lines.grid, drivers.indices],
    "Where does it break?": [breaks.claim_failures, breaks.failure_map],
    "Trade and comovement": [
        comovement.baseline_scatter,
        comovement.across_draws,
        comovement.beside_data,
    ],
    "Moments": [moments.baseline_moments, moments.missing_moments, moments.sampling],
    "Paths": [paths.nonlinear, paths.gaps, drivers.over_time, paths.responses],
    "To reproduce this": [provenance.reproduce],
}
