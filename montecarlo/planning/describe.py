"""What a store records about its study, so that analysis never needs the model."""

import platform
from contextlib import suppress
from importlib.metadata import version
from typing import Any

from montecarlo.store.description import Description, FactorInfo, ModelInfo
from solvers.equations.system import System
from solvers.interface.errors import SolveFailure
from solvers.interface.model import Model
from solvers.interface.parameters import Parametrised
from sweeps.draws import Draws
from sweeps.study import SHIPPED, Study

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
    factors = {}
    for name in draws.columns:
        parameter = study.parameters[name]
        factors[name] = FactorInfo(
            meaning=parameter.meaning, symbol=parameter.symbol, baseline=draws.baseline[name]
        )
    values = study.spec.parameters | study.values_of(model)
    # A value that follows from others is no setting: written down, it would stop following them.
    derived = {k for k, p in model.parameters.items() if p.sources} - study.spec.parameters.keys()
    # A default file is an input too: a new release may ship another.
    for name, parameter in model.parameters.items():
        if parameter.kind == "file":
            study.accept(name, values[name])
    return Description(
        name=study.name,
        study=study.spec,
        parameters={
            name: _plain(value)
            for name, value in values.items()
            if name not in {*factors, *derived}
        },
        factors=factors,
        model=_model_info(model, core),
        inputs={name: file.digest for name, file in study.files.items()},
        folder=None if study.folder == SHIPPED.resolve() else str(study.folder),
        versions={"python": platform.python_version()}
        | {name: version(name) for name in _LIBRARIES},
        data=data,
    )


def _plain(value: Any) -> Any:
    return value if isinstance(value, str | int | float | bool | None) else repr(value)


def _model_info(model: Parametrised, core: list[str]) -> ModelInfo:
    if not isinstance(model, Model):
        return ModelInfo()
    meanings = {name: legend.meaning for name, legend in model.legend.items()}
    with suppress(SolveFailure):
        system = System(model)
        meanings = {name: system.legend(name).meaning for name in system.observable_dims} | meanings
    return ModelInfo(
        output=model.output,
        core=core,
        period=model.period,
        first_period=model.first_period,
        observables=meanings,
        symbols={name: legend.symbol for name, legend in model.legend.items() if legend.symbol},
        levels=[name for name, legend in model.legend.items() if legend.levels],
        statistics=[name for name, statistic in model.statistics.items() if not statistic.dims],
    )
