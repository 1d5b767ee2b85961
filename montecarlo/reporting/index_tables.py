"""Tables of sensitivity indices: a row for each factor, and each interval in its index's cell."""

from collections.abc import Iterator
from itertools import combinations

import numpy as np

from montecarlo.display.tables import Cell, Interval, Table
from montecarlo.reporting.indices import TITLES, Indices
from montecarlo.reporting.report_data import ReportData
from montecarlo.reporting.wording import lower_first, with_aside

_MIN_INTERACTION = 0.001  # that is worth a row


def index_tables(
    data: ReportData, results: list[Indices], factors: list[str], name: str, caption: str
) -> Iterator[Table]:
    """Tabulate the ranking index with a column for each output or, for one output, every index."""
    lead = results[0]
    keys = [key for key in TITLES if key in lead.values]
    # Shares are in per cent, as in the findings.
    scale, digits = (100, 1) if lead.is_share else (1, None if lead.has_units else 3)
    units = "%" if lead.is_share else ""

    def table(stem: str, opening: str, columns: list[tuple[str, Indices, str]]) -> Table:
        rows = [
            [data.names.in_table(factor), *(_cell(r, key, factor, scale) for _, r, key in columns)]
            for factor in factors
        ]
        header = ["Factor", *(title for title, _, _ in columns)]
        in_full = _in_full(data, results, keys)
        return Table(stem, f"{opening} {caption}", header, rows, digits, in_full=in_full)

    if len(results) == 1:
        columns = [(with_aside(TITLES[key], units), lead, key) for key in keys]
        yield table(name, f"{with_aside(lead.output.title, lead.units)}.", columns)
        return
    for stem, key in {name: lead.key, f"{name}-first-order": "S1"}.items():
        if key in keys:
            columns = [(with_aside(r.output.title, r.units), r, key) for r in results]
            opening = f"Each output's {with_aside(lower_first(TITLES[key]), units)}."
            if "noise" in keys:
                noise = max(result.table["noise"].max() for result in results)
                opening += f" The noise level is at most {noise:.3f}."
            yield table(stem, opening, columns)


def _cell(result: Indices, key: str, factor: str, scale: float = 1) -> Cell:
    row = scale * result.table.loc[factor]
    if f"{key}_low" in row:
        return Interval(*row[[key, f"{key}_low", f"{key}_high"]])
    return row.get(key, np.nan)


def _in_full(data: ReportData, results: list[Indices], keys: list[str]) -> Table:
    """List every index of every output and factor, with shares as fractions."""
    rows = []
    for result in results:
        expression = result.output.expression
        output = with_aside(data.names.label(expression), result.units)
        for factor in results[0].ranking:
            cells = (_cell(result, key, factor) for key in keys)
            rows.append([output, data.names.in_table(factor), *cells])
    return Table("", "", ["Output", "Factor", *(TITLES[key] for key in keys)], rows)


def interactions(data: ReportData, results: list[Indices], name: str) -> Iterator[Table]:
    """Tabulate second-order indices. A polynomial has one for every pair, so omit small ones."""
    rows = []
    for result in results:
        output = data.names.cell(result.output.expression, result.output.title)
        table = result.values[["S2", "S2_low", "S2_high"]].to_dataframe()
        for a, b in combinations(results[0].ranking, 2):
            index = Interval(*table.loc[a, b])
            if result.method != "polynomial" or index.low > _MIN_INTERACTION:
                rows.append([output, *map(data.names.in_table, (a, b)), index])
    if rows:
        caption = (
            "Second-order Sobol indices, with 95% intervals: the share of variance from each "
            "pair's interaction."
        )
        if results[0].method == "polynomial":
            caption += f" Pairs that are not listed may have less than {_MIN_INTERACTION}."
        yield Table(name, caption, ["Output", "Factor", "With", "Second order"], rows, digits=3)
