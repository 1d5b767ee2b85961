"""What a store records about its study, so that analysis never needs the model."""

import platform
from collections.abc import Iterator
from contextlib import suppress
from importlib.metadata import version
from typing import Any

import numpy as np

from montecarlo.store.description import Description, FactorInfo, ModelInfo
from solvers.equations.system import System
from solvers.interface.errors import InputError, SolveFailure
from solvers.interface.model import Model
from solvers.interface.parameters import Parametrised
from sweeps.draws import Draws, row
from sweeps.study import SHIPPED, Study

_SEARCHED, _MOST = 10_000, 50  # draws, and values of one factor
_LIBRARIES = (
    "trade-montecarlo",
    "numpy",
    "scipy",
    "SALib",
    "dask",
    "distributed",
    "xarray",
    "zarr",
)


def describe(
    study: Study, draws: Draws, core: list[str], data: dict[str, Any] | None
) -> Description:
    """The resolved study, the digests of its files, and the libraries' versions."""
    model = study.build(draws.baseline)
    factors = {
        name: _info(study, name, draws.baseline[name]).model_copy(
            update={"by_case": {case: values[name] for case, values in draws.by_case.items()}}
        )
        for name in draws.columns
    }
    values = study.spec.parameters | study.values_of(model)
    # A value that follows from others is no setting: written down, it would stop following them.
    derived = {k for k, p in model.parameters.items() if p.sources}
    for other in [values, *_values_by_choice(study, draws)]:
        derived |= {
            name for name in model.parameters if _plain(other[name]) != _plain(values[name])
        }
        # A default file is an input too: a new release may ship another.
        for name, parameter in model.parameters.items():
            if parameter.kind == "file":
                study.accept(name, other[name])
    derived -= study.spec.parameters.keys()
    return Description(
        name=study.name,
        study=study.spec,
        parameters={
            name: _plain(value)
            for name, value in values.items()
            if name not in {*factors, *derived}
        },
        factors=factors,
        model=_model_info(study, model, core),
        inputs={name: file.digest for name, file in study.files.items()},
        folder=None if study.folder == SHIPPED.resolve() else str(study.folder),
        versions={"python": platform.python_version()}
        | {name: version(name) for name in _LIBRARIES},
        data=data,
    )


def _info(study: Study, name: str, baseline: Any = None) -> FactorInfo:
    parameter = study.parameters[name]
    return FactorInfo(meaning=parameter.meaning, symbol=parameter.symbol, baseline=baseline)


def _values_by_choice(study: Study, draws: Draws) -> Iterator[dict[str, Any]]:
    """All parameters' values in each case, and at each value of a factor that is no number."""
    choices = [column[:_SEARCHED] for column in draws.columns.values() if column.dtype == object]
    firsts = [k for column in choices for k in np.unique(column, return_index=True)[1][:_MOST]]
    for values in [*draws.by_case.values(), *(row(draws.columns, k) for k in firsts)]:
        with suppress(InputError):
            yield study.values_of(study.build(values))


def _plain(value: Any) -> Any:
    return value if isinstance(value, str | int | float | bool | None) else repr(value)


def _model_info(study: Study, model: Parametrised, core: list[str]) -> ModelInfo:
    refitted = study.spec.refit.parameters if study.spec.refit else ()
    parameters = {name: _info(study, name) for name in refitted}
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
        statistics=[name for name, statistic in model.statistics.items() if not statistic.dims],
        labelled_statistics=[name for name, own in model.statistics.items() if own.dims],
    )
