"""Targets: reading them off draws, and refitting each draw's free parameters to them."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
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
from solvers.numerics.least_squares import least_squares
from sweeps.draws import row
from sweeps.reading import at
from sweeps.study import Study

_OF_PATHS = ("path_", "long_run_", "linear_", "gap_", "irf_", "horizon", "welfare")
_OF_SAMPLES = ("sample_", "replicated_", "series_")


def read_targets(
    study: Study, targets: Sequence[str], columns: Mapping[str, Array], numbers: Array
) -> Array:
    """[draw, target]; NaN where a draw fails."""
    words = {word for target in targets for word in (target, *re.findall(r"\w+", target))}
    words |= {word.replace("path_", "long_run_", 1) for word in words}
    study = study.without(*_unneeded(study, words))
    found = np.full((len(numbers), len(targets)), np.nan)
    for draws, outcome in solve_as_given(study, columns, numbers):
        if outcome.status == "ok":
            values = {name: column[draws] for name, column in columns.items()}
            store = _dataset(study, outcome, values, int(numbers[draws[0]]), words)
            with at("fit.targets"):
                found[draws] = np.transpose([quantity(store, target).values for target in targets])
    return found


def _unneeded(study: Study, words: set[str]) -> Iterator[str]:
    own = getattr(study.model, "statistics", None)
    if own is None:
        return  # a plain function
    if not any(w.startswith(_OF_PATHS) or (w in own and own[w].scenario) for w in words):
        yield from ("paths", "responses")
    if not any(word.startswith(_OF_SAMPLES) for word in words):
        yield "simulation"


def _dataset(
    study: Study, outcome: Outcome, values: Mapping[str, Array], number: int, words: set[str]
) -> xr.Dataset:
    """Draws of one outcome, laid out like a store of what the targets may name."""
    first, count = row(values, 0), len(next(iter(outcome.arrays.values())))
    layout = Layout(dict(outcome.fields), {dim: [*each] for dim, each in outcome.axes.items()})
    layout = layout if outcome.fields else layout_as_given(study, first, number)
    # Naming them all lets the error for a misspelt target suggest the right one.
    named = layout.fields.keys() & words or layout.fields.keys()
    arrays = {
        name: (("draw", *own.dims), outcome.arrays[name].reshape(count, *layout.shape(name)))
        for name, own in layout.fields.items()
        if name in named and name in outcome.arrays
    }
    arrays |= {name: (("draw",), column) for name, column in values.items()}
    fixed = words & study.parameters.keys() - values.keys()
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
    solved = {"status": (("draw",), np.ones(count))}
    return xr.Dataset(arrays | solved, labels, description.to_attrs())


def fitted_fields(study: Study) -> dict[str, Field]:
    """Where the refitted values are stored."""
    names = study.spec.refit.parameters if study.spec.refit else ()
    return {name: Field((), f"Refitted {study.parameters[name].meaning or name}") for name in names}


def solve_refitted(
    study: Study, columns: Mapping[str, Array], numbers: Array
) -> Iterator[SolvedDraws]:
    """Each search starts from its case's own values, and so from no other draw's."""
    cases = np.array([study.spec.case_of(number) for number in numbers.tolist()], dtype=object)
    for case in dict.fromkeys(cases):
        among = np.flatnonzero(cases == case)
        own = {name: column[among] for name, column in columns.items()}
        for draws, outcome in _refitted(study, case, own, numbers[among]):
            yield among[draws], outcome


def _refitted(
    study: Study, case: str | None, columns: Mapping[str, Array], numbers: Array
) -> Iterator[SolvedDraws]:
    fit, count = study.spec.refit, len(numbers)
    assert fit is not None
    free, targets, defaults = fit.free_in(case), fit.aims_in(case), _starting_values(study, case)
    fitted, residuals = (
        {k: np.full(count, defaults[k]) for k in fit.parameters},
        np.zeros((count, 1)),
    )
    if free and targets:
        low, high = np.array([(bounds.low, bounds.high) for bounds in free.values()]).T
        wanted = np.array([*targets.values()])
        tolerance = np.array([fit.targets[name].unit(value) for name, value in targets.items()])

        def at_points(x: Array) -> dict[str, Array]:
            return dict(zip(free, np.clip(low + x * (high - low), low, high).T, strict=True))

        def missed(draws: Array, x: Array) -> Array:
            values = {name: column[draws] for name, column in columns.items()} | at_points(x)
            return (read_targets(study, [*targets], values, numbers[draws]) - wanted) / tolerance

        start = np.clip((np.array([defaults[name] for name in free]) - low) / (high - low), 0, 1)
        x, residuals = _search(missed, np.tile(np.nan_to_num(start, nan=0.5), (count, 1)))
        fitted |= at_points(x)
    given = {**columns, **{name: fitted[name] for name in free if targets}}
    for draws, outcome in solve_as_given(study, given, numbers):
        if outcome.status != "ok":
            yield draws, outcome
            continue
        met = (np.abs(residuals[draws]) <= 1).all(axis=1)
        for draw in draws[~met]:
            yield np.array([draw]), Outcome(MISSED, detail=_worst([*targets], residuals[draw]))
        if met.any():
            arrays = {name: array[met] for name, array in outcome.arrays.items()}
            arrays |= {name: values[draws[met]] for name, values in fitted.items()}
            fields = {**outcome.fields, **fitted_fields(study)} if outcome.fields else {}
            yield draws[met], replace(outcome, arrays=arrays, fields=fields)


def _search(missed: Callable[[Array, Array], Array], start: Array) -> tuple[Array, Array]:
    """Where the start does not solve, or leads nowhere, the middle of the bounds is tried."""
    x, residuals = least_squares(missed, start)
    if (lost := np.flatnonzero(~(np.abs(residuals) <= 1).all(axis=1))).size:
        other, left = least_squares(lambda k, x: missed(lost[k], x), np.full(x[lost].shape, 0.5))
        costs = np.nan_to_num([np.vecdot(r, r) for r in (left, residuals[lost])], nan=np.inf)
        better = costs[0] < costs[1]
        x[lost[better]], residuals[lost[better]] = other[better], left[better]
    return x, residuals


def _starting_values(study: Study, case: str | None) -> dict[str, float]:
    """NaN for one that has none."""
    assert study.spec.refit is not None
    try:
        values = study.values_of(study.build(study.spec.cases[case] if case else {}))
    except (InputError, SolveFailure):  # it needs a factor's value
        values = {}
    values = study.spec.parameters | {k: v for k, v in values.items() if v is not None}
    return {name: float(values.get(name, np.nan)) for name in study.spec.refit.parameters}


def _worst(targets: Sequence[str], residuals: Array) -> str:
    k = int(np.nan_to_num(np.abs(residuals), nan=np.inf).argmax())
    how = (
        f"is missed by {abs(residuals[k]):.3g} tolerances"
        if residuals[k] == residuals[k]
        else "is undefined"
    )
    return f"at the best values within the bounds, {targets[k]} {how}"
