"""What a store records about its study, so that analysis never needs the model."""

from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np

from montecarlo.release import versions
from montecarlo.store.description import Description, FactorInfo, ModelInfo
from solvers.equations.system import System
from solvers.interface.errors import InputError, SolveFailure
from solvers.interface.model import Model
from solvers.interface.parameters import Parametrised
from sweeps.draws import Draws, row
from sweeps.study import SHIPPED, Study

_MAX_SEARCHED = 10_000  # draws among which a factor's listed values are looked for
_MAX_VALUES = 50  # of one factor
_LIBRARIES = ("numpy", "scipy", "SALib", "dask", "distributed", "xarray", "zarr")


def describe(
    study: Study, draws: Draws, core: list[str], data: dict[str, Any] | None
) -> Description:
    """Describe the resolved study, with the digests of its files and the libraries' versions."""
    model = study.build(draws.baseline)
    factors = {name: _factor_info(study, name) for name in draws.columns}
    for name, info in factors.items():
        info.baseline = draws.baseline[name]
        info.by_case = {case: values[name] for case, values in draws.by_case.items()}
    values = study.spec.parameters | study.values_of(model)
    # A value that follows from others is no setting: written down, it would stop following them.
    derived = {k for k, p in model.parameters.items() if p.sources}
    for other in [values, *_values_by_category(study, draws)]:
        for name, parameter in model.parameters.items():
            if _as_json(other[name]) != _as_json(values[name]):
                derived.add(name)
            if parameter.kind == "file":  # a default file is an input too: a release may change it
                study.accept(name, other[name])
    omitted = factors.keys() | (derived - study.spec.parameters.keys())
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
    )


def _factor_info(study: Study, name: str) -> FactorInfo:
    parameter = study.parameters[name]
    return FactorInfo(meaning=parameter.meaning, symbol=parameter.symbol)


def _values_by_category(study: Study, draws: Draws) -> Iterator[dict[str, Any]]:
    """Yield all parameters' values in each case, and at each value of a non-numeric factor."""
    categorical = [v[:_MAX_SEARCHED] for v in draws.columns.values() if v.dtype == object]
    firsts = [k for v in categorical for k in np.unique(v, return_index=True)[1][:_MAX_VALUES]]
    for values in [*draws.by_case.values(), *(row(draws.columns, k) for k in firsts)]:
        with suppress(InputError):
            yield study.values_of(study.build(values))


def _as_json(value: Any) -> Any:
    return value if isinstance(value, str | int | float | bool | None) else repr(value)


def _model_info(study: Study, model: Parametrised, core: list[str]) -> ModelInfo:
    refitted = study.spec.refit.parameters if study.spec.refit else ()
    parameters = {name: _factor_info(study, name) for name in refitted}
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
