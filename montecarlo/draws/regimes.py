"""The paths and samples of a model with occasionally binding constraints, and when those bind."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from montecarlo.draws.context import DrawGroup, StageContext
from montecarlo.store.layout import Field
from solvers.equations.constraints import constraints_of
from solvers.first_order.solution import FirstOrderSolution
from solvers.interface.arrays import Array
from solvers.interface.errors import InputError
from solvers.occbin import experiments
from solvers.occbin.experiments import scenario_paths, spell_counts
from solvers.paths.scenarios import ScenarioArrays


@dataclass(frozen=True)
class PiecewisePath:
    """One draw's path, with the same account of itself as a nonlinear one gives."""

    values: Mapping[str, Array]
    binding: Mapping[str, Array]
    horizon: int
    method = "OccBin"


def _names(context: StageContext) -> list[str]:
    constraints = constraints_of(context.model)
    return [*constraints.names] if constraints else []


def path_fields(context: StageContext) -> dict[str, Field]:
    """The arrays that say when the constraints bind along the paths."""
    fields: dict[str, Field] = {}
    for name in _names(context):
        for title, experiment in context.spec.paths.items():
            is_later = any(shock.start or shock.permanent for shock in experiment.shocks)
            if is_later or experiment.initial or experiment.innovations or experiment.welfare:
                raise InputError(
                    f"paths.{title}: with OccBin, a study's path takes only shocks in period 0 "
                    "that pass; put any other experiment in the file's shocks(surprise)"
                )
        fields |= {
            f"binding_{name}": Field(("scenario", "period"), f"Whether {name} binds", "1"),
            f"binding_periods_{name}": Field(("scenario",), f"Time that {name} binds", "periods"),
            f"binding_spells_{name}": Field(("scenario",), f"Spells in which {name} binds", "1"),
        }
    return fields


def path_results(
    group: DrawGroup, scenario: ScenarioArrays
) -> tuple[dict[str, Array], dict[str, Array]]:
    """A scenario's arrays [draw, ...] that run along periods, and those that do not."""
    constraints = constraints_of(group.model)
    assert constraints
    solved = group.solved
    paths = scenario_paths(solved, scenario)
    over_time = {}
    once = {"horizon": np.full(len(solved.steady), constraints.check_ahead)}
    returns = np.where(solved.rule.quadratic.unit_roots > 0, np.nan, 1.0)
    for name in group.selected(group.system.observable_dims):
        over_time[f"path_{name}"] = paths.values[name]
        over_time[f"linear_{name}"] = paths.linear[name]
        once[f"gap_{name}"] = np.abs(paths.values[name] - paths.linear[name]).max(axis=1)
        once[f"long_run_{name}"] = returns * solved.steady[:, constraints.unknowns.index(name)]
    for name, binding in paths.binding.items():
        over_time[f"binding_{name}"] = binding
        once[f"binding_periods_{name}"], once[f"binding_spells_{name}"] = spell_counts(binding)
    return over_time, once


def single_path(group: DrawGroup, scenario: ScenarioArrays) -> PiecewisePath:
    """The path of a group of one draw."""
    over_time, once = path_results(group, scenario)
    values = {
        name: over_time[f"path_{name}"][0] for name in group.selected(group.system.observable_dims)
    }
    binding = {f"binding_{name}": over_time[f"binding_{name}"][0] for name in _names(group)}
    return PiecewisePath(values, binding, int(once["horizon"][0]))


def sample_fields(context: StageContext) -> dict[str, Field]:
    """The arrays that say how often the constraints bind in the samples, and for how long."""
    fields = {}
    for name in _names(context):
        if context.spec.solver.method != "first-order":
            raise InputError("simulation: OccBin's samples need the first-order solver")
        meaning = f"Share of periods in which {name} binds"
        fields[f"binding_share_{name}"] = Field((), meaning, "fraction")
        meaning = f"Mean length of a spell in which {name} binds"
        fields[f"binding_duration_{name}"] = Field((), meaning, "periods")
    return fields


class Samples:
    """One draw's samples. Iterating gives blocks of them; `results` then covers all the blocks."""

    def __init__(
        self, solved: FirstOrderSolution, names: list[str], periods: int, count: int, seed: int
    ) -> None:
        self._blocks = experiments.samples(solved, periods, count, seed)
        self._names = names
        self._periods = periods * count
        self._counts: dict[str, Array] = {}

    def __iter__(self) -> Iterator[dict[str, Array]]:
        for block in self._blocks:
            for name, binding in block.binding.items():
                counts = np.sum(spell_counts(binding), axis=1)
                self._counts[name] = self._counts.get(name, 0) + counts
            yield {name: block.values[name].T[..., None] for name in self._names}

    def results(self) -> dict[str, Array]:
        """The arrays of `sample_fields`. A constraint that never binds has no duration."""
        results = {}
        for name, (periods, spells) in self._counts.items():
            results[f"binding_share_{name}"] = np.array(periods / self._periods)
            results[f"binding_duration_{name}"] = np.array(periods / spells if spells else np.nan)
        return results
