"""Named cases: their outputs, a published table beside them, and a study's own figures."""

from collections.abc import Iterator

import numpy as np
from matplotlib.figure import Figure

from montecarlo.display.style import line_style, literal, panels, title_width
from montecarlo.display.tables import Cell, Marked, Table
from montecarlo.reporting.blocks import Block, Plot
from montecarlo.reporting.figures.axes import shared_legend
from montecarlo.reporting.figures.pairs import comovement_scatter, core_matrix
from montecarlo.reporting.figures.paths import path_figure
from montecarlo.reporting.report_data import ReportData
from montecarlo.reporting.wording import scale_of, with_units, wrapped
from sweeps.schema.report import ComparisonColumn, FigureEntry

_FITTED = "\u2020"


def outcomes(subject: ReportData) -> Iterator[Block]:
    """Each case's outputs."""
    if subject.design.draws_are_cases and subject.outputs:
        rows: list[list[Cell]] = [
            [
                case,
                subject.status_names[subject.status[draw]],
                *(o.values[draw] for o in subject.outputs),
            ]
            for draw, case in enumerate(subject.listed_cases)
        ]
        yield Table(
            "cases",
            "The outputs in each case.",
            ["Case", "Status", *(o.label for o in subject.outputs)],
            rows,
        )


def comparison(subject: ReportData) -> Iterator[Block]:
    """Every row of a published table, ours beside theirs."""
    table = subject.study.report.comparison
    if table is None:
        return
    header = ["Statistic"]
    rows: list[list[Cell]] = [[name] for name in table.rows]
    for column in table.columns:
        header += (
            [f"{column.title} ours", f"{column.title} published"] if column.case else [column.title]
        )
        for cells, (name, expression) in zip(
            rows, (table.rows | (column.rows or {})).items(), strict=True
        ):
            if column.case:
                cells.append(_ours(subject, column, name, expression))
            cells.append(column.published.get(name, np.nan))
    fitted = any(column.fitted for column in table.columns)
    marks = (
        f"{_FITTED} marks a fitted target; every other number of ours is out of sample."
        if fitted
        else ""
    )
    caption = " ".join(filter(None, [f"{table.title}.", marks, table.note]))
    tied = [k for k, title in enumerate(header) if title.endswith(" published")]
    yield Table("comparison", caption, header, rows, digits=2, headline=True, tied=tied)


def _ours(subject: ReportData, column: ComparisonColumn, name: str, expression: str) -> Cell:
    if not expression:
        return np.nan
    if subject.cases:
        value = (
            subject.parts.get(subject.names.label(column.case), subject).output(expression).baseline
        )
    else:
        value = float(subject.output(expression).values[subject.labels("case").index(column.case)])
    return Marked(value, _FITTED) if name in column.fitted else value


def chosen_figures(subject: ReportData) -> Iterator[Block]:
    """[[report.figures]]"""
    for entry in subject.study.report.figures:
        if entry.observables:
            figure = path_figure(subject, "path", entry)
        else:
            figure = _scatters(subject, entry) if entry.scatter else _curves(subject, entry)
        yield Plot(entry.title, entry.title, figure)


def _scatters(subject: ReportData, entry: FigureEntry) -> Figure:
    draws = subject.named_draws(entry.cases)
    figure, axes = panels(len(draws), columns=2, height=2.9, sharey=True)
    for panel, (name, draw) in zip(axes, draws.items(), strict=True):
        matrices = (
            core_matrix(subject, draw[key]) for key in (f"corr_{entry.scatter}", "intensity")
        )
        correlation, intensity = matrices
        comovement_scatter(panel, subject.core, correlation, intensity, name)
    figure.supylabel(wrapped(subject.store[f"corr_{entry.scatter}"].attrs["long_name"], 50))
    return figure


def _curves(subject: ReportData, entry: FigureEntry) -> Figure:
    figure, axes = panels(len(entry.statistics), height=2.3, sharey=True)
    for panel, name in zip(axes, entry.statistics, strict=True):
        array = subject.store[name]
        dim, (scale, units) = str(array.dims[1]), scale_of(array)
        try:
            x = [float(label) for label in subject.labels(dim)]
        except ValueError:
            x = [literal(label) for label in subject.labels(dim)]  # type: ignore[misc]
        for k, (case, draw) in enumerate(subject.named_draws(entry.cases).items()):
            panel.plot(x, scale * draw[name].values, label=literal(case), **line_style(k))
        panel.set(
            title=wrapped(with_units(array.attrs["long_name"], units), title_width(axes)),
            xlabel=literal(dim),
        )
    shared_legend(figure, axes)
    return figure
