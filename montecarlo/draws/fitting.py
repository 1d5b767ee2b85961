"""Fitting parameters to target statistics: the least-squares problem, and a fit in every draw."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np
import xarray as xr

from montecarlo.analysis.expressions import quantity
from montecarlo.draws.stages import SolvedDraws, layout_as_given, solve_as_given
from montecarlo.store.description import Description, ModelInfo
from montecarlo.store.layout import MISSED, Field, Layout
from montecarlo.store.results import Outcome
from solvers.interface.arrays import Array
from solvers.interface.errors import InputError, SolveFailure
from solvers.numerics.newton import least_squares
from sweeps.draws import row
from sweeps.reading import at
from sweeps.schema.study_file import Fit
from sweeps.study import Study

_PATH_PREFIXES = ("path_", "long_run_", "linear_", "gap_", "irf_", "horizon", "welfare")
_SAMPLE_PREFIXES = ("sample_", "replicated_", "series_")

Case = str | None  # None is the study outside any case


class FitProblem:
    """Minimise the sum of ((statistic - target) / tolerance)**2 over the `free` parameters.

    There is one such problem for each draw in `numbers`. Its unknowns x are the free parameters,
    scaled from their bounds to the unit cube. Its `targets` may span several cases, and `columns`
    has the draws' other values in each case.
    """

    def __init__(
        self,
        study: Study,
        fit: Fit,
        free: Sequence[str],
        targets: Mapping[Case, Mapping[str, float]],
        columns: Mapping[Case, Mapping[str, Array]],
        numbers: Array,
    ) -> None:
        self._study = study
        self._fit = fit
        self._targets = targets
        self._columns = columns
        self._numbers = numbers
        self.free = free
        self.low = np.array([fit.parameters[name].low for name in free])
        self.high = np.array([fit.parameters[name].high for name in free])
        flat = [(case, name) for case in targets for name in targets[case]]
        self.labels = [f"{name} ({case})" if case else name for case, name in flat]
        self.targets = np.array([targets[case][name] for case, name in flat])
        self.tolerances = np.array([fit.targets[k].unit(targets[case][k]) for case, k in flat])

    def to_cube(self, values: Mapping[str, float]) -> Array:
        """The point x that has these parameter values."""
        return (np.array([values[name] for name in self.free]) - self.low) / (self.high - self.low)

    def from_cube(self, x: Array) -> dict[str, Array]:
        """The free parameters' values at the points x [draw, parameter]."""
        values = np.clip(self.low + x * (self.high - self.low), self.low, self.high)
        return dict(zip(self.free, values.T, strict=True))

    def residuals(self, draws: Array, x: Array) -> Array:
        """How far [draw, target] each target is missed, in tolerances; NaN if the draw fails."""
        fitted = self.from_cube(x)
        by_case = []
        for case, targets in self._targets.items():
            values = {name: column[draws] for name, column in self._columns[case].items()}
            values |= {name: fitted[name] for name in self._fit.free_in(case)}
            by_case.append(_statistics(self._study, [*targets], values, self._numbers[draws]))
        return (np.hstack(by_case) - self.targets) / self.tolerances


def _statistics(
    study: Study, expressions: Sequence[str], columns: Mapping[str, Array], numbers: Array
) -> Array:
    """Solve the draws and evaluate the expressions [draw, expression]; NaN where a draw fails."""
    names = {name for text in expressions for name in (text, *re.findall(r"\w+", text))}
    names |= {name.replace("path_", "long_run_", 1) for name in names}
    study = study.without(*_unused_tables(study, names))
    statistics = np.full((len(numbers), len(expressions)), np.nan)
    for draws, outcome in solve_as_given(study, columns, numbers):
        if outcome.status == "ok":
            values = {name: column[draws] for name, column in columns.items()}
            store = _as_store(study, outcome, values, int(numbers[draws[0]]), names)
            with at("fit.targets"):
                statistics[draws] = np.transpose([quantity(store, e).values for e in expressions])
    return statistics


def _unused_tables(study: Study, names: set[str]) -> Iterator[str]:
    """The costly parts of the study whose results are not among `names`."""
    statistics = getattr(study.model, "statistics", None)
    if statistics is None:
        return  # a plain function
    of_paths = {name for name, statistic in statistics.items() if statistic.scenario}
    if not any(name.startswith(_PATH_PREFIXES) or name in of_paths for name in names):
        yield from ("paths", "responses")
    if not any(name.startswith(_SAMPLE_PREFIXES) for name in names):
        yield "simulation"


