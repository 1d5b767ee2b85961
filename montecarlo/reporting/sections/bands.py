"""Fan charts, signs by period and rankings: of any expression that keeps one axis."""

from typing import Any, NamedTuple

import numpy as np

from montecarlo.analysis.expressions import only_axis, quantity
from montecarlo.analysis.headlines import EXPERIMENT_AXES
from montecarlo.display.tables import Cell, Table
from montecarlo.reporting.blocks import Blocks, Note, Plot
from montecarlo.reporting.figures.bands import Spread, fan_chart, ranking_chart, sign_chart
from montecarlo.reporting.report_data import ReportData
from montecarlo.reporting.sections.signs import sure_signs
from montecarlo.reporting.wording import only, quoted, scale_of, with_aside
from montecarlo.store.layout import OK
from solvers.interface.arrays import Array
from solvers.interface.errors import counted
from sweeps.schema.report import FigureEntry

_MAX_ROWS = 30
_MAX_PANELS = 9
_MIN_RANKED = 3  # labels, for a ranking that was not asked for
_MIN_MINORITY = 1  # per cent of draws with the rarer sign, for a panel that was not asked for


class _Along(NamedTuple):
    """An expression's values along an axis, scaled for display."""

    labels: Array
    spread: Spread
    title: str


def _along(data: ReportData, expression: str, dim: str) -> _Along:
    """Evaluate an expression, and keep the labels at which the baseline or any draw has a value."""
    base = quantity(data.baseline, expression, over=dim)
    scale, units = scale_of(base)
    picks = data.band_draws if data.design.has_percentiles else data.subsample(data.MAX_BAND_DRAWS)
    draws = np.empty((0, base.sizes[dim]))
    if len(picks):
        draws = scale * quantity(data.store.isel(draw=picks), expression, over=dim).values
    baseline = scale * base.values[0]
    known = np.isfinite(baseline) | np.isfinite(draws).any(axis=0)
    spread = Spread(baseline[known], draws[:, known], data.design.has_percentiles)
    title = data.names.title(expression, base.attrs.get("long_name", expression))
    return _Along(base[dim].values[known], spread, with_aside(title, units))


def _of_draws(data: ReportData, spread: Spread) -> str:
    count, solved = len(spread.draws), data.status_counts[OK]
    if count < 2:
        return ""
    sample = f"a random {count:,} of " if count < solved else ""
    failures = data.status_counts[OK + 1 :].sum()
    failed = f"; {failures:,} more failed to solve" if failures else ""
    return f" From {sample}the {counted(solved, 'solved draw')}{failed}."


def over_periods(data: ReportData, entry: FigureEntry) -> Blocks:
    """Draw the fan chart, or the signs, that an entry of [[report.figures]] asks for."""
    periods, spread, title = _along(data, entry.fan or entry.signs or "", "period")
    if not len(periods) or (entry.signs and not len(spread.draws)):
        yield Note(f"There is no figure {quoted(entry.title)}: no solved draw has its values.")
        return
    kept = slice(entry.periods)
    spread = spread._replace(baseline=spread.baseline[kept], draws=spread.draws[:, kept])
    x, unit = data.model.first_period + periods[kept], data.model.period.capitalize()
    caption = entry.caption + _of_draws(data, spread) + data.calendar_note
    columns: dict[str, Any] = {unit: list(map(str, x))}
    if entry.fan:
        if spread.median is not None:
            caption += f" The median and the bands are taken in each {data.model.period}."
        yield Plot(entry.title, caption, fan_chart(x, spread, unit, title))
        columns |= _summaries(spread)
    else:
        yield Plot(entry.title, caption, sign_chart(x, {title: spread}, unit))
        columns |= dict(zip(["Negative (%)", "Positive (%)"], spread.signs(), strict=True))
    yield _table(entry.title, f"{title}.", columns)


