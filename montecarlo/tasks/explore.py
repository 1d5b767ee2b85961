"""One solution to explore from Python, with results as labelled arrays."""

import os
import warnings
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from montecarlo.draws import moments, paths, regimes, samples, steady
from montecarlo.draws import welfare as welfare_stage
from montecarlo.draws.context import BASELINE, Draw, DrawGroup, Stage, StageContext
from montecarlo.draws.methods import solution_method
from montecarlo.planning.caveats import (
    given_end_caveats,
    missing_means,
    stated_caveats,
    steady_state_caveats,
)
from montecarlo.planning.mistakes import check_model, explained
from solvers.equations.constraints import constraints_of
from solvers.equations.model_batch import ModelBatch
from solvers.equations.system import System
from solvers.equations.tracing import traced_alone
from solvers.first_order.solution import FirstOrderSolution
from solvers.interface.arrays import Array
from solvers.interface.errors import InputError, SolveFailure, unknown
from solvers.interface.model import Model
from solvers.interface.parameters import FileParameter
from solvers.interface.static import StaticModel
from solvers.numerics.batch import DrawStatus
from solvers.paths.welfare import utility_dims
from solvers.solution import Solution
from sweeps.catalogue import find_model
from sweeps.parameter_files import read_parameter_file
from sweeps.reading import validate

_METHODS = {1: "first-order", 2: "second-order"}


def solve(model: str | type[Model], /, *, solver: Any = None, **parameters: Any) -> Any:
    """Solve a model once, to explore its steady state, moments, responses and paths.

    Parameters
    ----------
    model : str, path or Model subclass
        A built-in model's name, a Dynare file, ``"file.py:Class"``, or the class itself.
    solver : {"first-order", "second-order"}, optional
        With "second-order", moments, responses and samples are those of the pruned solution, and
        the moments include means and welfare. A model's own parameter of this name comes first.
    **parameters
        Values in place of the model's defaults.

    Returns
    -------
    LabelledSolution
        It has `steady_state`, `roots`, `moments`, `covariance`, `response`, `path` and `simulate`.
        A static model, such as ``caliendo-parro``, gives its results at once, as an xarray.Dataset.

    Raises
    ------
    InputError
        If a parameter is unknown or out of range.
    SolveFailure
        If the model has no steady state, or not exactly one stable solution.

    Warns
    -----
    UserWarning
        For each caveat that a run would note, such as a steady state that is not unique.

    Examples
    --------
    >>> import montecarlo
    >>> solution = montecarlo.solve("ekn", n_countries=3)
    >>> solution.steady_state["K"].dims
    ('country',)
    """
    order = 2 if isinstance(solver, str) and solver == _METHODS[2] else 1
    spec = validate({"model": "", "solver": {"method": _METHODS[order]}})
    kind = find_model(model, None, spec)[0]
    if solver is not None and "solver" in kind.parameters:
        parameters["solver"], order = solver, 1
    elif solver not in (None, *_METHODS.values()):
        raise InputError(unknown("solver", solver, _METHODS.values()))
    if not issubclass(kind, Model | StaticModel):
        raise InputError("solve takes a model; a plain function can simply be called")
    for name, value in parameters.items():
        parameter = kind.parameters.get(name)
        if isinstance(parameter, FileParameter) and isinstance(value, str | os.PathLike):
            parameters[name] = read_parameter_file(parameter, os.fspath(value))
    with explained(kind):
        instance = kind(**parameters)
        if isinstance(instance, StaticModel):
            return _static_results(instance)
        check_model(instance)
        solution = LabelledSolution(instance, order)
        for caveat in solution._caveats():
            warnings.warn(caveat, stacklevel=2)
        return solution


@np.errstate(all="ignore")
def _static_results(model: StaticModel) -> xr.Dataset:
    arrays, failures = model.solve([model])
    if failures:
        raise failures[0]
    for caveat in model.caveats:
        warnings.warn(caveat, stacklevel=4)
    variables = {
        name: (result.dims, arrays[name][0], {"long_name": result.meaning, "units": result.units})
        for name, result in model.results.items()
    }
    return xr.Dataset(variables, {dim: list(labels) for dim, labels in model.axes().items()})


