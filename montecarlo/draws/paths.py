"""The stage that stores nonlinear paths, their log-linear counterparts, and impulse responses."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np

from montecarlo.draws.context import Draw, DrawGroup
from montecarlo.draws.steady import path_statistics, statistic_fields
from montecarlo.store.layout import Field, Layout
from solvers.interface.arrays import Array
from solvers.interface.errors import SolveFailure
from solvers.interface.scenario import Scenario
from solvers.paths.boundary_value import BoundaryValuePath
from solvers.paths.shock_paths import ShockPaths, initial_shift, selection, usual_impulses
from solvers.paths.welfare import Utility
from sweeps.experiments import shock_labels
from sweeps.reading import at
from sweeps.schema.study_file import Experiment


def path_scenarios(draw: Draw) -> Mapping[str, Scenario]:
    """The study's paths or, if it names none, the model's."""
    return draw.scenarios(draw.spec.paths) if draw.spec.paths else draw.model.scenarios()


def layout(draw: Draw) -> Layout:
    system = draw.system
    with at("paths"):
        paths = check_scenarios(draw, path_scenarios(draw))
    with at("responses"):
        responses = check_scenarios(draw, draw.scenarios(draw.spec.responses))
    fields = statistic_fields(draw, list(paths))
    dims = system.observable_dims | system.path_series_dims
    for name in draw.selected(dims):
        legend = system.legend(name)
        axes = dims[name]
        over_time, once = ("scenario", *axes, "period"), ("scenario", *axes)
        meaning = legend.meaning
        units = legend.path_units
        if paths:
            fields[f"path_{name}"] = Field(over_time, f"Path of {meaning}", units)
            fields[f"long_run_{name}"] = Field(once, f"Long run of {meaning}", units)
        if _has_linear(paths) and name in system.observable_dims:
            fields[f"linear_{name}"] = Field(over_time, f"Log-linear path of {meaning}", units)
            long_name = f"Largest log-linear error in {meaning}"
            fields[f"gap_{name}"] = Field(once, long_name, units)
        if responses and name in system.observable_dims:
            long_name = f"Impulse response of {meaning}"
            fields[f"irf_{name}"] = Field(
                ("response", *axes, "period"), long_name, legend.deviation_units
            )
    if any(experiment.welfare for experiment in draw.spec.paths.values()):
        with at("paths"):
            axes = ("scenario", *Utility(system).dims)
        fields["welfare"] = Field(axes, "Welfare gain, in consumption for ever", "fraction")
    if paths:
        fields["horizon"] = Field(("scenario",), "Horizon that the path was solved on", "periods")
    periods = max((s.periods for s in [*paths.values(), *responses.values()]), default=0)
    labels: dict[str, list[Any]] = {"scenario": [*paths], "response": [*responses]}
    return Layout(fields, labels | {"period": [*range(periods)]})


def _has_linear(scenarios: Mapping[str, Scenario]) -> bool:
    """A path between given ends has no steady state to be linear around."""
    return bool(scenarios) and not any(scenario.ends for scenario in scenarios.values())


def check_scenarios(draw: Draw, scenarios: Mapping[str, Scenario]) -> Mapping[str, Scenario]:
    """Return the scenarios, or raise `InputError` for a shock or a state that the model lacks."""
    for name, scenario in scenarios.items():
        with at(name):
            ShockPaths(draw.system, scenario)
            size = 1 + np.abs(draw.system.guess)
            initial_shift(draw.system, size, size, scenario.initial)
    return scenarios


def compute(group: DrawGroup) -> dict[str, Array]:
    results: dict[str, Array] = {}
    if group.spec.paths or group.model.scenarios():
        results |= group.map_draws(_paths)
    observed = group.selected(group.system.observable_dims)
    if group.spec.responses and observed:
        periods = _periods(group.draw(int(group.status.ok.argmax())))
        responses = [impulse_response(group, e) for e in group.spec.responses.values()]
        for name in observed:
            results[f"irf_{name}"] = _padded([r[name] for r in responses], periods).swapaxes(0, 1)
    return results


def _periods(draw: Draw) -> int:
    """The length of the store's period axis: that of the longest experiment."""
    paths: Mapping[str, Experiment | Scenario] = draw.spec.paths or draw.model.scenarios()
    return max(e.periods for table in (paths, draw.spec.responses) for e in table.values())


