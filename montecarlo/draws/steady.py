"""The stage that stores steady-state results: trade intensity and a model's own statistics."""

from functools import partial
from typing import Any

import numpy as np

from montecarlo.draws.context import Draw, DrawGroup, StageContext
from montecarlo.store.layout import Field, Layout
from solvers.equations.model_batch import Measure
from solvers.equations.system import System
from solvers.first_order.solution import intensity_of
from solvers.interface.arrays import Array
from solvers.interface.errors import InputError
from solvers.interface.labels import aligned
from solvers.interface.model import Model
from solvers.moments.comovement import pairs
from solvers.numerics.batch import submatrix


def statistic_fields(draw: StageContext, scenarios: list[str | None]) -> dict[str, Field]:
    """The fields of the model's own statistics for these scenarios; None is the steady state."""
    return {
        name: Field(statistic.dims, statistic.meaning, statistic.units)
        for name, statistic in draw.model.statistics.items()
        if statistic.scenario in scenarios
    }


def measures(model: Model) -> dict[str, Measure]:
    """The functions of one draw's steady state that this stage evaluates, by name."""
    results: dict[str, Measure] = {
        name: partial(_steady_statistic, name)
        for name, statistic in model.statistics.items()
        if statistic.scenario is None
    }
    return results | ({"intensity": intensity_of} if model.countries[1:] else {})


def _steady_statistic(name: str, system: System, steady: Array) -> Any:
    return _statistic(name, system, system.period(steady))


def _statistic(name: str, system: System, argument: object) -> Any:
    axes = system.axes(system.model.statistics[name].dims)
    what = f"the statistic {name}"
    value = aligned(getattr(system.model, name)(argument), axes, what)
    shape = tuple(len(labels) for _, labels in axes)
    if [n for n in np.shape(value) if n != 1] != [n for n in shape if n != 1]:
        raise InputError(f"{what} has the shape {np.shape(value)}, but its dims have {shape}")
    return np.reshape(value, shape)


def _stored_countries(context: StageContext, name: str, value: Array) -> Array:
    dims = context.model.statistics[name].dims
    for axis, dim in enumerate(dims):
        if dim in ("country", "partner"):
            value = value.take(context.index, axis - len(dims))
    return value


def path_statistics(draw: Draw, scenario: str, path: object) -> dict[str, Array]:
    """The model's own statistics for one scenario."""
    values = {k: _statistic(k, draw.system, path) for k in statistic_fields(draw, [scenario])}
    return {k: _stored_countries(draw, k, np.asarray(v, dtype=float)) for k, v in values.items()}


def layout(draw: Draw) -> Layout:
    fields = statistic_fields(draw, [None])
    if draw.has_trade:
        fields["intensity"] = Field(("country", "partner"), "Bilateral trade intensity", "fraction")
        if len(draw.model.core) > 1:
            fields["mean_intensity"] = Field((), "Mean bilateral trade intensity", "fraction")
    if not (draw.system.shocks or draw.spec.paths or _has_given_ends(draw)):
        fields |= _level_fields(draw)
    used = dict.fromkeys(dim for s in draw.model.statistics.values() for dim in s.dims)
    axes = {dim: draw.model.countries for dim in used if dim in ("origin", "destination")}
    axes |= draw.model.axes()
    return Layout(fields, {dim: list(labels) for dim, labels in axes.items()})


def _level_fields(draw: StageContext) -> dict[str, Field]:
    """The steady-state levels, which are all that a model without shocks has to show."""
    dims = draw.system.observable_dims
    return {
        f"steady_{name}": Field(dims[name], f"Steady state of {draw.system.legend(name).meaning}")
        for name in draw.selected(dims)
    }


def compute(group: DrawGroup) -> dict[str, Array]:
    if not (group.stochastic or measures(group.model)) and _has_given_ends(group):
        return {}
    solved = group.solved
    results = {
        name: _stored_countries(group, name, solved.measure(name, partial(_steady_statistic, name)))
        for name in statistic_fields(group, [None])
    }
    if group.has_trade and solved.intensity is not None:
        results["intensity"] = submatrix(solved.intensity, group.index)
        core = np.flatnonzero([country in group.model.core for country in group.model.countries])
        if len(core) > 1:
            results["mean_intensity"] = pairs(submatrix(solved.intensity, core)).mean(axis=-1)
    if not group.system.shocks and not group.spec.paths:
        results |= group.map_draws(_levels)
    return results


def _levels(draw: Draw) -> dict[str, Array]:
    return {
        f"steady_{name}": level[draw.index] if np.ndim(level) else level
        for name, level in draw.solution.steady_observables().items()
    }


def _has_given_ends(group: StageContext) -> bool:
    """Whether all paths have given end points, and so need no steady state."""
    scenarios = [] if group.spec.paths or group.spec.responses else group.model.scenarios().values()
    return bool(scenarios) and all(scenario.ends for scenario in scenarios)
