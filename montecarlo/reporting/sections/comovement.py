"""Correlation against trade intensity: at the baseline, and across draws."""

from functools import partial

import numpy as np

from montecarlo.analysis import regress
from montecarlo.display.tables import Cell, Table, number
from montecarlo.reporting.blocks import Blocks, Finding, Plot
from montecarlo.reporting.figures.pairs import Pairs, core_pairs, one_pair_scatter, pair_scatters
from montecarlo.reporting.report_data import ReportData, first
from montecarlo.reporting.wording import joined, unmarked
from solvers.interface.errors import listed
from solvers.moments.comovement import pairs

_FORMS = {
    "Log intensity": (True, False),
    "Log intensity, country effects": (True, True),
    "Intensity": (False, False),
}


def correlation_array(data: ReportData, series: str | None = None) -> str | None:
    """Name the correlations of a series (default: output), if they are stored with intensities."""
    name = f"corr_{series or data.model.output}"
    return name if name in data.store and "intensity" in data.store else None


def _baseline_pairs(data: ReportData) -> Pairs | None:
    """Return the core's pairs at the baseline, if there are enough for a regression."""
    name = correlation_array(data)
    if not (name and data.baseline_ok and len(data.core) > 2):
        return None
    core = core_pairs(data, data.baseline.isel(draw=0), name)
    return core if np.isfinite(pairs(core.correlation)).sum() > 1 else None


def _axis_title(data: ReportData) -> str:
    name = f"corr_{data.model.output}"
    return data.names.title(name, data.store[name].attrs["long_name"])


def baseline_scatter(data: ReportData) -> Blocks:
    """Plot the labelled pairs, with a panel for each case."""
    shown = {label: core for label, part in data.parts.items() if (core := _baseline_pairs(part))}
    if shown:
        figure = pair_scatters(shown, _axis_title(data), 3.3 if "" in shown else 2.7, 55)
        caption = "Each pair of core countries at the baseline, with the regression line."
        yield Plot("comovement", caption, figure)


def regressions(data: ReportData) -> Blocks:
    """Tabulate the baseline's regression, in several forms."""
    if not _baseline_pairs(data):
        return
    rows = []
    for form, (log, effects) in _FORMS.items():
        fit = partial(regress, data.baseline, countries=data.core, log=log, country_effects=effects)
        fits = [fit(errors=errors) for errors in ("classical", "robust", "dyadic")]
        if np.isfinite(fits[0]["slope"].item()):
            cells = [fits[0]["slope"], *(fit["slope_se"] for fit in fits), fits[0]["observations"]]
            rows.append([form, *(cell.item() for cell in cells)])
    if rows:
        caption = (
            "The trade-comovement regression at the baseline. The correlations are exact, so the "
            "standard errors measure the pairs' scatter about the line, not sampling error. Dyadic "
            "ones are unreliable with few countries."
        )
        header = ["Regressor", "Slope", "Classical s.e.", "Robust s.e.", "Dyadic s.e.", "Pairs"]
        yield Table("regressions", caption, header, rows)


def across_draws(data: ReportData) -> Blocks:
    """Regress over draws if there is only one pair of countries, but never pool categories."""
    parts = data.parts
    lead = first(parts)
    if not correlation_array(lead) or len(lead.core) != 2:
        return
    if lead.design.moves_one_factor and len(lead.factors) > 1:
        return  # most draws would share the baseline's intensity
    for factor in lead.categories[:2]:
        parts = {
            joined(label, value): stratum
            for label, part in parts.items()
            for value, stratum in part.strata(factor).items()
        }
    lines = {}
    rows: list[list[Cell]] = []
    slopes = []
    for label, part in parts.items():
        fit = regress(part.store, countries=lead.core, pooled=True, errors="robust")
        cells = [fit[key].item() for key in ("slope", "slope_se", "intercept", "observations")]
        slope, error, intercept, count = cells
        if count >= 3 and np.isfinite(slope):
            lines[label] = intercept, slope
            rows.append([unmarked(label), *cells] if label else cells)
            words = f"{number(slope)} (robust s.e. {number(error)}; {count:,} draws)"
            slopes.append(f"{words} with {label}" if label else words)
    if not rows:
        return
    yield Finding(
        "Across draws, the slope of the pair's correlation on its log trade intensity is "
        f"{listed(slopes, 8)}."
    )
    caption = "The one pair in each draw, with the regression line."
    figure = one_pair_scatter(parts, lines, _axis_title(lead))
    yield Plot("comovement-across-draws", caption, figure)
    header = [*([] if "" in parts else ["Among"]), "Slope", "Robust s.e.", "Intercept", "Draws"]
    caption = "Correlation on log trade intensity, pooled over draws."
    yield Table("regression-across-draws", caption, header, rows)
