"""Monte Carlo and sensitivity analysis of trade and business-cycle models.

A study names a model, the parameters to vary, and a design. `run` solves the model for each draw
and fills a store, `open` reads a store as an xarray data set, and `report` and `figures` show what
it says. `solve` gives one solution to explore, `analysis` has the statistics behind a report, and
`Model` is the base class for a model of your own.

Examples
--------
>>> import montecarlo
>>> study = {
...     "model": "ekn",
...     "moments": {"filter": "hp", "smoothing": 6.25},
...     "vary": {"theta": {"low": 2, "high": 8}},
...     "design": {"method": "latin", "n": 10},
... }
>>> montecarlo.run(study, "ekn.zarr", workers=0)["sd_GDP"].dims
('draw', 'country')
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from montecarlo import analysis
    from montecarlo.reporting.report import figures, report
    from montecarlo.store.reading import open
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

# Names load on first use, so that the command line and the workers import only what they need.
_MODULES = {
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
    if name not in _MODULES:
        raise AttributeError(f"module 'montecarlo' has no attribute {name!r}")
    return getattr(import_module(_MODULES[name]), name)


def __dir__() -> list[str]:
    return __all__
