"""A model's parameters, shocks and observables, as text."""

import textwrap
from collections.abc import Sequence

from montecarlo.display.terminal import columns, sections
from solvers.equations.system import System
from solvers.interface.model import Model
from solvers.interface.parameters import Parametrised
from solvers.interface.static import StaticModel


def describe_model(name: str, kind: type[Parametrised]) -> str:
    """Return the text that `montecarlo models` prints for a model."""
    summary = (kind.__doc__ or "").strip().partition("\n")[0]
    parameters = [(k, _format(p.default), p.meaning, p.valid) for k, p in kind.parameters.items()]
    tables = [_columns(("parameter", "default", "meaning", "valid"), parameters)]
    if issubclass(kind, Model):
        system = System(kind())
        shocks = [
            (key, ", ".join(s.dims), f"{s.meaning} (paths only)" if s.sd is None else s.meaning)
            for key, s in system.shocks.items()
        ]
        observables = [
            (key, ", ".join(dims), system.legend(key).meaning, system.legend(key).path_units)
            for key, dims in (system.observable_dims | system.path_series_dims).items()
        ]
        statistics = [(key, ", ".join(s.dims), s.meaning) for key, s in kind.statistics.items()]
        tables += [
            _columns(("shock", "by", "meaning"), shocks),
            _columns(("observable", "by", "meaning", "units"), observables),
            _columns(("statistic", "by", "meaning"), statistics),
        ]
    if issubclass(kind, StaticModel):
        results = [(key, ", ".join(r.dims), r.meaning) for key, r in kind.results.items()]
        tables.append(_columns(("result", "by", "meaning"), results))
    return sections(f"{name}: {summary}".rstrip(": "), *tables)


def _format(default: object) -> str:
    if default is None:
        return "-"
    return f"{default:.6g}" if isinstance(default, float) else str(default)


def _columns(header: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    table = columns([[title.upper() for title in header], *rows], [True] * len(header))
    return textwrap.indent(table, "  ") if rows else ""