class LabelledSolution:
    """A model's steady state and its solution, with results labelled as in a store."""

    def __init__(self, model: Model, order: int = 1) -> None:
        self.model = model
        self._order = order
        self._system = System(model)
        if not any(scenario.ends for scenario in model.scenarios().values()):
            self._solved  # noqa: B018  (a failure shows at once)

    @cached_property
    def _solved(self) -> Solution:
        if self._order == 1:
            return Solution(self.model)
        with np.errstate(all="ignore"):
            return Solution(FirstOrderSolution.of(self._traced, DrawStatus(1)))

    @cached_property
    def _traced(self) -> ModelBatch:
        return traced_alone(self.model, "a second-order solution" if self._order > 1 else "")

    @np.errstate(all="ignore")
    def _caveats(self) -> list[str]:
        caveats = [each for each in stated_caveats(self.model) if isinstance(each, str)]
        with suppress(SolveFailure):  # a path between given ends needs no steady state
            caveats += steady_state_caveats(self._solved.linearised)
        with suppress(SolveFailure):
            caveats += given_end_caveats(self.model)
        return caveats

    def __repr__(self) -> str:
        size = f"{self._system.size} unknowns, {len(self.model.countries)} countries"
        return f"<Solution of {type(self.model).__name__}: {size}>"

    @property
    def roots(self) -> Array:
        """The moduli of the stable roots, largest first."""
        return self._solved.roots

    @property
    def steady_state(self) -> xr.Dataset:
        """The steady state's levels and trade intensity, and the model's own statistics."""
        system = self._solved.system
        levels = self.model.steady_levels()
        if levels is None:
            observed = self._solved.steady_observables()
            levels = {name: (system.observable_dims[name], v) for name, v in observed.items()}
        coords = {dim: list(system.labels[dim]) for dims, _ in levels.values() for dim in dims}
        statistics = self._run(steady)
        return xr.Dataset(dict(levels), coords).merge(statistics, join="exact", compat="override")

    def moments(self, filter: str = "baxter-king", **settings: Any) -> xr.Dataset:
        """Compute the population moments, without simulation.

        Parameters
        ----------
        filter : {"baxter-king", "bandpass", "hp", "one-sided-hp", "difference", "none"}
        **settings
            `low` and `high` (6, 32) for a band, `lags` (12) for Baxter-King, `smoothing` (1600).
            ``decompose=True`` adds variance shares, and ``cross=[["NX", "Y"]]`` correlations at up
            to `max_lag` (8) leads and lags.

        Returns
        -------
        xarray.Dataset
            `sd_V`, `autocorr_V` and `corr_V` for each observable V, as fractions, not per cent.
            At second order also the levels `expected_V` and `conditional_V`, and any welfare.

        Examples
        --------
        >>> import montecarlo
        >>> moments = montecarlo.solve("ekn").moments("hp", smoothing=6.25)
        >>> round(moments["sd_GDP"].sel(country="c0").item(), 4)
        0.0044
        """
        results = self._run(moments, moments={"filter": filter, **settings})
        if self._order > 1:
            results.update(self._run(welfare_stage))
            for caveat in missing_means({str(k): x.values for k, x in results.items()}):
                warnings.warn(caveat, stacklevel=2)
        return results

    @np.errstate(all="ignore")
    def covariance(self, filter: str = "baxter-king", **settings: float) -> xr.DataArray:
        """Compute the covariance matrix of all observables, without simulation.

        Parameters
        ----------
        filter, **settings
            The filter and its settings, as for `moments`.

        Returns
        -------
        xarray.DataArray
            Along `series` and `other`, whose labels join an observable and a country.

        Examples
        --------
        >>> import montecarlo
        >>> covariance = montecarlo.solve("ekn").covariance("hp", smoothing=6.25)
        >>> round(covariance.sel(series="GDP:c0", other="GDP:c0").item() ** 0.5, 4)
        0.0044
        """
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
        view = solution_method(draw.spec).view(self._solved.linearised, names)
        values = view.covariances(draw.spec.moments.build_filter()).by_lag[0][0]
        return xr.DataArray(values, {"series": labels, "other": labels}, name="covariance")

    def response(
        self, shock: str, size: float | None = None, *, periods: int = 40, **where: Any
    ) -> xr.Dataset:
        """Compute the impulse responses to a shock in period 0.

        At second order a response is the mean effect of the shock over the ergodic distribution.

        Parameters
        ----------
        shock : str
        size : float, optional
            The innovation; by default, one standard deviation.
        periods : int
        **where
            Which components are hit, such as ``country="USA"``; by default, all.

        Returns
        -------
        xarray.Dataset
            Each observable's deviation from the steady state, by country and period.

        Examples
        --------
        >>> import montecarlo
        >>> montecarlo.solve("ekn").response("T", country="c0", periods=20)["GDP"].shape
        (2, 20)
        """
        entry = {"periods": periods, "shocks": [{"name": shock, "size": size, **where}]}
        draw = self._draw(responses={shock: entry})
        paths.check_scenarios(draw, draw.scenarios(draw.spec.responses))
        with np.errstate(all="ignore"):
            responses = paths.impulse_response(self._group(draw), draw.spec.responses[shock])
        return self._over_time({name: x[0].T for name, x in responses.items()}, deviations=True)

    def path(
        self,
        shocks: Sequence[Mapping[str, Any]] = (),
        *,
        initial: Mapping[str, Any] | None = None,
        periods: int = 60,
        welfare: bool = False,
    ) -> xr.Dataset:
        """Solve the nonlinear model under perfect foresight. All shocks become known in period 0.

        Without `shocks` or `initial`, it solves the model's own experiment, if it has one.

        Parameters
        ----------
        shocks : list of dict
            Each has `name`, and perhaps `size` (one s.d.), `start` (0), `permanent` and `country`.
        initial : dict, optional
            States as multiples of their steady state, such as ``{"K": {"JPN": 0.8}}``.
        periods : int
            How many to return. The solver chooses its own, longer horizon.
        welfare : bool
            Whether to add the consumption-equivalent gain.

        Returns
        -------
        xarray.Dataset
            Each observable by country and period, in the units that its `units` attribute names.

        Examples
        --------
        >>> import montecarlo
        >>> boom = [{"name": "T", "country": "c0", "size": 0.1}]
        >>> montecarlo.solve("ekn").path(boom, periods=20)["K"].dims
        ('country', 'period')
        """
        entry = {
            "periods": periods,
            "shocks": [dict(s) for s in shocks],
            "initial": dict(initial or {}),
        }
        if welfare and constraints_of(self.model):
            raise InputError("OccBin's paths are piecewise linear, and give no welfare")
        own = not (shocks or initial) and self.model.scenarios()
        draw = self._draw(paths={} if own else {"path": entry})
        group = DrawGroup(draw.spec, self._traced, {}, np.array([BASELINE]))
        regimes.path_fields(draw)  # which refuses what OccBin does not solve
        name, path = next(paths.solve_paths(group))
        if isinstance(path, regimes.PiecewisePath):
            binding = {key: ("period", values) for key, values in path.binding.items()}
            results = self._over_time(path.values, deviations=False).assign(binding)
            return results.assign_attrs(horizon=path.horizon, method=path.method)
        statistics = steady.path_statistics(draw, name, path)
        results = self._over_time(path.values, deviations=False).assign(statistics)
        if welfare:
            results["welfare"] = utility_dims(self._system), path.welfare, {"units": "fraction"}
        results.attrs.update(horizon=path.horizon, method=path.method, residual=path.residual)
        return results

    def simulate(self, periods: int = 148, replications: int = 1, *, seed: int = 1) -> xr.Dataset:
        """Simulate the solution, starting from its stationary distribution.

        Parameters
        ----------
        periods, replications : int
            The length of each sample, and their number.
        seed : int
            The same seed gives the same innovations, also at other parameter values.

        Returns
        -------
        xarray.Dataset
            Each observable's unfiltered deviation from the steady state.

        Examples
        --------
        >>> import montecarlo
        >>> dict(montecarlo.solve("ekn").simulate(100, 5)["GDP"].sizes)
        {'replication': 5, 'country': 2, 'time': 100}
        """
        settings = {"periods": periods, "replications": replications, "keep": "series"}
        shortest = {"filter": "difference"}  # it loses one period, and suits any unit root
        results = self._run(samples, simulation=settings, moments=shortest, seed=seed)
        names = {
            name: str(name).removeprefix("series_")
            for name in results
            if str(name).startswith("series_")
        }
        return results[list(names)].rename(names).sel(time=slice(0, None))

    def _draw(self, **tables: Any) -> Draw:
        everything = [*self._system.observable_dims, *self._system.path_series_dims]
        tables["solver"] = {"method": _METHODS[self._order]}
        spec = validate({"model": "", "observables": everything or None, **tables})
        return Draw(spec, self._system, {}, BASELINE, lambda: self._solved.linearised)

    def _group(self, draw: Draw) -> DrawGroup:
        group = DrawGroup(draw.spec, self._solved.linearised.models, {}, np.array([BASELINE]))
        group.solved = replace(self._solved.linearised, status=group.status)
        return group

    @np.errstate(all="ignore")
    def _run(self, stage: Stage, **tables: Any) -> xr.Dataset:
        draw = self._draw(**tables)
        layout = stage.layout(draw)
        arrays = stage.compute(self._group(draw))
        layout.axes["country"] = layout.axes["partner"] = draw.countries
        variables = {
            name: (
                f.dims,
                np.reshape(arrays[name], layout.shape(name)),
                {"long_name": f.long_name, "units": f.units},
            )
            for name, f in layout.fields.items()
        }
        coords = {dim: layout.axes[dim] for f in layout.fields.values() for dim in f.dims}
        return xr.Dataset(variables, coords)

    def _over_time(self, series: Mapping[str, Array], *, deviations: bool) -> xr.Dataset:
        results = xr.Dataset()
        for name, values in series.items():
            legend = self._system.legend(name)
            coords: dict[str, Any] = {"period": np.arange(len(values))}
            coords |= {"country": list(self.model.countries)} if values.ndim > 1 else {}
            units = legend.deviation_units if deviations else legend.path_units
            attrs = {"long_name": legend.meaning, "units": units}
            results[name] = xr.DataArray(values, coords, attrs=attrs).T
        return results
