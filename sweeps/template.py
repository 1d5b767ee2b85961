"""A commented study file for a model, which runs as it stands."""

import json
from typing import Any

from solvers.equations.system import System
from solvers.interface.errors import InputError
from solvers.interface.model import Model
from solvers.interface.parameters import Parameter, Parametrised

_VARIED = 3


def study_template(name: str, kind: type[Parametrised]) -> str:
    """The file's text; `name` is how the study will refer to the model."""
    required = getattr(kind, "required", ())
    model = kind(**dict.fromkeys(required, 1))
    ranges = [(key, r) for key, p in kind.parameters.items() if (r := _range(model, p))][:_VARIED]
    lines = [
        f"title = {_toml(f'A study of {name}')}",
        f"model = {_toml(name)}",
        "seed = 1",
        "",
        "# Fixed values. Those left out keep their defaults, shown here.",
        "[parameters]",
        *(_parameter_line(p, needed=key in required) for key, p in kind.parameters.items()),
        "",
        "# Each factor is { low, high }, { values = [...] }, or a distribution with optional "
        "cut-offs:",
        '# { distribution = "normal", mean = 0.3, sd = 0.1, low = 0.0 }.',
        "[vary]",
        *(f"{key} = {{ low = {low!r}, high = {high!r} }}" for key, (low, high) in ranges),
        "",
        "# Methods: baseline, one-at-a-time, grid, random, latin, sobol, morris, fast, cases, "
        "table.",
        "[design]",
        *(['method = "one-at-a-time"', "n = 5"] if ranges else ['method = "baseline"']),
    ]
    return "\n".join([*lines, *(_model_tables(model) if isinstance(model, Model) else []), ""])


def _toml(value: Any) -> str:
    return json.dumps(value, ensure_ascii=False, default=str)


def _parameter_line(parameter: Parameter[Any], *, needed: bool) -> str:
    meaning = " ".join(parameter.meaning.split())
    words = f"{meaning}; {parameter.valid}" if meaning else parameter.valid
    value = 1 if needed else parameter.default
    setting = f"{parameter.name} = {'...' if value is None else _toml(value)}"
    return f"{'' if needed else '# '}{setting:<30}  # {words}"


def _range(model: Parametrised, parameter: Parameter[Any]) -> tuple[float, float] | None:
    """Up to 10% either way, and at most half-way to a bound."""
    value = getattr(model, parameter.name)
    if parameter.kind != "real" or not value:
        return None
    bounds = (parameter.low, parameter.above, parameter.high, parameter.below)
    step = min([0.1 * abs(value), *(abs(value - b) / 2 for b in bounds if b is not None)])
    ends = float(f"{value - step:.4g}"), float(f"{value + step:.4g}")
    try:
        for end in ends:
            model.replace(**{parameter.name: end})
    except InputError:
        return None
    return ends if ends[0] < ends[1] else None


def _model_tables(model: Model) -> list[str]:
    system, lines = System(model), []
    if any(shock.sd is not None for shock in system.shocks.values()):
        output = (
            model.output
            if model.output in system.observable_dims
            else next(iter(system.observable_dims))
        )
        scalar = f"mean_sd_{output}" if system.observable_dims[output] else f"sd_{output}"
        lines += [
            "",
            '# Filters: "baxter-king" (low, high, lags), "hp" (smoothing), "difference", "none".',
            "[moments]",
            'filter = "hp"\nsmoothing = 6.25'
            if model.period == "year"
            else 'filter = "baxter-king"',
            "",
            "# Findings to test in every draw.",
            "# [claims]",
            f'# volatile = "{scalar} > 0.01"',
            "",
            "# Shock draws: what samples of this length would show.",
            "# [simulation]",
            "# replications = 200",
            "# periods = 148",
        ]
    if system.shocks:
        name, shock = next(iter(system.shocks.items()))
        where = f", country = {_toml(model.core[0])}" if "country" in shock.dims else ""
        lines += [
            "",
            f"# A nonlinear perfect-foresight path. Shocks: {', '.join(system.shocks)}.",
            "# [paths.boom]",
            "# periods = 60",
            "# shocks = "
            f"[{{ name = {_toml(name)}{where}, size = 0.05, start = 0, permanent = false }}]",
        ]
    return lines
