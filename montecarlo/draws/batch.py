"""A batch: consecutive draws that are solved by one task and stored as one chunk."""

from collections.abc import Mapping
from dataclasses import dataclass

from montecarlo.draws.solve import solve_draw
from montecarlo.store.layout import Layout
from montecarlo.store.results import Outcome, Results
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

    def solve_into(self, results: Results, batch: Batch, position: int) -> Outcome:
        """Solve one draw of a batch and record it."""
        number, drop_countries = batch.first + position, self.study.spec.store.countries != "all"
        try:
            outcome = solve_draw(self.study, row(batch.columns, position), number)
            results.record(position, outcome, drop_countries=drop_countries)
        except InputError as error:
            raise InputError(f"draw {number}: {error}") from None
        except Exception as bug:
            bug.add_note(f"This happened in draw {number}, with {row(batch.columns, position)}.")
            raise
        return outcome

    def solve(self, batch: Batch) -> Results:
        """Solve a whole batch in this process."""
        results = Results(self.layout, batch.first, batch.count)
        for position in range(batch.count):
            self.solve_into(results, batch, position)
        return results
