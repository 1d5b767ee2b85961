"""The stage that stores nonlinear paths, their log-linear counterparts, and impulse responses."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np

from montecarlo.draws import regimes
from montecarlo.draws.context import Draw, DrawGroup
from montecarlo.draws.methods import observed_in
from montecarlo.draws.scenarios import Scenarios, path_scenarios, study_scenarios
from montecarlo.draws.steady import path_statistics, statistic_fields
from montecarlo.store.layout import Field, Layout
from solvers.equations.constraints import constraints_of
from solvers.interface.arrays import Array
from solvers.interface.errors import InputError, SolveFailure
from solvers.interface.scenario import Scenario
from solvers.numerics.batch import DrawStatus
from solvers.paths.batch import PathBatch, Paths
from solvers.paths.path import Path
from solvers.paths.scenarios import ScenarioArrays, selection, usual_impulses
from solvers.paths.welfare import utility_dims
from sweeps.experiments import shock_labels
from sweeps.reading import at
from sweeps.schema.study_file import Experiment


def layout(draw: Draw) -> Layout:
    system = draw.system
    with at("paths"):
        paths = check_scenarios(draw, draw.paths)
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
            kind = "linear" if constraints_of(draw.model) else "log-linear"
            long_name = f"{kind.capitalize()} path of {meaning}"
            fields[f"linear_{name}"] = Field(over_time, long_name, units)
            long_name = f"Largest {kind} error in {meaning}"
            fields[f"gap_{name}"] = Field(once, long_name, units)
        if responses and name in system.observable_dims:
            long_name = f"Impulse response of {meaning}"
            fields[f"irf_{name}"] = Field(
                ("response", *axes, "period"), long_name, legend.deviation_units
            )
    if any(experiment.welfare for experiment in draw.spec.paths.values()):
        with at("paths"):
            axes = ("scenario", *utility_dims(system))
        fields["welfare"] = Field(axes, "Welfare gain, in consumption for ever", "fraction")
    if paths:
        fields |= regimes.path_fields(draw)
        fields["horizon"] = Field(("scenario",), "Horizon that the path was solved on", "periods")
    periods = max((s.periods for s in [*paths.values(), *responses.values()]), default=0)
    labels: dict[str, list[Any]] = {"scenario": [*paths], "response": [*responses]}
    return Layout(fields, labels | {"period": [*range(periods)]})


def _has_linear(scenarios: Mapping[str, Scenario | ScenarioArrays]) -> bool:
    """A path between given ends has no steady state to be linear around."""
    return bool(scenarios) and not any(scenario.ends for scenario in scenarios.values())


def check_scenarios(draw: Draw, scenarios: Mapping[str, Scenario]) -> Mapping[str, Scenario]:
    """Return the scenarios, or raise `InputError` for a shock or a state that the model lacks."""
    for name, scenario in scenarios.items():
        with at(name):
            ScenarioArrays.of(draw.system, scenario)
    return scenarios


def compute(group: DrawGroup) -> dict[str, Array]:
    scenarios = path_scenarios(group) if group.spec.paths or group.model.scenarios() else {}
    responses = group.spec.responses
    # The store's period axis is that of the longest experiment.
    periods = max(
        (e.periods for table in (scenarios, responses) for e in table.values()), default=0
    )
    results = _paths(group, scenarios, periods)
    if observed := group.selected(group.system.observable_dims):
        for position, experiment in enumerate(responses.values()):
            series = impulse_response(group, experiment)
            for name in observed:
                shape = (len(group.numbers), len(responses), *series[name].shape[1:-1], periods)
                target = _array(results, f"irf_{name}", shape)
                target[:, position, ..., : experiment.periods] = series[name]
    return results


def _array(results: dict[str, Array], name: str, shape: tuple[int, ...]) -> Array:
    """The result `name`, which starts as NaN."""
    if name not in results:
        results[name] = np.full(shape, np.nan)
    return results[name]


def impulse_response(group: DrawGroup, experiment: Experiment) -> dict[str, Array]:
    """Each observable's first-order response [draw, country, period].

    Surprises in period 0 use the batch's state space. News and initial states need the stacked
    system.
    """
    if (innovations := _initial_innovations(group, experiment)) is not None:
        dims = group.system.observable_dims
        results = group.cached(observed_in).response(innovations, experiment.periods)
        return {name: series if dims[name] else series[:, 0] for name, series in results.items()}
    if group.spec.solver.order > 1:
        raise InputError(
            "responses: at second order a response is to a surprise in a random shock in period 0; "
            "for news, lasting shocks or initial states, use [paths]"
        )
    scenario = study_scenarios(group, {"response": experiment})["response"]
    batch = PathBatch(group.models, scenario, group.status, group.origin)
    responses: dict[str, Array] = {}
    for draws, series in batch.responses():
        for name in group.selected(series):
            values = _stored_countries(group, series[name])
            _array(responses, name, (len(group.numbers), *values.shape[1:]))[draws] = values
    return responses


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


def _paths(group: DrawGroup, scenarios: Scenarios, periods: int) -> dict[str, Array]:
    """Each array is [draw, scenario, ...], with NaN past a scenario's own periods."""
    count = len(group.numbers)
    results: dict[str, Array] = {}
    for position, (title, scenario) in enumerate(scenarios.items()):
        with _naming(title, group.status):
            for draws, over_time, once, statistics in _solved_parts(group, title, scenarios):
                for name, values in statistics.items():
                    _array(results, name, (count, *values.shape[1:]))[draws] = values
                for name, values in over_time.items():
                    shape = (count, len(scenarios), *values.shape[1:-1], periods)
                    _array(results, name, shape)[draws, position, ..., : scenario.periods] = values
                for name, values in once.items():
                    shape = (count, len(scenarios), *values.shape[1:])
                    _array(results, name, shape)[draws, position] = values
    return results