def impulse_response(group: DrawGroup, experiment: Experiment) -> dict[str, Array]:
    """Each observable's first-order response [draw, country, period].

    Surprises in period 0 use the batch's state space. News and initial states need the stacked
    system.
    """
    if (innovations := _initial_innovations(group, experiment)) is not None:
        dims = group.system.observable_dims
        results = group.observed.response(innovations, experiment.periods)
        return {name: series if dims[name] else series[:, 0] for name, series in results.items()}

    def respond(draw: Draw) -> dict[str, Array]:
        results = draw.solution.response(draw.scenarios({"response": experiment})["response"])
        return {name: _by_country(draw, results[name]) for name in draw.selected(results)}

    return group.map_draws(respond)


def _initial_innovations(group: DrawGroup, experiment: Experiment) -> dict[str, Array] | None:
    """The innovations [draw, component] by shock, or None if the experiment has anything else."""
    system = group.system
    d = group.solved.derivatives
    count = len(group.numbers)
    results: dict[str, Array] = {}
    if experiment.initial or experiment.innovations:
        return None
    for entry in experiment.shocks:
        if entry.start or entry.permanent or entry.name not in d.columns or entry.name in d.pools:
            return None
        picked = selection(system, entry.name, shock_labels(system, entry)).ravel()
        if entry.size is None:
            sizes = usual_impulses(system, group.models.shock_processes, entry.name)
        else:
            values = group.spec.parameters | dict(group.columns)
            size = values[entry.size] if isinstance(entry.size, str) else entry.size
            sizes = {entry.name: (size * np.ones(count))[:, None]}
        for name, size in sizes.items():
            results[name] = results.get(name, 0) + size * picked
    return results


def _paths(draw: Draw) -> dict[str, Array]:
    results: dict[str, Array] = {}
    scenarios = path_scenarios(draw)
    periods = _periods(draw)
    paths = {name: solve_path(draw, name, scenario) for name, scenario in scenarios.items()}
    for name, path in paths.items():
        results |= path_statistics(draw, name, path)
    if paths:
        results |= _gather(draw, "path", [path.values for path in paths.values()], periods)
        ends = [
            {k: np.asarray(v)[None] for k, v in path.long_run.items()} for path in paths.values()
        ]
        results |= {k: v[..., 0] for k, v in _gather(draw, "long_run", ends, 1).items()}
        results["horizon"] = np.array([path.horizon for path in paths.values()])
    gains = {}
    for name, experiment in draw.spec.paths.items():
        if experiment.welfare:
            with _naming(name):
                gains[name] = np.asarray(paths[name].welfare)
    if gains:
        blank = np.nan * next(iter(gains.values()))
        every = np.array([gains.get(name, blank) for name in paths])
        results["welfare"] = every[:, draw.index] if blank.ndim else every
    compared = draw.selected(draw.system.observable_dims) if _has_linear(scenarios) else []
    keeps = draw.spec.store.keeps
    if any(keeps(f"linear_{name}") or keeps(f"gap_{name}") for name in compared):
        results |= _gather(draw, "linear", [path.linear for path in paths.values()], periods)
        for name in compared:
            gap = np.abs(results[f"path_{name}"] - results[f"linear_{name}"])
            results[f"gap_{name}"] = np.nanmax(gap, axis=-1)
    return results


@contextmanager
def _naming(scenario: str) -> Iterator[None]:
    try:
        yield
    except SolveFailure as failure:
        raise SolveFailure(failure.cause, f"{scenario}: {failure.detail}") from None


def solve_path(draw: Draw, name: str, scenario: Scenario) -> Any:
    """Solve a scenario's nonlinear path. A failure names the scenario."""
    with _naming(name):
        if scenario.ends:
            return BoundaryValuePath(draw.system, scenario)
        return draw.solution.path(scenario)


def _gather(
    draw: Draw, prefix: str, experiments: Sequence[Mapping[str, Array]], periods: int
) -> dict[str, Array]:
    """Each observable as [experiment, country, period], NaN past an experiment's own periods."""
    return {
        f"{prefix}_{name}": _padded([_by_country(draw, e[name]) for e in experiments], periods)
        for name in draw.selected(experiments[0])
    }


def _by_country(draw: Draw, series: Array) -> Array:
    return series.T[draw.index] if series.ndim > 1 else series


def _padded(series: Sequence[Array], periods: int) -> Array:
    whole = np.full((len(series), *series[0].shape[:-1], periods), np.nan)
    for target, values in zip(whole, series, strict=True):
        target[..., : values.shape[-1]] = values
    return whole
