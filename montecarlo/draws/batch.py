"""A batch: consecutive draws that are solved by one task and stored as one chunk."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from montecarlo.draws.solve import solve_draw, solve_draws
from montecarlo.store.layout import Layout
from montecarlo.store.results import Results
from solvers.interface.arrays import Array
from solvers.interface.errors import InputError
from sweeps.draws import row
from sweeps.functions import FunctionModel
from sweeps.study import Study


@dataclass(frozen=True)
class Batch:
    """The draws from number `first` on, and their parameter values."""

    first: int
    count: int
    columns: Mapping[str, Array]


@dataclass(frozen=True)
class Job:
    """Everything needed to solve any batch of a study. It is sent to each worker once."""

    study: Study
    layout: Layout
    group_size: int = 1  # how many draws are best solved in one call of `solve_into`
    route: str = ""  # how the model is evaluated, in words

    def solve_into(self, results: Results, batch: Batch, positions: Sequence[int]) -> None:
        """Solve the draws at these positions in a batch, and record them in `results`."""
        if len(positions) > 1 and not issubclass(self.study.model, FunctionModel):
            chosen = np.asarray(positions)
            columns = {name: values[chosen] for name, values in batch.columns.items()}
            try:
                for draws, outcome in solve_draws(self.study, columns, batch.first + chosen):
                    results.record(chosen[draws], outcome, store=self.study.spec.store)
                return
            except Exception:
                # Solve them again one at a time, so that the error names the draw at fault.
                for position in positions:
                    self._solve_one(results, batch, position)
                raise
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
