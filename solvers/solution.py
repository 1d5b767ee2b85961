"""One model at one set of parameters, solved as far as is asked for."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from solvers.equations.model_batch import LoopedBatch
from solvers.equations.system import System
from solvers.first_order.solution import FirstOrderSolution
from solvers.interface.arrays import Array
from solvers.interface.model import Model
from solvers.interface.scenario import Scenario
from solvers.moments.observed import ObservedMoments
from solvers.numerics.batch import DrawStatus
from solvers.paths.batch import PathBatch
from solvers.paths.ends import ExpansionPoint
from solvers.paths.path import Path
from solvers.paths.scenarios import ScenarioArrays


class Solution:
    """A model's steady state and first-order rule, from which `GlobalSolution` starts.

    For labelled moments, responses and paths, use `montecarlo.solve`.

    Parameters
    ----------
    model : Model
        An instance, such as ``montecarlo.solve("ekn").model``.

    Raises
    ------
    SolveFailure
        If the model has no steady state, or not exactly one stable solution.

    Examples
    --------
    >>> import montecarlo
    >>> from solvers.solution import Solution
    >>> solution = Solution(montecarlo.solve("ekn", n_countries=1).model)
    >>> bool(solution.roots[0] < 1)
    True
    """

    @np.errstate(all="ignore")  # whatever is not finite is caught by a check
    def __init__(self, model: Model | FirstOrderSolution) -> None:
        if isinstance(model, Model):
            model = FirstOrderSolution.of(LoopedBatch.one(System(model)), DrawStatus(1))
        self.linearised = model
        self.system = model.system
        self.model = model.system.model
        self.steady = model.steady[0]

    @property
    def intensity(self) -> Array | None:
        """Steady-state trade intensity [country, partner], if the model has trade."""
        return None if (found := self.linearised.intensity) is None else found[0]

    @property
    def roots(self) -> Array:
        """The moduli of the rule's roots, largest first."""
        moduli = np.sort(np.abs(np.linalg.eigvals(self.linearised.rule.quadratic.X[0])))[::-1]
        count = len(self.linearised.starting_unknowns())
        return np.append(moduli, np.zeros(self.system.size))[:count]

    def steady_observables(self) -> dict[str, Array]:
        """The observables' levels in the steady state."""
        levels = self.system.observe(self.steady[None], self.steady[None], {})
        return {name: level[0] for name, level in levels.items()}

    def view(
        self, observables: Sequence[str] | None = None, countries: Sequence[str] | None = None
    ) -> ObservedMoments:
        """Moments, as a batch of one, and samples of some observables (by default all)."""
        return ObservedMoments(self.linearised, observables, countries)

    @np.errstate(all="ignore")
    def path(self, scenario: Scenario, horizon: int | None = None) -> Path:
        """The nonlinear perfect-foresight path."""
        return Path(next(self._batch(scenario).solve(horizon)), 0, scenario)

    @np.errstate(all="ignore")
    def response(self, scenario: Scenario) -> dict[str, Array]:
        """The observables' first-order deviations from the steady state, [period, ...]."""
        series = self._batch(scenario).first_order(np.arange(1))
        return {name: values[0].T for name, values in series.items()}

    def _batch(self, scenario: Scenario) -> PathBatch:
        arrays = ScenarioArrays.stack([ScenarioArrays.of(self.system, scenario)])
        status = DrawStatus(1)  # one path's failure must not stay with the solution
        origin = ExpansionPoint(replace(self.linearised, status=status))
        return PathBatch(self.linearised.models, arrays, status, origin)
