"""The stage that stores steady-state results: trade intensity and a model's own statistics."""

import numpy as np

from montecarlo.draws.context import Draw
from montecarlo.store.layout import Field, Layout
from solvers.interface.arrays import Array
from solvers.interface.model import Model
from solvers.moments.comovement import pairs


def has_trade(draw: Draw) -> bool:
    """Whether there are pairs of countries with a trade intensity."""
    return type(draw.model).intensity is not Model.intensity and len(draw.model.countries) > 1


def statistic_fields(draw: Draw, scenarios: list[str | None]) -> dict[str, Field]:
    """The fields of the model's own statistics for these scenarios; None is the steady state."""
    return {
        name: Field(statistic.dims, statistic.meaning, statistic.units)
        for name, statistic in draw.model.statistics.items()
        if statistic.scenario in scenarios
    }


def model_statistics(draw: Draw, scenario: str | None, argument: object) -> dict[str, Array]:
    """The model's own statistics for one scenario."""
    found = {}
    for name, field in statistic_fields(draw, [scenario]).items():
        value = np.asarray(getattr(draw.model, name)(argument), dtype=float)
        for axis, dim in enumerate(field.dims):
            if dim in ("country", "partner"):
                value = value.take(draw.index, axis)
        found[name] = value
    return found


def layout(draw: Draw) -> Layout:
    fields = statistic_fields(draw, [None])
    if has_trade(draw):
        fields["intensity"] = Field(("country", "partner"), "Bilateral trade intensity", "fraction")
        if len(draw.model.core) > 1:
            fields["mean_intensity"] = Field((), "Mean bilateral trade intensity", "fraction")
    if not draw.system.shocks and not draw.spec.paths:
        fields |= _level_fields(draw)
    return Layout(fields, {dim: list(labels) for dim, labels in draw.model.axes().items()})


def _level_fields(draw: Draw) -> dict[str, Field]:
    """A model in which nothing happens has only its steady state to show."""
    dims = draw.system.observable_dims
    return {
        f"steady_{name}": Field(dims[name], f"Steady state of {draw.system.legend(name).meaning}")
        for name in draw.chosen(dims)
    }


def compute(draw: Draw) -> dict[str, Array]:
    solution = draw.solution
    found = model_statistics(draw, None, draw.system.period(solution.steady))
    if has_trade(draw) and solution.intensity is not None:
        found["intensity"] = solution.intensity[np.ix_(draw.index, draw.index)]
        core = np.isin(draw.model.countries, draw.model.core)
        if core.sum() > 1:
            found["mean_intensity"] = np.array(pairs(solution.intensity[np.ix_(core, core)]).mean())
    if not draw.system.shocks and not draw.spec.paths:
        for name, level in solution.steady_observables().items():
            found[f"steady_{name}"] = level[draw.index] if np.ndim(level) else level
    return found
