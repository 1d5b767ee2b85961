"""One solution to explore from Python, with results as labelled arrays."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from montecarlo.draws import moments, paths, samples, steady
from montecarlo.draws.context import BASELINE, Draw, Group, Stage, StageContext
from montecarlo.planning.mistakes import check_model, explained
from solvers.equations.system import System
from solvers.interface.arrays import Array
from solvers.interface.errors import InputError
from solvers.interface.model import Model
from solvers.interface.parameters import FileParameter
from solvers.paths.welfare import Utility
from solvers.solution import Solution as Solved
from sweeps.catalogue import find_model
from sweeps.files import read_for
from sweeps.reading import validate


def solve(model: str | type[Model], /, **parameters: Any) -> "Solution":
    """Solve a model, given by name or as a class, at these parameters and its defaults.

    Raises `InputError` for a bad parameter, and `SolveFailure` without one stable solution.
    """
    kind = find_model(model)[0]
    if not issubclass(kind, Model):
        raise InputError("solve takes a model; a plain function can simply be called")
    for name, value in parameters.items():
        parameter = kind.parameters.get(name)
        if isinstance(parameter, FileParameter) and isinstance(value, str | os.PathLike):
            parameters[name] = read_for(parameter, os.fspath(value))
    with explained(kind):
        instance = kind(**parameters)
        check_model(instance)
        return Solution(instance)


class Solution:
    """A model's steady state and first-order rule. Arguments are those of a study file."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self._system = System(model)
        if not any(scenario.ends for scenario in model.scenarios().values()):
            self._solved  # noqa: B018  (a failure shows at once)

    @cached_property
    def _solved(self) -> Solved:
        return Solved(self.model)

    def __repr__(self) -> str:
        size = f"{self._system.size} unknowns, {len(self.model.countries)} countries"
        return f"<Solution of {type(self.model).__name__}: {size}>"

    @property
    def roots(self) -> Array:
        """The moduli of the stable roots, largest first."""
        return self._solved.roots

    @property
    def steady_state(self) -> xr.Dataset:
        """Levels, trade intensity, and the model's own statistics."""
        system, levels = self._solved.system, self.model.steady_levels()
        if levels is None:
            observed = self._solved.steady_observables()
            levels = {name: (system.observable_dims[name], v) for name, v in observed.items()}
        coords = {dim: list(system.labels[dim]) for dims, _ in levels.values() for dim in dims}
        return xr.Dataset(dict(levels), coords).merge(
            self._run(steady), join="exact", compat="override"
        )

    def moments(self, filter: str = "baxter-king", **settings: Any) -> xr.Dataset:
        """Exact moments and the trade-comovement regression, named as in a store."""
        return self._run(moments, moments={"filter": filter, **settings})

    @np.errstate(all="ignore")
    def covariance(self, filter: str = "baxter-king", **settings: float) -> xr.DataArray:
        """The exact covariance of all observables, labelled like "Y:USA"."""
        draw = self._draw(moments={"filter": filter, **settings})
        if not draw.stochastic:
            raise InputError("the model has no random shocks")
        dims = draw.system.observable_dims
        names = StageContext(validate({"model": ""}), self._system).selected(dims)
        labels = [
            f"{name}:{country}" if dims[name] else name
            for name in names
            for country in (draw.countries if dims[name] else [""])
        ]
        values = self._solved.view(names).covariances(draw.spec.moments.build_filter()).by_lag[0][0]
        return xr.DataArray(values, {"series": labels, "other": labels}, name="covariance")

    def response(
        self, shock: str, size: float | None = None, *, periods: int = 40, **where: Any
    ) -> xr.Dataset:
        """First-order responses to a shock, by default of one standard deviation."""
        entry = {"periods": periods, "shocks": [{"name": shock, "size": size, **where}]}
        draw = self._draw(responses={shock: entry})
        (scenario,) = draw.scenarios(draw.spec.responses).values()
        return self._over_time(self._solved.response(scenario), deviations=True)

    def path(
        self,
        shocks: Sequence[Mapping[str, Any]] = (),
        *,
        initial: Mapping[str, Any] | None = None,
        periods: int = 60,
        welfare: bool = False,
    ) -> xr.Dataset:
        """A nonlinear perfect-foresight path; with no experiment given, the model's own."""
        entry = {
            "periods": periods,
            "shocks": [dict(s) for s in shocks],
            "initial": dict(initial or {}),
        }
        own = not (shocks or initial) and self.model.scenarios()
        scenarios = paths.path_scenarios(self._draw(paths={} if own else {"path": entry}))
        name, scenario = next(iter(scenarios.items()))
        path = paths.solve_path(self._draw(), name, scenario)
        statistics = steady.path_statistics(self._draw(), name, path)
        results = self._over_time(path.values, deviations=False).assign(statistics)
        if welfare:
            results["welfare"] = Utility(self._system).dims, path.welfare, {"units": "fraction"}
        return results.assign_attrs(
            horizon=path.horizon, method=path.method, residual=path.residual
        )

    def simulate(self, periods: int = 148, replications: int = 1, *, seed: int = 1) -> xr.Dataset:
        """Unfiltered samples, started from the stationary distribution."""
        settings = {"periods": periods, "replications": replications, "keep": "series"}
        results = self._run(
            samples, simulation=settings, moments={"filter": "difference"}, seed=seed
        )
        names = {
            name: str(name).removeprefix("series_")
            for name in results
            if str(name).startswith("series_")
        }
        return results[list(names)].rename(names).sel(time=slice(0, None))

    def _draw(self, **tables: Any) -> Draw:
        everything = [*self._system.observable_dims, *self._system.path_series_dims]
        spec = validate({"model": "", "observables": everything or None, **tables})
        return Draw(spec, self._system, {}, BASELINE, lambda: self._solved.linearised)

    @np.errstate(all="ignore")
    def _run(self, stage: Stage, **tables: Any) -> xr.Dataset:
        draw = self._draw(**tables)
        group = Group(draw.spec, self._solved.linearised.models, {}, np.array([BASELINE]))
        group.solved = replace(self._solved.linearised, status=group.status)
        layout, arrays = stage.layout(draw), stage.compute(group)
        layout.axes["country"] = layout.axes["partner"] = draw.countries
        variables = {
            name: (
                f.dims,
                np.reshape(arrays[name], layout.shape(name)),
                {"long_name": f.long_name, "units": f.units},
            )
            for name, f in layout.fields.items()
        }
        return xr.Dataset(
            variables, {d: layout.axes[d] for f in layout.fields.values() for d in f.dims}
        )

    def _over_time(self, series: Mapping[str, Array], *, deviations: bool) -> xr.Dataset:
        results = xr.Dataset()
        for name, values in series.items():
            legend = self._system.legend(name)
            coords: dict[str, Any] = {"period": np.arange(len(values))}
            coords |= {"country": list(self.model.countries)} if values.ndim > 1 else {}
            units = legend.deviation_units if deviations else legend.path_units
            results[name] = xr.DataArray(
                values, coords, attrs={"long_name": legend.meaning, "units": units}
            ).T
        return results
