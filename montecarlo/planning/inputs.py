"""The tables that a study names: its draws, and the data to set beside the model."""

from dataclasses import replace
from typing import Any

import numpy as np

from solvers.interface.errors import InputError
from sweeps.draws import Draws
from sweeps.reading import at
from sweeps.sampling import draw_design
from sweeps.schema.study_file import Simulation
from sweeps.study import Study


def study_draws(study: Study) -> Draws:
    """Return the draws of the study's design, which may come from the user's table."""
    if study.spec.design.file is None:
        return draw_design(study)
    from montecarlo.data.posterior import read_draws

    file = study.files[study.spec.design.file]
    source = read_draws(file, study.parameters, study.spec.design.ignore)
    table = source.table
    columns = {}
    for column, name in source.names.items():
        with at(file.name):
            try:
                parameter = study.parameter(name)
            except InputError as error:
                advice = "To leave a column out, list it in design.ignore"
                raise InputError(f"{error}\n{advice}") from None
            if name in columns:
                raise InputError(f"two columns give {name}")
        if parameter.kind in ("real", "whole") and not table.is_numeric(column):
            table.numbers(column)  # names the cell at fault
        values = table.values(column).tolist()
        if isinstance(parameter.default, bool):
            values = [{"true": True, "false": False}.get(str(v).lower(), v) for v in values]
        columns[name] = list(zip(table.lines.tolist(), values, strict=True))
    draws = draw_design(study, columns)
    return replace(draws, notes=(*draws.notes, *source.notes))


def with_data(study: Study, core: Any) -> tuple[Study, dict[str, Any] | None]:
    """Return the study, by default with samples as long as its [data], and the data's moments."""
    settings = study.spec.data
    if settings is None:
        return study, None
    from montecarlo.data.comovement import measure_comovement

    gdp, trade, accounts = (
        study.files[k] for k in (settings.gdp, settings.trade, settings.accounts)
    )
    options = settings.model_dump(exclude={"gdp", "trade", "accounts"})
    options["countries"] = settings.countries or core
    with at("data"):
        data = measure_comovement(gdp, trade, accounts, **options)
    if study.spec.simulation is None:
        spec = study.spec.model_copy(update={"simulation": Simulation(periods=data.periods)})
        study = replace(study, spec=spec)
    summary = data.summary()
    keys = ("mean_correlation", "mean_intensity", "slope", "slope_se")
    return study, {key: summary[key] for key in keys} | {
        "mean_sd": float(data.sd.mean()),
        "countries": list(data.countries),
        "correlation": data.correlation.tolist(),
        "intensity": np.nan_to_num(data.intensity).tolist(),
        "periods": data.periods,
        "filter": data.filter.label,
        "notes": list(data.notes),
    }