def _as_store(
    study: Study, outcome: Outcome, values: Mapping[str, Array], number: int, names: set[str]
) -> xr.Dataset:
    """Solved draws as a store in memory, with the arrays and parameters among `names`."""
    first = row(values, 0)
    count = len(next(iter(outcome.arrays.values())))
    layout = Layout(dict(outcome.fields), {dim: [*labels] for dim, labels in outcome.axes.items()})
    layout = layout if outcome.fields else layout_as_given(study, first, number)
    # If none matches, keeping all lets the error for a misspelt target suggest the right one.
    kept = layout.fields.keys() & names or layout.fields.keys()
    arrays = {
        name: (("draw", *field.dims), outcome.arrays[name].reshape(count, *layout.shape(name)))
        for name, field in layout.fields.items()
        if name in kept and name in outcome.arrays
    }
    arrays |= {name: (("draw",), column) for name, column in values.items()}
    fixed = names & study.parameters.keys() - values.keys()
    known = study.spec.parameters | (study.values_of(study.build(first)) if fixed else {})
    description = Description(
        name=study.name,
        study=study.spec,
        parameters={name: known[name] for name in fixed},
        factors={},
        model=ModelInfo(core=layout.core),
        inputs={},
        folder=None,
        versions={},
    )
    labels = {dim: layout.axes[dim] for dims, _ in arrays.values() for dim in dims[1:]}
    arrays["status"] = ("draw",), np.ones(count)
    return xr.Dataset(arrays, labels, description.to_attrs())


def fitted_fields(study: Study, fit: Fit) -> dict[str, Field]:
    """The arrays in which each draw's refitted values are stored."""
    return {k: Field((), f"Refitted {study.parameters[k].meaning or k}") for k in fit.parameters}


def solve_refitted(
    study: Study, fit: Fit, columns: Mapping[str, Array], numbers: Array
) -> Iterator[SolvedDraws]:
    """Fit each draw, then solve it. A fit starts from its case's values, never another draw's."""
    cases = np.array([study.spec.case_of(number) for number in numbers.tolist()], dtype=object)
    for case in dict.fromkeys(cases):
        k = np.flatnonzero(cases == case)
        values = {name: column[k] for name, column in columns.items()}
        for draws, outcome in _solve_case(study, fit, case, values, numbers[k]):
            yield k[draws], outcome


def _solve_case(
    study: Study, fit: Fit, case: Case, columns: Mapping[str, Array], numbers: Array
) -> Iterator[SolvedDraws]:
    free = [*fit.free_in(case)]
    targets = fit.targets_in(case)
    start = _starting_values(study, fit, case)
    fitted = {name: np.full(len(numbers), value) for name, value in start.items()}
    residuals = np.zeros((len(numbers), 1))
    if free and targets:
        problem = FitProblem(study, fit, free, {case: targets}, {case: columns}, numbers)
        x = np.nan_to_num(np.clip(problem.to_cube(start), 0, 1), nan=0.5)
        x, residuals = _minimise(problem, np.tile(x, (len(numbers), 1)))
        fitted |= problem.from_cube(x)
        columns = {**columns, **problem.from_cube(x)}
    for draws, outcome in solve_as_given(study, columns, numbers):
        if outcome.status != "ok":
            yield draws, outcome
            continue
        met = (np.abs(residuals[draws]) <= 1).all(axis=1)
        for draw in draws[~met]:
            yield np.array([draw]), Outcome(MISSED, detail=_worst_miss([*targets], residuals[draw]))
        if met.any():
            arrays = {name: array[met] for name, array in outcome.arrays.items()}
            arrays |= {name: values[draws[met]] for name, values in fitted.items()}
            fields = {**outcome.fields, **fitted_fields(study, fit)} if outcome.fields else {}
            yield draws[met], replace(outcome, arrays=arrays, fields=fields)


def _minimise(problem: FitProblem, start: Array) -> tuple[Array, Array]:
    """Search from `start` and, where that misses a target, again from the middle of the bounds."""
    x, r = least_squares(problem.residuals, start)
    missed = np.flatnonzero(~(np.abs(r) <= 1).all(axis=1))
    if missed.size:
        middle = np.full(x[missed].shape, 0.5)
        new_x, new_r = least_squares(lambda k, x: problem.residuals(missed[k], x), middle)
        new_cost, cost = np.nan_to_num([np.vecdot(v, v) for v in (new_r, r[missed])], nan=np.inf)
        better = new_cost < cost
        x[missed[better]], r[missed[better]] = new_x[better], new_r[better]
    return x, r


def _starting_values(study: Study, fit: Fit, case: Case) -> dict[str, float]:
    """The fitted parameters' values in the case; NaN for one that has none."""
    try:
        values = study.values_of(study.build(study.spec.cases[case] if case else {}))
    except (InputError, SolveFailure):  # the model needs a factor's value
        values = {}
    values = study.spec.parameters | {k: v for k, v in values.items() if v is not None}
    return {name: float(values.get(name, np.nan)) for name in fit.parameters}


def _worst_miss(targets: Sequence[str], residuals: Array) -> str:
    k = int(np.nan_to_num(np.abs(residuals), nan=np.inf).argmax())
    size = abs(residuals[k])
    how = "is undefined" if np.isnan(size) else f"is missed by {size:.3g} tolerances"
    return f"at the best values within the bounds, {targets[k]} {how}"