def _solved_parts(
    group: DrawGroup, title: str, scenarios: Scenarios
) -> Iterator[tuple[Array, dict[str, Array], dict[str, Array], dict[str, Array]]]:
    """Yield some draws' positions, their `_path_results`, and the model's own statistics."""
    if constraints_of(group.model):
        yield np.arange(len(group.numbers)), *regimes.path_results(group, scenarios[title]), {}
        return
    compared = group.selected(group.system.observable_dims) if _has_linear(scenarios) else []
    keeps = group.spec.store.keeps
    if not any(keeps(f"linear_{name}") or keeps(f"gap_{name}") for name in compared):
        compared = []
    welfare = title in group.spec.paths and group.spec.paths[title].welfare
    for paths in _solve(group, scenarios[title]):
        statistics = dict(_statistics(group, title, paths))
        yield paths.draws, *_path_results(group, paths, compared, welfare=welfare), statistics


def _solve(group: DrawGroup, scenario: ScenarioArrays) -> Iterator[Paths]:
    origin = None if scenario.ends else group.origin
    return PathBatch(group.models, scenario, group.status, origin).solve()


def _path_results(
    group: DrawGroup, paths: Paths, compared: list[str], *, welfare: bool
) -> tuple[dict[str, Array], dict[str, Array]]:
    """The arrays that run along periods, and those that do not."""
    over_time = {}
    once = {"horizon": np.full(len(paths.draws), paths.solved.problem.horizon)}
    for name in group.selected(paths.values):
        over_time[f"path_{name}"] = _stored_countries(group, paths.values[name])
        once[f"long_run_{name}"] = _stored_countries(group, paths.long_run[name][..., None])[..., 0]
    if welfare:
        once["welfare"] = _stored_countries(group, paths.welfare[..., None])[..., 0]
    for name in compared:
        over_time[f"linear_{name}"] = linear = _stored_countries(group, paths.linear[name])
        once[f"gap_{name}"] = np.abs(over_time[f"path_{name}"] - linear).max(axis=-1)
    return over_time, once


def _stored_countries(group: DrawGroup, series: Array) -> Array:
    return series.take(group.index, axis=1) if series.ndim > 2 else series


def _statistics(group: DrawGroup, title: str, paths: Paths) -> Iterator[tuple[str, Array]]:
    """The model's own statistics [draw, ...] of a scenario, whose code runs draw by draw."""
    if not statistic_fields(group, [title]):
        return
    results: dict[str, Array] = {}
    for k, position in enumerate(paths.draws.tolist()):
        draw = group.draw(position)
        try:
            values = path_statistics(draw, title, Path(paths, k, draw.paths[title]))
        except SolveFailure as failure:
            group.status.record(position, failure)
            continue
        for name, value in values.items():
            _array(results, name, (len(paths.draws), *value.shape))[k] = value
    group.status.raise_if_all_failed()
    yield from results.items()


@contextmanager
def _naming(scenario: str, status: DrawStatus) -> Iterator[None]:
    """Add the scenario's name to the failures that arise within."""
    earlier = set(status.failures)

    def named(failure: SolveFailure) -> SolveFailure:
        return SolveFailure(failure.cause, f"{scenario}: {failure.detail}")

    try:
        yield
    except SolveFailure as failure:
        raise named(failure) from None
    finally:
        for draw in status.failures.keys() - earlier:
            status.failures[draw] = named(status.failures[draw])


def solve_paths(group: DrawGroup) -> Iterator[tuple[str, Path | regimes.PiecewisePath]]:
    """The paths of a group of one draw, by scenario. A failure names the scenario."""
    given = group.draw(0).paths
    for title, scenario in path_scenarios(group).items():
        with _naming(title, group.status), np.errstate(all="ignore"):
            path: Path | regimes.PiecewisePath
            if constraints_of(group.model):
                path = regimes.single_path(group, scenario)
            else:
                path = Path(next(_solve(group, scenario)), 0, given[title])
        yield title, path
