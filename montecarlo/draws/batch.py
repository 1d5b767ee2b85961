"""A batch: consecutive draws that are solved by one task and stored as one chunk."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from montecarlo.draws.solve import solve_draw
from montecarlo.store.layout import Layout
from montecarlo.store.results import Results
from solvers.interface.arrays import Array
from solvers.interface.errors import InputError
from sweeps.draws import row
from sweeps.study import Study


@dataclass(frozen=True)
class Batch:
    """The draws from number `first` on, and their parameter values."""

    first: int
    count: int
    columns: Mapping[str, Array]


@dataclass(frozen=True)
class Job:
    """All that solving any batch of a study takes. It is sent to each worker once."""

    study: Study
    layout: Layout
    together: int = 1  # how many draws are best solved in one call of `solve_into`

    def solve_into(self, results: Results, batch: Batch, positions: Sequence[int]) -> None:
        """Solve some draws of a batch and record them. Each is the same in any company."""
        for position in positions:
            self._solve_one(results, batch, position)

    def _solve_one(self, results: Results, batch: Batch, position: int) -> None:
        number = batch.first + position
        try:
            outcome = solve_draw(self.study, row(batch.columns, position), number)
            results.record(position, outcome, store=self.study.spec.store)
        except InputError as error:
            raise InputError(f"draw {number}: {error}") from None
        except Exception as bug:
            bug.add_note(f"This happened in draw {number}, with {row(batch.columns, position)}.")
            raise

    def solve(self, batch: Batch) -> Results:
        """Solve a whole batch in this process."""
        results = Results(self.layout, batch.first, batch.count)
        self.solve_into(results, batch, range(batch.count))
        return results
