"""What a store records about its study, so that analysis never needs the model."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import compress
from typing import Any

import numpy as np

from montecarlo.draws.partition import is_traced, trace_cache, traced_parameters
from montecarlo.draws.stages import group_size
from montecarlo.planning.caveats import given_end_caveats, stated_caveats, steady_state_caveats
from montecarlo.release import versions
from montecarlo.store.description import Description, FactorInfo, FittedInfo, ModelInfo
from solvers.equations.system import System
from solvers.interface.errors import InputError, SolveFailure
from solvers.interface.model import Model
from solvers.interface.parameters import LabelledParameter, Parametrised
from solvers.interface.presentation import Fitted
from solvers.interface.static import StaticModel
from solvers.solution import Solution
from sweeps.draws import Draws, column
from sweeps.study import SHIPPED, Study

_MAX_SEARCHED = 10_000  # draws among which a factor's listed values are looked for
_MAX_VALUES = 50  # of one factor
_LIBRARIES = ("numpy", "scipy", "SALib", "dask", "distributed", "xarray", "zarr")
_SPREAD_DRAWS = 16


def describe(
    study: Study, draws: Draws, core: list[str], data: dict[str, Any] | None
) -> Description:
    """Describe the resolved study, with the digests of its files and the libraries' versions."""
    model = study.build(draws.baseline)
    factors = {name: _factor_info(study, name) for name in draws.template.columns}
    for name, info in factors.items():
        info.baseline = draws.baseline[name]
        info.by_case = {case: values[name] for case, values in draws.by_case.items()}
    values = study.spec.parameters | study.values_of(model)
    # A value that follows from others is no setting: written down, it would stop following them.
    derived = {k for k, p in model.parameters.items() if p.sources}
    for other in [values, *_values_elsewhere(study, draws)]:
        for name, parameter in model.parameters.items():
            if _as_json(other[name]) != _as_json(values[name]):
                derived.add(name)
            if parameter.kind == "file":  # a default file is an input too: a release may change it
                study.accept(name, other[name])
    omitted = factors.keys() | (derived - study.spec.parameters.keys())
    # Such a parameter is recorded by its elements, or else by the tables that it comes from.
    omitted |= {k for k, p in model.parameters.items() if isinstance(p, LabelledParameter)}
    omitted |= {*getattr(model, "expanded", ())}
    return Description(
        name=study.name,
        study=study.spec,
        parameters={name: _as_json(value) for name, value in values.items() if name not in omitted},
        factors=factors,
        model=_model_info(study, model, core),
        inputs={name: file.digest for name, file in study.files.items()},
        folder=None if study.folder == SHIPPED.resolve() else str(study.folder),
        versions=versions("trade-montecarlo", *_LIBRARIES),
        data=data,
        caveats=list(draws.caveats),
    )


def _factor_info(study: Study, name: str) -> FactorInfo:
    parameter = study.parameters[name]
    return FactorInfo(meaning=parameter.meaning, symbol=parameter.symbol)


def _values_elsewhere(study: Study, draws: Draws) -> Iterator[dict[str, Any]]:
    """Yield all parameters' values in each case, at each listed value, and in a few more draws."""
    listed = {name for name, vary in study.spec.vary.items() if vary.values}
    columns = draws.preview.items()
    categorical = [v[:_MAX_SEARCHED] for k, v in columns if v.dtype != float or k in listed]
    firsts = [k for v in categorical for k in np.unique(v, return_index=True)[1][:_MAX_VALUES]]
    firsts += np.linspace(0, draws.count - 1, _SPREAD_DRAWS).astype(int).tolist()
    for values in [*draws.by_case.values(), *draws.rows(sorted({*firsts})).values()]:
        with suppress(InputError, SolveFailure):
            yield study.values_of(study.build(values))


def _as_json(value: Any) -> Any:
    return value if isinstance(value, str | int | float | bool | None) else repr(value)


def _model_info(study: Study, model: Parametrised, core: list[str]) -> ModelInfo:
    refitted = study.spec.refit.parameters if study.spec.refit else ()
    parameters = {name: _factor_info(study, name) for name in refitted}
    if isinstance(model, StaticModel):
        return ModelInfo(parameters=parameters, labelled_statistics=[*model.results])
    if not isinstance(model, Model):
        return ModelInfo(parameters=parameters)
    shocks = {}
    meanings = {name: legend.meaning for name, legend in model.legend.items()}
    with suppress(SolveFailure):
        system = System(model)
        shocks = {name: shock.meaning for name, shock in system.shocks.items()}
        meanings = {name: system.legend(name).meaning for name in system.observable_dims} | meanings
    return ModelInfo(
        output=model.output,
        core=core,
        period=model.period,
        first_period=model.first_period,
        observables=meanings,
        symbols={name: legend.symbol for name, legend in model.legend.items() if legend.symbol},
        measured=next((name for name, legend in model.legend.items() if legend.measured), None),
        shocks=shocks,
        parameters=parameters,
        levels=[name for name, legend in model.legend.items() if legend.levels],
        statistics=[name for name, stat in model.statistics.items() if not stat.dims],
        labelled_statistics=[name for name, stat in model.statistics.items() if stat.dims],
    )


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
    if isinstance(model, StaticModel):
        route = f"up to {model.group_size:,} draws are solved at once"
        return Remarks(route, model.group_size, [*model.caveats])
    if not isinstance(model, Model):
        return Remarks()
    stated = stated_caveats(model)
    caveats = [str(each) for each in stated if not isinstance(each, Fitted)]
    count = 1
    fitted = [each for each in stated if isinstance(each, Fitted)]
    with suppress(SolveFailure):
        count = group_size(study.spec, System(model))
        caveats += steady_state_caveats(Solution(model).linearised)
    with suppress(SolveFailure):
        caveats += given_end_caveats(model, has_own_paths=bool(study.spec.paths))
    return Remarks(_route(study, baseline, count), count, caveats, fitted)


def _route(study: Study, baseline: Mapping[str, Any], count: int) -> str:
    looped = "the model's own code runs for one draw at a time"
    if study.is_plain:
        return f"{looped}, by the plain route"
    names = traced_parameters(study, {name: column([value]) for name, value in baseline.items()})
    if not is_traced(study, names) or any(baseline[name] is None for name in names):
        real = any(study.parameters[name].kind == "real" for name in baseline)
        return f"{looped}, since " + (
            "it supplies its derivatives"
            if real and not names
            else "no real parameter of it is varied throughout"
        )
    fixed = {k: v for k, v in baseline.items() if k not in names and k in study.model.parameters}
    trace = trace_cache(study, names, *fixed.items()).traces.at(
        np.array([baseline[k] for k in names], float)
    )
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
            description.model.parameters[name] = _factor_info(study, name)
    description.model.parameters = dict(sorted(description.model.parameters.items()))
