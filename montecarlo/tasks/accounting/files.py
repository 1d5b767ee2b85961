"""The folder that `montecarlo shocks` writes: four long tables and a figure."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from montecarlo.display import style
from montecarlo.display.tables import escape_formula
from montecarlo.tasks.accounting.experiments import ALL, Findings, GridResult, varied
from solvers.interface.arrays import Array
from solvers.interface.errors import InputError
from solvers.models.ekn.changes import SHOCKS, Changes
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
    """Write the tables, whose rows each start with their parameters, and the figure."""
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
    """Yield (table, columns) for each block of rows that a grid point adds."""
    for off, failure in result.failures().items():
        world = {"off": off, "status": failure.cause, "year": years, "trade_gdp": np.nan}
        yield "world_trade", world
    if (shocks := result.shocks) is None:
        return
    countries = [escape_formula(country) for country in shocks.data.countries]
    hats = {"K": shocks.K_hat[:-1]} | {k: v for k, v in shocks.changes.items() if k != "d"}
    by_country = {f"{name}_hat": values for name, values in hats.items()}
    yield "shocks", _long(by_country, year=years[1:], country=countries)
    d_hat = {"d_hat": shocks.changes["d"]}
    costs = _long(d_hat, year=years[1:], importer=countries, exporter=countries)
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
    """Flatten arrays into columns, after a column of labels for each axis."""
    labels = np.meshgrid(*map(np.array, axes.values()), indexing="ij")
    columns = {**dict(zip(axes, labels, strict=True)), **arrays}
    return {name: column.ravel() for name, column in columns.items()}


def draw_figure(findings: Findings, stem: Path) -> None:
    """Write `stem`.png and `stem`.pdf: the baseline, then a panel for each parameter varied."""
    names = varied(findings.results)
    with style.journal_style():
        figure, (first, *others) = style.panels(1 + len(names), columns=2, height=2.4)
        _counterfactuals(first, findings)
        for axes, name in zip(others, names, strict=True):
            _sensitivity(axes, findings, name)
        for axes in others[1:]:
            axes.sharey(others[0])
        figure.legend(*first.get_legend_handles_labels(), loc="outside lower center", ncols=3)
        if findings.identification:
            figure.suptitle("* includes other shocks, which the data do not separate", fontsize=7)
        style.save(figure, stem)


def _counterfactuals(axes: Axes, findings: Findings) -> None:
    years = findings.data.years
    axes.plot(years, findings.observed, color=style.GREY, linewidth=3, alpha=0.6, label="data")
    for off, label in findings.labels.items():
        path = findings.observed - findings.effect(findings.baseline, off)
        axes.plot(years, path, label=label, **_shock_style(off))
    axes.xaxis.set_major_locator(MaxNLocator(6, integer=True))
    axes.set(title="World trade over GDP, with a shock off", ylabel=f"log points since {years[0]}")


def _sensitivity(axes: Axes, findings: Findings, name: str) -> None:
    """Plot effects against a parameter. Lines fix the others; bands span all their values."""
    fixed = {k: v for k, v in findings.baseline.parameters.items() if k != name}
    values = sorted({result.parameters[name] for result in findings.results})
    groups = [[o for o in findings.results if o.parameters[name] == value] for value in values]

    def effects(results: list[GridResult], off: str) -> list[float]:
        return [findings.effect(result, off)[findings.focus] for result in results]

    line = [o for group in groups for o in group if fixed.items() <= o.parameters.items()]
    for off in findings.labels:
        grid = np.array([effects(group, off) for group in groups])
        line_style = _shock_style(off)
        low = np.fmin.reduce(grid, axis=1)
        high = np.fmax.reduce(grid, axis=1)
        axes.fill_between(values, low, high, color=line_style["color"], alpha=0.12, linewidth=0)
        axes.plot(values, effects(line, off), **line_style)
    axes.axhline(0, color=style.GREY, linewidth=0.5)
    parameter = Changes.parameters[name]
    axes.set(
        title=f"Effect of each shock in {findings.data.years[findings.focus]}",
        xlabel=f"{parameter.meaning}, ${parameter.symbol}$",
        ylabel="log points",
    )


def _shock_style(off: str) -> dict[str, Any]:
    """A shock's line style, which is the same whichever other shocks were recovered."""
    k = (*reversed(SHOCKS), ALL).index(off)
    return style.line_style(k) | style.marker_style(k)
