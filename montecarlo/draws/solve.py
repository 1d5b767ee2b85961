"""Draws, from their values to their outcomes. Sweeps, the baseline and `replay` all come here."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from montecarlo.draws.functions import solve_function
from montecarlo.draws.stages import SolvedDraws, layout_as_given, solve_as_given
from montecarlo.store.layout import Layout
from montecarlo.store.results import Outcome
from solvers.interface.arrays import Array
from sweeps.draws import column
from sweeps.functions import FunctionModel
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
