"""A Dynare file as a `Model`."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from typing import Any, ClassVar

import numpy as np

from solvers.dynare.experiment import file_scenario, surprise_scenario
from solvers.dynare.levels import initial_guesses, with_auxiliaries
from solvers.dynare.matlab.values import UnknownValue
from solvers.dynare.parameters import (
    default_observables,
    finite_or_none,
    macro_names,
    overwritten,
    parameters_of,
    suggested_tables,
)
from solvers.dynare.parsing import ParsedModel, parse_model
from solvers.dynare.priors import correlation_name, sd_name
from solvers.dynare.source import Files
from solvers.dynare.steady_command import as_vector, named_residuals
from solvers.dynare.trade import CountryMap, TradeDefinition
from solvers.equations.bounds import Bound, HasBounds
from solvers.equations.constraints import NOT_SETTLED, Constraints, HasConstraints
from solvers.equations.derivatives import HasLongLeads
from solvers.equations.model_batch import LoopedBatch
from solvers.equations.system import System
from solvers.expressions.graph import Node, substitute, symbols_in
from solvers.expressions.symbolic import Symbolic, Untraceable, node_of, number
from solvers.interface.arrays import Array
from solvers.interface.errors import InputError, SolveFailure, listed, unknown
from solvers.interface.model import RECOMPUTES, Model
from solvers.interface.presentation import Observable
from solvers.interface.scenario import Scenario
from solvers.interface.shocks import OrderedShock, Shock
from solvers.interface.variables import (
    Period,
    Variable,
    WithoutInitialValue,
    levels_of,
)
from solvers.numerics.batch import DrawStatus
from solvers.steady_state import steady_states


@dataclass(frozen=True, eq=False)
class ModelSource:
    """A model's file, and what the study says of it."""

    name: str
    files: Files
    guess: Mapping[str, float] = field(default_factory=dict)
    trade: TradeDefinition | None = None
    mode_file: str | None = None  # where the study takes its baseline from
    order: int = 1  # of the study's solution

    def parse(self, macros: tuple[tuple[str, Any], ...] = ()) -> ParsedModel:
        """Parse the file with these values of macro variables."""
        return parse_model(self.name, self.files, macros)


def dynare_model(source: ModelSource) -> type[Model]:
    """Make a model class from a file, as it stands at its first computing command."""
    parsed = source.parse()
    for name in source.guess:
        if name not in parsed.baseline.variables and not parsed.mod_file.macros:
            raise InputError(f"guess: {unknown('variable', name, parsed.baseline.variables)}")
    members = {"__module__": __name__, "__doc__": "A Dynare file.", "source": source}
    base = MultiCountryModel if source.trade else DynareModel
    model_class: Any = type(source.name, (base,), members)
    if not source.trade:
        model_class.output = default_observables(parsed)[0]
    if parsed.constraints:
        if source.trade:
            raise InputError("[trade] cannot be used with OccBin")
        model_class.failures = (NOT_SETTLED,)
    model_class.parameters = parameters_of(parsed)
    model_class.suggested = suggested_tables(parsed, model_class.parameters)
    return model_class


