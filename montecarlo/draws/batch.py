"""Solving draws, singly or in batches. Sweeps, the baseline and `replay` all come here."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from montecarlo.draws import welfare
from montecarlo.draws.functions import solve_function
from montecarlo.draws.stages import SolvedDraws, layout_as_given, solve_as_given
from montecarlo.store.layout import Layout
from montecarlo.store.results import Outcome, Results
from solvers.interface.arrays import Array
from solvers.interface.errors import InputError
from sweeps.catalogue import FunctionModel
from sweeps.draws import column, row
from sweeps.study import Study


def solve_draw(study: Study, values: Mapping[str, Any], number: int) -> Outcome:
    """Solve one draw. A numerical failure becomes its status; other exceptions are raised."""
    if issubclass(study.model, FunctionModel) and not study.spec.refit:
        return solve_function(study, values, number)
    columns = {name: column([value]) for name, value in values.items()}
    ((_, outcome),) = solve_draws(study, columns, np.array([number]))
    return replace(outcome, arrays={name: array[0] for name, array in outcome.arrays.items()})


def solve_draws(
    study: Study, columns: Mapping[str, Array], numbers: Array
) -> Iterator[SolvedDraws]:
    """Solve draws, and yield them in groups that have one status, with arrays [draw, ...]."""
    if study.spec.welfare and study.spec.welfare.against:
        solved = solve_as_given(study, columns, numbers)
        reference = partial(solve_as_given, study, stages=[welfare])
        return welfare.compared(study.spec, columns, numbers, solved, reference)
    if not study.spec.refit:
        return solve_as_given(study, columns, numbers)
    from montecarlo.draws.fitting import solve_refitted  # most workers need no xarray

    return solve_refitted(study, study.spec.refit, columns, numbers)


def draw_layout(study: Study, values: Mapping[str, Any], number: int = 0) -> Layout:
    """The arrays that a draw with these values stores."""
    layout = layout_as_given(study, values, number)
    if study.spec.refit:
        from montecarlo.draws.fitting import fitted_fields

        layout.fields |= fitted_fields(study, study.spec.refit)
    return layout


@dataclass(frozen=True)
class Batch:
    """The consecutive draws from number `first` on, which one task solves and stores."""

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
