"""A Dynare file behind the interface that every model has."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from typing import Any, ClassVar

import numpy as np

from solvers.dynare.experiment import guesses, own_scenario, with_carriers
from solvers.dynare.matlab.values import Unknown
from solvers.dynare.parameters import macro_names, parameters_of
from solvers.dynare.priors import correlation_name, sd_name
from solvers.dynare.reading import Reading, listed, reading
from solvers.dynare.source import Files
from solvers.dynare.suggestions import shown_variables, suggested_tables
from solvers.dynare.trade import Countries, Trade
from solvers.equations.model_batch import LoopedBatch
from solvers.equations.system import System
from solvers.expressions.symbolic import Symbolic, traced
from solvers.interface.arrays import Array
from solvers.interface.errors import InputError, SolveFailure, unknown
from solvers.interface.model import Model
from solvers.interface.periods import Period, levels_of, steady_levels_around
from solvers.interface.presentation import Observable
from solvers.interface.scenario import Scenario
from solvers.interface.shocks import OrderedShock, Shock
from solvers.interface.variables import Variable, WithoutInitialValue
from solvers.numerics.batch import DrawStatus
from solvers.steady_state.search import steady_states


@dataclass(frozen=True, eq=False)
class Settings:
    """A file, and what a study adds to it."""

    name: str
    files: Files
    guess: Mapping[str, float] = field(default_factory=dict)
    trade: Trade | None = None


def dynare_model(settings: Settings) -> type[Model]:
    """The model in a file, as it stands at the first computing command."""
    usual = reading(settings.name, settings.files, ())
    for name in settings.guess:
        if name not in usual.usual.variables and not usual.contents.macros:
            raise InputError(f"guess: {unknown('variable', name, usual.usual.variables)}")
    members = {"__module__": __name__, "__doc__": "A Dynare file.", "settings": settings}
    kind: Any = type(settings.name, (TradingModel if settings.trade else DynareModel,), members)
    kind.parameters = parameters_of(usual)
    kind.suggested = suggested_tables(usual, kind.parameters)
    return kind


def _numbers(values: Sequence[Any]) -> Array:
    symbolic = any(isinstance(value, Symbolic) for value in values)
    return traced(np.array(values, dtype=object if symbolic else float))


class DynareModel(Model):
    """Its parameters are no attributes, since a file may call one `lambda` or `output`."""

    settings: ClassVar[Settings]
    first_period = 1

    def __init__(self, /, **given: Any) -> None:
        for name in given:
            if name not in self.parameters:
                raise InputError(unknown("parameter", name, self.parameters))
        self.given = given
        given = {k: self.parameters[k].accept(v) for k, v in given.items() if v is not None}
        name, files = self.settings.name, self.settings.files
        macros = macro_names(reading(name, files, ()))
        chosen = {k: given.get(k, self.parameters[k].default) for k in macros}
        self._macros = {k: v for k, v in chosen.items() if k in given}
        changed = [(macros[k], v) for k, v in chosen.items() if v != self.parameters[k].default]
        self._reading: Reading = reading(name, files, tuple(changed))
        self._calibration = values = self._reading.calibrated(given)
        self._values = values.parameters | self._reading.shock_values(values) | chosen
        self._values |= {k: v for k, v in given.items() if k not in values.parameters}
        self._equations = equations = self._reading.equations
        self._parameters = _numbers([self._needed(name) for name in equations.parameters])
        means = dict(zip(values.shocks, values.last.shocks, strict=True))
        self._means = {k: self._checked(f"the value of {k}", means[k]) for k in equations.shocks}
        self.shocks()
        if self._reading.is_path and not any(isinstance(v, Symbolic) for v in given.values()):
            self.scenarios()

    def _value(self, name: str) -> Any:
        value = self._values.get(name)
        if isinstance(value, float):
            return float(value) if math.isfinite(value) else None
        return None if isinstance(value, Unknown) else value

    def _needed(self, name: str) -> Any:
        value, own = self._values[name], self._reading.contents.declared.get(name)
        if isinstance(value, float) and math.isnan(value):
            place = own.place if own else self._reading.place
            raise place.refusal(
                f"{name} has no value, or one that is not a real number; assign it in the file, or "
                "under [parameters] in the study"
            )
        return self._checked(name, value)

    def _checked(self, name: str, value: Any) -> Any:
        if isinstance(value, Unknown):
            is_settable = name in self.parameters and name not in self.parameters[name].sources
            where = "in the file" + ", or under [parameters] in the study" * is_settable
            raise value.place.refusal(
                f"{value.reason}, and {name} depends on it; give that as a formula {where}"
            )
        return value

    @cached_property
    def legend(self) -> dict[str, Observable]:  # type: ignore[override]
        """Paths are in levels, as Dynare gives them."""
        declared, log = self._reading.contents.declared, self._reading.in_logs
        return {
            name: Observable(declared[name].long_name or name, log, True, symbol=declared[name].tex)
            for name in self._calibration.variables
        }

    @cached_property
    def output(self) -> str:  # type: ignore[override]
        """The series that reports lead with."""
        return shown_variables(self._reading)[0]

    @property
    def caveats(self) -> Sequence[str]:
        given = self.given.keys()
        derived = [
            name
            for name, own in self.parameters.items()
            if name not in given and name not in own.sources and own.sources & given
        ]
        recomputed = (
            f"each draw recomputes {listed(derived)} from what the study sets; "
            "Dynare's set_param_value would not do that"
        )
        return [*self._reading.caveats(), *[recomputed] * bool(derived)]

    @cached_property
    def _start(self) -> dict[str, Any]:
        values = self._calibration
        levels = dict(zip(values.variables, guesses(values.last), strict=True))
        if values.unfollowed and self.given.keys() - self._macros.keys():
            usual = _usual_levels(self.settings, tuple(self._macros.items()))
            levels |= {name: usual[name] for name in values.unfollowed if name in usual}
        levels |= self._means | dict(self.settings.guess)
        return with_carriers(self._equations, lambda name, _: levels[name])

    def variables(self) -> dict[str, Variable]:
        lost = self._calibration.unfollowed - self.settings.guess.keys()
        return {
            name: (WithoutInitialValue if name in lost else Variable)(level, log=False)
            for name, level in self._start.items()
        }

    def steady_state(self) -> dict[str, Any] | None:
        """Values that Dynare would take unchecked are not replaced by others that we find."""
        unchecked = self._reading.options.keys() & {"nocheck", "diffuse_filter"}
        values = self._calibration
        return (
            self._start
            if unchecked and values.has_steady_program and not values.unfollowed
            else None
        )

    def shocks(self) -> dict[str, Shock]:
        found: dict[str, Shock] = {}
        for name in self._equations.shocks:
            sd = self._needed(sd_name(name)) if name in self._reading.random else None
            pairs = [pair for pair in self._reading.pairs if pair[0] == name]
            found[name] = OrderedShock(
                sd=sd,
                meaning=self._reading.contents.declared[name].long_name,
                correlated_with={pair[1]: self._needed(correlation_name(*pair)) for pair in pairs},
            )
        return found

    def _shock_levels(self, period: Period | None, stack: int) -> list[Array]:
        return [
            (mean + (np.zeros(stack) if period is None else period[name]))[:, None]
            for name, mean in self._means.items()
        ]

    def equations(self, last: Period, now: Period, ahead: Period) -> dict[str, Array]:
        y, rest, equations = levels_of(now), steady_levels_around(now), self._equations
        shocks = self._shock_levels(now, len(y))
        if rest is None:
            residuals = equations.at_rest(np.hstack([y, *shocks]), self._parameters)
        else:
            dated = [levels_of(last), y, levels_of(ahead), np.tile(rest, (len(y), 1))]
            shocks += self._shock_levels(ahead, len(y)) + self._shock_levels(None, len(y))
            residuals = equations.in_motion(np.hstack([*dated, *shocks]), self._parameters)
        return dict(zip(equations.dynamic, residuals.T, strict=True))

    def observables(self, last: Period, now: Period) -> dict[str, Array]:
        return dict(zip(self._calibration.variables, levels_of(now).T, strict=False))

    def scenarios(self) -> dict[str, Scenario]:
        return {"own": self._scenario} if self._reading.is_path else {}

    @cached_property
    def _scenario(self) -> Scenario:
        return own_scenario(self._reading.place, self._equations, self._calibration)


@lru_cache(maxsize=32)
@np.errstate(all="ignore")
def _usual_levels(settings: Settings, macros: tuple[tuple[str, Any], ...]) -> dict[str, float]:
    """The steady state at the file's own values: the best guess that any other values have."""
    try:
        system = System(dynare_model(settings)(**dict(macros)))
        steady = steady_states(LoopedBatch.one(system), DrawStatus(1)).y[0]
    except (InputError, SolveFailure):
        return {}
    return dict(zip(system.variables, steady.tolist(), strict=True))


@lru_cache(maxsize=32)
def _countries(settings: Settings, own: Reading) -> Countries:
    assert settings.trade
    return Countries(settings.trade, own)


class TradingModel(DynareModel):
    """One whose study says which countries it has."""

    @cached_property
    def _countries(self) -> Countries:
        return _countries(self.settings, self._reading)

    @property
    def countries(self) -> Sequence[str]:
        return [*self._countries.outputs]

    @cached_property
    def output(self) -> str:  # type: ignore[override]
        return self._countries.series

    @cached_property
    def legend(self) -> dict[str, Observable]:  # type: ignore[override]
        return {self.output: Observable("output", self._reading.in_logs, True)} | super().legend

    def observables(self, last: Period, now: Period) -> dict[str, Array]:
        series = super().observables(last, now)
        by_country = np.stack([series[name] for name in self._countries.outputs.values()], axis=-1)
        return {self.output: by_country} | series

    def intensity(self, steady: Period) -> Array:
        countries = self._countries
        levels = np.hstack([levels_of(steady)[None], *self._shock_levels(None, 1)])
        parameters = _numbers([self._needed(name) for name in countries.parameters])
        return countries.intensity(levels, parameters).reshape(len(countries.outputs), -1)