class DynareModel(Model, HasBounds, HasConstraints, HasLongLeads):
    """A file's model. Parameters are not attributes, as one may be called `lambda` or `output`."""

    source: ClassVar[ModelSource]

    def __init__(self, /, **given: Any) -> None:
        for name in given:
            if name not in self.parameters:
                raise InputError(unknown("parameter", name, self.parameters))
        self.given = given
        given = {k: self.parameters[k].accept(v) for k, v in given.items() if v is not None}
        macros = macro_names(self.source.parse())
        chosen = {k: given.get(k, self.parameters[k].default) for k in macros}
        self._macros = {k: v for k, v in chosen.items() if k in given}
        changed = [(macros[k], v) for k, v in chosen.items() if v != self.parameters[k].default]
        self._parsed: ParsedModel = self.source.parse(tuple(changed))
        self._file_values = values = self._parsed.values_with(given)
        is_traced = any(isinstance(value, Symbolic) for value in given.values())
        if is_traced and values.unknown_test not in (None, self._parsed.baseline.unknown_test):
            raise Untraceable("the steady-state program's tests need plain numbers")
        if lost := values.history.overwritten & given.keys():
            raise overwritten(min(lost))
        self._pairs = self._parsed.pairs_in(values, self.parameters)
        self._values = values.parameters | self._parsed.shock_values(values, self._pairs) | chosen
        self._values |= {k: v for k, v in given.items() if k not in values.parameters}
        self._equations = equations = self._parsed.equations
        self._parameters = as_vector([self._required(name) for name in equations.parameters])
        means = dict(zip(values.shocks, values.last.shocks, strict=True))
        self._means = {k: self._known(f"the value of {k}", means[k]) for k in equations.shocks}
        self.shocks()
        if not any(isinstance(v, Symbolic) for v in given.values()):
            self.scenarios()

    def _value(self, name: str) -> Any:
        value = self._values.get(name)
        if isinstance(value, float):
            return finite_or_none(value)
        return None if isinstance(value, UnknownValue) else value

    def _required(self, name: str) -> Any:
        value = self._values[name]
        if self._file_values.rejection and self._value(name) is None:
            return 1.0  # the file stopped before it set this, and `steady_state` says so
        declaration = self._parsed.mod_file.declared.get(name)
        if isinstance(value, float) and math.isnan(value):
            place = declaration.place if declaration else self._parsed.place
            raise place.error(
                f"{name} has no value, or one that is not a real number; assign it in the file, or "
                "under [parameters] in the study"
            )
        return self._known(name, value)

    def _known(self, name: str, value: Any) -> Any:
        if isinstance(value, UnknownValue):
            is_settable = name in self.parameters and name not in self.parameters[name].sources
            where = "in the file"
            if is_settable:
                where += ", or under [parameters] in the study"
            raise value.place.error(
                f"{value.reason}, and {name} depends on it; give that as a formula {where}"
            )
        return value

    @cached_property
    def legend(self) -> dict[str, Observable]:  # type: ignore[override]
        """The declared variables. Paths are in levels, as Dynare gives them."""
        declared = self._parsed.mod_file.declared
        log = self._parsed.loglinear
        return {
            name: Observable(declared[name].long_name or name, log, True, symbol=declared[name].tex)
            for name in self._file_values.variables
        }

    @property
    def caveats(self) -> Sequence[str]:
        given = self.given.keys()
        derived = [
            name
            for name, parameter in self.parameters.items()
            if name not in given and name not in parameter.sources and parameter.sources & given
        ]
        caveats = list(self._parsed.caveats(self.source.mode_file, self.source.order))
        if derived:
            caveats.append(
                f"{RECOMPUTES} {listed(derived, 8, last=', ')} from what the study sets; "
                "Dynare's set_param_value would not do that"
            )
        return caveats

    @cached_property
    def _initial_levels(self) -> dict[str, Any]:
        values = self._file_values
        guesses = initial_guesses(values.last.variables, values.last.steady_call)
        levels = dict(zip(values.variables, guesses, strict=True))
        if values.unknown_levels and self.given.keys() - self._macros.keys():
            baseline = _baseline_levels(self.source, tuple(self._macros.items()))
            levels |= {name: baseline[name] for name in values.unknown_levels if name in baseline}
        levels |= self._means | dict(self.source.guess)
        return with_auxiliaries(self._equations, lambda name, _: levels[name])

    def variables(self) -> dict[str, Variable]:
        unknown_levels = self._file_values.unknown_levels - self.source.guess.keys()
        return {
            name: (WithoutInitialValue if name in unknown_levels else Variable)(level, log=False)
            for name, level in self._initial_levels.items()
        }

    def steady_state(self) -> dict[str, Any] | None:
        """The file's own steady state if Dynare would take it unchecked; otherwise we search."""
        unchecked = self._parsed.options.keys() & {"nocheck", "diffuse_filter"}
        values = self._file_values
        if values.rejection:
            raise SolveFailure("no_steady_state", values.rejection)
        is_complete = values.has_steady_program and not values.unknown_levels
        return self._initial_levels if unchecked and is_complete else None

    def shocks(self) -> dict[str, Shock]:
        shocks: dict[str, Shock] = {}
        for name in self._equations.shocks:
            sd = self._required(sd_name(name)) if name in self._parsed.stochastic else None
            pairs = [pair for pair in self._pairs if pair[0] == name]
            shocks[name] = OrderedShock(
                sd=sd,
                meaning=self._parsed.mod_file.declared[name].long_name,
                correlated_with={b: self._required(correlation_name(a, b)) for a, b in pairs},
            )
        return shocks

    def _shock_levels(self, period: Period | None, stack: int) -> list[Array]:
        return [
            (mean + (np.zeros(stack) if period is None else period[name]))[:, None]
            for name, mean in self._means.items()
        ]

    def equations(self, last: Period, now: Period, ahead: Period) -> dict[str, Array]:
        stack = len(levels_of(now))
        shocks = [self._shock_levels(period, stack) for period in (now, ahead, None)]
        return named_residuals(self._equations, self._parameters, (last, now, ahead), shocks)

    def constraints(self) -> Constraints | None:
        return self._parsed.constraints

    def constraint_inputs(self) -> Array:
        return as_vector([*self._parameters, *self._means.values()])

    def nearer_leads(self) -> dict[str, str]:
        return self._equations.nearer_leads

    def bounds(self) -> list[Bound]:
        return self._bounds

    @cached_property
    def _bounds(self) -> list[Bound]:
        def value(limit: Node | None) -> Any:
            if limit is None:
                return None
            values = {name: node_of(self._required(name)) for name in symbols_in([limit])}
            return number(substitute([limit], values)[0])

        given = self._equations.bounds if self._parsed.keeps_bounds else []
        return [bound._replace(low=value(bound.low), high=value(bound.high)) for bound in given]

    def observables(self, last: Period, now: Period) -> dict[str, Array]:
        return dict(zip(self._file_values.variables, levels_of(now).T, strict=False))

    def scenarios(self) -> dict[str, Scenario]:
        return {"own": self._scenario} if self._parsed.is_path or self._parsed.is_occbin else {}

    @cached_property
    def _scenario(self) -> Scenario:
        if self._parsed.is_occbin:
            return surprise_scenario(self._parsed.place, self._file_values)
        return file_scenario(self._parsed.place, self._equations, self._file_values)


