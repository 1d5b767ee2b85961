"""Partitioning draws into batches that share a trace or, if untraced, a structure.

A draw's batch type depends on its own values alone, and so does its result.
"""

from collections import defaultdict
from collections.abc import Hashable, Iterator, Mapping
from functools import lru_cache, partial
from typing import Any

import numpy as np

from montecarlo.draws.methods import solution_method
from montecarlo.draws.steady import measures
from solvers.equations.derivatives import OwnDerivatives
from solvers.equations.model_batch import LoopedBatch, ModelBatch
from solvers.equations.system import System
from solvers.equations.traces import Traces
from solvers.equations.tracing import CompiledModel, TracedBatch, traced_alone
from solvers.interface.arrays import Array
from solvers.interface.errors import InputError, SolveFailure
from solvers.interface.model import Model
from sweeps.draws import row
from sweeps.study import Study

Partition = tuple[Array, ModelBatch | SolveFailure]  # some draws' positions, and their batch

_MAX_CELLS = 2**19  # draws x (unknowns + observables)**2, which bounds memory
_MAX_GROUP_SIZE = 1024


def max_group_size(system: System, observables: int) -> int:
    """How many draws of this size are best solved at once."""
    return max(1, min(_MAX_GROUP_SIZE, _MAX_CELLS // (system.size + observables) ** 2))


def partition_draws(study: Study, columns: Mapping[str, Array], count: int) -> Iterator[Partition]:
    """Yield every draw once: in a traced batch, in a looped batch, or with its failure."""
    names = traced_parameters(study, columns)
    untraced = np.ones(count, dtype=bool)
    if is_traced(study, names):
        parameters = np.array([columns[name] for name in names], dtype=float).reshape(-1, count)
        valid = [untraced, *(study.model.parameters[name].admits(columns[name]) for name in names)]
        discrete = {
            k: v for k, v in columns.items() if k not in names and k in study.model.parameters
        }
        for positions in _by_discrete_values(discrete, np.flatnonzero(np.all(valid, axis=0))):
            cache = trace_cache(study, names, *row(discrete, positions[0]).items())
            for served, models in cache.partition(parameters[:, positions]):
                untraced[positions[served]] = False
                yield positions[served], models
    yield from _looped_partitions(study, columns, np.flatnonzero(untraced))


def traced_parameters(study: Study, columns: Mapping[str, Array]) -> tuple[str, ...]:
    """The factors that a trace keeps symbolic: the model's real parameters."""
    parameters = study.model.parameters
    if _pools_samples(study):
        return ()
    return tuple(name for name in columns if name in parameters and parameters[name].kind == "real")


def is_traced(study: Study, names: tuple[str, ...]) -> bool:
    """Whether tracing pays, with these `traced_parameters`: for paths it does without any."""
    is_slow = study.spec.paths or solution_method(study.spec).needs_trace
    return not study.is_plain and bool(names or (is_slow and not _pools_samples(study)))


def _pools_samples(study: Study) -> bool:
    """Whether a seed's random numbers go to the sums in which the model pools its shocks."""
    method = solution_method(study.spec)
    sampled = (study.spec.simulation or method.simulates) and not method.needs_trace
    return bool(sampled) and issubclass(study.model, OwnDerivatives)


def _by_discrete_values(columns: Mapping[str, Array], positions: Array) -> list[Array]:
    if not (columns and len(positions)):
        return [positions] if len(positions) else []
    codes = [np.unique(values[positions], return_inverse=True)[1] for values in columns.values()]
    kinds = np.unique(codes, axis=1, return_inverse=True)[1].ravel()
    return [positions[kinds == kind] for kind in range(kinds.max() + 1)]


def _looped_partitions(
    study: Study, columns: Mapping[str, Array], positions: Array
) -> Iterator[Partition]:
    waiting: dict[Hashable, dict[int, LoopedBatch]] = defaultdict(dict)
    for position in positions.tolist():
        try:
            one = LoopedBatch.one(System(_build(study, row(columns, position))))
        except SolveFailure as failure:
            yield np.array([position]), failure
            continue
        if solution_method(study.spec).needs_trace:
            yield np.array([position]), traced_alone(one.system.model, "a second-order solution")
            continue
        if study.is_plain and any(each.ends for each in one.system.model.scenarios().values()):
            yield np.array([position]), traced_alone(one.system.model)  # a file is a graph anyway
            continue
        key = one.key
        alike = waiting[key]
        alike[position] = one
        if len(alike) >= max_group_size(one.system, 0):
            yield np.array([*waiting.pop(key)]), LoopedBatch.join([*alike.values()])
    for alike in waiting.values():
        yield np.array([*alike]), LoopedBatch.join([*alike.values()])


def _build(study: Study, values: Mapping[str, Any]) -> Model:
    try:
        model = study.build(values)
    except InputError as error:
        raise SolveFailure("invalid_parameters", str(error)) from None
    assert isinstance(model, Model)
    return model


class TraceCache:
    """The traces of a study's model, with its discrete factors `fixed` at some values."""

    def __init__(self, study: Study, names: tuple[str, ...], fixed: Mapping[str, Any]) -> None:
        self._study = study
        self._names = names
        self._fixed = fixed
        self.traces = Traces(names, partial(CompiledModel, self._build, measures=measures))

    def partition(self, parameters: Array) -> Iterator[tuple[Array, TracedBatch]]:
        """Yield each trace's draws among `parameters` [name, draw], and their batch."""
        remaining = np.arange(parameters.shape[1])
        while len(remaining):
            trace = self.traces.at(parameters[:, remaining[0]])
            inputs = trace.inputs(parameters[:, remaining])
            holds = trace.holds(inputs)
            served, remaining = remaining[holds], remaining[~holds]
            if trace.compiled:
                batch = TracedBatch(trace.compiled, self._build, self._names, inputs[:, holds])
                yield served, batch

    def _build(self, values: Mapping[str, Any]) -> Model:
        return _build(self._study, {**self._fixed, **values})


@lru_cache(maxsize=128)
def trace_cache(study: Study, names: tuple[str, ...], *fixed: tuple[str, Any]) -> TraceCache:
    """The cache for these arguments, which is kept from batch to batch."""
    return TraceCache(study, names, dict(fixed))
