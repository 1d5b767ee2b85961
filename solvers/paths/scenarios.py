"""A scenario as arrays, which can be traced, or stacked for a batch of draws."""

import math
import zlib
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from solvers.equations.shock_processes import ShockProcesses, correlated
from solvers.equations.system import System
from solvers.interface.arrays import Array
from solvers.interface.errors import InputError, unknown
from solvers.interface.scenario import Boundary, Innovations, Scenario
from solvers.interface.shocks import OrderedShock, normals
from solvers.interface.variables import COUNTRY_AXES
from solvers.numerics.batch import map_arrays
from solvers.numerics.linear_algebra import semidefinite_cholesky

_MAX_UNKNOWNS = 5_000_000
_MAX_COMPONENTS = 100_000_000  # each times the periods


class Jumps(NamedTuple):
    """Jumps in a shock, in consecutive periods from `start`. `number` tells like ones apart."""

    number: int
    name: str
    start: int
    permanent: bool


class InitialState(NamedTuple):
    """A variable whose initial values are levels, or else multiples of its steady state."""

    name: str
    as_level: bool


@dataclass(frozen=True)
class End:
    """A `Boundary` as vectors of unknowns: the `levels` that are not `free` are given."""

    levels: Array
    free: tuple[bool, ...]
    guess: Array
    shocks: dict[str, Array]

    @classmethod
    def of(cls, system: System, end: Boundary) -> "End":
        """Flatten a boundary."""
        levels = system.flatten({**(end.guess or {}), **end.levels})
        free = np.zeros(system.size, dtype=bool)
        for name, place in system.places.items():
            free[place] = name not in end.levels
        shocks = {name: _numbers(z).ravel() for name, z in end.shocks.items()}
        return cls(levels, tuple(free.tolist()), system.flatten(end.guess or end.levels), shocks)


@dataclass(frozen=True)
class ScenarioArrays:
    """A `Scenario` for one draw or, with a leading axis on every array, for a batch.

    Attributes
    ----------
    jumps
        Arrays [component, period].
    initial
        Each variable's values before the first period, flattened; NaN where none is given.
    """

    periods: int
    jumps: dict[Jumps, Array]
    initial: dict[InitialState, Array]
    ends: tuple[End, End] | None

    @classmethod
    def of(cls, system: System, scenario: Scenario) -> "ScenarioArrays":
        """Convert one draw's scenario; `InputError` if the model lacks a shock or a variable."""
        _check_size(system, scenario)
        given = [
            (i.name, i.start, i.permanent, (i.size * selection(system, i.name, i.where))[None])
            for i in scenario.impulses
        ]
        for name, values in scenario.exogenous_paths.items():
            steps = np.diff(_numbers(values), axis=0, prepend=0)
            given.append((name, 0, True, steps + np.zeros((len(steps), *system.shapes[name]))))
        if draw := scenario.innovations:
            given += [(k, 0, False, draw.scale * e) for k, e in _innovations(system, draw).items()]
        jumps = {
            Jumps(number, name, start, permanent): values.reshape(len(values), -1).T
            for number, (name, start, permanent, values) in enumerate(given)
        }
        initial = dict(_initial_state(system, *item) for item in scenario.initial.items())
        ends = scenario.ends and (
            End.of(system, scenario.ends[0]),
            End.of(system, scenario.ends[1]),
        )
        return cls(scenario.periods, jumps, initial, ends)

    @property
    def structure(self) -> Hashable:
        """A key that is equal for the draws' scenarios that can be stacked."""
        jumps = [(key, values.shape) for key, values in self.jumps.items()]
        ends = [(end.free, *end.shocks) for end in self.ends or ()]
        return self.periods, *jumps, *self.initial, *ends

    @staticmethod
    def stack(draws: Sequence["ScenarioArrays"]) -> "ScenarioArrays":
        """The batch of some draws' scenarios, which have one `structure`."""
        return map_arrays(lambda *arrays: np.array(arrays), *draws)


def _numbers(values: Any) -> Array:
    array = np.asanyarray(values)
    return array if array.dtype == object else array.astype(float)


def _innovations(system: System, draw: Innovations) -> dict[str, Array]:
    """[period, ...] by shock. Each has its own stream, and correlated ones are then mixed."""
    names = list(draw.shocks or system.random_shocks)
    for name in names:
        if name not in system.random_shocks:
            raise InputError(unknown("random shock", name, system.random_shocks))
    streams = {k: np.random.default_rng([draw.seed, zlib.crc32(k.encode())]) for k in names}
    linked = correlated(system)
    shapes = system.shapes
    mixed = [k for k in names if k in linked or not system.shocks[k].is_factored]
    innovations = {
        k: system.shocks[k].draw(shapes[k], draw.periods, streams[k])
        for k in names
        if k not in mixed
    }
    if mixed:
        parts = [
            normals(streams[k], draw.periods, shapes[k]).reshape(draw.periods, -1) for k in mixed
        ]
        root = semidefinite_cholesky(ShockProcesses.of(system).covariance(mixed)[0])
        joint = np.hstack(parts) @ root.T
        ends = np.cumsum([part.shape[1] for part in parts])[:-1]
        for name, part in zip(mixed, np.hsplit(joint, ends), strict=True):
            innovations[name] = part.reshape(draw.periods, *shapes[name])
    return innovations