@lru_cache(maxsize=32)
@np.errstate(all="ignore")
def _baseline_levels(source: ModelSource, macros: tuple[tuple[str, Any], ...]) -> dict[str, float]:
    """The steady state at the file's own values, which is the best guess at other values."""
    try:
        system = System(dynare_model(source)(**dict(macros)))
        steady = steady_states(LoopedBatch.one(system), DrawStatus(1)).y[0]
    except (InputError, SolveFailure):
        return {}
    return dict(zip(system.variables, steady.tolist(), strict=True))


@lru_cache(maxsize=32)
def _countries(source: ModelSource, parsed: ParsedModel) -> CountryMap:
    assert source.trade
    return CountryMap(source.trade, parsed)


class MultiCountryModel(DynareModel):
    """A Dynare model whose study names its countries in a [trade] table."""

    @cached_property
    def _countries(self) -> CountryMap:
        return _countries(self.source, self._parsed)

    @property
    def countries(self) -> Sequence[str]:
        return [*self._countries.outputs]

    @cached_property
    def output(self) -> str:  # type: ignore[override]
        return self._countries.series

    @cached_property
    def legend(self) -> dict[str, Observable]:  # type: ignore[override]
        return {self.output: Observable("output", self._parsed.loglinear, True)} | super().legend

    def observables(self, last: Period, now: Period) -> dict[str, Array]:
        series = super().observables(last, now)
        by_country = np.stack([series[name] for name in self._countries.outputs.values()], axis=-1)
        return {self.output: by_country} | series

    def intensity(self, steady: Period) -> Array:
        countries = self._countries
        levels = np.hstack([levels_of(steady)[None], *self._shock_levels(None, 1)])
        parameters = as_vector([self._required(name) for name in countries.parameters])
        return countries.intensity(levels, parameters).reshape(len(countries.outputs), -1)
