"""Running the stages on draws at their given values, without refitting."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from montecarlo.draws import moments, paths, samples, steady, welfare
from montecarlo.draws.context import Draw, DrawGroup, Stage
from montecarlo.draws.functions import function_layout, solve_function
from montecarlo.draws.methods import solution_method
from montecarlo.draws.partition import max_group_size, partition_draws
from montecarlo.draws.static import solve_static_draws, static_layout
from montecarlo.store.layout import Layout
from montecarlo.store.results import Outcome
from solvers.equations.system import System
from solvers.interface.arrays import Array
from solvers.interface.errors import SolveFailure
from solvers.interface.model import Model
from solvers.interface.static import StaticModel
from solvers.numerics.batch import SplitBatch
from sweeps.catalogue import FunctionModel
from sweeps.draws import row
from sweeps.schema.study_file import StudyFile
from sweeps.study import Study

SolvedDraws = tuple[Array, Outcome]  # some draws' positions, and their outcome

_MAX_SLOW_GROUP_SIZE = 16  # where draws are handled one by one, and their solutions kept meanwhile
_MAX_PATH_GROUP_SIZE = 256
_MAX_PATH_CELLS = 2**21  # draws x series x periods, which bounds memory
_MAX_SECOND_ORDER_CELLS = 2**22
STAGES: tuple[Stage, ...] = (steady, moments, welfare, samples, paths)


def solve_as_given(
    study: Study, columns: Mapping[str, Array], numbers: Array, stages: Sequence[Stage] = STAGES
) -> Iterator[SolvedDraws]:
    """Solve draws, and yield them in groups that have one status, with arrays [draw, ...]."""
    if issubclass(study.model, FunctionModel):
        for k, number in enumerate(numbers.tolist()):
            outcome = solve_function(study, row(columns, k), number)
            arrays = {name: array[None] for name, array in outcome.arrays.items()}
            yield np.array([k]), replace(outcome, arrays=arrays)
        return
    if issubclass(study.model, StaticModel):
        yield from solve_static_draws(study, columns, len(numbers))
        return
    with np.errstate(all="ignore"):  # whatever is not finite is caught by a check
        for positions, models in partition_draws(study, columns, len(numbers)):
            if isinstance(models, SolveFailure):
                yield positions, Outcome(models.cause, detail=models.detail)
                continue
            limit = group_size(study.spec, models.system)
            parts = np.array_split(np.arange(len(positions)), -(-len(positions) // limit))
            while parts:
                part = parts.pop()
                chosen = positions[part]
                subset = models if len(part) == len(models) else models.subset(part)
                values = {name: column[chosen] for name, column in columns.items()}
                try:
                    solved = _solve(DrawGroup(study.spec, subset, values, numbers[chosen]), stages)
                except SplitBatch as split:
                    parts += [part[split.mask], part[~split.mask]]
                else:
                    yield from ((chosen[draws], outcome) for draws, outcome in solved)


def group_size(spec: StudyFile, system: System) -> int:
    """How many of a study's draws of this size are best solved at once."""
    observables = len(spec.observables or system.model.legend or system.variables)
    series = observables * max(1, len(system.model.countries))
    limit = max_group_size(system, series)
    if spec.solver.order > 1:
        limit = max(
            1, min(limit, _MAX_SECOND_ORDER_CELLS // (system.size**2 * (system.size + series)))
        )
    if spec.simulation or solution_method(spec).simulates:
        return min(limit, _MAX_SLOW_GROUP_SIZE)
    if experiments := spec.paths or system.model.scenarios():
        periods = sum(experiment.periods for experiment in experiments.values())
        return max(1, min(limit, _MAX_PATH_GROUP_SIZE, _MAX_PATH_CELLS // (series * periods)))
    return limit


def _solve(group: DrawGroup, stages: Sequence[Stage]) -> list[SolvedDraws]:
    """Run every stage on a group. Raises `SplitBatch` if its draws must be solved apart."""
    status = group.status
    arrays: dict[str, Array] = {}
    try:
        for stage in stages:
            arrays |= stage.compute(group)
        for name, array in arrays.items():
            if (infinite := np.isinf(array)).any():
                which = infinite.reshape(len(array), -1).any(axis=1)
                status.fail(which, "not_finite", f"{name} is infinite")
    except SolveFailure as failure:
        if status.ok.sum() > 1:  # a model's own code raised it, in a draw that we do not know
            raise SplitBatch(np.arange(len(group.numbers)) % 2 == 0) from None
        for draw in np.flatnonzero(status.ok).tolist():
            status.record(draw, failure)
    solved = [
        (np.array([k]), Outcome(f.cause, detail=f.detail)) for k, f in status.failures.items()
    ]
    if (ok := np.flatnonzero(status.ok)).size:
        kept = {name: array[ok] for name, array in arrays.items()} if solved else arrays
        axes = group.system.labels | dict.fromkeys(("country", "partner"), group.countries)
        if group.spec.moments.decompose:
            axes["shock"] = [*group.system.random_shocks]
        solved.append((ok, Outcome("ok", kept, axes)))
    return solved


@np.errstate(all="ignore")
def layout_as_given(study: Study, values: Mapping[str, Any], number: int) -> Layout:
    """The arrays that the stages store for a draw with these values."""
    model = study.build(values)
    if isinstance(model, FunctionModel):
        return function_layout(model, study.spec, number)
    if isinstance(model, StaticModel):
        return static_layout(model, study.spec)
    assert isinstance(model, Model)
    draw = Draw(study.spec, System(model), values, 0)
    draw.check_observables()
    layout = Layout(axes=dict.fromkeys(("country", "partner"), draw.countries), core=[*model.core])
    for stage in STAGES:
        layout.include(stage.layout(draw))
    return layout
