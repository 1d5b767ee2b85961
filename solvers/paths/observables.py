"""The observables along the paths of a batch of draws: arrays [draw, (country), period]."""

from collections.abc import Callable, Mapping

import numpy as np

from solvers.equations.dated import Shocks, shocks_of_draw
from solvers.equations.model_batch import ModelBatch
from solvers.equations.system import System, stack_rows
from solvers.interface.arrays import Array
from solvers.interface.model import Model
from solvers.interface.shocks import Shape
from solvers.interface.variables import Exogenous


def _observables(
    system: System, last: Array, now: Array, ahead: Array, shocks: Exogenous, _: Exogenous
) -> Array:
    levels = system.observe(last, now, shocks)
    return stack_rows(levels, len(now)).T if levels else now[:, :0]


def overrides(model: Model, method: str) -> bool:
    """Whether a model has its own version of one of `Model`'s methods."""
    return getattr(type(model), method) is not getattr(Model, method)


class Observer:
    """Evaluates the observables of equations that read `steady` as their steady state."""

    def __init__(
        self,
        models: ModelBatch,
        shocks: Mapping[str, Shape],
        steady: Array,
        system_of: Callable[[int], System],
    ) -> None:
        self._function = models.dated(_observables, shocks, steady)
        self._system = models.system
        self._system_of = system_of

    def along(self, draws: Array, levels: Array, shocks: Shocks) -> dict[str, Array]:
        """The observables' levels in all but the first and the last period of `levels`."""
        rows = self._function.subset(draws)(levels, shocks)
        series, first = {}, 0
        for name, dims in self._system.observable_dims.items():
            size = len(self._system.model.countries) if dims else 1
            series[name] = rows[:, first : first + size] if dims else rows[:, first]
            first += size
        return series

    def at_rest(self, draws: Array, y: Array, shocks: Shocks) -> dict[str, Array]:
        """Every series' level [draw, (country)] when the unknowns and the shocks stay put."""
        levels = np.repeat(y[..., None], 3, axis=-1)
        series = self.along(draws, levels, shocks) | self.path_series(
            draws, levels[..., 1:], shocks
        )
        return {name: level[..., 0] for name, level in series.items()}

    def path_series(self, draws: Array, levels: Array, shocks: Shocks) -> dict[str, Array]:
        """The model's series that depend on a path's whole history, draw by draw."""
        if not overrides(self._system.model, "path_series"):
            return {}
        each = []
        for k, draw in enumerate(draws.tolist()):
            system = self._system_of(draw)
            own = shocks_of_draw(shocks, system.shapes, k, slice(None))
            each.append(system.model.path_series(system.period(levels[k].T, own)))
        return {name: np.array([series[name].T for series in each]) for name in each[0]}


def reported(
    system: System, levels: Mapping[str, Array], initial: Mapping[str, Array]
) -> dict[str, Array]:
    """Levels [..., period] as the model's legend reports them."""
    series = {}
    for name, level in levels.items():
        legend, start = system.legend(name), initial[name][..., None]
        if legend.levels:
            series[name] = level
        else:
            series[name] = np.log(level / start) if legend.log else level - start
    return series
