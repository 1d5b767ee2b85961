"""Maps over two factors: those that suit the design, and those that a study asks for."""

from collections.abc import Sequence

import numpy as np

from montecarlo.analysis.breakdown import box_of, telling_factors
from montecarlo.analysis.descriptive import rank_dependence
from montecarlo.analysis.maps import MIN_OF_A_KIND, GridPlane, is_continuous
from montecarlo.reporting.blocks import Blocks, Note, Plot
from montecarlo.reporting.figures.axes import MAX_POINTS
from montecarlo.reporting.figures.maps import Map, scatter_map
from montecarlo.reporting.report_data import ReportData
from montecarlo.reporting.wording import quoted
from solvers.interface.arrays import Array
from sweeps.schema.report import FigureEntry

_MAX_RANKED = 50_000  # draws
_MIN_GRID = 25  # points of a plane that is worth a map unasked


def main_output(data: ReportData) -> Blocks:
    """Map the first output that varies, over the two factors that move it most."""
    output = next((o for o in data.outputs if o.varies()), None)
    if not (output and (data.design.is_full_factorial or data.design.is_random_sample)):
        return
    used = np.flatnonzero(data.ok)[:_MAX_RANKED]
    names = [name for name in data.factors if is_continuous(data, name)]
    effects = {k: rank_dependence(data.factors[k][used], output.values[used]) for k in names}
    leading = sorted(names, key=effects.__getitem__)[-2:]
    factors = [name for name in names if name in leading]
    if len(factors) < 2:
        return
    chart = Map(data, factors)
    if np.prod([len(axis) for axis in chart.plane.axes]) >= _MIN_GRID and chart.add_quantity(
        output
    ):
        chart.add_failures(alone=False)
        figure, notes = chart.finish()
        which = " that move it most" if len(data.factors) > 2 else ""
        yield Plot("map", f"{output.title}, over the two factors{which}. {notes}".strip(), figure)


def dividing(
    data: ReportData, name: str, caption: str, kinds: list[tuple[str, Array]], claim: str | None
) -> Plot:
    """Map where a `claim` fails, or else the draws, along the factors that tell most.

    The first of the `kinds` of draws is the good one.
    """
    good, bad = kinds[0][1], np.any([draws for _, draws in kinds[1:]], axis=0)
    telling = telling_factors(data, bad, good)[:2]
    factors = [factor for factor in data.factors if factor in telling]
    if _has_plane(data, factors, good, bad):
        chart = Map(data, factors)
        if claim is not None:
            chart.add_claim(claim)
        chart.add_failures(alone=claim is None)
        figure, notes = chart.finish()
    else:
        box = box_of(data, bad, good | bad)
        figure = scatter_map(data, telling, kinds, box.conditions if box else {})
        notes = "The points are a random sample of the draws." if len(good) > MAX_POINTS else ""
    return Plot(name, f"{caption} {notes}".strip(), figure)


def _has_plane(data: ReportData, factors: Sequence[str], good: Array, bad: Array) -> bool:
    if len(factors) < 2 or not all(is_continuous(data, name) for name in factors):
        return False
    if data.design.is_full_factorial:
        in_slice = GridPlane(data, factors).draws
        return bool(good[in_slice].any() and bad[in_slice].any())
    return bool(min(good.sum(), bad.sum()) >= MIN_OF_A_KIND)


def chosen(data: ReportData, entry: FigureEntry) -> Blocks:
    """Draw the map that an entry of [[report.figures]] describes."""
    for name in entry.map:
        if not is_continuous(data, name):
            factor = data.names.words(name)
            yield Note(f"There is no map {quoted(entry.title)}: {factor} has too few values.")
            return
    chart = Map(data, entry.map)
    if entry.quantity:
        chart.add_quantity(data.output(entry.quantity))
    if entry.claim:
        chart.add_claim(entry.claim)
    chart.add_failures(alone=not (entry.quantity or entry.claim))
    figure, notes = chart.finish()
    yield Plot(entry.title, f"{entry.caption} {notes}".strip(), figure)