def usual_impulses(system: System, shock_processes: ShockProcesses, name: str) -> dict[str, Array]:
    """The sizes [draw, component], by shock, of the impulse of one standard deviation to `name`."""
    if name not in system.random_shocks:
        raise InputError(f"give a size: the shock {name} has no standard deviation")
    linked = correlated(system)
    if not isinstance(system.shocks[name], OrderedShock) or name not in linked:
        return {name: shock_processes.deviations([name], len(shock_processes.persistence(name)))}
    column = semidefinite_cholesky(shock_processes.covariance(linked))[..., linked.index(name)]
    return {other: column[:, [k]] for k, other in enumerate(linked)}


def _check_size(system: System, scenario: Scenario) -> None:
    lengths = [scenario.periods, *(impulse.start + 1 for impulse in scenario.impulses)]
    lengths += [len(values) for values in scenario.exogenous_paths.values()]
    periods = max(*lengths, scenario.innovations.periods if scenario.innovations else 0)
    moved = system.shocks if scenario.innovations else {i.name for i in scenario.impulses}
    components = sum(math.prod(system.shapes.get(name, ())) for name in moved)
    limit = min(_MAX_UNKNOWNS // system.size, _MAX_COMPONENTS // max(1, components))
    if periods > limit:
        raise InputError(
            f"{periods:,} periods are over the limit of {limit:,} for a model of this size"
        )


def selection(system: System, name: str, where: Mapping[str, str | Sequence[str]]) -> Array:
    """One for each component of a shock that `where` picks, zero for the others."""
    if name not in system.shocks:
        raise InputError(unknown("shock", name, system.shocks))
    shock = system.shocks[name]
    picked = shock.exists(system.shapes[name])
    for key, labels in where.items():
        axes = [
            axis
            for axis, dim in enumerate(shock.dims)
            if dim == key or (key == "country" and dim in COUNTRY_AXES)
        ]
        if not axes:
            raise InputError(f"the shock {name}: {unknown('axis', key, shock.dims)}")
        chosen = positions(system, key, [labels] if isinstance(labels, str) else labels)
        grid = np.indices(picked.shape, sparse=True)
        picked = picked * (sum(np.isin(grid[axis], chosen).astype(int) for axis in axes) > 0)
    if not picked.any():
        raise InputError(f"the shock {name} has no component at {dict(where)}")
    return picked


def positions(system: System, dim: str, labels: Any) -> list[int]:
    """Where some labels lie along an axis."""
    known = list(system.labels[dim])
    for label in labels:
        if label not in known:
            raise InputError(unknown(dim, label, known))
    return [known.index(label) for label in labels]


def _initial_state(system: System, name: str, given: Any) -> tuple[InitialState, Array]:
    if name not in system.variables:
        raise InputError(f"initial: {unknown('variable', name, system.variables)}")
    variable = system.variables[name]
    labels = system.labels[variable.dims[0]] if variable.dims else ()
    as_level = isinstance(given, Mapping) and list(given) == ["level"] and "level" not in labels
    values = _spread(system, name, given["level"] if as_level else given).ravel()
    if variable.log and (values <= 0).any():
        kind = "level" if as_level else "multiple of its steady state"
        raise InputError(f"initial: {name} must be a positive {kind}")
    return InitialState(name, as_level), values


def _spread(system: System, name: str, given: Any) -> Array:
    """Spread initial values over the variable's axes, with NaN where none is given."""
    shape = system.shapes[name]
    dims = system.variables[name].dims
    spread = np.full(shape, np.nan)
    try:
        if hasattr(given, "keys") and dims:
            where = positions(system, dims[0], list(given.keys()))
            for position, (_, value) in zip(where, given.items(), strict=True):
                spread[position] = _finite(value)
        else:
            values = _finite(given) if shape else _finite(given).reshape(())
            if values.shape != shape[: values.ndim]:
                raise ValueError
            spread.T[...] = values.T
    except InputError:
        raise
    except (TypeError, ValueError):
        expected = f"one number, or a list of {shape[0]}" if shape else "one number"
        raise InputError(f"initial: {name} must be {expected}, or {{ level = ... }}") from None
    return spread


def _finite(given: Any) -> Array:
    return np.asarray_chkfinite(given, dtype=float)
