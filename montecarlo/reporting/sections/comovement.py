"""Correlation against trade intensity: at the baseline, across draws, and beside the evidence."""

from functools import partial
from typing import Any

import numpy as np

from montecarlo.analysis import regress
from montecarlo.analysis.estimators import Z_95
from montecarlo.display.tables import Cell, Table, number
from montecarlo.reporting.blocks import Blocks, Finding, Note, Plot
from montecarlo.reporting.figures.pairs import Pairs, core_pairs, one_pair_scatter, pair_scatters
from montecarlo.reporting.figures.statistics import slope_in_samples
from montecarlo.reporting.report_data import ReportData, first
from montecarlo.reporting.wording import joined, percent, with_aside
from solvers.interface.arrays import Array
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
            rows.append([label, *cells] if label else cells)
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


def estimates(data: ReportData) -> Blocks:
    """Set each stated estimate beside the baselines, and count the draws that come near it."""
    for expression, estimate in data.study.report.estimates.items():
        outputs = {label: part.output(expression) for label, part in data.parts.items()}
        lead = next(iter(outputs.values()))
        low, value, high = lead.scale * (estimate.value + Z_95 * estimate.se * np.arange(-1, 2))
        text = f"{estimate.label}: {lead.phrase} is {lead.words(value)}"
        if estimate.se:
            text += f" (95% interval: {lead.words(low)} to {lead.words(high)})"
        ours = []
        for label, output in outputs.items():
            asides = ["a fitted target"] if data.parts[label].is_target(expression) else []
            if estimate.se and len(output.finite) > 1:
                inside = ((output.finite >= low) & (output.finite <= high)).sum()
                asides.append(f"{inside:,} of {len(output.finite):,} draws in that interval")
            words = output.words(output.baseline)
            ours.append(with_aside(f"{words} in {label}" if label else words, "; ".join(asides)))
        yield Finding(f"{text}. The model's baseline gives {listed(ours, 8)}.")


def beside_data(data: ReportData) -> Blocks:
    """Set the data's statistics beside the baseline's, and its slope among the model's samples."""
    observed = data.description.data
    if observed is None or not data.baseline_ok:
        return
    baseline = data.baseline.isel(draw=0)
    series, slope = data.measured
    statistics = {
        "mean_correlation": f"mean_corr_{series}",
        "mean_sd": f"mean_sd_{series}",
        "mean_intensity": "mean_intensity",
        "slope": slope,
        "slope_se": f"{slope}_se",
    }
    rows: list[list[Cell]] = []
    for key, name in statistics.items():
        if name in data.store:
            output = data.output(name)
            band: Any = [np.nan, np.nan]
            if f"sample_{name}" in baseline:
                band = baseline[f"sample_{name}"].sel(summary=["q025", "q975"]).values
            value, *band = output.scale * np.array([observed[key], *band], dtype=float)
            rows.append([output.label, value, output.baseline, *band])
    caption = (
        f"Data ({observed['periods']} periods, {observed['filter']}) beside the baseline; the last "
        "columns bound 95% of its samples."
    )
    header = ["Statistic", "Data", "Model", "Samples 2.5%", "Samples 97.5%"]
    yield Table("data", caption, header, rows)
    yield from _mismatches(data, observed)
    yield from map(Note, observed["notes"])
    if array := correlation_array(data, series):
        matrices = np.array([observed["correlation"], observed["intensity"]], dtype=float)
        pairs = {"Data": Pairs(observed["countries"], *matrices)}
        pairs["Model"] = core_pairs(data, baseline, array)
        caption = "Correlation against trade intensity, in the data and at the baseline."
        figure = pair_scatters(pairs, data.store[array].attrs["long_name"])
        yield Plot("data-and-model", caption, figure)
    if f"replicated_{slope}" in baseline and observed["slope"] is not None:
        yield from _slope_among_samples(baseline[f"replicated_{slope}"].values, observed["slope"])


def _mismatches(data: ReportData, observed: dict[str, Any]) -> Blocks:
    simulation = data.study.simulation
    periods = observed["periods"]
    settings = {
        "countries": (", ".join(sorted(observed["countries"])), ", ".join(sorted(data.model.core))),
        "filter": (observed["filter"], data.study.moments.build_filter().label),
        "sample length": (periods, simulation.periods if simulation else periods),
    }
    for what, (theirs, ours) in settings.items():
        if theirs != ours:
            text = f"The data and the model differ in their {what}: {theirs} against {ours}."
            yield Finding(text, warning=True)
    if (measured := data.model.measured) and measured != data.measured[0]:
        yield Finding(
            f"Data measure {data.names.series(measured)}, which is not the model's "
            f"{data.names.series(data.model.output or '')}; add {measured} to the study's "
            "observables to compare like with like.",
            warning=True,
        )


def _slope_among_samples(slopes: Array, observed: float) -> Blocks:
    slopes = slopes[np.isfinite(slopes)]
    if not len(slopes):
        return
    low, high = np.quantile(slopes, [0.025, 0.975])
    side = "inside" if low <= observed <= high else "outside"
    yield Finding(
        f"The data's slope, {number(observed)}, exceeds that of "
        f"{percent((slopes < observed).mean())} of the baseline's {len(slopes):,} samples, so it "
        f"lies {side} their central 95% ({number(low)} to {number(high)})."
    )
    caption = "The data's slope in the baseline's sampling distribution."
    yield Plot("data-slope", caption, slope_in_samples(slopes, observed))
