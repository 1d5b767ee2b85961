"""A perfect-foresight file's experiment, as a scenario with initial and terminal conditions."""

from collections import defaultdict
from typing import Any

import numpy as np

from solvers.dynare.equations import ModelEquations
from solvers.dynare.execution import FileValues
from solvers.dynare.levels import LevelSnapshot, initial_guesses, with_auxiliaries
from solvers.dynare.matlab.values import UnknownValue
from solvers.dynare.matlab.workspace import same_value
from solvers.dynare.source import Place
from solvers.expressions.symbolic import is_symbolic, traced
from solvers.interface.arrays import Array
from solvers.interface.scenario import Boundary, Impulse, Scenario

MAX_PERIODS = 10_000
_UNSUPPORTED_OPTIONS = {"linear_approximation", "endogenous_terminal_period", "datafile"}


def require_known(value: Any, what: str) -> Any:
    """Return `value`, or raise an error if it is unknown. `what` names what depends on it."""
    if isinstance(value, UnknownValue):
        raise value.place.error(f"{value.reason}, and {what} depends on it; write it as a number")
    return value


def count_of_periods(place: Place, options: dict[str, str], key: str, default: str = "") -> int:
    """The value of an option that is a number of periods."""
    text = options.get(key, default)
    if not (text.isascii() and text.isdigit() and len(text) < 9 and 0 < int(text) <= MAX_PERIODS):
        raise place.error(f"a path needs {key}, a whole number from 1 to {MAX_PERIODS:,}")
    return int(text)


def surprise_scenario(place: Place, values: FileValues) -> Scenario:
    """Build the file's OccBin experiment, in which a later entry replaces an earlier one."""
    sizes: dict[tuple[str, int], Any] = {}
    for span, given in values.surprises:
        numbers = require_known(given, f"the path of {span.shock}")
        count = span.last - span.first + 1
        if span.last > MAX_PERIODS or len(numbers) not in (1, count):
            raise span.place.error(
                f"{span.shock} has {len(numbers)} value(s) for the periods {span.first} to "
                f"{span.last}, in a path of at most {MAX_PERIODS:,}"
            )
        sizes |= {(span.shock, span.first - 1 + k): numbers[k % len(numbers)] for k in range(count)}
    periods = count_of_periods(place, values.options, "simul_periods", "100")
    impulses = [Impulse(k, x, start=t) for (k, t), x in sizes.items()]
    return Scenario(max([periods, *(t + 1 for _, t in sizes)]), impulses)


def file_scenario(place: Place, equations: ModelEquations, values: FileValues) -> Scenario:
    """Build the file's scenario. Shocks are deviations from their terminal values."""
    options = values.options
    if unsupported := options.keys() & _UNSUPPORTED_OPTIONS:
        raise place.error(f"the option {unsupported.pop()} is not supported; remove it")
    if any(auxiliary.source is None for auxiliary in equations.auxiliaries.values()):
        raise place.error("EXPECTATION() has no place in a path that is foreseen; remove it")
    periods = count_of_periods(place, options, "periods")
    means = _shock_levels(values, values.last.shocks)
    after = _boundary(equations, values, values.last, means)
    if values.histval is None:
        before = _boundary(equations, values, values.before or values.last, means)
    elif values.before:
        raise place.error("histval and endval cannot be used together")
    else:
        histval = defaultdict(float, values.histval)
        levels = with_auxiliaries(equations, lambda k, t: require_known(histval[k, t], "histval"))
        before = Boundary(levels)
    paths = _exogenous_paths(values, means, periods)
    return Scenario(periods, exogenous_paths=paths, ends=(before, after))


def _shock_levels(values: FileValues, levels: list[Any]) -> dict[str, Any]:
    pairs = zip(values.shocks, levels, strict=True)
    return {name: require_known(level, f"the value of {name}") for name, level in pairs}


def _boundary(
    equations: ModelEquations, values: FileValues, levels: LevelSnapshot, means: dict[str, Any]
) -> Boundary:
    """One end of the path. Levels that `steady` computed are left for the solver to find."""
    given = dict(zip(values.variables, levels.variables, strict=True))
    given |= _shock_levels(values, levels.shocks)
    call = levels.steady_call
    if not (call and all(map(same_value, call.parameters, values.parameters.values()))):
        known = {k: require_known(level, f"the level of {k}") for k, level in given.items()}
        return Boundary(with_auxiliaries(equations, lambda k, _: known[k]))
    shocks = _shock_levels(values, call.shocks)
    start = dict(zip(values.variables, initial_guesses(call.result, call), strict=True))
    free = {k for k, result in zip(start, call.result, strict=True) if given[k] is result}
    fixed = with_auxiliaries(
        equations, lambda k, _: None if k in free else require_known(given[k], k)
    )
    return Boundary(
        {name: level for name, level in fixed.items() if level is not None},
        with_auxiliaries(equations, lambda k, _: (start | shocks)[k]),
        {name: np.asarray(shocks[name] - means[name]) for name in means},
    )


def _exogenous_paths(values: FileValues, means: dict[str, Any], periods: int) -> dict[str, Array]:
    """The deterministic shocks in periods 1 to `periods` + 1, as deviations from `means`."""
    exogenous_paths: dict[str, Array] = {}
    for span, given in values.deterministic:
        numbers = require_known(given, f"the path of {span.shock}")
        mean = means[span.shock]
        if span.last > periods + 1 or len(numbers) not in (1, span.last - span.first + 1):
            raise span.place.error(
                f"{span.shock} has {len(numbers)} value(s) for the periods {span.first} to "
                f"{span.last}, in a path of {periods}"
            )
        exogenous_path = exogenous_paths.get(span.shock, np.zeros(periods + 1))
        if is_symbolic(numbers, mean):
            exogenous_path = traced(exogenous_path.astype(object))
        exogenous_paths[span.shock] = exogenous_path
        part = exogenous_path[span.first - 1 : span.last]
        part[:] = numbers * (part + mean if span.multiplies else 1) - mean
    return exogenous_paths
