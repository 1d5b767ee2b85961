"""The folder that `montecarlo shocks` writes: four long tables and a figure."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from montecarlo.display.tables import inert
from montecarlo.tasks.accounting.experiments import GridResult
from montecarlo.tasks.accounting.figure import draw_figure
from montecarlo.tasks.accounting.findings import Findings
from solvers.interface.arrays import Array
from solvers.interface.errors import InputError
from solvers.models.ekn.economy import Economy

TABLES = ("shocks", "trade_costs", "counterfactuals", "world_trade")
FIGURE = "world_trade"


def check_results_folder(folder: Path, inputs: Iterable[Path]) -> None:
    """Refuse, before any work, a folder that cannot be made or whose files are inputs."""
    nearest = next(place for place in (folder, *folder.absolute().parents) if place.exists())
    if not nearest.is_dir():
        raise InputError(f"{nearest} is not a folder; choose another --out")
    written = {(folder / f"{name}.csv").resolve() for name in TABLES}
    for path in inputs:
        if path.expanduser().resolve() in written:
            raise InputError(f"the results would overwrite {path}; choose another --out")


def write(findings: Findings, folder: Path) -> None:
    """Every row of every table starts with the parameters that it belongs to."""
    parts: dict[str, list[pd.DataFrame]] = {name: [] for name in TABLES}
    for result in findings.results:
        for name, part in _table_blocks(result, findings.data.years):
            parts[name].append(pd.DataFrame({**result.parameters, **part}))
    folder.mkdir(parents=True, exist_ok=True)
    for name, frames in parts.items():
        pd.concat(frames).to_csv(folder / f"{name}.csv", index=False, float_format="%.10g")
    draw_figure(findings, folder / FIGURE)


def _table_blocks(
    result: GridResult, years: Sequence[int]
) -> Iterator[tuple[str, Mapping[str, object]]]:
    """(table, columns) for each block of rows."""
    for off, failure in result.failures().items():
        yield (
            "world_trade",
            {"off": off, "status": failure.cause, "year": years, "trade_gdp": np.nan},
        )
    if (shocks := result.shocks) is None:
        return
    countries = [inert(country) for country in shocks.data.countries]
    hats = {"K": shocks.K_hat[:-1]} | {k: v for k, v in shocks.changes.items() if k != "d"}
    by_country = {f"{name}_hat": values for name, values in hats.items()}
    yield "shocks", _long(by_country, year=years[1:], country=countries)
    costs = _long(
        {"d_hat": shocks.changes["d"]}, year=years[1:], importer=countries, exporter=countries
    )
    trades = (shocks.data.trade[1:] > 0).ravel()
    yield "trade_costs", {name: column[trades] for name, column in costs.items()}
    for off, path in result.counterfactuals.items():
        if isinstance(path, Economy):
            levels = _long(_levels(path), year=years, country=countries)
            yield "counterfactuals", {"off": off, **levels}
            world = {"off": off, "status": "ok", "year": years, "trade_gdp": path.trade_gdp}
            yield "world_trade", world


def _levels(path: Economy) -> dict[str, Array]:
    trade = path.trade
    return {"Y": path.Y, "XD": path.XD, "imports": trade.sum(axis=2), "exports": trade.sum(axis=1)}


def _long(arrays: Mapping[str, Array], **axes: Sequence[object]) -> dict[str, Array]:
    """Columns for the labels of each axis, then one for each array."""
    labels = np.meshgrid(*map(np.array, axes.values()), indexing="ij")
    columns = {**dict(zip(axes, labels, strict=True)), **arrays}
    return {name: column.ravel() for name, column in columns.items()}
