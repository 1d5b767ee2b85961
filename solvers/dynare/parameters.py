"""A file's parameters, shock sizes and macro variables, and a first study that varies them."""

import math
import re
from itertools import islice
from typing import Any

from solvers.dynare.parsing import ParsedModel
from solvers.dynare.priors import correlation_name, sd_name
from solvers.interface.errors import InputError, listed
from solvers.interface.parameters import Parameter

_MAX_OBSERVABLES = 12
_FEW_OBSERVABLES = 8
_MAX_RANGES = 10
_OUTPUT = re.compile(r"((log|real|aggregate|total|domestic|home) )*(output|gdp)", re.I)
_COMMON_NAMES = (
    r"(log_?|ln_?|d)?(y|gdp|output)(_?hat|_?obs|_?gap)?",
    r"(log_?|ln_?|d)?(c|cons|consumption)(_?hat|_?obs)?",
    r"(log_?|ln_?|d)?(i|x|inv|inve|invest|investment)(_?hat|_?obs)?",
    r"(log_?|ln_?|d)?(n|l|h|lab|hours|labou?r)(_?hat|_?obs)?",
    r"(pi+e?|ppi|pinf|infl?|inflation|dp)(_?hat|_?obs|_?ann)?",
    r"(r|rn|interest)(_?hat|_?obs|_?ann)?",
)


def overwritten(name: str) -> InputError:
    """The error for a value that the file's steady state would overwrite."""
    return InputError(
        f"{name} is set by the file's steady state, which would overwrite any value given here; "
        "set or vary what it is computed from"
    )


class OverwrittenParameter(Parameter[Any]):
    """A parameter that the steady state sets, so that a value given for it has no effect."""

    def accept(self, value: Any) -> Any:
        raise overwritten(self.name)

    @property
    def valid(self) -> str:
        return "set by the steady state"


class MacroParameter(Parameter[Any]):
    """A macro variable. One that the file writes as an integer also accepts a fraction."""

    def accept(self, value: Any) -> Any:
        is_real = self.kind == "whole" and type(value) is float and math.isfinite(value)
        return value if is_real and value % 1 else super().accept(value)


def macro_names(parsed: ParsedModel) -> dict[str, str]:
    """Map each macro variable's parameter name to its name in the file."""
    declared = parsed.mod_file.declared
    return {f"macro_{name}" if name in declared else name: name for name in parsed.mod_file.macros}


def finite_or_none(value: Any) -> float | None:
    """`value` as a Python float, or None unless it is a finite number."""
    return float(value) if isinstance(value, float) and math.isfinite(value) else None


def parameters_of(parsed: ParsedModel) -> dict[str, Parameter[Any]]:
    """Everything that a study can set, with the file's values as defaults."""
    mod_file = parsed.mod_file
    history = parsed.baseline.history
    parameters: dict[str, Parameter[Any]] = {}
    for name, value in parsed.baseline.parameters.items():
        declared = mod_file.declared[name]
        kind = OverwrittenParameter if name in history.overwritten else Parameter
        parameters[name] = kind(finite_or_none(value), declared.long_name, symbol=declared.tex)
        parameters[name].sources = frozenset(history.sources[name] | ({name} & history.overwritten))
    shock_values = parsed.shock_values(parsed.baseline, parsed.correlated_pairs)
    sizes = {k: finite_or_none(v) for k, v in shock_values.items()}
    for first, second in [*((name, name) for name in parsed.stochastic), *parsed.correlated_pairs]:
        words = [mod_file.declared[k].long_name or k for k in (first, second)]
        if first == second:
            key = sd_name(first)
            tex = mod_file.declared[first].tex
            symbol = tex and rf"\sigma({tex})"
            parameter = Parameter(sizes[key], f"s.d. of {words[0]}", symbol=symbol, low=0)
        else:
            key = correlation_name(first, second)
            parameter = Parameter(sizes[key], f"correlation of {listed(words)}", low=-1, high=1)
        if key in parameters:
            raise mod_file.declared[key].place.error(f"{key} would name two things; rename it")
        keys = {f"{a} {b}" for a in (first, second) for b in (first, second)}
        parameter.sources = frozenset().union(*(history.sources.get(k, ()) for k in keys))
        parameters[key] = parameter
    for key, name in macro_names(parsed).items():
        value = mod_file.macros[name]
        parameters[key] = MacroParameter(value, f"macro variable {key}", whole=type(value) is int)
    for name, parameter in parameters.items():
        parameter.name = name
    return parameters


