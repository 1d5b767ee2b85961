"""A perfect-foresight file's own experiment, as a scenario between two given ends."""

from collections.abc import Callable
from typing import Any

import numpy as np

from solvers.dynare.calibration import Calibration, Levels
from solvers.dynare.equations import Equations
from solvers.dynare.matlab.values import Unknown
from solvers.dynare.matlab.workspace import same
from solvers.dynare.source import Place
from solvers.interface.arrays import Array
from solvers.interface.scenario import End, Scenario

MAX_PERIODS = 10_000


def needed(value: Any, what: str) -> Any:
    """A value that the model cannot do without."""
    if isinstance(value, Unknown):
        raise value.place.refusal(f"{value.reason}, and {what} depends on it; write it as a number")
    return value


def guesses(levels: Levels) -> list[Any]:
    """Where a search for the steady state should start."""
    values, settled = levels.variables, levels.settled
    if settled:
        triples = zip(values, settled.left, settled.guess, strict=True)
        values = [guess if value is left else value for value, left, guess in triples]
    return [1.0 if isinstance(value, Unknown) or same(value, np.nan) else value for value in values]


def with_carriers(equations: Equations, value_of: Callable[[str, int], Any]) -> dict[str, Any]:
    """Every unknown's level, from each declared name's value some periods away."""

    def level(name: str, shift: int = 0) -> Any:
        if (carrier := equations.carriers.get(name)) is None:
            return value_of(name, shift)
        return 0.0 if carrier.source is None else level(carrier.source, shift + carrier.shift)

    return {name: level(name) for name in equations.unknowns}


def own_scenario(place: Place, equations: Equations, values: Calibration) -> Scenario:
    """Shocks are deviations from their last values, around which the model is written."""
    options = values.options
    if "lmmcp" in options and "mcp" in equations.tags:
        raise place.refusal("mcp constraints are not solved; write each with max or min instead")
    if other := options.keys() & {"linear_approximation", "endogenous_terminal_period", "datafile"}:
        raise place.refusal(f"the option {other.pop()} is not supported; remove it")
    if any(carrier.source is None for carrier in equations.carriers.values()):
        raise place.refusal("EXPECTATION() has no place in a path that is foreseen; remove it")
    text = options.get("periods", "")
    if not (text.isascii() and text.isdigit() and len(text) < 9 and 0 < int(text) <= MAX_PERIODS):
        raise place.refusal(f"a path needs periods, a whole number from 1 to {MAX_PERIODS:,}")
    periods, last = int(text), values.last
    means = {
        k: needed(v, f"the value of {k}") for k, v in zip(values.shocks, last.shocks, strict=True)
    }
    after = _end(equations, values, last, means)
    if values.past is None:
        before = _end(equations, values, values.before or last, means)
    elif values.before:
        raise place.refusal("histval and endval cannot be used together")
    else:
        past = values.past
        before = End(
            with_carriers(equations, lambda k, t: needed(past.get((k, t), 0.0), "histval"))
        )
    return Scenario(
        periods, exogenous_paths=_exogenous_paths(values, means, periods), ends=(before, after)
    )


def _end(equations: Equations, values: Calibration, levels: Levels, means: dict[str, Any]) -> End:
    shocks = {
        k: needed(v, f"the value of {k}") for k, v in zip(values.shocks, levels.shocks, strict=True)
    }
    given = dict(zip(values.variables, levels.variables, strict=True)) | shocks
    settled = levels.settled
    if settled and all(map(same, settled.parameters, values.parameters.values())):
        at_rest = {
            k: needed(v, f"the value of {k}") for k, v in zip(shocks, settled.shocks, strict=True)
        }
        start = dict(zip(values.variables, guesses(Levels(settled.left, [], settled)), strict=True))
        found = {k for k, left in zip(start, settled.left, strict=True) if given[k] is left}
        fixed = with_carriers(equations, lambda k, _: None if k in found else needed(given[k], k))
        return End(
            {name: level for name, level in fixed.items() if level is not None},
            with_carriers(equations, lambda k, _: (start | at_rest)[k]),
            {name: np.asarray(at_rest[name] - means[name]) for name in means},
        )
    return End(with_carriers(equations, lambda k, _: needed(given[k], f"the level of {k}")))


def _exogenous_paths(values: Calibration, means: dict[str, Any], periods: int) -> dict[str, Array]:
    """Each ends with the period after the last, in which the shock is back at its mean."""
    exogenous_paths: dict[str, Array] = {}
    for span, given, multiplies in values.spans:
        numbers, mean = needed(given, f"the path of {span.shock}"), means[span.shock]
        if span.last > periods + 1 or len(numbers) not in (1, span.last - span.first + 1):
            raise span.place.refusal(
                f"{span.shock} has {len(numbers)} value(s) for the periods {span.first} to "
                f"{span.last}, in a path of {periods}"
            )
        exogenous_path = exogenous_paths.setdefault(span.shock, np.zeros(periods + 1))
        part = exogenous_path[span.first - 1 : span.last]
        part[:] = numbers * (part + mean if multiplies else 1) - mean
    return exogenous_paths
