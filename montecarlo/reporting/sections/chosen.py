"""The figures that a study asks for, under [[report.figures]]."""

from functools import partial

from montecarlo.reporting.blocks import Blocks, Plot, for_each
from montecarlo.reporting.figures.pairs import core_pairs, pair_scatters
from montecarlo.reporting.figures.paths import path_figure
from montecarlo.reporting.figures.statistics import curves
from montecarlo.reporting.report_data import ReportData
from montecarlo.reporting.sections import bands, maps
from sweeps.schema.report import FigureEntry


def figures(data: ReportData) -> Blocks:
    """Draw each entry. Those that summarise draws are drawn once for each crossed case."""
    for entry in data.study.report.figures:
        if entry.observables:
            prefix = entry.prefix(data.scenarios)
            figure, notes = path_figure(data, prefix, entry)
            yield Plot(entry.title, entry.caption + notes, figure)
        elif entry.scatter:
            name = f"corr_{entry.scatter}"
            pairs = {k: core_pairs(data, x, name) for k, x in data.named_draws(entry.cases).items()}
            figure = pair_scatters(pairs, data.store[name].attrs["long_name"])
            yield Plot(entry.title, entry.caption, figure)
        elif entry.statistics:
            yield Plot(entry.title, entry.caption, curves(data, entry))
        else:
            wanted = entry.cases or data.cases
            parts = {k: part for k, part in data.parts.items() if not k or part.case in wanted}
            yield from for_each(partial(_over_draws, entry=entry), parts, "Case")


def _over_draws(data: ReportData, entry: FigureEntry) -> Blocks:
    if entry.map:
        return maps.chosen(data, entry)
    if entry.ranking:
        return bands.ranking(data, entry.title, entry.caption, entry.ranking)
    return bands.over_periods(data, entry)
