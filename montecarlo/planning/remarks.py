"""What a user should be told of how a model is solved, found at its baseline."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from montecarlo.draws.routes import family_of, traced_names
from montecarlo.draws.solve import together
from solvers.equations.system import System
from solvers.interface.errors import SolveFailure
from solvers.interface.model import Model
from solvers.solution import Solution
from sweeps.draws import column
from sweeps.study import Study

_MOST_NAMED = 8


@dataclass(frozen=True)
class Remarks:
    """`route` says how draws are evaluated, and `together` how many at once."""

    route: str = "one draw at a time, as any plain function"
    together: int = 1
    caveats: list[str] = field(default_factory=list)


@np.errstate(all="ignore")
def remarks(study: Study, baseline: Mapping[str, Any]) -> Remarks:
    """Run the model at the baseline's values."""
    model = study.build(baseline)
    if not isinstance(model, Model):
        return Remarks()
    caveats, count = [*model.caveats], 1
    with suppress(SolveFailure):
        count = together(study.spec, System(model))
        if free := Solution(model).linearised.free_unknowns():
            names = ", ".join(free[:_MOST_NAMED]) + ", ..." * (len(free) > _MOST_NAMED)
            kept = "the one nearest the guess" if model.steady_state() is None else "the given one"
            caveats.append(f"the steady state of {names} is not unique, so {kept} is used")
    return Remarks(_route(study, baseline, count), count, caveats)


def _route(study: Study, baseline: Mapping[str, Any], count: int) -> str:
    apart = "the model's own code runs for one draw at a time"
    names = traced_names(study, {name: column([value]) for name, value in baseline.items()})
    if not names or any(baseline[name] is None for name in names):
        real = any(study.parameters[name].kind == "real" for name in baseline)
        return f"{apart}, since " + (
            "it supplies its derivatives"
            if real and not names
            else "no real parameter of it is varied throughout"
        )
    fixed = {k: v for k, v in baseline.items() if k not in names and k in study.model.parameters}
    trace = family_of(study, names, fixed).trace_at(np.array([baseline[k] for k in names], float))
    if trace.programs is None:
        return f"{apart}, since it cannot be traced ({trace.obstacle})"
    branches = ", once for each way that its Python conditions turn out" * bool(len(trace.answers))
    return f"the equations are traced{branches}, and up to {count:,} draws are solved at once"
