"""World trade with each shock switched off, and how the effects move with the parameters."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from montecarlo.display import style
from montecarlo.tasks.accounting.experiments import ALL, GridResult, varied
from montecarlo.tasks.accounting.findings import Findings
from solvers.models.ekn.changes import SHOCKS, Changes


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
    """Lines hold the other parameters at the baseline; bands span all their values."""
    fixed = {k: v for k, v in findings.baseline.parameters.items() if k != name}
    values = sorted({result.parameters[name] for result in findings.results})
    groups = [[o for o in findings.results if o.parameters[name] == value] for value in values]

    def effects(results: list[GridResult], off: str) -> list[float]:
        return [findings.effect(result, off)[findings.focus] for result in results]

    line = [o for group in groups for o in group if fixed.items() <= o.parameters.items()]
    for off in findings.labels:
        grid, line_style = np.array([effects(group, off) for group in groups]), _shock_style(off)
        low, high = np.fmin.reduce(grid, axis=1), np.fmax.reduce(grid, axis=1)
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
    """A shock looks the same whichever others were recovered."""
    k = (*reversed(SHOCKS), ALL).index(off)
    return style.line_style(k) | style.marker_style(k)
