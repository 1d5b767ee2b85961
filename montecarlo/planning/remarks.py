"""What to tell a user about a model and how it is solved, found at its baseline."""

from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import compress
from typing import Any

import numpy as np

from montecarlo.draws.partition import trace_cache, traced_parameters
from montecarlo.draws.stages import group_size
from montecarlo.store.description import Description, FactorInfo, FittedInfo
from solvers.equations.system import System
from solvers.interface.errors import SolveFailure
from solvers.interface.model import Model
from solvers.interface.presentation import Fitted
from solvers.solution import Solution
from sweeps.draws import column
from sweeps.study import Study

_MAX_NAMED = 8


@dataclass(frozen=True)
class Remarks:
    """A model's caveats. `route` says how its draws are evaluated, and `group_size` at once."""

    route: str = "one draw at a time, as any plain function"
    group_size: int = 1
    caveats: list[str] = field(default_factory=list)
    fitted: list[Fitted] = field(default_factory=list)


@np.errstate(all="ignore")
def remarks(study: Study, baseline: Mapping[str, Any]) -> Remarks:
    """Solve the model at the baseline's values, and collect its remarks."""
    model = study.build(baseline)
    if not isinstance(model, Model):
        return Remarks()
    stated = [model.caveats] if isinstance(model.caveats, str) else model.caveats
    caveats = [str(each) for each in stated if not isinstance(each, Fitted)]
    count = 1
    fitted = [each for each in stated if isinstance(each, Fitted)]
    with suppress(SolveFailure):
        count = group_size(study.spec, System(model))
        if free := Solution(model).linearised.free_unknowns():
            names = ", ".join([*free[:_MAX_NAMED], "..."] if free[_MAX_NAMED:] else free)
            kept = "the one nearest the guess" if model.steady_state() is None else "the given one"
            caveats.append(f"the steady state of {names} is not unique, so {kept} is used")
    return Remarks(_route(study, baseline, count), count, caveats, fitted)


def _route(study: Study, baseline: Mapping[str, Any], count: int) -> str:
    looped = "the model's own code runs for one draw at a time"
    names = traced_parameters(study, {name: column([value]) for name, value in baseline.items()})
    if not names or any(baseline[name] is None for name in names):
        real = any(study.parameters[name].kind == "real" for name in baseline)
        return f"{looped}, since " + (
            "it supplies its derivatives"
            if real and not names
            else "no real parameter of it is varied throughout"
        )
    fixed = {k: v for k, v in baseline.items() if k not in names and k in study.model.parameters}
    trace = trace_cache(study, names, fixed).trace_at(np.array([baseline[k] for k in names], float))
    if trace.compiled is None:
        return f"{looped}, since it cannot be traced ({trace.obstacle})"
    branches = (
        ", once for each way that its Python conditions turn out" if trace.answers.size else ""
    )
    return f"the equations are traced{branches}, and up to {count:,} draws are solved at once"


def add_remarks(description: Description, study: Study, by_case: Mapping[str, Remarks]) -> None:
    """Add the remarks to a store's description, naming the cases unless they hold in all."""

    def where(holds: Iterable[bool]) -> list[str]:
        cases = list(compress(by_case, holds))
        return cases if len(cases) < len(by_case) else []

    remarks_of_cases = by_case.values()
    for text in dict.fromkeys(text for each in remarks_of_cases for text in each.caveats):
        cases = where(text in each.caveats for each in remarks_of_cases)
        description.caveats.append(f"in {', '.join(cases)}, {text}" if cases else text)
    for fitted in [fitted for each in remarks_of_cases for fitted in each.fitted]:
        info = FittedInfo(
            parameters=[*fitted.parameters],
            targets=[*fitted.targets],
            remark=fitted.remark,
            cases=where(fitted in each.fitted for each in remarks_of_cases),
        )
        if info not in description.fitted:
            description.fitted.append(info)
        for name in study.parameters.keys() & info.parameters:
            parameter = study.parameters[name]
            labels = FactorInfo(meaning=parameter.meaning, symbol=parameter.symbol)
            description.model.parameters[name] = labels
    description.model.parameters = dict(sorted(description.model.parameters.items()))
