"""The stage that stores welfare to second order, and its comparison with a reference case."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from montecarlo.draws.context import Draw, DrawGroup, StageContext
from montecarlo.store.layout import Field, Layout
from montecarlo.store.results import Outcome
from solvers.interface.arrays import Array
from solvers.interface.errors import InputError, unknown
from solvers.interface.parameters import value_of
from solvers.numerics import roots
from solvers.numerics.batch import finite
from solvers.paths.welfare import SCALE, has_utility, utility_dims
from solvers.second_order.observed import PrunedMoments
from solvers.second_order.welfare import lifetime_utility
from sweeps.draws import column
from sweeps.reading import at
from sweeps.schema.study_file import StudyFile

Solved = tuple[Array, Outcome]  # some draws' positions, and their outcome
Solve = Callable[[Mapping[str, Array], Array], Iterable[Solved]]  # this stage, at other values

_KINDS = {"conditional_welfare": "Conditional welfare", "expected_welfare": "Unconditional welfare"}
_STEP = 1e-4  # in the log of consumption, for the slope of welfare
_TOLERANCE = 1e-10  # on a gain


def _dims(context: StageContext) -> tuple[str, ...] | None:
    """The axes of welfare, or None if the study has none."""
    spec, dims = context.spec, context.system.observable_dims
    if name := spec.welfare and spec.welfare.variable:
        if name not in dims:
            raise InputError(f"variable: {unknown('variable', name, dims)}")
        return dims[name]
    if spec.welfare and not has_utility(context.model):
        raise InputError("name the variable that is welfare, or mark a method with @utility")
    is_wanted = spec.solver.method == "second-order" and has_utility(context.model)
    return utility_dims(context.system) if is_wanted else None


def layout(draw: Draw) -> Layout:
    with at("welfare"):
        if (dims := _dims(draw)) is None:
            return Layout()
        fields = {name: Field(dims, meaning) for name, meaning in _KINDS.items()}
        table = draw.spec.welfare
        if table and table.scale:
            _check_scale(draw, table.scale, dims)
        for name, meaning in _KINDS.items() if table and table.against else ():
            fields[f"{name}_difference"] = Field(dims, f"{meaning} less the reference's")
            if _has_gain(draw.spec):
                fields[f"{name}_gain"] = Field(dims, f"{meaning} gain", "fraction")
    return Layout(fields)


def _check_scale(draw: Draw, name: str, dims: tuple[str, ...]) -> None:
    if name not in draw.model.parameters:
        raise InputError(f"scale: {unknown('parameter', name, draw.model.parameters)}")
    if value_of(draw.model, name) != 1 or dims:
        raise InputError(
            f"scale: {name} must be 1, and multiply consumption in one country's utility, as in "
            f"log({name}*c)"
        )


def _has_gain(spec: StudyFile) -> bool:
    """Whether the model says how consumption scales."""
    return bool(spec.welfare and (spec.welfare.scale or not spec.welfare.variable))


def compute(group: DrawGroup) -> dict[str, Array]:
    if (dims := _dims(group)) is None:
        return {}
    if name := group.spec.welfare and group.spec.welfare.variable:
        view = PrunedMoments(group.solved, [name], group.countries)
        values = [levels[name] for levels in view.levels()]
    else:
        stored = group.index if dims else np.arange(1)
        scale = np.ones((len(group.numbers), len(group.model.countries) if dims else 1))
        for k, country in enumerate(stored):
            scale[:, country] = group.columns.get(f"{SCALE} {k}", 1.0)
        both = lifetime_utility(group.solved, scale if dims else scale[:, 0])
        values = [each.take(stored, 1) for each in both]
    return {name: x if dims else x[:, 0] for name, x in zip(_KINDS, values, strict=True)}


def compared(
    spec: StudyFile,
    columns: Mapping[str, Array],
    numbers: Array,
    solved: Iterable[Solved],
    solve: Solve,
) -> Iterator[Solved]:
    """Add to each solved draw how it differs from the reference, at its other values."""
    assert spec.welfare
    against = spec.welfare.against
    changes: Mapping[str, Any] = spec.cases[against] if isinstance(against, str) else against
    in_cases = {k for case in spec.cases.values() for k in case if isinstance(against, str)}
    values = {name: x for name, x in columns.items() if name not in in_cases}
    values |= {name: np.repeat(column([value]), len(numbers)) for name, value in changes.items()}
    for draws, outcome in solved:
        if outcome.status == "ok":
            own = {name: x[draws] for name, x in values.items()}
            for k, part in _Reference(spec, own, numbers[draws], solve).compare(outcome):
                yield draws[k], part
        else:
            yield draws, outcome


class _Reference:
    """The reference case of some draws, whose welfare is an array [draw, kind, country]."""

    def __init__(
        self, spec: StudyFile, columns: Mapping[str, Array], numbers: Array, solve: Solve
    ) -> None:
        self._spec = spec
        self._columns = columns
        self._numbers = numbers
        self._solve = solve
        self._failures: dict[int, Outcome] = {}

    @np.errstate(all="ignore")
    def compare(self, outcome: Outcome) -> Iterator[Solved]:
        """Yield the draws of an outcome again, with further arrays or with a failure."""
        own = _stacked(outcome)
        everyone = np.arange(len(own))
        reference = self._welfare(everyone, np.zeros(own[:, 0].shape))
        failures = dict(self._failures)
        results = {"difference": own - reference}
        if _has_gain(self._spec):
            results["gain"] = gain = self._gain(own, reference)
            detail = "no level of the reference's consumption gives the same welfare"
            for k in np.flatnonzero(~finite(np.where(np.isnan(own - reference), 0, gain))).tolist():
                failures[k] = Outcome("not_finite", detail=detail)
        arrays = dict(outcome.arrays)
        for suffix, values in results.items():
            for k, name in enumerate(_KINDS):
                arrays[f"{name}_{suffix}"] = values[:, k].reshape(arrays[name].shape)
        yield from ((np.array([k]), failure) for k, failure in failures.items())
        if (ok := np.setdiff1d(everyone, [*failures])).size:
            yield ok, replace(outcome, arrays={name: x[ok] for name, x in arrays.items()})

    def _welfare(self, draws: Array, log_scale: Array) -> Array:
        """Welfare when each country's consumption is scaled; NaN in draws that fail."""
        assert self._spec.welfare
        columns = {name: x[draws] for name, x in self._columns.items()}
        for k, x in enumerate(log_scale.T):
            columns[self._spec.welfare.scale or f"{SCALE} {k}"] = np.exp(x)
        welfare = np.full((len(draws), len(_KINDS), log_scale.shape[1]), np.nan)
        for part, outcome in self._solve(columns, self._numbers[draws]):
            if outcome.status == "ok":
                welfare[part] = _stacked(outcome)
            else:
                failure = replace(outcome, detail=f"in the reference case: {outcome.detail}")
                self._failures |= dict.fromkeys(draws[part].tolist(), failure)
        return welfare

    def _gain(self, own: Array, reference: Array) -> Array:
        """By what share the reference's consumption must rise for ever to give `own` welfare."""
        count, kinds, countries = own.shape
        moved = self._welfare(np.arange(count), np.full((count, countries), _STEP))
        slope = ((moved - reference) / _STEP).reshape(-1, countries)
        wanted = own.reshape(-1, countries)
        start = (wanted - reference.reshape(wanted.shape)) / slope
        exists = ~np.isnan(own - reference).reshape(wanted.shape)

        def step(k: Array, x: Array) -> Array:
            welfare = self._welfare(k // kinds, x)[np.arange(len(k)), k % kinds]
            return np.where(exists[k], (wanted[k] - welfare) / slope[k], 0)

        log_scale = roots.anderson(step, np.where(exists, start, 0), _TOLERANCE, memory=countries)
        return np.where(exists, np.expm1(log_scale), np.nan).reshape(own.shape)


def _stacked(outcome: Outcome) -> Array:
    parts = [outcome.arrays[name] for name in _KINDS]
    return np.stack([part.reshape(len(part), -1) for part in parts], axis=1)
