"""A commented study file for a model, which runs as it stands."""

import json
import posixpath
from collections.abc import Mapping
from pathlib import PurePath
from typing import Any, NamedTuple

from solvers.equations.system import System
from solvers.interface.errors import InputError
from solvers.interface.model import Model
from solvers.interface.parameters import Parameter, Parametrised, elements_of
from sweeps.design import DESIGNS
from sweeps.files import DYNARE_SUFFIXES, InputFile
from sweeps.posterior import estimation_of, mode_values

_MAX_VARIED = 3
_METHODS = ", ".join(
    design.name for design in DESIGNS if not (design.runs_in_rounds or design.is_posterior)
)
_HINTS = {
    "vary": "# The file's priors or, without any, ranges around its values. Check that they suit.",
    "design": f"# One of {_METHODS}.\n"
    '# Or method = "adaptive", with tolerance = 0.01 and max_draws = 20000 in place of n,\n'
    "# which adds draws until Sobol indices and claims are that precise.",
    "moments": '# Filters: "baxter-king" (low, high, lags), "bandpass" (low, high),\n'
    '# "hp" or "one-sided-hp" (smoothing), "difference", "none".',
    "report": "# Indices leave out the draws that have no solution, and the report says how many.",
}


def study_template(
    name: str, kind: type[Parametrised], left_out: Mapping[str, str] | None = None
) -> str:
    """Write the text of a study file; `name` is how the study will refer to the model.

    The factors that are `left_out` become comments, with the reasons given.
    """
    title = f"A study of {PurePath(name).name}"
    lines = [f"title = {_toml(title)}", f"model = {_toml(name)}", "seed = 1"]
    tables = getattr(kind, "suggested", None)
    lines += (
        _suggested_tables(name, kind, tables, left_out or {}) if tables else _default_tables(kind)
    )
    return "\n".join([*lines, ""])


def _default_tables(kind: type[Parametrised]) -> list[str]:
    required = getattr(kind, "required", ())
    model = kind(**dict.fromkeys(required, 1))
    ranges = [(key, _range(model, parameter)) for key, parameter in kind.parameters.items()]
    vary = [f"{key} = {{ low = {r[0]!r}, high = {r[1]!r} }}" for key, r in ranges if r]
    labelled = [key for key, parameter in kind.parameters.items() if parameter.is_labelled]
    vary += [f"{key} = {{ within = 0.1 }}" for key in labelled if elements_of(getattr(model, key))]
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


def _suggested_tables(
    name: str, kind: type[Parametrised], tables: Mapping[str, Any], left_out: Mapping[str, str]
) -> list[str]:
    """Write out the tables of a model that knows what its author would vary and look at."""
    estimates = _estimates(name, kind)
    tables = dict(tables)
    if tables["vary"].keys() <= left_out.keys():
        tables["design"] = {"method": "baseline"}
    lines = [f"observables = {_toml(tables.pop('observables'))}"]
    if output := tables.pop("output", None):
        lines.append(f"output = {_toml(output)}  # a guess: cyclicality is the correlation with it")
    else:
        lines.append("# output = ...  # name it, or cyclicality is with the first observable")
    lines += [*estimates.baseline, ""]
    lines += ["# Fixed values. Those left out keep the baseline's, shown here.", "[parameters]"]
    lines += [
        _parameter_line(p, needed=False, estimate=estimates.mode.get(p.name))
        for p in kind.parameters.values()
        if not p.sources
    ]
    for title, table in tables.items():
        lines += ["", *_HINTS.get(title, "").splitlines(), f"[{title}]"]
        for key, value in table.items():
            if title == "vary" and key in left_out:
                lines += [f"# Not varied: {left_out[key]}.", f"# {key} = {_toml(value)}"]
            else:
                lines.append(f"{key} = {_toml(value)}")
        lines += estimates.designs if title == "design" else []
    model = kind()
    if isinstance(model, Model) and (shocks := System(model).random_shocks):
        shock = max(shocks, key=lambda name: shocks[name].sd > 0)
        lines += ["", f"# An impulse response. Shocks: {', '.join(shocks)}."]
        lines += [f"[responses.{shock}]", "periods = 20", f"shocks = [{{ name = {_toml(shock)} }}]"]
    return lines


class _Estimates(NamedTuple):
    """The lines that use or offer a Dynare estimation's results, and the values at its mode."""

    baseline: list[str]
    designs: list[str]
    mode: dict[str, float]


def _estimates(name: str, kind: Any) -> _Estimates:
    """Look for a mode and for chains beside the file that a study knows as `name`."""
    if not name.lower().endswith(DYNARE_SUFFIXES) or not (estimation := estimation_of(kind)).names:
        return _Estimates([], [], {})

    def beside(path: str) -> str:
        return _toml(posixpath.join(posixpath.dirname(name), path))

    read = kind.source.files.read
    candidates = estimation.mode_files()
    path = next(filter(read, candidates), candidates[0])
    setting = f"mode_file = {beside(path)}"
    mode = {}
    baseline = ["", "# Once Dynare has found the mode, that can be the baseline.", f"# {setting}"]
    if content := read(path):
        try:
            mode = mode_values(kind, InputFile(path, content))
            baseline[1:] = ["# The baseline. Without this, it is the file's calibration.", setting]
        except InputError as error:
            baseline[1] = f"# The mode is not the baseline: {' '.join(str(error).split())}"
    chain = estimation.first_chain_file()
    missing = "" if read(chain) else ", once it has saved them"
    designs = [
        "# For posterior draws, delete [vary] and use the normal approximation at the mode:",
        '# method = "laplace"',
        f"# or Dynare's chains{missing}:",
        '# method = "chains"',
        f"# folder = {beside(posixpath.dirname(chain))}",
    ]
    return _Estimates(baseline, designs, mode)


def _toml(value: Any) -> str:
    if isinstance(value, Mapping):
        return f"{{ {', '.join(f'{key} = {_toml(item)}' for key, item in value.items())} }}"
    return json.dumps(value, ensure_ascii=False, default=str)


def _parameter_line(
    parameter: Parameter[Any], *, needed: bool, estimate: float | None = None
) -> str:
    meaning = " ".join(parameter.meaning.split())
    words = f"{meaning}; {parameter.valid}" if meaning else parameter.valid
    value = 1 if needed else parameter.default if estimate is None else float(f"{estimate:.6g}")
    setting = f"{parameter.name} = {'...' if value is None else _toml(value)}"
    return f"{'' if needed else '# '}{setting:<30}  # {words}"


def _range(model: Parametrised, parameter: Parameter[Any]) -> tuple[float, float] | None:
    """Suggest a range: up to 10% either way, and at most half-way to a bound."""
    value = getattr(model, parameter.name)
    if parameter.kind != "real" or parameter.is_labelled or not value:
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
