"""The tables that a study names: its draws, and the data to set beside the model."""

import re
from contextlib import suppress
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from solvers.interface.arrays import Array
from solvers.interface.errors import InputError
from solvers.interface.parameters import Parameter
from sweeps.draws import Draws
from sweeps.reading import at
from sweeps.sampling import draw_design
from sweeps.schema.study_file import Simulation
from sweeps.study import Study

if TYPE_CHECKING:
    from sweeps.tables.table import RawTable


def study_draws(study: Study) -> Draws:
    """Return the draws of the study's design, which may come from the user's table."""
    if study.spec.design.file is None:
        return draw_design(study)
    from montecarlo.data.posterior import read_draws

    file = study.files[study.spec.design.file]
    table, names, notes = read_draws(file, study.parameters, study.spec.design.ignore)
    columns = {}
    for column, name in names.items():
        with at(file.name):
            try:
                parameter = study.parameter(name)
            except InputError as error:
                advice = "To leave a column out, list it in design.ignore"
                raise InputError(f"{error}\n{advice}") from None
            if name in columns:
                raise InputError(f"two columns give {name}")
        columns[name] = table.lines, _cells(table, column, parameter)
        if parameter.may_be_whole and (code := _code_in(table, column)):
            notes.append(
                f"{file.name}: {name} is taken for a number, so {code} becomes {int(code)}; to "
                f"keep it as text, declare the argument as `{name}: str`"
            )
    draws = draw_design(study, columns)
    return replace(draws, notes=(*draws.notes, *notes))


def _cells(table: "RawTable", column: str, parameter: Parameter[Any]) -> Array:
    """A column's values, of the type that the parameter takes and not of the one they look like."""
    if parameter.is_text or parameter.kind == "file":
        return np.asarray(table[column].labels, dtype=object)
    if parameter.kind != "choice" and not table.is_numeric(column):
        table.numbers(column)  # names the cell at fault
    values = table.values(column)
    if values.dtype == object:
        truths = {"true": True, "false": False}
        return np.array([truths.get(text.lower(), text) for text in values.tolist()], object)
    if values.dtype == float and (parameter.kind != "real" or parameter.may_be_whole):
        with suppress(ValueError, OverflowError):  # whole numbers with more digits than a float
            return np.array([*map(int, table[column].labels)], np.int64)
    return values


def _code_in(table: "RawTable", column: str) -> str | None:
    """A cell with leading zeros, such as a product's code, if the column has one."""
    return next((text for text in table[column].sample if re.fullmatch(r"0\d+", text)), None)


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
        correlation, intensity, summary = measure_comovement(gdp, trade, accounts, **options)
    if study.spec.simulation is None:
        spec = study.spec.model_copy(update={"simulation": Simulation(periods=summary["periods"])})
        study = replace(study, spec=spec)
    keys = ("mean_correlation", "mean_intensity", "slope", "slope_se")
    about = ("countries", "periods", "filter", "notes")
    return study, {key: summary[key] for key in keys + about} | {
        "mean_sd": float(np.mean(list(summary["sd"].values()))),
        "correlation": correlation.tolist(),
        "intensity": np.nan_to_num(intensity).tolist(),
    }
