"""What a study can set or vary in a file: parameters, the shocks' sizes, and macro variables."""

import math
from typing import Any

from solvers.dynare.parsing import ParsedModel
from solvers.dynare.priors import correlation_name, sd_name
from solvers.interface.errors import InputError
from solvers.interface.parameters import Parameter


class OverwrittenParameter(Parameter[Any]):
    """One that the steady state sets, so that no value given for it would have any effect."""

    def accept(self, value: Any) -> Any:
        raise InputError(
            f"{self.name} is set by the file's steady state, which would overwrite any value given "
            "here; set or vary what it is computed from"
        )

    @property
    def valid(self) -> str:
        return "set by the steady state"


class MacroParameter(Parameter[Any]):
    """A macro variable. One that the file writes as a whole number may be given any."""

    def accept(self, value: Any) -> Any:
        is_real = self.kind == "whole" and type(value) is float and math.isfinite(value)
        return value if is_real and value % 1 else super().accept(value)


def macro_names(parsed: ParsedModel) -> dict[str, str]:
    """The macro variables by their parameters' names."""
    mod_file = parsed.mod_file
    return {
        f"macro_{name}" if name in mod_file.declared else name: name for name in mod_file.macros
    }


def parameters_of(parsed: ParsedModel) -> dict[str, Parameter[Any]]:
    """With the file's values as defaults."""
    mod_file, baseline = parsed.mod_file, parsed.baseline
    history, parameters = baseline.history, dict[str, Parameter[Any]]()

    def finite_or_none(value: Any) -> float | None:
        return float(value) if isinstance(value, float) and math.isfinite(value) else None

    for name, value in baseline.parameters.items():
        declared = mod_file.declared[name]
        kind = OverwrittenParameter if name in history.overwritten else Parameter
        parameters[name] = kind(finite_or_none(value), declared.long_name, symbol=declared.tex)
        parameters[name].sources = frozenset(history.sources[name] | ({name} & history.overwritten))
    sizes = parsed.shock_values(baseline)
    for first, second in [*((name, name) for name in parsed.stochastic), *parsed.correlated_pairs]:
        words = [mod_file.declared[k].long_name or k for k in (first, second)]
        if first == second:
            key, tex = sd_name(first), mod_file.declared[first].tex
            parameter = Parameter(
                finite_or_none(sizes[key]),
                f"s.d. of {words[0]}",
                symbol=tex and rf"\sigma({tex})",
                low=0,
            )
        else:
            key = correlation_name(first, second)
            parameter = Parameter(
                finite_or_none(sizes[key]), f"correlation of {' and '.join(words)}", low=-1, high=1
            )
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
