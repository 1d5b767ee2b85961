"""A commented study file for a model, which runs as it stands."""

import json
from collections.abc import Mapping
from pathlib import PurePath
from typing import Any

from solvers.equations.system import System
from solvers.interface.errors import InputError
from solvers.interface.model import Model
from solvers.interface.parameters import Parameter, Parametrised
from sweeps.design import DESIGNS

_MAX_VARIED = 3
_METHODS = ", ".join(design.name for design in DESIGNS if not design.runs_in_rounds)
_HINTS = {
    "vary": "# The file's priors or, without any, ranges around its values. Check that they suit.",
    "design": f"# One of {_METHODS}.\n"
    '# Or method = "adaptive", with tolerance = 0.01 and max_draws = 20000 in place of n,\n'
    "# which adds draws until Sobol indices and claims are that precise.",
    "moments": '# Filters: "baxter-king" (low, high, lags), "hp" (smoothing), "difference", '
    '"none".',
    "report": "# Indices leave out the draws that have no solution, and the report says how many.",
}


def study_template(name: str, kind: type[Parametrised]) -> str:
    """Write the text of a study file; `name` is how the study will refer to the model."""
    title = f"A study of {PurePath(name).name}"
    lines = [f"title = {_toml(title)}", f"model = {_toml(name)}", "seed = 1"]
    tables = getattr(kind, "suggested", None)
    lines += _suggested_tables(kind, tables) if tables else _default_tables(kind)
    return "\n".join([*lines, ""])


def _default_tables(kind: type[Parametrised]) -> list[str]:
    required = getattr(kind, "required", ())
    model = kind(**dict.fromkeys(required, 1))
    ranges = [(key, _range(model, parameter)) for key, parameter in kind.parameters.items()]
    vary = [f"{key} = {{ low = {r[0]!r}, high = {r[1]!r} }}" for key, r in ranges if r]
    return [
        "",
        "# Fixed values. Those left out keep their defaults, shown here.",
        "[parameters]",
        *(_parameter_line(p, needed=key in required) for key, p in kind.parameters.items()),
        "",
        "# Each factor is { low, high }, { values = [...] }, or a distribution with optional "
        "cut-offs:",
        '# { distribution = "normal", mean = 0.3, sd = 0.1, low = 0.0 }.',
        "[vary]",
        *vary[:_MAX_VARIED],
        "",
        _HINTS["design"],
        "[design]",
        *(['method = "one-at-a-time"', "n = 5"] if vary else ['method = "baseline"']),
        *(_model_tables(model) if isinstance(model, Model) else []),
    ]


def _suggested_tables(kind: type[Parametrised], tables: Mapping[str, Any]) -> list[str]:
    """Write out the tables of a model that knows what its author would vary and look at."""
    lines = [f"observables = {_toml(tables['observables'])}", ""]
    lines += ["# Fixed values. Those left out keep the model's own, shown here.", "[parameters]"]
    lines += [_parameter_line(p, needed=False) for p in kind.parameters.values() if not p.sources]
    for title, table in tables.items():
        if title != "observables":
            lines += ["", *_HINTS.get(title, "").splitlines(), f"[{title}]"]
            lines += [f"{key} = {_toml(value)}" for key, value in table.items()]
    model = kind()
    if isinstance(model, Model) and (shocks := System(model).random_shocks):
        shock = max(shocks, key=lambda name: shocks[name].sd > 0)
        lines += ["", f"# An impulse response. Shocks: {', '.join(shocks)}."]
        lines += [f"[responses.{shock}]", "periods = 20", f"shocks = [{{ name = {_toml(shock)} }}]"]
    return lines


def _toml(value: Any) -> str:
    if isinstance(value, Mapping):
        return f"{{ {', '.join(f'{key} = {_toml(item)}' for key, item in value.items())} }}"
    return json.dumps(value, ensure_ascii=False, default=str)


def _parameter_line(parameter: Parameter[Any], *, needed: bool) -> str:
    meaning = " ".join(parameter.meaning.split())
    words = f"{meaning}; {parameter.valid}" if meaning else parameter.valid
    value = 1 if needed else parameter.default
    setting = f"{parameter.name} = {'...' if value is None else _toml(value)}"
    return f"{'' if needed else '# '}{setting:<30}  # {words}"


def _range(model: Parametrised, parameter: Parameter[Any]) -> tuple[float, float] | None:
    """Suggest a range: up to 10% either way, and at most half-way to a bound."""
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
    system = System(model)
    lines = []
    if any(shock.sd is not None for shock in system.shocks.values()):
        dims = system.observable_dims
        output = model.output if model.output in dims else next(iter(dims))
        scalar = f"mean_sd_{output}" if dims[output] else f"sd_{output}"
        annual = model.period == "year"
        lines += [
            "",
            _HINTS["moments"],
            "[moments]",
            'filter = "hp"\nsmoothing = 6.25' if annual else 'filter = "baxter-king"',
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
