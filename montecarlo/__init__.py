"""Monte Carlo and sensitivity analysis of trade and business-cycle models.

The names here, in `analysis` and in `accounting` are the public API; see docs/python.md. They load
on first use, so that the command line and the workers import only what they need.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from montecarlo import analysis
    from montecarlo.reporting.report import figures, report
    from montecarlo.store.reading import open_store as open
    from montecarlo.tasks.explore import solve
    from montecarlo.tasks.run import run
    from solvers.interface.errors import InputError, SolveFailure
    from solvers.interface.model import Model, statistic, utility
    from solvers.interface.parameters import Parameter
    from solvers.interface.presentation import Fitted, Observable
    from solvers.interface.shocks import Shock
    from solvers.interface.variables import Variable

__all__ = [
    "Fitted",
    "InputError",
    "Model",
    "Observable",
    "Parameter",
    "Shock",
    "SolveFailure",
    "Variable",
    "analysis",
    "figures",
    "open",
    "report",
    "run",
    "solve",
    "statistic",
    "utility",
]

_HOMES = {
    "Fitted": "solvers.interface.presentation",
    "InputError": "solvers.interface.errors",
    "Model": "solvers.interface.model",
    "Observable": "solvers.interface.presentation",
    "Parameter": "solvers.interface.parameters",
    "Shock": "solvers.interface.shocks",
    "SolveFailure": "solvers.interface.errors",
    "Variable": "solvers.interface.variables",
    "figures": "montecarlo.reporting.report",
    "open": "montecarlo.store.reading",
    "report": "montecarlo.reporting.report",
    "run": "montecarlo.tasks.run",
    "solve": "montecarlo.tasks.explore",
    "statistic": "solvers.interface.model",
    "utility": "solvers.interface.model",
}


def __getattr__(name: str) -> Any:
    if name == "analysis":
        return import_module("montecarlo.analysis")
    if name not in _HOMES:
        raise AttributeError(f"module 'montecarlo' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), "open_store" if name == "open" else name)


def __dir__() -> list[str]:
    return __all__
