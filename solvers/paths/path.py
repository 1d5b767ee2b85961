"""One draw's nonlinear path, as a model's statistics see it."""

from collections.abc import Mapping
from functools import cached_property

import numpy as np

from solvers.equations.dated import shocks_of_draw
from solvers.interface.arrays import Array
from solvers.interface.errors import unknown
from solvers.interface.scenario import Scenario
from solvers.interface.variables import Period
from solvers.paths.batch import Paths
from solvers.paths.nonlinear import METHODS


class Series(dict[str, Array]):
    """Arrays by name, which can be read as attributes too."""

    def __getattr__(self, name: str) -> Array:
        if name not in self:
            raise AttributeError(unknown("observable", name, self))
        return self[name]


class Path:
    """The path at one `position` among some that are solved.

    Attributes
    ----------
    levels
        Each observable's level [period, ...], by attribute or by name.
    values
        The same as the model's legend reports it: by default, in log deviations from `initial`.
    initial, final
        The observables' levels in the initial steady state, and where they end; NaN if nowhere.
    periods
        The variables and shocks in the kept periods.
    """

    def __init__(self, paths: Paths, position: int, scenario: Scenario) -> None:
        self._paths = paths
        self._position = position
        self._draw = int(paths.draws[position])
        self.scenario = scenario
        self.horizon = paths.solved.problem.horizon
        self.method = METHODS[paths.solved.method[position]]
        errors = paths.horizon_error
        self.horizon_error = None if errors is None else float(errors[position])
        self.initial = self._own(paths.initial)
        self.levels = self._own(paths.levels)
        self.values = self._own(paths.values)

    def _own(self, series: Mapping[str, Array]) -> Series:
        self._raise_any_failure()
        return Series({name: values[self._position].T for name, values in series.items()})

    def _raise_any_failure(self) -> None:
        if failure := self._paths.batch.status.failures.get(self._draw):
            raise failure

    @cached_property
    def periods(self) -> Period:
        system = self._paths.batch.system_of(self._draw)
        shocks = shocks_of_draw(self._paths.shocks, system.shapes, self._position, slice(None))
        return system.period(self._paths.unknowns[self._position].T, shocks)

    @cached_property
    @np.errstate(all="ignore")
    def final(self) -> Series:
        return self._own(self._paths.final)

    @cached_property
    @np.errstate(all="ignore")
    def long_run(self) -> dict[str, Array]:
        """The final steady state, reported like `values`."""
        return self._own(self._paths.long_run)

    @cached_property
    @np.errstate(all="ignore")
    def linear(self) -> dict[str, Array]:
        """The log-linear counterpart of `values`, without the model's `path_series`."""
        return self._own(self._paths.linear)

    @cached_property
    @np.errstate(all="ignore")
    def welfare(self) -> Array:
        """The consumption-equivalent gain over staying in the initial steady state."""
        return self._own({"welfare": self._paths.welfare})["welfare"]

    @cached_property
    @np.errstate(all="ignore")
    def residual(self) -> float:
        """The largest residual of any equation in any period."""
        return float(self._paths.residual[self._position])
