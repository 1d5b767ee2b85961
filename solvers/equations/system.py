"""A model as a system of equations in one flat vector of unknowns."""

import copy
import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from solvers.expressions.symbolic import traced
from solvers.interface.arrays import Array
from solvers.interface.errors import InputError
from solvers.interface.labels import aligned
from solvers.interface.model import Model
from solvers.interface.presentation import Observable
from solvers.interface.shocks import Shape, Shock
from solvers.interface.variables import COUNTRY_AXES, Exogenous, Period
from solvers.numerics.batch import consecutive_slices


class System:
    """Evaluates a model on arrays [stack, unknown], in which log variables are held as logs."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self.variables = model.variables()
        self.shocks = dict(model.shocks())
        self.steady: Array | None = None  # the steady state, for equations that refer to it
        self.labels = {**dict.fromkeys(COUNTRY_AXES, model.countries), **model.axes()}
        if both := self.variables.keys() & self.shocks.keys():
            raise InputError(f"{both.pop()!r} names both a variable and a shock")
        self.shapes: dict[str, Shape] = {
            name: self._shape(name, variable.dims) or np.shape(variable.guess)
            for name, variable in self.variables.items()
        }
        sizes = {name: math.prod(shape) for name, shape in self.shapes.items()}
        self.places = consecutive_slices(sizes)
        self.size = sum(sizes.values())
        for name, shock in self.shocks.items():
            self.shapes[name] = self._shape(name, shock.dims)
            self.shocks[name] = self._as_arrays(name, shock)

    def _as_arrays(self, name: str, shock: Shock) -> Shock:
        given = {key: getattr(shock, key) for key in ("persistence", "sd", "correlation")}
        if array_keys := [key for key, value in given.items() if hasattr(value, "__len__")]:
            axes = self.axes(shock.dims)
            arrays: dict[str, Any] = {}
            for key in array_keys:
                square = len(axes) == 1 and np.ndim(given[key]) == 2
                what = f"the {key} of the shock {name}"
                value = aligned(given[key], axes + axes if square else axes, what)
                arrays[key] = _numbers(value, what)
            shock = replace(shock, **arrays)
        if array_keys or shock.correlation is not None:
            shock.check_shapes(name, self.shapes[name])
        return shock

    def axes(self, dims: Sequence[str]) -> list[tuple[str, Sequence[str]]]:
        """Pair each of these axes with its labels."""
        return [(dim, self.labels["country" if dim == "partner" else dim]) for dim in dims]

    def around(self, steady: Array | None) -> "System":
        """A copy whose equations read `steady` as the steady state; with None, a static one."""
        dynamic = copy.copy(self)
        dynamic.steady = steady
        return dynamic

    @cached_property
    def random_shocks(self) -> dict[str, Shock]:
        """The shocks that have random innovations, and so give rise to moments."""
        return {name: shock for name, shock in self.shocks.items() if shock.sd is not None}

    @property
    def shock_columns(self) -> dict[str, slice]:
        """Where each random shock's components lie in the vector of them all."""
        return consecutive_slices({k: math.prod(self.shapes[k]) for k in self.random_shocks})

    def _shape(self, name: str, dims: Sequence[str]) -> Shape:
        for dim in dims:
            if not self.labels.get(dim):
                raise InputError(f"{name} runs along {dim!r}, but the model has no labels for it")
        return tuple(len(self.labels[dim]) for dim in dims)

    @cached_property
    def guess(self) -> Array:
        """The guess at the steady state, as a vector of unknowns."""
        return self.flatten({name: variable.guess for name, variable in self.variables.items()})

    @cached_property
    def in_logs(self) -> Array:
        """Which unknowns are held as logs."""
        sizes = [place.stop - place.start for place in self.places.values()]
        return np.repeat([bool(variable.log) for variable in self.variables.values()], sizes)

    def flatten(self, levels: Mapping[str, ArrayLike]) -> Array:
        """The vector of unknowns that has these levels."""
        parts = []
        for name, variable in self.variables.items():
            if name not in levels:
                raise InputError(f"the steady state gives no value for {name}")
            level: Any = levels[name]
            if hasattr(level, "__len__"):
                what = f"the steady state of {name}"
                level = _numbers(aligned(level, self.axes(variable.dims), what), what)
            shape = self.shapes[name]
            parts.append(np.ravel((np.log(level) if variable.log else level) + np.zeros(shape)))
            if parts[-1].size != math.prod(shape):
                raise InputError(f"the steady state of {name} must have the shape {shape}")
        return np.concatenate(parts)

    def period(self, values: Array, shocks: Exogenous | None = None) -> Period:
        """Named access to `values`; a shock that is not given is zero."""
        return Period(self, values, shocks or {})

    def equations(
        self, last: Array, now: Array, ahead: Array, shocks: Exogenous, shocks_ahead: Exogenous
    ) -> Mapping[str, Array]:
        """The residuals by name."""
        return self.model.equations(
            Period(self, last, None),
            Period(self, now, shocks, self.steady),
            Period(self, ahead, shocks_ahead),
        )

    def residuals(
        self, last: Array, now: Array, ahead: Array, shocks: Exogenous, shocks_ahead: Exogenous
    ) -> Array:
        """The residuals [stack, equation]."""
        named = self.equations(last, now, ahead, shocks, shocks_ahead)
        rows = stack_rows(named, len(now))
        if len(rows) != self.size:
            sizes = ", ".join(f"{name}: {r.size // len(now)}" for name, r in named.items())
            raise InputError(
                f"the model has {self.size} unknowns ({', '.join(self.variables)}) "
                f"but {len(rows)} equations ({sizes})"
            )
        return rows.T

    def steady_residuals(self, values: Array, shocks: Exogenous | None = None) -> Array:
        """The static residuals f(y, y, y) [stack, equation]."""
        static = self if self.steady is None else self.around(None)
        return static.residuals(values, values, values, shocks or {}, shocks or {})

    def equation_name(self, row: int) -> str:
        """The name of a residual, with its position if the equation is an array."""
        point = self.guess[None]
        for name, residual in self.equations(point, point, point, {}, {}).items():
            if row < residual.size:
                index = np.unravel_index(row, residual.shape[1:])
                return name + "".join(f"[{i}]" for i in index)
            row -= residual.size
        raise IndexError(row)

    def observe(self, last: Array, now: Array, shocks: Exogenous) -> Mapping[str, Array]:
        """The observables' levels."""
        period = Period(self, now, shocks, self.steady)
        levels = self.model.observables(Period(self, last, None), period)
        if levels is None:
            names = [n for n, v in self.variables.items() if v.dims in ((), ("country",))]
            return {
                n: period[n] for n in names if len(self.shapes[n]) == len(self.variables[n].dims)
            }
        return levels

    def observe_scaled(self, last: Array, now: Array, shocks: Exogenous) -> dict[str, Array]:
        """The observables on the scale of their deviations: logs, or levels."""
        levels = self.observe(last, now, shocks)
        return {name: _log(v) if self.legend(name).log else v for name, v in levels.items()}

    def legend(self, name: str) -> Observable:
        """How an observable is reported."""
        if name in self.model.legend:
            return self.model.legend[name]
        return Observable(name, log=self.variables[name].log if name in self.variables else True)

    @cached_property
    def observable_dims(self) -> dict[str, tuple[str, ...]]:
        """Each observable's axes: none, or the country."""
        with np.errstate(all="ignore"):
            return self._dims(self.observe(self.guess[None], self.guess[None], {}))

    def observable_rows(self, names: Sequence[str]) -> list[int]:
        """The positions of these observables in the vector of them all, country by country."""
        countries = len(self.model.countries)
        sizes = {name: countries if dims else 1 for name, dims in self.observable_dims.items()}
        rows = consecutive_slices(sizes)
        return [row for name in names for row in range(rows[name].start, rows[name].stop)]

    @cached_property
    def path_series_dims(self) -> dict[str, tuple[str, ...]]:
        """The axes of each series that only paths have."""
        with np.errstate(all="ignore"):
            return self._dims(self.model.path_series(self.period(np.stack([self.guess] * 2))))

    def _dims(self, series: Mapping[str, Any]) -> dict[str, tuple[str, ...]]:
        for name, value in series.items():
            if np.ndim(value) == 0 or np.shape(value)[1:] not in ((), (len(self.model.countries),)):
                raise InputError(f"the observable {name} must be one number, or one a country")
        return {name: ("country",) if np.ndim(v) > 1 else () for name, v in series.items()}


def _numbers(value: Any, what: str) -> Array:
    try:
        array = np.asanyarray(value)
    except ValueError:
        raise InputError(f"{what} has rows of different lengths") from None
    if array.dtype.kind in "US":
        raise InputError(f"{what} must hold numbers, not {value!r}")
    return traced(array)


def _log(x: Array) -> Array:
    """The logarithm, or NaN unless x > 0: a negative's complex log would pass for a derivative."""
    return np.log(x * np.where(x.real > 0, 1.0, np.nan))


def stack_rows(named: Mapping[str, Array], stack: int) -> Array:
    """Flatten arrays [stack, ...] into the rows of one matrix [row, stack]."""
    if not isinstance(named, Mapping):
        raise InputError("equations and observables must be returned as a dict, by name")
    for name, value in named.items():
        if not isinstance(value, np.ndarray) or value.shape[:1] != (stack,):
            raise InputError(
                f"{name!r} has lost the leading axis of the variables: "
                "it must use a variable, sum over axis=-1 and index with [..., i]"
            )
    return np.concatenate([value.reshape(stack, -1).T for value in named.values()])
