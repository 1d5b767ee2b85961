"""The solution methods that `[solver] method` chooses between."""

from collections.abc import Iterator
from typing import Protocol

from montecarlo.draws.context import Draw, DrawGroup, StageContext
from montecarlo.draws.methods.first_order import FirstOrder
from montecarlo.draws.methods.global_solution import Global
from montecarlo.store.layout import Layout
from solvers.interface.arrays import Array
from solvers.moments.observed import ObservedMoments
from sweeps.schema.study_file import StudyFile


class SolutionMethod(Protocol):
    """How a stochastic model's moments and samples are computed."""

    relative_cost: int  # of a draw, roughly, where first-order moments cost one
    simulates: bool  # its moments come from samples, drawn for one draw at a time

    def layout(self, context: StageContext) -> Layout:
        """The arrays that it adds to the usual moments; `InputError` if it cannot be used."""

    def moments(self, group: DrawGroup) -> dict[str, Array]:
        """The usual moments and its own arrays, each [draw, ...]."""

    def samples(
        self, draw: Draw, observed: ObservedMoments, periods: int, replications: int, seed: int
    ) -> Iterator[dict[str, Array]]:
        """Yield blocks of unfiltered samples of `observed`, each [period, replication, country]."""


METHODS: dict[str, SolutionMethod] = {"first-order": FirstOrder(), "global": Global()}


def solution_method(spec: StudyFile) -> SolutionMethod:
    """The method that a study asks for."""
    return METHODS[spec.solver.method]
