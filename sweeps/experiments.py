"""From a study's [paths] and [responses] to the solvers' scenarios."""

from collections.abc import Iterator, Mapping
from typing import Any

from solvers.interface.errors import InputError, unknown
from solvers.interface.parameters import Parameter
from solvers.interface.scenario import Impulse, Innovations, Scenario
from solvers.interface.shocks import Shock
from sweeps.schema import MOST_PERIODS, Experiment, ShockEntry, StudyFile
from sweeps.seeds import derive_seed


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
            shock.start, f"start of the {shock.name} shock", whole=True, low=0, high=MOST_PERIODS
        )
    if experiment.innovations:
        yield slot(experiment.innovations.scale, "scale of the innovations")
        yield slot(experiment.innovations.seed, "draw of the innovations", whole=True, low=0)


def scenario(
    experiment: Experiment,
    shocks: Mapping[str, Shock],
    values: Mapping[str, Any],
    seed: int,
    draw: int,
) -> Scenario:
    """The experiment in one draw, whose factors and fixed parameters have these `values`."""

    def number(entry: Any) -> Any:
        return values[entry] if isinstance(entry, str) else entry

    def impulse(entry: ShockEntry) -> Impulse:
        if entry.name not in shocks:
            raise InputError(unknown("shock", entry.name, shocks))
        size = shocks[entry.name].sd if entry.size is None else number(entry.size)
        if size is None:
            raise InputError(f"give a size: the shock {entry.name} has no standard deviation")
        where = entry.model_dump(
            include={"country", "sector", "origin", "destination"}, exclude_none=True
        )
        return Impulse(
            entry.name, size, where | entry.where, int(number(entry.start)), entry.permanent
        )

    innovations = None
    if random := experiment.innovations:
        stream = [int(number(random.seed))] + ([] if random.common_random_numbers else [draw + 1])
        innovations = Innovations(
            random.periods,
            derive_seed(seed, "innovations", *stream),
            number(random.scale),
            random.shocks,
        )
    impulses = [impulse(entry) for entry in experiment.shocks]
    return Scenario(experiment.periods, impulses, experiment.initial, innovations)
