"""What a first study of a file should vary, show and filter."""

import math
import re
from typing import Any

from solvers.dynare.parsing import ParsedModel
from solvers.interface.parameters import Parameter

_MAX_OBSERVABLES, _FEW_OBSERVABLES, _MAX_RANGES = 12, 8, 10
_COMMON_NAMES = (
    r"(log_?|ln_?|d)?(y|gdp|output)(_?hat|_?obs|_?gap)?",
    r"(log_?|ln_?|d)?(c|cons|consumption)(_?hat|_?obs)?",
    r"(log_?|ln_?|d)?(i|x|inv|inve|invest|investment)(_?hat|_?obs)?",
    r"(log_?|ln_?|d)?(n|l|h|lab|hours|labou?r)(_?hat|_?obs)?",
    r"(pi+e?|ppi|pinf|infl?|inflation|dp)(_?hat|_?obs|_?ann)?",
    r"(r|rn|interest)(_?hat|_?obs|_?ann)?",
)


def default_observables(parsed: ParsedModel) -> list[str]:
    """Those listed after the command, or a readable few; output comes first if it can be told."""
    variables, command = parsed.mod_file.names_of("var"), parsed.mod_file.command
    requested = [
        k
        for k in dict.fromkeys(re.findall(r"\w+", command.text if command else ""))
        if k in variables
    ]
    chosen = requested or variables

    def rank(name: str) -> tuple[int, int]:
        kinds = (k for k, pattern in enumerate(_COMMON_NAMES) if re.fullmatch(pattern, name, re.I))
        return next(kinds, len(_COMMON_NAMES)), len(name)

    if not requested and len(chosen) > _MAX_OBSERVABLES:
        best = {rank(name)[0]: name for name in sorted(chosen, key=rank, reverse=True)}
        common = [best[k] for k in range(len(_COMMON_NAMES)) if k in best]
        chosen = [*dict.fromkeys([*common, *chosen])][:_FEW_OBSERVABLES]
    output = min(chosen, key=rank)
    return [*dict.fromkeys([output] * (rank(output)[0] == 0) + chosen)]


def suggested_tables(parsed: ParsedModel, parameters: dict[str, Parameter[Any]]) -> dict[str, Any]:
    """Tables of a study file."""
    priors = {
        name: prior.as_factor(
            -math.inf if parameters[name].low is None else parameters[name].low,  # type: ignore[arg-type]
            math.inf if parameters[name].high is None else parameters[name].high,  # type: ignore[arg-type]
        )
        for name, prior in parsed.baseline.priors.items()
        if name in parameters and name not in parameters[name].sources
    }
    vary = {name: entry for name, entry in priors.items() if entry} or _default_ranges(
        parsed, parameters
    )
    size = len(parsed.equations.unknowns)
    draws = 100 if parsed.is_path else 2000 if size <= 60 else 500 if size <= 250 else 100
    tables: dict[str, Any] = {"observables": default_observables(parsed), "vary": vary}
    tables["design"] = {"method": "latin", "n": draws} if vary else {"method": "baseline"}
    if not parsed.is_path:
        tables["moments"] = _filter_table(parsed.options)
    return tables | {"report": {"drop_failed": True}}


def _default_ranges(parsed: ParsedModel, parameters: dict[str, Parameter[Any]]) -> dict[str, Any]:
    """Up to 10% either way, and at most half-way to one, which is so often a bound."""
    used = {*parsed.equations.parameters}
    used = used.union(
        *(parameter.sources for name, parameter in parameters.items() if name in used)
    )
    ranges = {}
    for name in parsed.mod_file.names_of("parameters"):
        value = parameters[name].default
        if name in used and not parameters[name].sources and value and abs(value) != 1:
            step = min(0.1 * abs(value), abs(abs(value) - 1) / 2)
            digits = 2 - math.floor(math.log10(step))
            ranges[name] = {"low": round(value - step, digits), "high": round(value + step, digits)}
    return dict([*ranges.items()][:_MAX_RANGES])


def _filter_table(options: dict[str, str]) -> dict[str, Any]:
    def numbers(key: str) -> list[float]:
        return [float(x) for x in re.findall(r"\d+\.?\d*(?:[eE][-+]?\d+)?", options.get(key, ""))]

    if any(smoothing := numbers("hp_filter")):
        return {"filter": "hp", "smoothing": smoothing[0]}
    if "bandpass_filter" in options:
        band = zip(("low", "high"), numbers("bandpass_filter"), strict=False)
        return {"filter": "baxter-king", **dict(band)}
    return {"filter": "none"}
