"""Trial draws: they show what the store must hold, and mistakes that would spoil the sweep."""

import re
from collections.abc import Callable, Iterator, Mapping
from fnmatch import fnmatchcase
from typing import Any

import numpy as np

from montecarlo.draws.solve import draw_layout
from montecarlo.store.layout import STATUSES, Layout
from solvers.interface.errors import InputError, SolveFailure, unknown
from sweeps.draws import Draws, row
from sweeps.reading import at
from sweeps.study import Study

TrialLayout = Callable[[Study, Mapping[str, Any]], Layout]

_SPREAD = 16  # draws spread over the design
_MOST_KINDS = 200  # combinations of whole-number and listed values that are tried
_SEARCHED = 100_000  # draws among which those combinations are looked for


def spread(draws: Draws) -> list[int]:
    """A few draws from all over the design; all of them if it is small."""
    return np.unique(np.linspace(0, draws.count - 1, _SPREAD).astype(int)).tolist()


def check_conflicts(study: Study, draws: Draws) -> None:
    """Refuse a factor's extreme or listed value if it conflicts whatever the other factors are.

    A conflict that takes several factors at once is left to become the draw's status.
    """
    others = [draws.baseline]
    if study.spec.design.method == "cases":
        return  # each has been built already
    if study.spec.design.method != "one-at-a-time":
        others += [row(draws.columns, number) for number in spread(draws)]
    for name in draws.columns:
        for number in _extremes(draws, name):
            own = row(draws.columns, number)
            errors = (_conflict(study, v) for v in [own, *(o | {name: own[name]} for o in others)])
            if all(errors):
                raise InputError(f"vary.{name}: {_conflict(study, own)}")


def _conflict(study: Study, values: dict[str, Any]) -> str | None:
    try:
        study.build(values)
    except InputError as error:
        return str(error)
    return None


def _extremes(draws: Draws, name: str) -> list[int]:
    values = draws.columns[name]
    if values.dtype == object:
        return np.unique(values[:_SEARCHED], return_index=True)[1][:_MOST_KINDS].tolist()
    return [int(values.argmin()), int(values.argmax())]


def _trials(study: Study, draws: Draws) -> Iterator[dict[str, Any]]:
    """The baseline, each factor's extremes, and each combination of the discrete factors."""
    yield draws.baseline
    numbers = [number for name in draws.columns for number in _extremes(draws, name)]
    discrete = [values[:_SEARCHED] for values in draws.columns.values() if values.dtype != float]
    if study.spec.design.method == "cases":
        numbers += range(draws.count)
    elif discrete:
        codes = np.stack([np.unique(values, return_inverse=True)[1] for values in discrete])
        numbers += np.unique(codes, axis=1, return_index=True)[1][:_MOST_KINDS].tolist()
    for number in dict.fromkeys(numbers):
        yield row(draws.columns, number)


def find_layout(study: Study, draws: Draws, trial_layout: TrialLayout = draw_layout) -> Layout:
    """The union of what the trial draws store, less what [store] leaves out."""
    layout, failure = Layout(statuses=[*STATUSES, *getattr(study.model, "failures", ())]), None
    for values in _trials(study, draws):
        if _conflict(study, values):
            continue
        try:
            lay_out = draw_layout if values is draws.baseline else trial_layout
            layout.include(lay_out(study, values))
        except SolveFailure as error:
            failure = error
        except InputError as error:
            if values is draws.baseline:
                raise
            raise InputError(f"{error} (in the draw with {values})") from None
        if layout.fields and hasattr(study.model, "function") and _all_real(draws):
            break  # a function has to be run to be laid out, and may be slow
    if failure and not layout.fields:
        raise InputError(f"neither the baseline nor any trial draw can be set up: {failure}")
    with at("store"):
        _select(study, layout)
    _check_names(layout, draws)
    return layout


def _all_real(draws: Draws) -> bool:
    return all(values.dtype == float for values in draws.columns.values())


def _select(study: Study, layout: Layout) -> None:
    arrays, countries = study.spec.store.arrays, study.spec.store.countries
    for pattern in arrays:
        if pattern != "*" and not any(fnmatchcase(name, pattern) for name in layout.fields):
            raise InputError(unknown("array", pattern, layout.fields))
    layout.fields = {
        name: field
        for name, field in layout.fields.items()
        if not field.dims
        or field.dims == ("summary",)
        or (name == "replicated_slope" and study.spec.data)
        or study.spec.store.keeps(name)
    }
    if isinstance(countries, list):
        for country in countries:
            if country not in layout.axes.get("country", ()):
                raise InputError(f"no draw has the country {country!r}")
        layout.axes["country"] = layout.axes["partner"] = list(dict.fromkeys(countries))
    used = {dim for field in layout.fields.values() for dim in field.dims}
    layout.axes = {dim: labels for dim, labels in layout.axes.items() if dim in used}


def _check_names(layout: Layout, draws: Draws) -> None:
    """Each name becomes a folder in the store, and a variable of one data set."""
    taken = {"draw", "status", "baseline", "run", "unit_draw", "factor", *draws.labels}
    for name in [*draws.columns, *layout.axes, *layout.fields]:
        if not isinstance(name, str) or not re.fullmatch(r"(?!__)\w[\w -]*", name):
            raise InputError(f"{name!r} cannot be stored: use letters, digits and underscores")
        if name in taken:
            raise InputError(f"{name!r} would name two things in the store; rename one")
        taken.add(name)
