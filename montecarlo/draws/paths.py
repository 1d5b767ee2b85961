"""The stage that stores nonlinear paths, their log-linear counterparts, and impulse responses."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from montecarlo.draws.context import Draw, Group
from montecarlo.draws.steady import path_statistics, statistic_fields
from montecarlo.store.layout import Field, Layout
from solvers.interface.arrays import Array
from solvers.interface.errors import SolveFailure
from solvers.interface.scenario import Scenario
from solvers.paths.boundary_value import BoundaryValuePath
from solvers.paths.path import Path
from solvers.paths.shock_paths import ShockPaths, selection, usual_impulses
from solvers.paths.start import initial_shift
from solvers.paths.welfare import Utility
from sweeps.experiments import selected
from sweeps.reading import at
from sweeps.schema.study_file import Experiment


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
        if _has_linear(paths) and name in system.observable_dims:
            fields[f"linear_{name}"] = Field(over_time, f"Log-linear path of {meaning}", units)
            words = f"Largest log-linear error in {meaning}"
            fields[f"gap_{name}"] = Field(once, words, units)
        if responses and name in system.observable_dims:
            words = f"Impulse response of {meaning}"
            fields[f"irf_{name}"] = Field(
                ("response", *own, "period"), words, legend.deviation_units
            )
    if any(experiment.welfare for experiment in draw.spec.paths.values()):
        with at("paths"):
            own = ("scenario", *Utility(system).dims)
        fields["welfare"] = Field(own, "Welfare gain, in consumption for ever", "fraction")
    if paths:
        fields["horizon"] = Field(("scenario",), "Horizon that the path was solved on", "periods")
    periods = max((s.periods for s in [*paths.values(), *responses.values()]), default=0)
    return Layout(
        fields,
        {"scenario": list(paths), "response": list(responses), "period": list(range(periods))},
    )


def _has_linear(scenarios: Mapping[str, Scenario]) -> bool:
    """A path between given ends has no steady state to be linear around."""
    return bool(scenarios) and not any(scenario.ends for scenario in scenarios.values())


def _checked(draw: Draw, scenarios: Mapping[str, Scenario]) -> Mapping[str, Scenario]:
    for name, scenario in scenarios.items():
        with at(name):
            ShockPaths(draw.system, scenario)
            size = 1 + np.abs(draw.system.guess)
            initial_shift(draw.system, size, size, scenario.initial)
    return scenarios


def compute(group: Group) -> dict[str, Array]:
    responses = group.spec.responses
    found: dict[str, Array] = {}
    if group.spec.paths or group.model.scenarios():
        found |= group.one_by_one(_paths)
    if responses and (shown := group.chosen(group.system.observable_dims)):
        periods = _periods(group.draw(int(group.status.ok.argmax())))
        each = [_response(group, experiment) for experiment in responses.values()]
        for name in shown:
            found[f"irf_{name}"] = _padded([series[name] for series in each], periods).swapaxes(
                0, 1
            )
    return found


def _periods(draw: Draw) -> int:
    experiments = [
        *(draw.spec.paths or draw.model.scenarios()).values(),
        *draw.spec.responses.values(),
    ]
    return max(experiment.periods for experiment in experiments)  # type: ignore[attr-defined]


def _response(group: Group, experiment: Experiment) -> dict[str, Array]:
    """[draw, country, period] by observable."""
    if (surprises := _surprises(group, experiment)) is not None:
        dims = group.system.observable_dims
        found = group.view.response(surprises, experiment.periods)
        return {name: series if dims[name] else series[:, 0] for name, series in found.items()}

    def respond(draw: Draw) -> dict[str, Array]:
        found = draw.solution.response(draw.scenarios({"response": experiment})["response"])
        return {name: _by_country(draw, found[name]) for name in draw.chosen(found)}

    return group.one_by_one(respond)


def _surprises(group: Group, experiment: Experiment) -> dict[str, Array] | None:
    """Innovations [draw, component] by shock, if the experiment is no more than those."""
    system, d, count = group.system, group.solved.derivatives, len(group.numbers)
    found: dict[str, Array] = {}
    if experiment.initial or experiment.innovations:
        return None
    for entry in experiment.shocks:
        if entry.start or entry.permanent or entry.name not in d.columns or entry.name in d.pools:
            return None
        picked = selection(system, entry.name, selected(system, entry)).ravel()
        if entry.size is None:
            sizes = usual_impulses(system, group.models.laws, entry.name)
        else:
            values = group.spec.parameters | dict(group.columns)
            size = values[entry.size] if isinstance(entry.size, str) else entry.size
            sizes = {entry.name: (size * np.ones(count))[:, None]}
        for name, size in sizes.items():
            found[name] = found.get(name, 0) + size * picked
    return found


def _paths(draw: Draw) -> dict[str, Array]:
    found: dict[str, Array] = {}
    scenarios, periods = path_scenarios(draw), _periods(draw)
    paths = {name: solve_path(draw, name, scenario) for name, scenario in scenarios.items()}
    for name, path in paths.items():
        found |= path_statistics(draw, name, path)
    if paths:
        found |= _gather(draw, "path", [path.values for path in paths.values()], periods)
        ends = [
            {k: np.asarray(v)[None] for k, v in path.long_run.items()} for path in paths.values()
        ]
        found |= {k: v[..., 0] for k, v in _gather(draw, "long_run", ends, 1).items()}
        found["horizon"] = np.array([path.horizon for path in paths.values()])
    if gains := {k: _welfare(k, paths[k]) for k, e in draw.spec.paths.items() if e.welfare}:
        blank = np.nan * next(iter(gains.values()))
        every = np.array([gains.get(name, blank) for name in paths])
        found["welfare"] = every[:, draw.index] if blank.ndim else every
    compared = draw.chosen(draw.system.observable_dims) if _has_linear(scenarios) else []
    if any(
        draw.spec.store.keeps(f"{kind}_{name}") for kind in ("linear", "gap") for name in compared
    ):
        found |= _gather(draw, "linear", [path.linear for path in paths.values()], periods)
        for name in compared:
            gap = np.abs(found[f"path_{name}"] - found[f"linear_{name}"])
            found[f"gap_{name}"] = np.nanmax(gap, axis=-1)
    return found


def _welfare(name: str, path: Path) -> Array:
    try:
        return np.asarray(path.welfare)
    except SolveFailure as failure:
        raise SolveFailure(failure.cause, f"{name}: {failure.detail}") from None


def solve_path(draw: Draw, name: str, scenario: Scenario) -> Any:
    """A path whose failure names the scenario."""
    try:
        return (
            BoundaryValuePath(draw.system, scenario)
            if scenario.ends
            else draw.solution.path(scenario)
        )
    except SolveFailure as failure:
        raise SolveFailure(failure.cause, f"{name}: {failure.detail}") from None


def _gather(
    draw: Draw, prefix: str, experiments: Sequence[Mapping[str, Array]], periods: int
) -> dict[str, Array]:
    """Each observable as [experiment, country, period], NaN past an experiment's own periods."""
    return {
        f"{prefix}_{name}": _padded([_by_country(draw, e[name]) for e in experiments], periods)
        for name in draw.chosen(experiments[0])
    }


def _by_country(draw: Draw, series: Array) -> Array:
    return series.T[draw.index] if series.ndim > 1 else series


def _padded(series: Sequence[Array], periods: int) -> Array:
    whole = np.full((len(series), *series[0].shape[:-1], periods), np.nan)
    for target, values in zip(whole, series, strict=True):
        target[..., : values.shape[-1]] = values
    return whole
