"""A scenario as arrays: its shocks over time, and its states before the first period."""

import math
import zlib
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from solvers.equations.shock_processes import ShockProcesses, correlated
from solvers.equations.system import System
from solvers.interface.arrays import Array
from solvers.interface.errors import InputError, unknown
from solvers.interface.scenario import Innovations, Scenario
from solvers.interface.shocks import OrderedShock, normals
from solvers.interface.variables import COUNTRY_AXES
from solvers.numerics.linear_algebra import semidefinite_cholesky
from solvers.numerics.transition import Recursion
from solvers.steady_state import ROUNDS_TO_ZERO

_MAX_UNKNOWNS = 5_000_000
_MAX_COMPONENTS = 100_000_000  # each times the periods


class ShockPaths:
    """A scenario's shocks over time. After period `settled`, they only decay or stay."""

    def __init__(self, system: System, scenario: Scenario) -> None:
        self._system = system
        dates = [impulse.start for impulse in scenario.impulses]
        dates += [len(values) - 1 for values in scenario.exogenous_paths.values()]
        dates += [scenario.innovations.periods - 1] if scenario.innovations else []
        self.settled = max(dates, default=0)
        _check_size(system, scenario, max(scenario.periods, self.settled + 1))
        self._permanent: dict[str, Array] = {}
        self._transitory: dict[str, Array] = {}
        for impulse in scenario.impulses:
            jump = impulse.size * selection(system, impulse.name, impulse.where)
            self._add(impulse.name, impulse.start, jump[None], permanent=impulse.permanent)
        for name, values in scenario.exogenous_paths.items():
            self._add(name, 0, np.diff(values, axis=0, prepend=0), permanent=True)
        if draw := scenario.innovations:
            for name, jumps in _innovations(system, draw).items():
                self._add(name, 0, draw.scale * jumps, permanent=False)

    def _add(self, name: str, start: int, jumps: Array, *, permanent: bool) -> None:
        shock = self._system.shocks[name]
        is_permanent = permanent or (not shock.is_vector and shock.persistence == 1)
        level = np.zeros((self.settled + 1, *self._system.shapes[name]))
        level[start : start + len(jumps)] = jumps
        for t in range(start + 1, len(level)):
            level[t] += level[t - 1] if is_permanent else shock.advance(level[t - 1])
        if level.any():
            part = self._permanent if is_permanent else self._transitory
            part[name] = part.get(name, 0) + level

    @property
    def may_persist(self) -> bool:
        """Whether a VAR is among the shocks that fade, since part of it may never do so."""
        return any(self._system.shocks[name].is_vector for name in self._transitory)

    def _decayed(self, name: str, periods: int) -> Array:
        """What is still to decay [period, ...], from period 0."""
        shock = self._system.shocks[name]
        level = self._transitory[name]
        t = np.arange(periods)
        held = np.minimum(t, self.settled)
        if not shock.is_vector:
            return (level[held].T * shock.persistence ** (t - held)).T
        later = np.zeros((max(1, periods - self.settled), level[-1].size))
        later[0] = level[-1].ravel()
        Recursion(shock.transition(level.shape[1:])).accumulate(later)
        return np.concatenate([level[:-1], later.reshape(-1, *level.shape[1:])])[:periods]

    @property
    def final(self) -> dict[str, Array]:
        """The values at which shocks stay for ever, where these are not zero."""
        return {name: level[-1] for name, level in self._permanent.items() if level[-1].any()}

    def transitory_at(self, period: int) -> dict[str, Array]:
        """What is still to decay in a period from `settled` on."""
        remaining = {}
        for name, level in self._transitory.items():
            shock = self._system.shocks[name]
            if shock.is_vector:
                remaining[name] = self._decayed(name, period + 1)[-1]
            else:
                decay = shock.persistence ** (period - self.settled)
                remaining[name] = np.asarray(level[-1] * decay)
        return remaining

    def over(self, periods: int) -> dict[str, Array]:
        """The shocks [period, ...]; one that never changes has no period axis."""
        held = np.minimum(np.arange(periods), self.settled)
        shocks = {
            name: level[0] if (level == level[0]).all() else level[held]
            for name, level in self._permanent.items()
        }
        for name in self._transitory:
            shocks[name] = shocks.get(name, 0) + self._decayed(name, periods)
        # Periods run fastest in memory, as they do for the unknowns.
        varies = self._system.varies
        return {
            name: np.moveaxis(np.moveaxis(z, 0, -1).copy(), -1, 0) if varies(name, z) else z
            for name, z in shocks.items()
        }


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


def _check_size(system: System, scenario: Scenario, periods: int) -> None:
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


def initial_shift(system: System, steady: Array, scale: Array, initial: Mapping[str, Any]) -> Array:
    """How far the period before the path lies from the steady state, whose units are `scale`."""
    shift = np.zeros(system.size)
    for name, given in initial.items():
        if name not in system.variables:
            raise InputError(f"initial: {unknown('variable', name, system.variables)}")
        variable = system.variables[name]
        place = system.places[name]
        labels = system.labels[variable.dims[0]] if variable.dims else ()
        as_level = isinstance(given, Mapping) and list(given) == ["level"] and "level" not in labels
        values = _spread(system, name, given["level"] if as_level else given).ravel()
        moved = ~np.isnan(values)
        if variable.log and (values <= 0).any():
            kind = "level" if as_level else "multiple of its steady state"
            raise InputError(f"initial: {name} must be a positive {kind}")
        if variable.log:
            change = np.log(values) - as_level * steady[place]
        elif as_level:
            change = values - steady[place]
        else:
            size = np.maximum(scale[place], np.abs(system.guess[place]))
            if (np.abs(steady[place]) <= 10 * ROUNDS_TO_ZERO * size)[moved].all():
                raise InputError(
                    f"initial: {name} is zero in the steady state, so it has no multiples; "
                    f"give its level, as in {name} = {{ level = 0.1 }}"
                )
            change = (values - 1) * steady[place]
        shift[place] = np.where(moved, change, 0.0)
    return shift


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
