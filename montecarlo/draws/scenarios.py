"""The scenarios of a group of draws, as arrays along the draw axis."""

from collections.abc import Callable, Mapping
from functools import cache, partial

import numpy as np

from montecarlo.draws.context import DrawGroup
from solvers.equations.system import System
from solvers.interface.arrays import Array
from solvers.interface.errors import SolveFailure
from solvers.numerics.batch import SplitBatch
from solvers.paths.scenarios import ScenarioArrays, usual_impulses
from sweeps.draws import row
from sweeps.experiments import scenario
from sweeps.reading import at
from sweeps.schema.study_file import Experiment

Scenarios = dict[str, ScenarioArrays]


def path_scenarios(group: DrawGroup) -> Scenarios:
    """The study's paths or, if it names none, the model's."""
    if group.spec.paths:
        return study_scenarios(group, group.spec.paths)
    traced = group.models.traced_arrays(_model_scenarios)
    return traced or _stacked(group, lambda k: _model_scenarios(group.draw(k).system))


def _model_scenarios(system: System) -> Scenarios:
    return {name: ScenarioArrays.of(system, s) for name, s in system.model.scenarios().items()}


def study_scenarios(group: DrawGroup, experiments: Mapping[str, Experiment]) -> Scenarios:
    """The experiments, with each draw's sizes, dates and random numbers."""
    spec = group.spec
    # Building a draw's own model can take longer than its path, so a traced draw does without.
    shares_system = _has_same_shocks(group) & (not any(e.innovations for e in experiments.values()))
    usual = cache(lambda name: usual_impulses(group.system, group.models.shock_processes, name))

    def default_sizes(k: int, shock: str) -> dict[str, Array]:
        return {name: size[k] for name, size in usual(shock).items()}

    def of_draw(k: int) -> Scenarios:
        system = group.system if shares_system[k] else group.draw(k).system
        sizes = partial(default_sizes, k) if shares_system[k] else None
        values = spec.parameters | row(group.columns, k)
        number = spec.design_draw(int(group.numbers[k]))
        results = {}
        for name, experiment in experiments.items():
            with at(name):
                built = scenario(experiment, system, values, spec.seed, number, sizes)
            results[name] = ScenarioArrays.of(system, built)
        return results

    return _stacked(group, of_draw)


def _existing_components(system: System) -> Array:
    parts = [shock.exists(system.shapes[name]).ravel() for name, shock in system.shocks.items()]
    return np.concatenate([np.ones(1), *parts])


def _has_same_shocks(group: DrawGroup) -> Array:
    """Which draws are traced, and have the same components of shocks as the group's system."""
    existing = group.models.traced_arrays(_existing_components)
    if existing is None:
        return np.zeros(len(group.numbers), dtype=bool)
    return (existing == _existing_components(group.system)).all(axis=1)


def _stacked(group: DrawGroup, of_draw: Callable[[int], Scenarios]) -> Scenarios:
    """Stack the draws' scenarios; `SplitBatch` if they differ in more than their numbers."""
    status = group.status
    each: dict[int, Scenarios] = {}
    for k in np.flatnonzero(status.ok).tolist():
        try:
            each[k] = of_draw(k)
        except SolveFailure as failure:
            status.record(k, failure)
    status.raise_if_all_failed()
    first = next(iter(each.values()))
    every = [each.get(k, first) for k in range(len(group.numbers))]
    keys = [tuple((name, s.structure) for name, s in scenarios.items()) for scenarios in every]
    if len(distinct := list(dict.fromkeys(keys))) > 1:
        half = set(distinct[::2])
        raise SplitBatch(np.array([key in half for key in keys]))
    return {name: ScenarioArrays.stack([s[name] for s in every]) for name in first}
