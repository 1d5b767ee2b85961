"""Trial draws: they show what the store must hold, and mistakes that would spoil the sweep."""

import re
import time
from collections.abc import Mapping
from fnmatch import fnmatchcase
from functools import partial
from itertools import starmap
from typing import Any

import numpy as np

from montecarlo.draws.context import BASELINE
from montecarlo.draws.samples import is_slope
from montecarlo.draws.solve import draw_layout, solve_draw
from montecarlo.planning.probing import (
    INTERRUPTED,
    UNREPEATABLE,
    Trial,
    TrialRunner,
    unrepeatable,
    within,
)
from montecarlo.store.layout import MISSED, STATUSES, Layout
from montecarlo.store.results import Outcome
from solvers.interface.errors import InputError, SolveFailure, unknown
from sweeps.draws import Draws, row
from sweeps.functions import FunctionModel
from sweeps.reading import at
from sweeps.study import Study

_LARGEST_DRAW = 1_000_000_000  # bytes
_SPREAD = 16  # draws spread over the design
_SURVEYED, _SURVEY_TIME = 256, 0.5  # further draws that are tried, and the seconds for them
_QUICK = 3.0  # seconds; a draw that takes longer is not tried without need
_MAX_KINDS = 200  # combinations of whole-number and listed values that are tried
_SEARCHED = 100_000  # draws among which those combinations are looked for


def spread(draws: Draws, count: int = _SPREAD) -> list[int]:
    """A few draws from all over the design; all of them if it is small."""
    return np.unique(np.linspace(0, draws.count - 1, count).astype(int)).tolist()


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


def _conflict(study: Study, values: Mapping[str, Any]) -> str | None:
    try:
        study.build(values)
    except InputError as error:
        return str(error)
    return None


def _extremes(draws: Draws, name: str) -> list[int]:
    values = draws.columns[name]
    if values.dtype == object:
        return np.unique(values[:_SEARCHED], return_index=True)[1][:_MAX_KINDS].tolist()
    return [int(values.argmin()), int(values.argmax())]


def _trials(study: Study, draws: Draws) -> list[int]:
    """Each factor's extremes, and each combination of the discrete factors."""
    numbers = [number for name in draws.columns for number in _extremes(draws, name)]
    discrete = [values[:_SEARCHED] for values in draws.columns.values() if values.dtype != float]
    if study.spec.design.method == "cases":
        numbers += range(draws.count)
    elif discrete:
        codes = np.stack([np.unique(values, return_inverse=True)[1] for values in discrete])
        numbers += np.unique(codes, axis=1, return_index=True)[1][:_MAX_KINDS].tolist()
    return list(dict.fromkeys(numbers))


def find_layout(study: Study, draws: Draws, runner: TrialRunner) -> Layout:
    """The union of what the baseline and the trial draws store, less what [store] leaves out."""
    own = [*getattr(study.model, "failures", ()), *[MISSED] * bool(study.spec.refit)]
    layout, failure = Layout(statuses=[*STATUSES, *own]), None
    is_function, start = issubclass(study.model, FunctionModel), time.monotonic()
    all_real = all(values.dtype == float for values in draws.columns.values())
    trials, baselines = _trials(study, draws), starmap(Trial, draws.baselines.items())
    for point in [*baselines, *(Trial.of(draws, k) for k in trials)]:
        if _conflict(study, point.values):
            continue
        try:
            layout.include(runner.call(draw_layout, study, point.values, point.number))
        except SolveFailure as error:
            if point.number <= BASELINE and error.cause in INTERRUPTED:
                raise
            failure = error
        except InputError as error:
            if point.number <= BASELINE:
                raise
            raise InputError(f"{error} (in the draw with {point.values})") from None
        if layout.fields and is_function and all_real:
            break  # a function has to be run to be laid out, and may be slow
    if failure and not layout.fields:
        raise InputError(f"neither the baseline nor any trial draw can be set up: {failure}")
    if is_function and time.monotonic() - start < _QUICK:
        numbers = dict.fromkeys([*trials, *spread(draws, _SURVEYED)])
        for number in within(_SURVEY_TIME, numbers):
            found = runner.attempt(draw_layout, study, Trial.of(draws, number), _QUICK)
            layout.extend(found or Layout())
    with at("store"):
        _select(study, layout)
    check_layout(layout, draws)
    return layout


def find_caveats(study: Study, draws: Draws, baseline: Outcome, runner: TrialRunner) -> list[str]:
    """A warning if a draw comes out otherwise when it is solved again."""
    start = time.monotonic()
    again = runner.attempt(solve_draw, study, Trial(BASELINE, draws.baseline))
    names = unrepeatable(baseline, again)
    numbers = spread(draws, _SURVEYED if issubclass(study.model, FunctionModel) else _SPREAD)
    for number in within(_SURVEY_TIME - (time.monotonic() - start), numbers):
        solve = partial(runner.attempt, solve_draw, study, Trial.of(draws, number), _QUICK)
        names += unrepeatable(solve(), solve())
    if not names:
        return []
    return [
        f"{UNREPEATABLE} ({', '.join(sorted({*names}))}), so "
        "they do not follow from the seed, and sensitivity indices count the noise as an effect of "
        "every factor. A function gets seeded random numbers through an argument called rng"
    ]


def _select(study: Study, layout: Layout) -> None:
    arrays, countries = study.spec.store.arrays, study.spec.store.countries
    for pattern in arrays:
        if pattern != "*" and not any(fnmatchcase(name, pattern) for name in layout.fields):
            raise InputError(unknown("array", pattern, layout.fields))
    layout.fields = {
        name: field
        for name, field in layout.fields.items()
        if not field.is_optional
        or (is_slope(name.removeprefix("replicated_")) and study.spec.data)
        or study.spec.store.keeps(name)
    }
    if isinstance(countries, list):
        for country in countries:
            if country not in layout.axes.get("country", ()):
                raise InputError(f"no draw has the country {country!r}")
        layout.axes["country"] = layout.axes["partner"] = list(dict.fromkeys(countries))
    used = {dim for field in layout.fields.values() for dim in field.dims}
    layout.axes = {dim: labels for dim, labels in layout.axes.items() if dim in used}


def check_layout(layout: Layout, draws: Draws) -> None:
    """Refuse what is too large to store, and names that cannot be variables of one data set."""
    if layout.bytes_per_draw > _LARGEST_DRAW:
        raise InputError(
            f"each draw would store {layout.bytes_per_draw / 1e9:.1f} GB, over the limit of "
            f"{_LARGEST_DRAW / 1e9:g} GB; keep less with [store]"
        )
    taken = {"draw", "status", "baseline", "run", "unit_draw", "factor", *draws.labels}
    for name in [*draws.columns, *layout.axes, *layout.fields]:
        if not isinstance(name, str) or not re.fullmatch(r"(?!__)\w[\w -]*", name):
            raise InputError(f"{name!r} cannot be stored: use letters, digits and underscores")
        if name in taken:
            raise InputError(f"{name!r} would name two things in the store; rename one")
        taken.add(name)