def _summaries(spread: Spread) -> dict[str, Array]:
    """Return the numbers behind a figure, by their headings."""
    columns = {"Baseline": spread.baseline}
    ends = list(spread.bands().values())
    if spread.median is not None:
        (q05, q95), (q16, q84) = ends
        return columns | {"5%": q05, "16%": q16, "Median": spread.median, "84%": q84, "95%": q95}
    return columns | ({"Lowest": ends[0][0], "Highest": ends[0][1]} if ends else {})


def _table(name: str, caption: str, columns: dict[str, Any]) -> Table:
    rows: list[list[Cell]] = [list(row) for row in zip(*columns.values(), strict=True)]
    return Table(name, caption, list(columns), rows)


def signs(data: ReportData) -> Blocks:
    """For each response, and each path of deviations, show the series whose sign is in doubt."""
    if not len(data.band_draws):
        return
    for prefix, axis in EXPERIMENT_AXES.items():
        names = [name for name in data.stored(prefix) if name.isidentifier()]
        names = [name for name in names if prefix == "irf" or name not in data.model.levels]
        for experiment in data.labels(axis) if names else ():
            country = next(iter(data.most_affected(prefix, experiment)), None)
            spreads = {}
            for name in names[:_MAX_PANELS]:
                labels, title = [experiment], data.names.series_heading(name)
                if country and data.by_country(f"{prefix}_{name}"):
                    labels.append(country)
                    title += f", {data.names.country(country)}"
                periods, spread, _ = _along(data, f"{prefix}_{name}{labels!r}", "period")
                if len(periods) and np.minimum(*spread.signs()).max() >= _MIN_MINORITY:
                    spreads[title], x = spread, data.model.first_period + periods
            if spreads:
                caption = (
                    f"The share of draws with each sign in {quoted(data.names.label(experiment))}, "
                    f"for the series whose sign is in doubt.{_of_draws(data, spread)}"
                    f"{only(_MAX_PANELS, len(names), 'series', 'examined')}{data.calendar_note}"
                )
                figure = sign_chart(x, spreads, data.model.period.capitalize())
                yield Plot(f"signs-{experiment}", caption, figure)


def ranking(data: ReportData, name: str, caption: str, expression: str) -> Blocks:
    """Sort an array's labels by their median or, without one, by the baseline."""
    dim = only_axis(data.baseline, expression)
    labels, spread, title = _along(data, expression, dim)
    if not len(labels):
        yield Note(f"There is no ranking of {expression}: no solved draw has its values.")
        return
    by = spread.baseline if spread.median is None else spread.median
    order = np.argsort(-by, kind="stable")
    words = np.array([data.names.along(dim, label) for label in labels], dtype=object)
    caption = f"{caption or title + '.'} Sorted by the "
    caption += f"{'baseline' if spread.median is None else 'median'}.{_of_draws(data, spread)}"
    columns = {dim.capitalize(): words} | _summaries(spread)
    top = order[:_MAX_ROWS]
    shown = spread._replace(baseline=spread.baseline[top], draws=spread.draws[:, top])
    figure = ranking_chart(list(words[top]), shown, title)
    yield Plot(name, caption + only(len(top), len(order), "rows"), figure)
    yield _table(name, f"{title}.", {heading: x[order] for heading, x in columns.items()})
    long_name = quantity(data.baseline, expression, over=dim).attrs.get("long_name", expression)
    yield from sure_signs(data, name, expression, dim, data.names.title(expression, long_name))


def main_ranking(data: ReportData) -> Blocks:
    """Rank a static model's main result, unless the study asks for a ranking itself."""
    is_asked = any(entry.ranking for entry in data.study.report.figures)
    if data.main_array and data.baseline_ok and not is_asked:
        yield from ranking(data, "ranking", "", data.main_array)


def rankings(data: ReportData) -> Blocks:
    """Rank the shocks by their share of output's variance, and the countries by its volatility."""
    output = data.model.output
    candidates = {"shocks": data.overall(f"share_{output}"), "countries": f"sd_{output}"}
    for name, key in candidates.items():
        is_stored = key and key in data.store and data.store[key].ndim == 2
        if key and is_stored and data.store[key].shape[1] >= _MIN_RANKED and len(data.band_draws):
            yield from ranking(data, f"ranking-{name}", "", key)
