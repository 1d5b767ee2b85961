"""The steady states and first-order decision rules of a batch of draws."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from solvers.equations.derivatives import Derivatives, OwnDerivatives
from solvers.equations.model_batch import Measure, ModelBatch
from solvers.equations.system import System
from solvers.first_order.decision_rule import DecisionRule
from solvers.interface.arrays import Array
from solvers.interface.errors import SolveFailure, listed
from solvers.interface.model import Model
from solvers.interface.variables import WithoutInitialValue
from solvers.numerics.batch import DrawStatus, select_draws
from solvers.numerics.units import Units
from solvers.steady_state import Candidate, steady_states, undetermined

_NEGLIGIBLE = 1e-13  # of an equation's largest term: rounding in the steady state


def intensity_of(system: System, steady: Array) -> Array | None:
    """One draw's steady-state trade intensity."""
    return system.model.intensity(system.period(steady))


@dataclass(frozen=True)
class FirstOrderSolution:
    """A solved batch. `derivatives` and `rule` are in `units` or, if None, in the model's own."""

    models: ModelBatch
    status: DrawStatus
    steady: Array
    units: Units | None
    derivatives: Derivatives
    rule: DecisionRule

    @classmethod
    def of(cls, models: ModelBatch, status: DrawStatus) -> "FirstOrderSolution":
        """Solve a batch. Failures go to `status`, and one is raised if no draw is left."""
        models.shock_processes.check(models.system, status)
        if not isinstance(models.system.model, OwnDerivatives):
            solved = cls.at(models, status, steady_states(models, status))
            solved._require_unique_steady_state()
            return solved
        steady = models.start()[0]
        derivatives = models.derivatives(steady)
        return cls(models, status, steady, None, derivatives, DecisionRule.of(derivatives, status))

    @classmethod
    def at(
        cls, models: ModelBatch, status: DrawStatus, candidate: Candidate
    ) -> "FirstOrderSolution":
        """Linearise and solve around steady states that are already known."""
        derivatives = candidate.derivatives
        if derivatives.pattern is None:
            observed = list(models.system.observable_dims) if derivatives.columns else []
            derivatives = derivatives.trimmed(observed, status)
        derivatives = derivatives.in_units(candidate.units)
        rule = DecisionRule.of(derivatives, status)
        return cls(models, status, candidate.y, candidate.units, derivatives, rule)

    def single(self, draw: int, system: System | None = None) -> "FirstOrderSolution":
        """One draw, as a batch of one with any `system` of its own; raises its failure, if any."""
        part = slice(draw, draw + 1)
        d = self.derivatives
        if not self.status.ok[draw]:
            raise self.status.failures[draw]
        if len(self.steady) == 1 and system in (None, self.system):
            return self
        return FirstOrderSolution(
            self.models.single_draw(draw, system),
            DrawStatus(1),
            self.steady[part],
            select_draws(self.units, part),
            replace(
                select_draws(replace(d, pools={}), part),
                observables=lambda names: select_draws(d.observables(names), part),
            ),
            select_draws(self.rule, part),
        )

    @property
    def system(self) -> System:
        """The names, shapes and labels that all draws share."""
        return self.models.system

    @property
    def scale(self) -> Array:
        """The size [draw, unknown] against which each unknown's error is measured."""
        return np.ones(self.steady.shape) if self.units is None else self.units.unknowns

    @cached_property
    def shock_sizes(self) -> Array:
        """The standard deviations [draw, component] of the innovations."""
        shocks = list(self.derivatives.columns)
        return self.models.shock_processes.deviations(shocks, len(self.steady))

    def measure(self, name: str, measure: Measure) -> Array:
        """Evaluate a function of the steady state in each draw."""
        return self.models.measure(name, measure, self.steady, self.status)

    @cached_property
    def intensity(self) -> Array | None:
        """Steady-state trade intensity [draw, country, partner], if the model has trade."""
        if type(self.system.model).intensity is Model.intensity:
            return None
        intensity = self.measure("intensity", intensity_of)
        return intensity if intensity.ndim == 3 else None

    def starting_unknowns(self) -> Array:
        """The unknowns whose initial values a sample draws, for a batch of one.

        They are the states if the static block determines all the rest, and else every unknown. A
        seed's first random numbers go to them, so changing this rule would change released samples.
        """
        d = self.derivatives
        if self.units is None:
            return d.states
        lagged = (np.abs(d.equations.last[0]) > _NEGLIGIBLE).any(axis=0)
        lagged |= d.observables(list(self.system.observable_dims)).last[0].any(axis=0)
        leads = np.hstack([d.ahead[0], d.shocks_ahead[0]])
        forward = d.forward[(np.abs(leads) > _NEGLIGIBLE).any(axis=1)]
        states = d.states[lagged]
        everything = np.arange(self.system.size)
        if len(states) != len(forward) or not len(states):
            return everything
        S = np.delete(np.delete(d.equations.now[0], forward, axis=0), states, axis=1)
        return states if not S.size or np.linalg.cond(S, "fro") < 1e8 else everything

    def free_unknowns(self, draw: int = 0) -> list[str]:
        """The variables whose steady state the equations do not fix."""
        if self.units is None:
            return []
        k = np.array([draw])
        (free,) = undetermined(self.models.subset(k), self.steady[k], select_draws(self.units, k))
        return [name for name, place in self.system.places.items() if free[place].any()]

    def _require_unique_steady_state(self) -> None:
        variables = self.system.variables.items()
        without_guess = {name for name, v in variables if isinstance(v, WithoutInitialValue)}
        if not without_guess:
            return
        for draw in np.flatnonzero(self.status.ok).tolist():
            if free := [name for name in self.free_unknowns(draw) if name in without_guess]:
                detail = (
                    f"the equations do not fix {listed(free, 8)}, and the program that would "
                    "cannot be followed; give the intended values under [guess] in the study"
                )
                self.status.record(draw, SolveFailure("no_steady_state", detail))
        self.status.raise_if_all_failed()
