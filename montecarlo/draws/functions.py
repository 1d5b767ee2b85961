"""Solving a draw of a plain function, and reading its results as labelled arrays."""

import datetime
import math
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from montecarlo.store.layout import Field, Layout
from montecarlo.store.results import Outcome
from solvers.interface.arrays import Array
from solvers.interface.errors import InputError, SolveFailure
from sweeps.catalogue import FunctionModel
from sweeps.draws import derive_seed
from sweeps.schema.study_file import StudyFile
from sweeps.study import Study


def function_layout(model: FunctionModel, spec: StudyFile, number: int) -> Layout:
    """Find the arrays that a function returns, by calling it."""
    outcome = _aligned(_call(model, spec, number))
    return Layout(dict(outcome.fields), {dim: list(labels) for dim, labels in outcome.axes.items()})


@np.errstate(all="ignore")
def solve_function(study: Study, values: Mapping[str, Any], number: int) -> Outcome:
    """Call the function. A non-finite number fails the draw; an array may have gaps (NaN)."""
    try:
        model = study.build(values)
    except InputError as error:
        return Outcome("invalid_parameters", detail=str(error))
    assert isinstance(model, FunctionModel)
    try:
        outcome = _aligned(_call(model, study.spec, number))
    except SolveFailure as failure:
        return Outcome(failure.cause, detail=failure.detail)
    for name, array in outcome.arrays.items():
        if not _is_finite(array):
            return Outcome("not_finite", detail=f"{name} is not finite")
    return outcome


def _call(model: FunctionModel, spec: StudyFile, number: int) -> Mapping[str, Any]:
    try:
        results = model(lambda: _generator(spec, number))
    except SolveFailure:
        raise
    except (ArithmeticError, np.linalg.LinAlgError) as error:
        raise SolveFailure("not_finite", f"{type(error).__name__}: {error}") from None
    if not isinstance(results, Mapping):
        raise InputError(
            f"{type(model).__name__} must return a dict of named numbers or labelled arrays, "
            f"not {type(results).__name__}"
        )
    return results


def _generator(spec: StudyFile, number: int) -> np.random.Generator:
    """The random numbers of a draw: common to all draws, unless the study says otherwise."""
    common = spec.simulation is None or spec.simulation.common_random_numbers
    stream = 0 if common else spec.design_draw(number) + 1
    return np.random.default_rng(derive_seed(spec.seed, "function", stream))


def _aligned(results: Mapping[str, Any]) -> Outcome:
    """Align the results, giving each axis all the labels that any of them has along it."""
    layout = Layout()
    arrays = {}
    unaligned = {}
    for name, result in results.items():
        if isinstance(result, float):  # by far the commonest case, and most of a cheap draw's time
            arrays[name] = np.array(result)
            layout.fields[name] = _plain_number(name)
        elif (array := labelled(name, result)).values.size:  # an empty array is all gaps
            unaligned[name] = array
            attrs = getattr(result, "attrs", {})
            field = Field(tuple(array.axes), attrs.get("long_name", name), attrs.get("units"))
            layout.fields[name] = field
            layout.add_labels(array.axes)
    for name, array in unaligned.items():
        arrays[name] = array.along(layout.axes)
    return Outcome("ok", arrays, layout.axes, fields=layout.fields)


@lru_cache(maxsize=4096)
def _plain_number(name: str) -> Field:
    return Field((), name)


def _is_finite(array: Array) -> bool:
    if not array.ndim:
        return math.isfinite(array)
    return not (np.isinf(array).any() or np.isnan(array).all())


@dataclass(frozen=True)
class Labelled:
    """An array of `values`, with the labels of each of its `axes`."""

    values: Array
    axes: dict[str, list[Any]]

    def along(self, axes: Mapping[str, list[Any]]) -> Array:
        """Reindex to these labels, which include its own; the new entries are NaN."""
        if all(labels == axes[dim] for dim, labels in self.axes.items()):
            return self.values
        wider = np.full([len(axes[dim]) for dim in self.axes], np.nan)
        places = [_positions(labels, axes[dim]) for dim, labels in self.axes.items()]
        wider[np.ix_(*places)] = self.values
        return wider


