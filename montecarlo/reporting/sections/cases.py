"""Named cases: their outputs, a published table beside them, and a study's own figures."""

import numpy as np

from montecarlo.display.tables import Cell, Marked, Table
from montecarlo.reporting.blocks import Blocks, Plot
from montecarlo.reporting.figures.pairs import core_pairs, pair_scatters
from montecarlo.reporting.figures.paths import path_figure
from montecarlo.reporting.figures.statistics import curves
from montecarlo.reporting.report_data import ReportData
from sweeps.schema.report import ComparisonColumn

_FITTED = "\u2020"


def outcomes(data: ReportData) -> Blocks:
    """Tabulate each case's outputs."""
    if data.listed_cases and data.outputs:
        rows = [
            [case, data.status_names[data.status[k]], *(o.values[k] for o in data.outputs)]
            for k, case in enumerate(data.listed_cases)
        ]
        header = ["Case", "Status", *(output.label for output in data.outputs)]
        yield Table("cases", "The outputs in each case.", header, rows)


def published_table(data: ReportData) -> Blocks:
    """Set our results beside every row of [report.comparison]."""
    table = data.study.report.comparison
    if table is None:
        return
    header = ["Statistic"]
    rows: list[list[Cell]] = [[name] for name in table.rows]
    for column in table.columns:
        title = column.title
        header += [f"{title} ours", f"{title} published"] if column.case else [title]
        expressions = table.rows | (column.rows or {})
        for cells, (name, expression) in zip(rows, expressions.items(), strict=True):
            if column.case:
                cells.append(_ours(data, column, name, expression) if expression else np.nan)
            cells.append(column.published.get(name, np.nan))
    caption = f"{table.title}."
    if any(column.fitted for column in table.columns):
        caption += f" {_FITTED} marks a fitted target; every other number of ours is out of sample."
    if table.note:
        caption += f" {table.note}"
    tied = [k for k, title in enumerate(header) if title.endswith(" published")]
    yield Table("comparison", caption, header, rows, digits=2, headline=True, tied=tied)


def _ours(data: ReportData, column: ComparisonColumn, name: str, expression: str) -> Cell:
    if data.cases:
        value = data.parts.get(data.names.label(column.case), data).output(expression).baseline
    else:
        value = float(data.output(expression).values[data.labels("case").index(column.case)])
    return Marked(value, _FITTED) if name in column.fitted else value


def chosen_figures(data: ReportData) -> Blocks:
    """Draw each entry of [[report.figures]]."""
    for entry in data.study.report.figures:
        if entry.observables:
            figure = path_figure(data, "path", entry)
        elif entry.scatter:
            name = f"corr_{entry.scatter}"
            pairs = {k: core_pairs(data, x, name) for k, x in data.named_draws(entry.cases).items()}
            figure = pair_scatters(pairs, data.store[name].attrs["long_name"])
        else:
            figure = curves(data, entry)
        yield Plot(entry.title, entry.title, figure)
