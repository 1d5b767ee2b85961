"""Monte Carlo and sensitivity analysis of trade and business-cycle models.

The names here, in `analysis` and in `accounting` are the public API; see docs/python.md. They load
on first use, so that the command line and the workers import only what they need.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from montecarlo import analysis
    from montecarlo.api import run
    from montecarlo.exploring import solve
    from montecarlo.reporting.report import report
    from montecarlo.store.reading import open_store as open
    from solvers.errors import InputError, SolveFailure
    from solvers.model import Model, Observable, Variable, statistic
    from solvers.parameters import Parameter
    from solvers.shocks import Shock

__all__ = [
    "InputError",
    "Model",
    "Observable",
    "Parameter",
    "Shock",
    "SolveFailure",
    "Variable",
    "analysis",
    "open",
    "report",
    "run",
    "solve",
    "statistic",
]

_HOMES = {
    "InputError": "solvers.errors",
    "Model": "solvers.model",
    "Observable": "solvers.model",
    "Parameter": "solvers.parameters",
    "Shock": "solvers.shocks",
    "SolveFailure": "solvers.errors",
    "Variable": "solvers.model",
    "open": "montecarlo.store.reading",
    "report": "montecarlo.reporting.report",
    "run": "montecarlo.api",
    "solve": "montecarlo.exploring",
    "statistic": "solvers.model",
}


def __getattr__(name: str) -> Any:
    if name == "analysis":
        return import_module("montecarlo.analysis")
    if name not in _HOMES:
        raise AttributeError(f"module 'montecarlo' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), "open_store" if name == "open" else name)


def __dir__() -> list[str]:
    return __all__
