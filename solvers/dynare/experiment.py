"""A perfect-foresight file's own experiment, as a scenario between two given ends."""

from collections.abc import Callable
from typing import Any

import numpy as np

from solvers.dynare.equations import ModelEquations
from solvers.dynare.execution import FileValues, LevelSnapshot
from solvers.dynare.matlab.values import UnknownValue
from solvers.dynare.matlab.workspace import same_value
from solvers.dynare.source import Place
from solvers.interface.arrays import Array
from solvers.interface.scenario import End, Scenario

MAX_PERIODS = 10_000


def require_known(value: Any, what: str) -> Any:
    """A value that the model cannot do without."""
    if isinstance(value, UnknownValue):
        raise value.place.error(f"{value.reason}, and {what} depends on it; write it as a number")
    return value


def initial_guesses(levels: LevelSnapshot) -> list[Any]:
    """Where a search for the steady state should start."""
    values, steady_call = levels.variables, levels.steady_call
    if steady_call:
        triples = zip(values, steady_call.result, steady_call.guess, strict=True)
        values = [guess if value is left else value for value, left, guess in triples]
    return [
        1.0 if isinstance(value, UnknownValue) or same_value(value, np.nan) else value
        for value in values
    ]


def with_auxiliaries(
    equations: ModelEquations, value_of: Callable[[str, int], Any]
) -> dict[str, Any]:
    """Every unknown's level, from each declared name's value some periods away."""

    def level(name: str, shift: int = 0) -> Any:
        if (auxiliary := equations.auxiliaries.get(name)) is None:
            return value_of(name, shift)
        return 0.0 if auxiliary.source is None else level(auxiliary.source, shift + auxiliary.shift)

    return {name: level(name) for name in equations.unknowns}


def file_scenario(place: Place, equations: ModelEquations, values: FileValues) -> Scenario:
    """Shocks are deviations from their last values, around which the model is written."""
    options = values.options
    if "lmmcp" in options and "mcp" in equations.tags:
        raise place.error("mcp constraints are not solved; write each with max or min instead")
    if unsupported := options.keys() & {
        "linear_approximation",
        "endogenous_terminal_period",
        "datafile",
    }:
        raise place.error(f"the option {unsupported.pop()} is not supported; remove it")
    if any(auxiliary.source is None for auxiliary in equations.auxiliaries.values()):
        raise place.error("EXPECTATION() has no place in a path that is foreseen; remove it")
    text = options.get("periods", "")
    if not (text.isascii() and text.isdigit() and len(text) < 9 and 0 < int(text) <= MAX_PERIODS):
        raise place.error(f"a path needs periods, a whole number from 1 to {MAX_PERIODS:,}")
    periods, last = int(text), values.last
    means = {
        k: require_known(v, f"the value of {k}")
        for k, v in zip(values.shocks, last.shocks, strict=True)
    }
    after = _boundary(equations, values, last, means)
    if values.histval is None:
        before = _boundary(equations, values, values.before or last, means)
    elif values.before:
        raise place.error("histval and endval cannot be used together")
    else:
        histval = values.histval
        before = End(
            with_auxiliaries(
                equations, lambda k, t: require_known(histval.get((k, t), 0.0), "histval")
            )
        )
    return Scenario(
        periods, exogenous_paths=_exogenous_paths(values, means, periods), ends=(before, after)
    )


def _boundary(
    equations: ModelEquations, values: FileValues, levels: LevelSnapshot, means: dict[str, Any]
) -> End:
    shocks = {
        k: require_known(v, f"the value of {k}")
        for k, v in zip(values.shocks, levels.shocks, strict=True)
    }
    given = dict(zip(values.variables, levels.variables, strict=True)) | shocks
    steady_call = levels.steady_call
    if steady_call and all(map(same_value, steady_call.parameters, values.parameters.values())):
        steady_shocks = {
            k: require_known(v, f"the value of {k}")
            for k, v in zip(shocks, steady_call.shocks, strict=True)
        }
        start = dict(
            zip(
                values.variables,
                initial_guesses(LevelSnapshot(steady_call.result, [], steady_call)),
                strict=True,
            )
        )
        from_steady = {
            k for k, left in zip(start, steady_call.result, strict=True) if given[k] is left
        }
        fixed = with_auxiliaries(
            equations, lambda k, _: None if k in from_steady else require_known(given[k], k)
        )
        return End(
            {name: level for name, level in fixed.items() if level is not None},
            with_auxiliaries(equations, lambda k, _: (start | steady_shocks)[k]),
            {name: np.asarray(steady_shocks[name] - means[name]) for name in means},
        )
    return End(
        with_auxiliaries(equations, lambda k, _: require_known(given[k], f"the level of {k}"))
    )


def _exogenous_paths(values: FileValues, means: dict[str, Any], periods: int) -> dict[str, Array]:
    """Each ends with the period after the last, in which the shock is back at its mean."""
    exogenous_paths: dict[str, Array] = {}
    for span, given, multiplies in values.deterministic:
        numbers, mean = require_known(given, f"the path of {span.shock}"), means[span.shock]
        if span.last > periods + 1 or len(numbers) not in (1, span.last - span.first + 1):
            raise span.place.error(
                f"{span.shock} has {len(numbers)} value(s) for the periods {span.first} to "
                f"{span.last}, in a path of {periods}"
            )
        exogenous_path = exogenous_paths.setdefault(span.shock, np.zeros(periods + 1))
        part = exogenous_path[span.first - 1 : span.last]
        part[:] = numbers * (part + mean if multiplies else 1) - mean
    return exogenous_paths
