"""What `montecarlo shocks` gives: four long tables, a figure, and a summary to print."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from montecarlo.data.selection import span
from montecarlo.display import style
from montecarlo.display.tables import escape_formula
from montecarlo.display.terminal import columns, notes, sections
from montecarlo.tasks.accounting.experiments import ALL, NONE, Findings, GridResult, log_change
from solvers.interface.arrays import Array
from solvers.interface.errors import InputError, listed
from solvers.models.ekn.changes import SHOCKS, Changes
from solvers.models.ekn.economy import Economy

TABLES = ("shocks", "trade_costs", "counterfactuals", "world_trade")
FIGURE = "world_trade"
_MAX_FAILURES = 5
_FAST_GROWTH = 0.2  # of capital in a year; measured stocks stay well below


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
            levels = {"Y": path.Y, "XD": path.XD}
            levels |= {"imports": path.trade.sum(axis=2), "exports": path.trade.sum(axis=1)}
            yield "counterfactuals", {"off": off, **_long(levels, year=years, country=countries)}
            world = {"off": off, "status": "ok", "year": years, "trade_gdp": path.trade_gdp}
            yield "world_trade", world


def _long(arrays: Mapping[str, Array], **axes: Sequence[object]) -> dict[str, Array]:
    """Flatten arrays into columns, after a column of labels for each axis."""
    labels = np.meshgrid(*map(np.array, axes.values()), indexing="ij")
    columns = {**dict(zip(axes, labels, strict=True)), **arrays}
    return {name: column.ravel() for name, column in columns.items()}


def draw_figure(findings: Findings, stem: Path) -> None:
    """Write `stem`.png and `stem`.pdf: the baseline, then a panel for each parameter varied."""
    with style.journal_style():
        figure, (first, *others) = style.panels(1 + len(findings.varied), columns=2, height=2.4)
        _counterfactuals(first, findings)
        for axes, name in zip(others, findings.varied, strict=True):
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
    return style.series_style((*reversed(SHOCKS), ALL).index(off))


def summary(findings: Findings) -> str:
    """Format the baseline by year, the range over the grid, and the failures and notes."""
    data = findings.data
    return sections(
        f"{len(data.economy.countries)} countries, {span(data.years)}. Fed back, the shocks "
        f"reproduce the data to {max(result.fit for result in findings.solved):.0e}.",
        _baseline(findings),
        _sweep(findings) if len(findings.results) > 1 else "",
        findings.identification,
        notes([*_implausible(findings), *_failures(findings), *data.notes]),
    )


def _baseline(findings: Findings) -> str:
    data, baseline = findings.data, findings.baseline
    rows = {
        "Data: gross flows": 100 * log_change(data.gross_trade_gdp),
        "Data: import shares x investment": findings.observed,
        **{f"  due to {k}": findings.effect(baseline, off) for off, k in findings.labels.items()},
    }
    return "\n".join(
        [
            f"World trade over GDP, log points since {data.years[0]}",
            f"at {_point(baseline.parameters, baseline.parameters)}",
            _table(data.years[1:], {label: values[1:] for label, values in rows.items()}),
            '"Due to" is the data less the path without that shock; the parts need not add up.',
        ]
    )


def _sweep(findings: Findings) -> str:
    rows = {}
    for off, label in findings.labels.items():
        effects = np.array([findings.effect(o, off)[findings.focus] for o in findings.solved])
        known = effects[np.isfinite(effects)]
        if known.size:
            rows[f"  due to {label}"] = np.quantile(known, [0, 0.5, 1])
    heading = (
        f"In {findings.data.years[findings.focus]}, over {len(findings.solved)} of "
        f"{len(findings.results)} combinations of {listed(findings.varied, last=', ')}"
    )
    return f"{heading}\n{_table(['lowest', 'median', 'highest'], rows)}"


def _implausible(findings: Findings) -> list[str]:
    shocks = findings.baseline.shocks
    growth = shocks.K_hat.max(axis=0) - 1 if shocks else np.zeros(0)
    fast = [
        f"{findings.data.economy.countries[n]} {growth[n]:.0%}"
        for n in np.argsort(-growth)
        if growth[n] > _FAST_GROWTH
    ]
    warning = (
        "Warning: to explain their investment, the baseline needs capital in some countries to "
        f"grow very fast (in a year: {listed(fast)}). See whether the results hold without "
        "them, or with a lower --beta-l or a higher --alpha."
    )
    return [warning] if fast else []


def _failures(findings: Findings) -> list[str]:
    lines = []
    for result in findings.results:
        where = f" at {_point(result.parameters, findings.varied)}" if findings.varied else ""
        for off, failure in result.failures().items():
            what = "No shocks" if off == NONE else f"No path without {findings.labels[off]}"
            lines.append(f"{what}{where}: {failure}.")
    if len(lines) > _MAX_FAILURES:
        lines[_MAX_FAILURES:] = [f"{len(lines)} failures in all; world_trade.csv lists them."]
    return lines


def _point(parameters: Mapping[str, float], names: Iterable[str]) -> str:
    return ", ".join(f"{name} = {parameters[name]:.4g}" for name in names)


def _table(header: Sequence[object], rows: Mapping[str, Iterable[float]]) -> str:
    body = ([label, *(f"{value:z7.1f}" for value in row)] for label, row in rows.items())
    return columns([["", *map(str, header)], *body])
