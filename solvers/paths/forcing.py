"""A scenario as arrays: its shocks over time, and where it starts."""

import math
import zlib
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from solvers.equations.system import System
from solvers.interface.arrays import Array
from solvers.interface.errors import InputError, unknown
from solvers.interface.scenario import Scenario
from solvers.interface.variables import COUNTRY_AXES

_MOST_UNKNOWNS, _MOST_COMPONENTS = 5_000_000, 100_000_000  # each times the periods


class Forcing:
    """A scenario's shocks over time. After period `settled`, they only decay or stay."""

    def __init__(self, system: System, scenario: Scenario) -> None:
        self._system = system
        dates = [impulse.start for impulse in scenario.impulses]
        dates += [len(course) - 1 for course in scenario.courses.values()]
        dates += [scenario.innovations.periods - 1] if scenario.innovations else []
        self.settled = max(dates, default=0)
        _check_size(system, scenario, max(scenario.periods, self.settled + 1))
        self._lasting: dict[str, Array] = {}
        self._fading: dict[str, Array] = {}
        for impulse in scenario.impulses:
            jump = impulse.size * selection(system, impulse.name, impulse.where)
            self._add(impulse.name, impulse.start, jump[None], permanent=impulse.permanent)
        for name, course in scenario.courses.items():
            self._add(name, 0, np.diff(course, axis=0, prepend=0), permanent=True)
        if draw := scenario.innovations:
            random_shocks = [name for name, shock in system.shocks.items() if shock.sd is not None]
            for name in draw.shocks or random_shocks:
                if name not in random_shocks:
                    raise InputError(unknown("random shock", name, random_shocks))
                random = np.random.default_rng([draw.seed, zlib.crc32(name.encode())])
                jumps = system.shocks[name].draw(system.shapes[name], draw.periods, random)
                self._add(name, 0, draw.scale * jumps, permanent=False)

    def _add(self, name: str, start: int, jumps: Array, *, permanent: bool) -> None:
        rho = 1.0 if permanent else self._system.shocks[name].persistence
        level = np.zeros((self.settled + 1, *self._system.shapes[name]))
        level[start : start + len(jumps)] = jumps
        for t in range(start + 1, len(level)):
            level[t] += rho * level[t - 1]
        if level.any():
            part = self._lasting if rho == 1 else self._fading
            part[name] = part.get(name, 0) + level

    @property
    def final(self) -> dict[str, Array]:
        """The values at which shocks stay for ever, where these are not zero."""
        return {name: level[-1] for name, level in self._lasting.items() if level[-1].any()}

    def fading(self, period: int) -> dict[str, Array]:
        """What is still to decay in a period from `settled` on."""
        return {
            name: level[-1] * self._system.shocks[name].persistence ** (period - self.settled)
            for name, level in self._fading.items()
        }

    def over(self, periods: int) -> dict[str, Array]:
        """The shocks [period, ...]; one that never changes has no period axis."""
        t = np.arange(periods)
        held = np.minimum(t, self.settled)
        shocks = {
            name: level[0] if (level == level[0]).all() else level[held]
            for name, level in self._lasting.items()
        }
        for name, level in self._fading.items():
            decay = self._system.shocks[name].persistence ** (t - held)
            shocks[name] = shocks.get(name, 0) + (level[held].T * decay).T
        # Periods run fastest in memory, as they do for the unknowns.
        varies = self._system.varies
        return {
            name: np.moveaxis(np.moveaxis(z, 0, -1).copy(), -1, 0) if varies(name, z) else z
            for name, z in shocks.items()
        }


def _check_size(system: System, scenario: Scenario, periods: int) -> None:
    moved = system.shocks if scenario.innovations else {i.name for i in scenario.impulses}
    components = sum(math.prod(system.shapes.get(name, ())) for name in moved)
    most = min(_MOST_UNKNOWNS // system.size, _MOST_COMPONENTS // max(1, components))
    if periods > most:
        raise InputError(
            f"{periods:,} periods are over the limit of {most:,} for a model of this size"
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
        chosen = _positions(system, key, [labels] if isinstance(labels, str) else labels)
        grid = np.indices(picked.shape, sparse=True)
        picked = picked * (sum(np.isin(grid[axis], chosen).astype(int) for axis in axes) > 0)
    if not picked.any():
        raise InputError(f"the shock {name} has no component at {dict(where)}")
    return picked


def initial_shift(system: System, steady: Array, initial: Mapping[str, Any]) -> Array:
    """How far the period before the path lies from the steady state."""
    shift = np.zeros(system.size)
    for name, given in initial.items():
        if name not in system.variables:
            raise InputError(f"initial: {unknown('variable', name, system.variables)}")
        multiple, place = _multiples(system, name, given).ravel(), system.places[name]
        if system.variables[name].log:
            if not (multiple > 0).all():
                raise InputError(f"initial: {name} must be a positive multiple of its steady state")
            shift[place] = np.log(multiple)
        elif not steady[place].any():
            raise InputError(f"initial: {name} is zero in the steady state, so it has no multiples")
        else:
            shift[place] = (multiple - 1) * steady[place]
    return shift


def _multiples(system: System, name: str, given: Any) -> Array:
    shape, dims = system.shapes[name], system.variables[name].dims
    multiple = np.ones(shape)
    try:
        if isinstance(given, Mapping) and dims:
            for position, value in zip(
                _positions(system, dims[0], given), given.values(), strict=True
            ):
                multiple[position] = value
        else:
            values = np.asarray(given, dtype=float)
            if not shape:
                values = values.reshape(())
            if values.shape != shape[: values.ndim]:
                raise ValueError
            multiple.T[...] = values.T
    except InputError:
        raise
    except (TypeError, ValueError):
        expected = f"one number, or a list of {shape[0]}" if shape else "one number"
        raise InputError(f"initial: {name} must be {expected}") from None
    return multiple


def _positions(system: System, dim: str, labels: Any) -> list[int]:
    known = list(system.labels[dim])
    for label in labels:
        if label not in known:
            raise InputError(unknown(dim, label, known))
    return [known.index(label) for label in labels]
