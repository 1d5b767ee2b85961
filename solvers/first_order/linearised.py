"""A stack of draws, solved for their steady states and first-order rules."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from solvers.equations.derivatives import Derivatives, OwnDerivatives
from solvers.equations.economies import Economies, Measure
from solvers.equations.system import System
from solvers.first_order.rule import Rule
from solvers.interface.arrays import Array
from solvers.interface.errors import SolveFailure
from solvers.interface.model import Model
from solvers.interface.variables import Unguessed
from solvers.numerics.batch import Verdicts, select
from solvers.numerics.units import Units
from solvers.steady_state.search import Point, steady_states

_NEGLIGIBLE = 1e-13  # of an equation's largest term: rounding in the steady state


def intensity_of(system: System, steady: Array) -> Array | None:
    """One draw's trade intensity."""
    return system.model.intensity(system.period(steady))


@dataclass(frozen=True)
class Linearised:
    """`derivatives` and `rule` are in `units`; with None, those are the model's own."""

    economies: Economies
    verdicts: Verdicts
    steady: Array
    units: Units | None
    derivatives: Derivatives
    rule: Rule

    @classmethod
    def of(cls, economies: Economies, verdicts: Verdicts) -> "Linearised":
        """Failures go to `verdicts`, and one is raised if no draw is left."""
        economies.laws.check(economies.system, verdicts)
        if not isinstance(economies.system.model, OwnDerivatives):
            solved = cls.at(economies, verdicts, steady_states(economies, verdicts))
            solved._require_unique_steady_state()
            return solved
        steady = economies.start()[0]
        derivatives = economies.derivatives(steady)
        return cls(economies, verdicts, steady, None, derivatives, Rule.of(derivatives, verdicts))

    @classmethod
    def at(cls, economies: Economies, verdicts: Verdicts, point: Point) -> "Linearised":
        """Around steady states that are known."""
        derivatives = point.derivatives
        if derivatives.pattern is None:
            observed = list(economies.system.observable_dims) if derivatives.columns else []
            derivatives = derivatives.trimmed(observed, verdicts)
        derivatives = derivatives.in_units(point.units)
        rule = Rule.of(derivatives, verdicts)
        return cls(economies, verdicts, point.y, point.units, derivatives, rule)

    def single(self, draw: int, system: System) -> "Linearised":
        """One sound draw, as a stack of one with its own `system`."""
        part, d = slice(draw, draw + 1), self.derivatives
        if not self.verdicts.sound[draw]:
            raise self.verdicts.failures[draw]
        if len(self.steady) == 1 and system is self.system:
            return self
        return Linearised(
            self.economies.alone(draw, system),
            Verdicts(1),
            self.steady[part],
            select(self.units, part),
            replace(
                select(replace(d, pools={}), part),
                observables=lambda names: select(d.observables(names), part),
            ),
            select(self.rule, part),
        )

    @property
    def system(self) -> System:
        """The names, shapes and labels that all draws share."""
        return self.economies.system

    @property
    def scale(self) -> Array:
        """[draw, unknown]: the size against which errors count."""
        return np.ones(self.steady.shape) if self.units is None else self.units.unknowns

    @cached_property
    def shock_sizes(self) -> Array:
        """[draw, component]: the standard deviations of the innovations."""
        return self.economies.laws.deviations(list(self.derivatives.columns), len(self.steady))

    def measure(self, name: str, measure: Measure) -> Array:
        """[draw, ...]: a function of the steady state."""
        return self.economies.measure(name, measure, self.steady, self.verdicts)

    @cached_property
    def intensity(self) -> Array | None:
        """Steady-state trade intensity [draw, country, partner], if the model has trade."""
        if type(self.system.model).intensity is Model.intensity:
            return None
        found = self.measure("intensity", intensity_of)
        return found if found.ndim == 3 else None

    def starting_unknowns(self) -> Array:
        """For a single draw: the states if the static block is all the rest, else every unknown.

        A seed's first random numbers go to these, so the choice may never change.
        """
        d = self.derivatives
        if self.units is None:
            return d.states
        lagged = (np.abs(d.equations.last[0]) > _NEGLIGIBLE).any(axis=0)
        lagged |= d.observables(list(self.system.observable_dims)).last[0].any(axis=0)
        leads = np.hstack([d.ahead[0], d.shocks_ahead[0]])
        forward = d.forward[(np.abs(leads) > _NEGLIGIBLE).any(axis=1)]
        states, everything = d.states[lagged], np.arange(self.system.size)
        if len(states) != len(forward) or not len(states):
            return everything
        S = np.delete(np.delete(d.equations.now[0], forward, axis=0), states, axis=1)
        return states if not S.size or np.linalg.cond(S, "fro") < 1e8 else everything

    def free_unknowns(self, draw: int = 0) -> list[str]:
        """The variables whose steady state the equations do not fix."""
        if self.units is None:
            return []
        slopes = self.economies.part(np.array([draw])).slopes(self.steady[[draw]])[0]
        _, sizes, directions = np.linalg.svd(
            slopes * self.scale[draw] / self.units.equations[draw, :, None]
        )
        free = np.abs(directions[sizes < 1e-11]).max(axis=0, initial=0) > 1e-7
        return [name for name, place in self.system.places.items() if free[place].any()]

    def _require_unique_steady_state(self) -> None:
        unguessed = {name for name, v in self.system.variables.items() if isinstance(v, Unguessed)}
        for draw in np.flatnonzero(self.verdicts.sound).tolist() if unguessed else ():
            if free := [name for name in self.free_unknowns(draw) if name in unguessed]:
                detail = (
                    f"the equations do not fix {', '.join(free[:8])}{', ...' * (len(free) > 8)}, "
                    "and the program that would "
                    "cannot be followed; give the intended values under [guess] in the study"
                )
                self.verdicts.record(draw, SolveFailure("no_steady_state", detail))
        self.verdicts.stop_if_none_is_left()
