"""Correlation against trade intensity: at the baseline, across draws, and beside the evidence."""

from functools import partial
from typing import Any

import numpy as np

from montecarlo.analysis import regress
from montecarlo.analysis.estimators import Z_95
from montecarlo.display.tables import Cell, Interval, Marked, Table, number
from montecarlo.reporting.blocks import Blocks, Finding, Note, Plot
from montecarlo.reporting.figures import answer
from montecarlo.reporting.figures.pairs import Pairs, core_pairs, one_pair_scatter, pair_scatters
from montecarlo.reporting.figures.statistics import slope_in_samples
from montecarlo.reporting.report_data import Output, ReportData, first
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


def _asked_series(data: ReportData) -> str | None:
    """Name the series whose slope is the main output, if that is not output itself."""
    series = data.outputs[0].expression.removeprefix("slope_") if data.outputs else ""
    return series if series in data.model.observables and correlation_array(data, series) else None


def _estimated_pairs(data: ReportData) -> dict[str, Pairs]:
    """Return the data's pairs, if the study lists them with its estimate of the slope shown."""
    series = _asked_series(data)
    estimate = data.study.report.estimates.get(f"slope_{series}" if series else "slope")
    if not (estimate and estimate.pairs):
        return {}
    countries = list(
        dict.fromkeys(country for pair in estimate.pairs for country in pair.countries)
    )
    correlation, intensity = np.full((2, len(countries), len(countries)), np.nan)
    for pair in estimate.pairs:
        i, j = map(countries.index, pair.countries)
        correlation[[i, j], [j, i]] = pair.correlation
        intensity[[i, j], [j, i]] = pair.intensity
    return {estimate.label: Pairs(countries, correlation, np.nan_to_num(intensity))}


def _baseline_pairs(data: ReportData) -> Pairs | None:
    """Return the core's pairs at the baseline, if there are enough for a regression."""
    name = correlation_array(data, _asked_series(data))
    if not (name and data.baseline_ok and len(data.core) > 2):
        return None
    core = core_pairs(data, data.baseline.isel(draw=0), name)
    return core if np.isfinite(pairs(core.correlation)).sum() > 1 else None


def _axis_title(data: ReportData, series: str | None = None) -> str:
    name = f"corr_{series or data.model.output}"
    return data.names.title(name, data.store[name].attrs["long_name"])


def baseline_scatter(data: ReportData) -> Blocks:
    """Plot the labelled pairs, with a panel for each case."""
    shown = {label: core for label, part in data.parts.items() if (core := _baseline_pairs(part))}
    if shown:
        lead = first(data.parts)
        caption = "Each pair of core countries at the baseline, with the regression line."
        if observed := _estimated_pairs(lead):
            shown = observed | {label or "Model": core for label, core in shown.items()}
            caption = "Each pair in the data, and in the model at the baseline, on one scale."
        title = _axis_title(data, _asked_series(lead))
        figure = pair_scatters(
            shown, title, 3.3 if "" in shown else 2.7, 55, labelled=len(observed) or None
        )
        yield Plot("comovement", caption, figure)


def pairs_and_slope(data: ReportData) -> Plot | None:
    """Draw the data's pairs with the model's, if the study lists them and moves factors alone."""
    lead = first(data.parts)
    observed = list(_estimated_pairs(lead).values())
    modelled = [core for part in data.parts.values() if (core := _baseline_pairs(part))]
    is_slope = lead.outputs and lead.outputs[0].expression.startswith("slope")
    if not (
        observed and is_slope and lead.design.moves_one_factor and len(modelled) == len(data.parts)
    ):
        return None
    caption = (
        "Each pair of countries in the data and at the baseline, with the regression lines; and "
        f"the slope of those lines as {lead.names.words(next(iter(lead.factors)))} moves."
    )
    title = _axis_title(data, _asked_series(lead))
    return Plot("answer", caption, answer.beside_data(data.parts, observed[0], modelled, title))


def regressions(data: ReportData) -> Blocks:
    """Tabulate the baseline's regression, in several forms."""
    if not _baseline_pairs(data):
        return
    rows = []
    for form, (log, effects) in _FORMS.items():
        fit = partial(regress, data.baseline, countries=data.core, log=log, country_effects=effects)
        fits = [
            fit(observable=_asked_series(data), errors=errors)
            for errors in ("classical", "robust", "dyadic")
        ]
        if np.isfinite(fits[0]["slope"].item()):
            cells = [fits[0]["slope"], *(fit["slope_se"] for fit in fits), fits[0]["observations"]]
            rows.append([form, *(cell.item() for cell in cells)])
    if rows:
        caption = (
            f"{_axis_title(data, _asked_series(data))} on trade intensity, at the baseline. "
            "The correlations are exact, so the "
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
    rows: list[list[Cell]] = []
    stated = data.study.report.estimates
    for expression in dict.fromkeys([*(o.expression for o in data.outputs), *stated]):
        if not (estimate := stated.get(expression)):
            continue
        outputs = {label: part.output(expression) for label, part in data.parts.items()}
        lead = next(iter(outputs.values()))
        low, value, high = lead.scale * (estimate.value + Z_95 * estimate.se * np.arange(-1, 2))
        row: list[Cell] = [lead.label, Interval(value, low, high) if estimate.se else value]
        for label, output in outputs.items():
            is_target = data.parts[label].is_target(expression)
            row.append(Marked(output.baseline, "\u2020") if is_target else output.baseline)
        rows.append(row)
        yield Finding(_beside_estimate(data, expression, outputs, (low, value, high)))
    if rows:
        caption = (
            "The data, with their 95% intervals, beside the model at the baseline. "
            "\u2020 marks a fitted target."
        )
        header = ["Statistic", "Data", *(label or "Model" for label in data.parts)]
        yield Table("estimates", caption, header, rows)


def _beside_estimate(
    data: ReportData, expression: str, outputs: dict[str, Output], bounds: tuple[float, ...]
) -> str:
    estimate = data.study.report.estimates[expression]
    lead = next(iter(outputs.values()))
    low, _, high = bounds
    words = [lead.words(x, high - low) for x in bounds]
    text = f"In {estimate.in_a_sentence}, {lead.phrase} is {words[1]}"
    text = with_aside(text, f"95% interval: {words[0]} to {words[2]}" if estimate.se else "") + "."
    if "" in outputs:
        fitted = "a fitted target" if data.is_target(expression) else ""
        text += f" The model's baseline gives {with_aside(lead.words(lead.baseline), fitted)}."
    if estimate.se and len(lead.finite) > 1:
        inside = {k: ((o.finite >= low) & (o.finite <= high)).sum() for k, o in outputs.items()}
        total = sum(len(output.finite) for output in outputs.values())
        text += f" Of {total:,} draws, {sum(inside.values()) or 'none'} lie in that interval"
        by_case = [f"{count:,} in {label}" for label, count in inside.items() if label and count]
        text = with_aside(text, listed(by_case, 5)) + "."
    return text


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
