"""Our results beside the cells of a published table, [report.comparison]."""

from typing import NamedTuple

import numpy as np

from montecarlo.display.tables import Marked
from montecarlo.reporting.report_data import ReportData
from sweeps.schema.report import ComparisonColumn

FITTED = "\u2020"


class PublishedCell(NamedTuple):
    """A published value, and ours, which is marked if it was fitted."""

    row: str
    column: str
    published: float
    ours: float | Marked

    @property
    def value(self) -> float:
        """Our value, without its mark."""
        return self.ours.value if isinstance(self.ours, Marked) else self.ours

    @property
    def is_near(self) -> bool:
        """Whether ours is within a fifth of the published value."""
        return abs(self.value - self.published) <= abs(self.published) / 5


def published_cells(data: ReportData) -> list[PublishedCell]:
    """Return the cells of [report.comparison] that have both a published value and ours."""
    table = data.study.report.comparison
    cells = [
        PublishedCell(
            name, column.title, column.published[name], our_value(data, column, name, ours)
        )
        for column in (table.columns if table else ())
        for name, ours in ((table.rows if table else {}) | (column.rows or {})).items()
        if column.case in data.study.cases and ours and name in column.published
    ]
    return [cell for cell in cells if np.isfinite(cell.value)]


def our_value(
    data: ReportData, column: ComparisonColumn, name: str, expression: str
) -> float | Marked:
    """Evaluate a row's expression in a column's case, and mark it if it was fitted."""
    if data.cases:
        value = data.parts.get(data.names.label(column.case), data).output(expression).baseline
    else:
        value = float(data.output(expression).values[data.labels("case").index(column.case)])
    return Marked(value, FITTED) if name in column.fitted else value
