"""A model's unknowns, and one period's values of them as its equations see them."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from solvers.interface.arrays import Array
from solvers.interface.errors import InputError, unknown
from solvers.interface.shocks import Shape

COUNTRY_AXES = ("country", "origin", "destination")
Exogenous = Mapping[str, Array]
_ZERO = bytes(8)  # read-only, and spread over any shape at less cost than np.broadcast_to


@dataclass(frozen=True)
class Variable:
    """An unknown of a model.

    Parameters
    ----------
    guess : float or array
        Its steady state, roughly. One number serves for all of its elements.
    dims : tuple of str
        Its axes, such as ``("country",)``.
    log : bool
        Whether it is solved in logs, and so stays positive. Equations see its level either way.

    Examples
    --------
    >>> from montecarlo import Variable
    >>> variables = {"K": Variable(10.0, ("country",)), "NX": Variable(0.0, log=False)}
    """

    guess: ArrayLike = 1.0
    dims: tuple[str, ...] = ()
    log: bool = True


@dataclass(frozen=True)
class WithoutInitialValue(Variable):
    """A variable whose guess does not choose a steady state, so that this must be unique."""


class Unknowns(Protocol):
    """Each variable's and shock's shape, and where the variables lie in one vector."""

    variables: Mapping[str, Variable]
    shapes: dict[str, Shape]
    places: dict[str, slice]


class Period:
    """Variables and shocks as attributes: ``now.K`` is a level, ``now.log.K`` its logarithm."""

    log: "Period"  # at no cost for the variables that are solved in logs

    def __init__(
        self,
        system: Unknowns,
        values: Array,
        shocks: Exogenous | None,
        steady: Array | None = None,
        *,
        logs: bool = False,
    ) -> None:
        self._system = system
        self._values = values
        self._shocks = shocks
        self._steady = steady
        self._logs = logs
        if not logs:
            self.log = Period(system, values, shocks, logs=True)

    def __getitem__(self, name: str) -> Array:
        return getattr(self, name) if name[0] != "_" and name != "log" else self._look_up(name)

    def __getattr__(self, name: str) -> Array:
        if name.startswith("_"):
            raise AttributeError(name)
        value = self.__dict__[name] = self._look_up(name)
        return value

    def _look_up(self, name: str) -> Array:
        system = self._system
        if name not in system.shapes:
            raise InputError(f"the model uses an {unknown('variable', name, system.shapes)}")
        shape = self._values.shape[:-1] + system.shapes[name]
        if name in system.places:
            value = self._values[..., system.places[name]].reshape(shape)
            if system.variables[name].log == self._logs:
                return value
            return np.log(value) if self._logs else np.exp(value)
        if self._shocks is None:
            raise InputError(f"last.{name}: a shock has no lag; copy it into a variable first")
        if name not in self._shocks:
            return np.ndarray(shape, buffer=_ZERO, strides=(0,) * len(shape))
        value = np.asarray(self._shocks[name])
        return value if value.shape == shape else np.broadcast_to(value, shape)


def levels_of(period: Period) -> Array:
    """A period's whole vector [stack, unknown], for a large model that has no variable in logs."""
    return period._values


def steady_levels_around(period: Period) -> Array | None:
    """The steady state's whole vector, or None if `period` is itself a steady state."""
    return period._steady
