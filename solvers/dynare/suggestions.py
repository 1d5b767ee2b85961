"""What a first study of a file should vary, show and filter."""

import math
import re
from typing import Any

from solvers.dynare.reading import Reading
from solvers.interface.parameters import Parameter

_MAX_OBSERVABLES, _FEW_OBSERVABLES, _MAX_RANGES = 12, 8, 10
_USUAL = (
    r"(log_?|ln_?|d)?(y|gdp|output)(_?hat|_?obs|_?gap)?",
    r"(log_?|ln_?|d)?(c|cons|consumption)(_?hat|_?obs)?",
    r"(log_?|ln_?|d)?(i|x|inv|inve|invest|investment)(_?hat|_?obs)?",
    r"(log_?|ln_?|d)?(n|l|h|lab|hours|labou?r)(_?hat|_?obs)?",
    r"(pi+e?|ppi|pinf|infl?|inflation|dp)(_?hat|_?obs|_?ann)?",
    r"(r|rn|interest)(_?hat|_?obs|_?ann)?",
)


def shown_variables(reading: Reading) -> list[str]:
    """Those listed after the command, or a readable few; output comes first if it can be told."""
    variables, command = reading.contents.named("var"), reading.contents.command
    named = [
        k
        for k in dict.fromkeys(re.findall(r"\w+", command.text if command else ""))
        if k in variables
    ]
    among = named or variables

    def rank(name: str) -> tuple[int, int]:
        kinds = (k for k, pattern in enumerate(_USUAL) if re.fullmatch(pattern, name, re.I))
        return next(kinds, len(_USUAL)), len(name)

    if not named and len(among) > _MAX_OBSERVABLES:
        best = {rank(name)[0]: name for name in sorted(among, key=rank, reverse=True)}
        usual = [best[k] for k in range(len(_USUAL)) if k in best]
        among = [*dict.fromkeys([*usual, *among])][:_FEW_OBSERVABLES]
    output = min(among, key=rank)
    return [*dict.fromkeys([output] * (rank(output)[0] == 0) + among)]


def suggested_tables(reading: Reading, parameters: dict[str, Parameter[Any]]) -> dict[str, Any]:
    """Tables of a study file."""
    priors = {
        name: prior.as_factor(
            -math.inf if parameters[name].low is None else parameters[name].low,  # type: ignore[arg-type]
            math.inf if parameters[name].high is None else parameters[name].high,  # type: ignore[arg-type]
        )
        for name, prior in reading.usual.priors.items()
        if name in parameters and name not in parameters[name].sources
    }
    vary = {name: entry for name, entry in priors.items() if entry} or _ranges(reading, parameters)
    size = len(reading.equations.unknowns)
    draws = 100 if reading.is_path else 2000 if size <= 60 else 500 if size <= 250 else 100
    tables: dict[str, Any] = {"observables": shown_variables(reading), "vary": vary}
    tables["design"] = {"method": "latin", "n": draws} if vary else {"method": "baseline"}
    if not reading.is_path:
        tables["moments"] = _filter(reading.options)
    return tables | {"report": {"drop_failed": True}}


def _ranges(reading: Reading, parameters: dict[str, Parameter[Any]]) -> dict[str, Any]:
    """Up to 10% either way, and at most half-way to one, which is so often a bound."""
    used = {*reading.equations.parameters}
    used = used.union(
        *(parameter.sources for name, parameter in parameters.items() if name in used)
    )
    ranges = {}
    for name in reading.contents.named("parameters"):
        value = parameters[name].default
        if name in used and not parameters[name].sources and value and abs(value) != 1:
            step = min(0.1 * abs(value), abs(abs(value) - 1) / 2)
            digits = 2 - math.floor(math.log10(step))
            ranges[name] = {"low": round(value - step, digits), "high": round(value + step, digits)}
    return dict([*ranges.items()][:_MAX_RANGES])


def _filter(options: dict[str, str]) -> dict[str, Any]:
    def numbers(key: str) -> list[float]:
        return [float(x) for x in re.findall(r"\d+\.?\d*(?:[eE][-+]?\d+)?", options.get(key, ""))]

    if any(smoothing := numbers("hp_filter")):
        return {"filter": "hp", "smoothing": smoothing[0]}
    if "bandpass_filter" in options:
        band = zip(("low", "high"), numbers("bandpass_filter"), strict=False)
        return {"filter": "baxter-king", **dict(band)}
    return {"filter": "none"}
