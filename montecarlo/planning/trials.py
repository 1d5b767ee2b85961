"""Trial draws, solved before the sweep to lay out the store and to find mistakes early."""

import math
import re
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from fnmatch import fnmatchcase
from functools import partial
from itertools import chain
from typing import Any, TypeVar

import numpy as np

from montecarlo.draws.batch import draw_layout, solve_draw
from montecarlo.draws.context import BASELINE
from montecarlo.draws.samples import is_slope
from montecarlo.planning.mistakes import check_model, explained
from montecarlo.store.comparison import unrepeatable
from montecarlo.store.layout import INTERRUPTED, MISSED, STATUSES, Layout
from montecarlo.store.manifest import RESERVED_NAMES
from montecarlo.store.results import Outcome
from solvers.interface.errors import InputError, SolveFailure, unknown
from sweeps.catalogue import FunctionModel
from sweeps.draws import Draws
from sweeps.elements import STORABLE
from sweeps.reading import at
from sweeps.study import Study

T = TypeVar("T")

UNREPEATABLE = "the model gives other results each time it is solved"

_MAX_DRAW_BYTES = 1_000_000_000
_SPREAD_DRAWS = 16
_SURVEY_DRAWS = 256  # further draws of a plain function that are tried, if time allows
_SURVEY_TIME = 0.5  # seconds for them all
_SURVEY_TIMEOUT = 3.0  # seconds for one; a slower function is not surveyed
_MAX_COMBINATIONS = 200  # of whole-number and listed values that are tried
_MAX_SEARCHED = 100_000  # draws among which those combinations are looked for


class TrialRunner:
    """Runs a study's model in this process. A subclass runs it where it may crash or hang."""

    def call(
        self, task: Callable[..., T], study: Study, *arguments: Any, timeout: float = math.inf
    ) -> T:
        """Return `task(study, *arguments)`, raising an error in the user's code as `InputError`.

        A runner that can stop the task does so after `timeout` seconds or the study's time limit.
        """
        with explained(study.model):
            return task(study, *arguments)

    def attempt(
        self, task: Callable[..., T], study: Study, *arguments: Any, timeout: float = math.inf
    ) -> T | None:
        """Call a task for one draw; return None on any failure, which the sweep will report."""
        try:
            return self.call(task, study, *arguments, timeout=timeout)
        except Exception:
            return None

    def solve(self, study: Study, values: Mapping[str, Any], number: int) -> Outcome:
        """Solve one draw, returning a crash or a hang as its status."""
        try:
            return self.call(solve_draw, study, values, number)
        except SolveFailure as failure:
            return Outcome(failure.cause, detail=failure.detail)

    def try_to_solve(
        self, study: Study, values: Mapping[str, Any], number: int, timeout: float
    ) -> Outcome:
        """Solve one draw; it stays pending after any error, which the sweep will report."""
        return self.attempt(solve_draw, study, values, number, timeout=timeout) or Outcome(
            "pending"
        )

    def prepare(self, study: Study) -> None:
        """Get ready for a study in the background."""

    def another(self) -> "TrialRunner":
        """Return a runner of the same kind that shares no process with this one."""
        return self

    def close(self) -> None:
        """Stop any process that was started."""


def time_limited(seconds: float, items: Iterable[T], *, at_least: int = 0) -> Iterator[T]:
    """Yield items until the loop over them has taken `seconds`."""
    deadline = time.monotonic() + seconds
    for count, item in enumerate(items):
        if count >= at_least and time.monotonic() > deadline:
            return
        yield item


def evenly_spaced(draws: Draws, count: int = _SPREAD_DRAWS) -> list[int]:
    """Return the numbers of up to `count` draws, spread evenly over the design."""
    return np.unique(np.linspace(0, draws.count - 1, count).astype(int)).tolist()


def check_model_at(study: Study, values: Mapping[str, Any]) -> None:
    """Check the model with these parameter values for common mistakes."""
    check_model(study.build(values))


def check_conflicts(study: Study, draws: Draws) -> None:
    """Refuse a factor's extreme or listed value if it is invalid whatever the other factors are.

    A conflict that takes several factors at once is left to become the draw's status.
    """
    if study.spec.design.draws_are_cases:
        return  # each has been built already
    others = [draws.baseline]
    if not study.spec.design.moves_one_factor:
        others += draws.rows(evenly_spaced(draws)).values()
    extremes = {name: _extreme_draws(draws, name) for name in draws.preview}
    rows = draws.rows(chain(*extremes.values()))
    for name, numbers in extremes.items():
        for values in map(rows.__getitem__, numbers):
            error = _build_error(study, values)
            if error and all(_build_error(study, other | {name: values[name]}) for other in others):
                raise InputError(f"vary.{name}: {error}")


def _build_error(study: Study, values: Mapping[str, Any]) -> str | None:
    try:
        study.build(values)
    except InputError as error:
        return str(error)
    return None


def _extreme_draws(draws: Draws, name: str) -> list[int]:
    """Return the draws with a factor's lowest and highest value, or one for each listed value."""
    values = draws.preview[name]
    if values.dtype == object:
        return np.unique(values[:_MAX_SEARCHED], return_index=True)[1][:_MAX_COMBINATIONS].tolist()
    return [int(values.argmin()), int(values.argmax())]


