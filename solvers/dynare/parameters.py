"""What a study can set or vary in a file: parameters, the shocks' sizes, and macro variables."""

import math
from typing import Any

from solvers.dynare.priors import correlation_name, sd_name
from solvers.dynare.reading import Reading
from solvers.interface.errors import InputError
from solvers.interface.parameters import Parameter


class Overwritten(Parameter[Any]):
    """One that the steady state sets, so that no value given for it would have any effect."""

    def accept(self, value: Any) -> Any:
        raise InputError(
            f"{self.name} is set by the file's steady state, which would overwrite any value given "
            "here; set or vary what it is computed from"
        )

    @property
    def valid(self) -> str:
        return "set by the steady state"


class Macro(Parameter[Any]):
    """A macro variable. One that the file writes as a whole number may be given any."""

    def accept(self, value: Any) -> Any:
        is_real = self.kind == "whole" and type(value) is float and math.isfinite(value)
        return value if is_real and value % 1 else super().accept(value)


def macro_names(reading: Reading) -> dict[str, str]:
    """The macro variables by their parameters' names."""
    contents = reading.contents
    return {
        f"macro_{name}" if name in contents.declared else name: name for name in contents.macros
    }


def parameters_of(reading: Reading) -> dict[str, Parameter[Any]]:
    """With the file's values as defaults."""
    contents, usual = reading.contents, reading.usual
    history, found = usual.history, dict[str, Parameter[Any]]()

    def plain(value: Any) -> float | None:
        return float(value) if isinstance(value, float) and math.isfinite(value) else None

    for name, value in usual.parameters.items():
        declared = contents.declared[name]
        kind = Overwritten if name in history.overwritten else Parameter
        found[name] = kind(plain(value), declared.long_name, symbol=declared.tex)
        found[name].sources = frozenset(history.sources[name] | ({name} & history.overwritten))
    sizes = reading.shock_values(usual)
    for first, second in [*((name, name) for name in reading.random), *reading.pairs]:
        words = [contents.declared[k].long_name or k for k in (first, second)]
        if first == second:
            key, tex = sd_name(first), contents.declared[first].tex
            own = Parameter(
                plain(sizes[key]), f"s.d. of {words[0]}", symbol=tex and rf"\sigma({tex})", low=0
            )
        else:
            key = correlation_name(first, second)
            own = Parameter(
                plain(sizes[key]), f"correlation of {' and '.join(words)}", low=-1, high=1
            )
        if key in found:
            raise contents.declared[key].place.refusal(f"{key} would name two things; rename it")
        keys = {f"{a} {b}" for a in (first, second) for b in (first, second)}
        own.sources = frozenset().union(*(history.sources.get(k, ()) for k in keys))
        found[key] = own
    for key, name in macro_names(reading).items():
        value = contents.macros[name]
        found[key] = Macro(value, f"macro variable {key}", whole=type(value) is int)
    for name, parameter in found.items():
        parameter.name = name
    return found
