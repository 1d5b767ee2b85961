"""From a study's [paths] and [responses] to the solvers' scenarios."""

from collections.abc import Iterator, Mapping
from typing import Any

from solvers.equations.shock_processes import ShockProcesses
from solvers.equations.system import System
from solvers.interface.arrays import Array
from solvers.interface.errors import InputError, unknown
from solvers.interface.parameters import Parameter
from solvers.interface.scenario import Impulse, Innovations, Scenario
from solvers.interface.shocks import OrderedShock
from solvers.paths.shock_paths import usual_impulses
from sweeps.schema.study_file import Experiment, ShockEntry, StudyFile
from sweeps.seeds import derive_seed
from sweeps.toml_table import MAX_PERIODS


def experiment_parameters(study: StudyFile) -> dict[str, Parameter[Any]]:
    """The names that experiments use in place of a number, as parameters that can be varied."""
    return {
        name: parameter
        for title, experiment in [*study.paths.items(), *study.responses.items()]
        for name, parameter in _slots(title, experiment)
        if isinstance(name, str)
    }


def _slots(title: str, experiment: Experiment) -> Iterator[tuple[Any, Parameter[Any]]]:
    def slot(name: Any, meaning: str, **valid: Any) -> tuple[Any, Parameter[Any]]:
        parameter = Parameter(None, f"{meaning} in {title}", **valid)
        parameter.name = str(name)
        return name, parameter

    for shock in experiment.shocks:
        yield slot(shock.size, f"size of the {shock.name} shock")
        yield slot(
            shock.start, f"start of the {shock.name} shock", whole=True, low=0, high=MAX_PERIODS
        )
    if experiment.innovations:
        yield slot(experiment.innovations.scale, "scale of the innovations")
        yield slot(experiment.innovations.seed, "draw of the innovations", whole=True, low=0)


def scenario(
    experiment: Experiment,
    system: System,
    values: Mapping[str, Any],
    seed: int,
    draw: int,
) -> Scenario:
    """The experiment in one draw, whose factors and fixed parameters have these `values`."""

    def number(entry: Any) -> Any:
        return values[entry] if isinstance(entry, str) else entry

    def impulses(entry: ShockEntry) -> list[Impulse]:
        where, start = selected(system, entry), int(number(entry.start))
        if entry.size is not None:
            return [Impulse(entry.name, number(entry.size), where, start, entry.permanent)]
        return [
            Impulse(name, size.reshape(system.shapes[name]), where, start, entry.permanent)
            for name, size in _usual_sizes(system, entry.name).items()
        ]

    innovations = None
    if random := experiment.innovations:
        stream = [int(number(random.seed))] + ([] if random.common_random_numbers else [draw + 1])
        innovations = Innovations(
            random.periods,
            derive_seed(seed, "innovations", *stream),
            number(random.scale),
            random.shocks,
        )
    jumps = [impulse for entry in experiment.shocks for impulse in impulses(entry)]
    return Scenario(experiment.periods, jumps, experiment.initial, innovations)


def selected(system: System, entry: ShockEntry) -> dict[str, Any]:
    """The labels, by axis, of the components that an entry moves."""
    if entry.name not in system.shocks:
        raise InputError(unknown("shock", entry.name, system.shocks))
    axes = {"country", "sector", "origin", "destination"}
    return entry.model_dump(include=axes, exclude_none=True) | entry.where


def _usual_sizes(system: System, name: str) -> dict[str, Array]:
    shock = system.shocks[name]
    if shock.sd is not None and not isinstance(shock, OrderedShock):
        return {name: shock.deviations(system.shapes[name])}  # without a covariance, which is large
    return usual_impulses(system, ShockProcesses.of(system), name)