def _layout_draws(study: Study, draws: Draws) -> list[int]:
    """Return a draw for each factor's extremes and each combination of the discrete factors."""
    numbers = [number for name in draws.preview for number in _extreme_draws(draws, name)]
    discrete = [v[:_MAX_SEARCHED] for v in draws.preview.values() if v.dtype != float]
    if study.spec.design.draws_are_cases:
        numbers += range(draws.count)
    elif discrete:
        codes = np.stack([np.unique(values, return_inverse=True)[1] for values in discrete])
        numbers += np.unique(codes, axis=1, return_index=True)[1][:_MAX_COMBINATIONS].tolist()
    return list(dict.fromkeys(numbers))


def find_layout(study: Study, draws: Draws, runner: TrialRunner) -> Layout:
    """Return the union of what the baseline and trial draws give, less what [store] leaves out."""
    layout = Layout(statuses=[*STATUSES, *getattr(study.model, "failures", ())])
    if study.spec.refit:
        layout.statuses.append(MISSED)
    is_function = issubclass(study.model, FunctionModel)
    all_real = all(values.dtype == float for values in draws.preview.values())
    start = time.monotonic()
    numbers = _layout_draws(study, draws)
    failure = None
    for number, values in draws.rows([*draws.baselines, *numbers]).items():
        if _build_error(study, values):
            continue
        try:
            layout.include(runner.call(draw_layout, study, values, number))
        except SolveFailure as error:
            if number <= BASELINE and error.cause in INTERRUPTED:
                raise
            failure = error
        except InputError as error:
            if number <= BASELINE:
                raise
            raise InputError(f"{error} (in the draw with {values})") from None
        if layout.fields and is_function and all_real:
            break  # a function has to be run to be laid out, and may be slow
    if failure and not layout.fields:
        raise InputError(f"neither the baseline nor any trial draw can be set up: {failure}")
    if is_function and time.monotonic() - start < _SURVEY_TIMEOUT:
        survey = draws.rows([*numbers, *evenly_spaced(draws, _SURVEY_DRAWS)])
        for number, values in time_limited(_SURVEY_TIME, survey.items()):
            other = runner.attempt(draw_layout, study, values, number, timeout=_SURVEY_TIMEOUT)
            layout.extend(other or Layout())
    with at("store"):
        _apply_store_table(study, layout)
    check_layout(layout, draws)
    return layout


def _apply_store_table(study: Study, layout: Layout) -> None:
    """Remove from a layout the arrays and countries that the study's [store] does not keep."""
    store = study.spec.store
    for pattern in store.arrays:
        if pattern != "*" and not any(fnmatchcase(name, pattern) for name in layout.fields):
            raise InputError(unknown("array", pattern, layout.fields))
    for name, field in list(layout.fields.items()):
        is_compared_with_data = study.spec.data and is_slope(name.removeprefix("replicated_"))
        if field.is_optional and not is_compared_with_data and not store.keeps(name):
            del layout.fields[name]
    if isinstance(store.countries, list):
        for country in store.countries:
            if country not in layout.axes.get("country", ()):
                raise InputError(f"no draw has the country {country!r}")
        layout.axes["country"] = layout.axes["partner"] = list(dict.fromkeys(store.countries))
    layout.axes = {dim: labels for dim, labels in layout.axes.items() if dim in layout.dims}


def check_layout(layout: Layout, draws: Draws) -> None:
    """Refuse what is too large to store, and names that cannot be variables of one data set."""
    if layout.bytes_per_draw > _MAX_DRAW_BYTES:
        raise InputError(
            f"each draw would store {layout.bytes_per_draw / 1e9:.1f} GB, over the limit of "
            f"{_MAX_DRAW_BYTES / 1e9:g} GB; keep less with [store]"
        )
    taken = {*RESERVED_NAMES, *draws.template.labels}
    for name in [*draws.template.columns, *layout.axes, *layout.fields]:
        is_element = name in draws.template.columns and STORABLE.fullmatch(name)
        if not (is_element or (isinstance(name, str) and re.fullmatch(r"(?!__)\w[\w -]*", name))):
            raise InputError(f"{name!r} cannot be stored: use letters, digits and underscores")
        if name in taken:
            raise InputError(f"{name!r} would name two things in the store; rename one")
        taken.add(name)


def unrepeatable_results(
    study: Study, draws: Draws, baseline: Outcome, runner: TrialRunner
) -> set[str]:
    """Name the results that change when the baseline, or a few other draws, are solved twice."""
    start = time.monotonic()
    again = runner.attempt(solve_draw, study, draws.baseline, BASELINE)
    names = unrepeatable(baseline, again)
    count = _SURVEY_DRAWS if issubclass(study.model, FunctionModel) else _SPREAD_DRAWS
    seconds_left = _SURVEY_TIME - (time.monotonic() - start)
    survey = draws.rows(evenly_spaced(draws, count))
    for number, values in time_limited(seconds_left, survey.items()):
        solve = partial(runner.attempt, solve_draw, study, values, number, timeout=_SURVEY_TIMEOUT)
        names |= unrepeatable(solve(), solve())
    return names
