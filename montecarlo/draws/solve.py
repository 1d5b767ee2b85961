"""One draw, from its values to its outcome. Sweeps, the baseline and `replay` all come here."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from montecarlo.draws import moments, paths, samples, steady
from montecarlo.draws.context import Draw, Stage
from montecarlo.draws.functions import function_layout, solve_function
from montecarlo.store.layout import Layout
from montecarlo.store.results import Outcome
from solvers.interface.errors import InputError, SolveFailure
from solvers.interface.model import Model
from sweeps.functions import FunctionModel
from sweeps.study import Study

STAGES: tuple[Stage, ...] = (steady, moments, samples, paths)


@np.errstate(all="ignore")  # whatever is not finite is caught by a check
def solve_draw(study: Study, values: Mapping[str, Any], number: int) -> Outcome:
    """A numerical failure is returned as a status; any other exception is a bug, and is raised."""
    try:
        model = study.build(values)
    except InputError as error:
        return Outcome("invalid_parameters", detail=str(error))
    try:
        if isinstance(model, FunctionModel):
            return solve_function(model, study.spec, number)
        assert isinstance(model, Model)
        draw = Draw(study.spec, model, values, number)
        arrays = {name: array for stage in STAGES for name, array in stage.compute(draw).items()}
        for name, array in arrays.items():
            if np.isinf(array).any():
                raise SolveFailure("not_finite", f"{name} is infinite")
        return Outcome("ok", arrays, dict.fromkeys(("country", "partner"), draw.countries))
    except SolveFailure as failure:
        return Outcome(failure.cause, detail=failure.detail)


@np.errstate(all="ignore")
def draw_layout(study: Study, values: Mapping[str, Any], number: int = 0) -> Layout:
    """What a draw with these values stores."""
    model = study.build(values)
    if isinstance(model, FunctionModel):
        return function_layout(model, study.spec, number)
    assert isinstance(model, Model)
    draw = Draw(study.spec, model, values, 0)
    draw.check_observables()
    layout = Layout(
        axes=dict.fromkeys(("country", "partner"), draw.countries), core=list(model.core)
    )
    for stage in STAGES:
        layout.include(stage.layout(draw))
    return layout
