"""Correlation against trade intensity: at the baseline, and across draws."""

from collections.abc import Iterator

import numpy as np

from montecarlo.analysis import regress
from montecarlo.display.style import line_style, literal, marker_style, panels
from montecarlo.display.tables import Cell, Table, number
from montecarlo.reporting.blocks import Block, Finding, Plot
from montecarlo.reporting.figures.axes import MAX_POINTS, log_intensity_axis, shared_legend
from montecarlo.reporting.figures.pairs import comovement_scatter, core_matrix
from montecarlo.reporting.parts import first
from montecarlo.reporting.report_data import Parts, ReportData
from montecarlo.reporting.wording import listed, unmarked, wrapped
from solvers.interface.arrays import Array
from solvers.moments.comovement import pairs


def correlation_array(subject: ReportData, series: str | None = None) -> str | None:
    """Its name, by default for output, if the store has it and the intensities."""
    name = f"corr_{series or subject.model.output}"
    return name if name in subject.store and "intensity" in subject.store else None


def baseline_matrices(subject: ReportData, name: str) -> tuple[Array, Array]:
    """Those correlations and the intensities, among the core."""
    correlation, intensity = (subject.baseline[key][0] for key in (name, "intensity"))
    return core_matrix(subject, correlation), core_matrix(subject, intensity)


def _has_pairs(subject: ReportData) -> bool:
    name = correlation_array(subject)
    if not (name and subject.baseline_ok and len(subject.core) > 2):
        return False
    return bool(np.isfinite(pairs(baseline_matrices(subject, name)[0])).sum() > 1)


def baseline_scatter(parts: Parts) -> Iterator[Block]:
    """The labelled pairs, with a panel a case."""
    shown = {label: part for label, part in parts.items() if _has_pairs(part)}
    if not shown or not (name := correlation_array(first(shown))):
        return
    figure, axes = panels(len(shown), columns=2, height=3.3 if "" in shown else 2.7, sharey=True)
    for panel, (label, part) in zip(axes, shown.items(), strict=True):
        comovement_scatter(panel, part.core, *baseline_matrices(part, name), label)
    figure.supylabel(wrapped(part.names.title(name, part.store[name].attrs["long_name"]), 55))
    caption = "Each pair of core countries at the baseline, with the regression line."
    yield Plot("comovement", caption, figure)


def regressions(subject: ReportData) -> Iterator[Block]:
    """The baseline's, in several forms."""
    if not _has_pairs(subject):
        return
    rows: list[list[Cell]] = []
    forms = {
        "Log intensity": (True, False),
        "Log intensity, country effects": (True, True),
        "Intensity": (False, False),
    }
    for form, (log, effects) in forms.items():
        fits = [
            regress(
                subject.baseline,
                countries=subject.core,
                log=log,
                country_effects=effects,
                errors=errors,
            )
            for errors in ("classical", "robust", "dyadic")
        ]
        if np.isfinite(fits[0]["slope"].item()):
            rows.append(
                [
                    form,
                    fits[0]["slope"].item(),
                    *(fit["slope_se"].item() for fit in fits),
                    fits[0]["observations"].item(),
                ]
            )
    if rows:
        caption = (
            "The trade-comovement regression at the baseline. The correlations are exact, so "
            "the standard errors "
            "measure the pairs' scatter about the line, not sampling error. Dyadic ones are "
            "unreliable with few countries."
        )
        yield Table(
            "regressions",
            caption,
            ["Regressor", "Slope", "Classical s.e.", "Robust s.e.", "Dyadic s.e.", "Pairs"],
            rows,
        )


def across_draws(parts: Parts) -> Iterator[Block]:
    """With one pair of countries, intensity can vary only from draw to draw.

    Cases are never pooled, nor are the values of a factor that is no number.
    """
    lead = first(parts)
    name = correlation_array(lead)
    if not name or len(lead.core) != 2:
        return
    if lead.design.moves_one_factor and len(lead.factors) > 1:
        return  # most draws would share the baseline's intensity
    for factor in lead.categories[:2]:
        parts = {
            ", ".join(filter(None, [label, value])): stratum
            for label, part in parts.items()
            for value, stratum in part.strata(factor).items()
        }
    figure, (panel,) = panels(1, height=3.0)
    pair, rows, said = {"country": lead.core[0], "partner": lead.core[1]}, list[list[Cell]](), []
    for k, (label, part) in enumerate(parts.items()):
        fit = regress(part.store, countries=lead.core, pooled=True, errors="robust")
        keys = ("slope", "slope_se", "intercept", "observations")
        slope, error, intercept, count = (fit[key].item() for key in keys)
        if count < 3 or not np.isfinite(slope):
            continue
        rows.append([*[unmarked(label)] * bool(label), slope, error, intercept, count])
        where = f" with {label}" * bool(label)
        said.append(f"{number(slope)} (robust s.e. {number(error)}; {count:,} draws){where}")
        picks = part.some_draws(MAX_POINTS // len(parts))
        x, y = (part.store[key].sel(pair).isel(draw=picks).values for key in ("intensity", name))
        panel.plot(100 * x, y, ls="none", ms=2.5, alpha=0.6, mew=0, **marker_style(k))
        ends = np.array([np.nanmin(x), np.nanmax(x)])
        words = literal(f"{unmarked(label)}: slope" if label else "Slope") + f" {number(slope)}"
        panel.plot(100 * ends, intercept + slope * np.log(ends), label=words, **line_style(k))
    if not rows:
        return
    yield Finding(
        "Across draws, the slope of the pair's correlation on its log trade intensity is "
        f"{listed(said, 9)}."
    )
    panel.set_xlim(0.9 * panel.dataLim.x0, 1.1 * panel.dataLim.x1)
    log_intensity_axis(panel)
    panel.set_ylabel(wrapped(lead.names.title(name, lead.store[name].attrs["long_name"]), 50))
    shared_legend(figure, [panel])
    caption = "The one pair in each draw, with the regression line."
    yield Plot("comovement-across-draws", caption, figure)
    header = ["Among"] * ("" not in parts) + ["Slope", "Robust s.e.", "Intercept", "Draws"]
    caption = "Correlation on log trade intensity, pooled over draws."
    yield Table("regression-across-draws", caption, header, rows)
