"""The tables that a study names: its draws, and the data to set beside the model."""

from dataclasses import replace
from typing import Any

import numpy as np

from solvers.interface.errors import InputError
from sweeps.designs import UserTable
from sweeps.reading import at
from sweeps.schema import Simulation
from sweeps.study import Study


def user_table(study: Study) -> UserTable | None:
    """The file's columns, named as the parameters are, whatever their case and spacing."""
    if study.spec.design.file is None:
        return None
    from montecarlo.data.tables import Table, read_table
    from montecarlo.data.tables.layout import plain

    file, hints = study.files[study.spec.design.file], list(study.parameters)
    frame, found = read_table(file, header_hints=hints), {}
    for column in frame:
        alike = [name for name in study.parameters if plain(name) == plain(column)]
        name = alike[0] if len(alike) == 1 else column
        with at(file.name):
            parameter = study.parameter(name)
            if name in found:
                raise InputError(f"two columns give {name}")
        values = frame[column].tolist()
        if parameter.kind in ("real", "whole") and frame[column].dtype.kind not in "fi":
            Table.read(file, header_hints=hints).numbers(column)  # names the cell at fault
        elif isinstance(parameter.default, bool):
            values = [{"true": True, "false": False}.get(str(v).lower(), v) for v in values]
        found[name] = list(zip(frame.index, values, strict=True))
    return found


def with_data(study: Study, core: Any) -> tuple[Study, dict[str, Any] | None]:
    """Measure the data that the study names. They call for samples of their own length."""
    named = study.spec.data
    if named is None:
        return study, None
    from montecarlo.data.comovement import measure_comovement

    gdp, trade, accounts = (study.files[n] for n in (named.gdp, named.trade, named.accounts))
    options: dict[str, Any] = named.model_dump(exclude={"gdp", "trade", "accounts"}) | {
        "countries": named.countries or core
    }
    with at("data"):
        data = measure_comovement(gdp, trade, accounts, **options)
    if study.spec.simulation is None:
        spec = study.spec.model_copy(update={"simulation": Simulation(periods=data.periods)})
        study = replace(study, spec=spec)
    summary = data.summary()
    return study, {
        **{
            key: summary[key] for key in ("mean_correlation", "mean_intensity", "slope", "slope_se")
        },
        "mean_sd": float(data.sd.mean()),
        "countries": list(data.countries),
        "correlation": data.correlation.tolist(),
        "intensity": np.nan_to_num(data.intensity).tolist(),
        "periods": data.periods,
        "filter": data.filter.label,
        "notes": list(data.notes),
    }
