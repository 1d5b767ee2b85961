"""The stage that stores nonlinear paths, their log-linear counterparts, and impulse responses."""

from collections.abc import Mapping, Sequence

import numpy as np

from montecarlo.draws.context import Draw
from montecarlo.draws.steady import model_statistics, statistic_fields
from montecarlo.store.layout import Field, Layout
from solvers.interface.arrays import Array
from solvers.interface.errors import SolveFailure
from solvers.interface.scenario import Scenario
from solvers.paths.forcing import Forcing, initial_shift
from solvers.paths.path import Path
from sweeps.reading import at


def path_scenarios(draw: Draw) -> Mapping[str, Scenario]:
    """The study's paths or, if it names none, the model's."""
    return draw.scenarios(draw.spec.paths) if draw.spec.paths else draw.model.scenarios()


def layout(draw: Draw) -> Layout:
    system = draw.system
    with at("paths"):
        paths = _checked(draw, path_scenarios(draw))
    with at("responses"):
        responses = _checked(draw, draw.scenarios(draw.spec.responses))
    fields = statistic_fields(draw, list(paths))
    dims = system.observable_dims | system.path_series_dims
    for name in draw.chosen(dims):
        legend, own = system.legend(name), dims[name]
        over_time, once = ("scenario", *own, "period"), ("scenario", *own)
        meaning, units = legend.meaning, legend.path_units
        if paths:
            fields[f"path_{name}"] = Field(over_time, f"Path of {meaning}", units)
            fields[f"long_run_{name}"] = Field(once, f"Long run of {meaning}", units)
        if paths and name in system.observable_dims:
            fields[f"linear_{name}"] = Field(over_time, f"Log-linear path of {meaning}", units)
            words = f"Largest log-linear error in {meaning}"
            fields[f"gap_{name}"] = Field(once, words, units)
        if responses and name in system.observable_dims:
            words = f"Impulse response of {meaning}"
            fields[f"irf_{name}"] = Field(
                ("response", *own, "period"), words, legend.deviation_units
            )
    if paths:
        fields["horizon"] = Field(("scenario",), "Horizon that the path was solved on", "periods")
    periods = max((s.periods for s in [*paths.values(), *responses.values()]), default=0)
    return Layout(
        fields,
        {"scenario": list(paths), "response": list(responses), "period": list(range(periods))},
    )


def _checked(draw: Draw, scenarios: Mapping[str, Scenario]) -> Mapping[str, Scenario]:
    for name, scenario in scenarios.items():
        with at(name):
            Forcing(draw.system, scenario)
            initial_shift(draw.system, np.ones(draw.system.size), scenario.initial)
    return scenarios


def compute(draw: Draw) -> dict[str, Array]:
    found: dict[str, Array] = {}
    scenarios, responses = path_scenarios(draw), draw.scenarios(draw.spec.responses)
    periods = max((s.periods for s in [*scenarios.values(), *responses.values()]), default=0)
    paths = {name: solve_path(draw, name, scenario) for name, scenario in scenarios.items()}
    for name, path in paths.items():
        found |= model_statistics(draw, name, path)
    if paths:
        found |= _gather(draw, "path", [path.values for path in paths.values()], periods)
        ends = [
            {k: np.asarray(v)[None] for k, v in path.long_run.items()} for path in paths.values()
        ]
        found |= {k: v[..., 0] for k, v in _gather(draw, "long_run", ends, 1).items()}
        found["horizon"] = np.array([path.horizon for path in paths.values()])
    compared = draw.chosen(draw.system.observable_dims) if paths else []
    if any(
        draw.spec.store.keeps(f"{kind}_{name}") for kind in ("linear", "gap") for name in compared
    ):
        found |= _gather(draw, "linear", [path.linear for path in paths.values()], periods)
        for name in compared:
            gap = np.abs(found[f"path_{name}"] - found[f"linear_{name}"])
            found[f"gap_{name}"] = np.nanmax(gap, axis=-1)
    if responses:
        found |= _gather(
            draw, "irf", [draw.solution.response(s) for s in responses.values()], periods
        )
    return found


def solve_path(draw: Draw, name: str, scenario: Scenario) -> Path:
    """A path whose failure names the scenario."""
    try:
        return draw.solution.path(scenario)
    except SolveFailure as failure:
        raise SolveFailure(failure.cause, f"{name}: {failure.detail}") from None


def _gather(
    draw: Draw, prefix: str, experiments: Sequence[Mapping[str, Array]], periods: int
) -> dict[str, Array]:
    """Each observable as [experiment, country, period], NaN past an experiment's own periods."""
    found = {}
    for name in draw.chosen(experiments[0]):
        series = [e[name].T[draw.index] if e[name].ndim > 1 else e[name] for e in experiments]
        found[f"{prefix}_{name}"] = whole = np.full(
            (len(series), *series[0].shape[:-1], periods), np.nan
        )
        for target, values in zip(whole, series, strict=True):
            target[..., : values.shape[-1]] = values
    return found