def _rank(name: str) -> tuple[int, int]:
    kinds = (k for k, pattern in enumerate(_COMMON_NAMES) if re.fullmatch(pattern, name, re.I))
    return next(kinds, len(_COMMON_NAMES)), len(name)


def _requested(parsed: ParsedModel) -> list[str]:
    """The variables listed after the command."""
    words = re.findall(r"\w+", parsed.mod_file.command.text if parsed.mod_file.command else "")
    return [name for name in dict.fromkeys(words) if parsed.mod_file.kind_of(name) == "var"]


def guess_output(parsed: ParsedModel) -> str | None:
    """The variable whose name or long name says that it is output; a listed one comes first."""
    declared = parsed.mod_file.declared
    for names in (_requested(parsed), parsed.mod_file.names_of("var")):
        by_name = sorted((name for name in names if _rank(name)[0] == 0), key=len)
        by_words = [name for name in names if _OUTPUT.fullmatch(declared[name].long_name)]
        if by_name or by_words:
            return [*by_name, *by_words][0]
    return None


def default_observables(parsed: ParsedModel) -> list[str]:
    """The variables listed after the command, or else a few; output first, if recognised."""
    requested = _requested(parsed)
    chosen = requested or parsed.mod_file.names_of("var")
    if not requested and len(chosen) > _MAX_OBSERVABLES:
        best = {_rank(name)[0]: name for name in sorted(chosen, key=_rank, reverse=True)}
        common = [best[k] for k in range(len(_COMMON_NAMES)) if k in best]
        chosen = [*dict.fromkeys([*common, *chosen])][:_FEW_OBSERVABLES]
    return [*dict.fromkeys([guess_output(parsed) or chosen[0], *chosen])]


def suggested_tables(parsed: ParsedModel, parameters: dict[str, Parameter[Any]]) -> dict[str, Any]:
    """The tables of a first study of the file: what to vary, show and filter."""
    priors = {
        name: prior.as_factor(parameters[name].low, parameters[name].high)
        for name, prior in parsed.baseline.priors.items()
        if name in parameters and name not in parameters[name].sources
    }
    vary = {name: entry for name, entry in priors.items() if entry}
    vary = vary or _default_ranges(parsed, parameters)
    size = len(parsed.equations.unknowns)
    draws = (
        100
        if parsed.is_path or parsed.constraints
        else 2000
        if size <= 60
        else 500
        if size <= 250
        else 100
    )
    tables: dict[str, Any] = {"observables": default_observables(parsed), "vary": vary}
    tables["output"] = guess_output(parsed)
    tables["design"] = {"method": "quasi-random", "n": draws} if vary else {"method": "baseline"}
    if parsed.stochastic and parsed.constraints and not parsed.is_occbin:
        tables["simulation"] = {"replications": 20}
    if parsed.stochastic or not (parsed.is_path or parsed.is_occbin):
        tables["moments"] = _filter_table(parsed.options)
    if parsed.order > 1:
        tables["solver"] = {"method": "second-order"}
    return tables | {"report": {"drop_failed": True}}


def _default_ranges(parsed: ParsedModel, parameters: dict[str, Parameter[Any]]) -> dict[str, Any]:
    """Ranges of up to 10% either way, and at most half-way to 1, which is often a bound."""
    used = {*parsed.equations.parameters}
    used |= {source for name in used for source in parameters[name].sources}
    ranges = {}
    for name in parsed.mod_file.names_of("parameters"):
        value = parameters[name].default
        if name in used and not parameters[name].sources and value and abs(value) != 1:
            step = min(0.1 * abs(value), abs(abs(value) - 1) / 2)
            digits = 2 - math.floor(math.log10(step))
            ranges[name] = {"low": round(value - step, digits), "high": round(value + step, digits)}
    return dict(islice(ranges.items(), _MAX_RANGES))


def _filter_table(options: dict[str, str]) -> dict[str, Any]:
    def numbers(key: str) -> list[float]:
        return [float(x) for x in re.findall(r"\d+\.?\d*(?:[eE][-+]?\d+)?", options.get(key, ""))]

    for option, name in (("hp_filter", "hp"), ("one_sided_hp_filter", "one-sided-hp")):
        if any(smoothing := numbers(option)):
            return {"filter": name, "smoothing": smoothing[0]}
    if "bandpass_filter" in options:
        band = zip(("low", "high"), numbers("bandpass_filter"), strict=False)
        return {"filter": "bandpass", **dict(band)}
    return {"filter": "none"}