def labelled(name: str, result: Any) -> Labelled:
    """Read a number, an array, a dict of numbers, or an object of pandas or xarray."""
    indexes: list[tuple[Any, Any]]
    if isinstance(result, Mapping):
        values = _numbers(name, list(result.values()))
        indexes = [(None, list(result))]
        if values.ndim > 1:
            raise InputError(f"the result {name} is a dict of arrays; return a DataFrame")
    else:
        values = _numbers(name, result)
        indexes = _indexes(result) or [(None, range(size)) for size in values.shape]
    named: list[tuple[str, list[Any]]] = []
    for k, (dim, index) in enumerate(indexes):
        dim = str(dim or f"{name}_{k}")
        if getattr(index, "nlevels", 1) > 1:
            values, levels = _unstack(name, dim, values, len(named), index)
            named += levels
        else:
            named.append((dim, _labels(name, dim, index)))
    axes = dict(named)
    if len(axes) < len(named):
        dim = _repeated(dim for dim, _ in named)
        raise InputError(f"the result {name} has two axes called {dim!r}; rename one")
    return Labelled(values, axes)


def _numbers(name: str, result: Any) -> Array:
    if isinstance(result, list | tuple):
        _check_same_labels(name, result)
    try:
        given = np.asanyarray(result)
        if given.dtype.kind == "c":
            raise SolveFailure("not_finite", f"{name} is a complex number")
        if given.dtype.kind in "Mm":  # NumPy would turn dates into counts of some unit
            raise TypeError
        if given.dtype == object and hasattr(result, "isna"):
            given = np.where(result.isna(), np.nan, given)
        return np.asarray(np.ma.filled(given.astype(float), np.nan))
    except (TypeError, ValueError):
        raise InputError(f"the result {name} must hold numbers, not {result!r}") from None


def _check_same_labels(name: str, items: Iterable[Any]) -> None:
    """Refuse a list of labelled items whose labels differ, since it is stacked by position."""
    labels = [[(dim, list(index)) for dim, index in _indexes(item)] for item in items]
    if any(each != labels[0] for each in labels):
        raise InputError(
            f"the result {name} lists arrays with different labels; join them with pandas.concat "
            "or xarray.concat"
        )


def _indexes(result: Any) -> list[tuple[Any, Any]]:
    """Each axis's name and labels; none for a bare array."""
    if hasattr(result, "get_index"):
        return [(dim, result.get_index(dim)) for dim in result.dims]
    return [(index.name, index) for index in getattr(result, "axes", ())]


def _unstack(
    name: str, dim: str, values: Array, axis: int, index: Any
) -> tuple[Array, list[tuple[str, list[Any]]]]:
    """Give each level of a MultiIndex an axis of its own."""
    if index.has_duplicates:
        raise InputError(f"the result {name} has the label {_repeated(index)!r} twice")
    levels, places = [], []
    for k, level in enumerate(index.names):
        codes, labels = index.get_level_values(k).factorize(use_na_sentinel=False)
        level_dim = str(level or f"{dim}_{k}")
        levels.append((level_dim, _labels(name, level_dim, labels)))
        places.append(codes)
    sizes = [len(labels) for _, labels in levels]
    wide = np.full((*values.shape[:axis], *sizes, *values.shape[axis + 1 :]), np.nan)
    wide[(*[slice(None)] * axis, *places)] = values
    return wide, levels


def _labels(name: str, dim: str, index: Iterable[Any]) -> list[Any]:
    """An axis's labels, made all numbers, all truth values or all text."""
    labels = list(index)
    if isinstance(index, range):
        return labels
    labels = [each.item() if isinstance(each, np.number | np.bool_) else each for each in labels]
    if getattr(index, "hasnans", False) or any(each is None or each != each for each in labels):
        raise InputError(f"the result {name} lacks a label along {dim!r}")
    kinds = set(map(type, labels))
    if not (kinds <= {int, float} or kinds in ({bool}, {str})):
        labels = [_text(label) for label in labels]
    if len(set(labels)) < len(labels):
        label = _repeated(labels)
        raise InputError(f"the result {name} has the label {label!r} twice along {dim!r}")
    return labels


def _text(label: Any) -> str:
    """A label as text, such as 2020Q1 for a period and 2020-01-31 for a date."""
    if isinstance(label, datetime.datetime):
        return label.isoformat().removesuffix("T00:00:00")
    return str(label)


def _positions(labels: list[Any], among: list[Any]) -> list[int]:
    place = {label: k for k, label in enumerate(among)}
    return [place[label] for label in labels]


def _repeated(items: Iterable[Any]) -> Any:
    return Counter(items).most_common(1)[0][0]
