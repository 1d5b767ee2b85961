"""From a study's [paths] and [responses] to the solvers' scenarios."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

from solvers.equations.shock_processes import ShockProcesses
from solvers.equations.system import System
from solvers.interface.arrays import Array
from solvers.interface.errors import InputError, unknown
from solvers.interface.parameters import Parameter
from solvers.interface.scenario import Impulse, Innovations, Scenario
from solvers.interface.shocks import OrderedShock
from solvers.paths.scenarios import usual_impulses
from sweeps.draws import derive_seed
from sweeps.schema.study_file import Experiment, ShockEntry, StudyFile
from sweeps.toml_table import MAX_PERIODS


def experiment_parameters(study: StudyFile) -> dict[str, Parameter[Any]]:
    """Return the names that experiments use in place of a number, as parameters."""
    parameters = {}

    def add(name: object, meaning: str, **valid: Any) -> None:
        if isinstance(name, str):
            parameters[name] = parameter = Parameter(None, meaning, **valid)
            parameter.name = name

    for title, experiment in [*study.paths.items(), *study.responses.items()]:
        for shock in experiment.shocks:
            words = f"the {shock.name} shock in {title}"
            add(shock.size, f"size of {words}")
            add(shock.start, f"start of {words}", whole=True, low=0, high=MAX_PERIODS)
        if innovations := experiment.innovations:
            add(innovations.scale, f"scale of the innovations in {title}")
            add(innovations.seed, f"draw of the innovations in {title}", whole=True, low=0)
    return parameters


def scenario(
    experiment: Experiment,
    system: System,
    values: Mapping[str, Any],
    seed: int,
    draw: int,
    default_sizes: Callable[[str], Mapping[str, Array]] | None = None,
) -> Scenario:
    """Build an experiment for one draw, whose factors and fixed parameters have these `values`.

    `default_sizes` gives the draw's impulse of one standard deviation, if `system` is another's.
    """
    default_sizes = default_sizes or partial(_default_sizes, system)

    def number(entry: Any) -> Any:
        return values[entry] if isinstance(entry, str) else entry

    def impulses(entry: ShockEntry) -> list[Impulse]:
        where = shock_labels(system, entry)
        start = int(number(entry.start))
        if entry.size is not None:
            return [Impulse(entry.name, number(entry.size), where, start, entry.permanent)]
        return [
            Impulse(name, size.reshape(system.shapes[name]), where, start, entry.permanent)
            for name, size in default_sizes(entry.name).items()
        ]

    innovations = None
    if random := experiment.innovations:
        stream = [int(number(random.seed))] + ([] if random.common_random_numbers else [draw + 1])
        stream_seed = derive_seed(seed, "innovations", *stream)
        innovations = Innovations(random.periods, stream_seed, number(random.scale), random.shocks)
    jumps = [impulse for entry in experiment.shocks for impulse in impulses(entry)]
    return Scenario(experiment.periods, jumps, experiment.initial, innovations)


def shock_labels(system: System, entry: ShockEntry) -> dict[str, Any]:
    """Return the labels, by axis, of the components that an entry moves."""
    if entry.name not in system.shocks:
        raise InputError(unknown("shock", entry.name, system.shocks))
    axes = {"country", "sector", "origin", "destination"}
    return entry.model_dump(include=axes, exclude_none=True) | entry.where


def _default_sizes(system: System, name: str) -> dict[str, Array]:
    shock = system.shocks[name]
    if shock.sd is not None and not isinstance(shock, OrderedShock):
        return {name: shock.deviations(system.shapes[name])}  # without a covariance, which is large
    return usual_impulses(system, ShockProcesses.of(system), name)
