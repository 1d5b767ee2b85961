"""The model beside the evidence: estimates that a study states, and the tables in its [data]."""

from typing import Any

import numpy as np

from montecarlo.analysis.estimators import Z_95
from montecarlo.display.tables import Cell, Table, number
from montecarlo.reporting.blocks import Blocks, Finding, Note, Plot
from montecarlo.reporting.figures.pairs import Pairs, core_pairs, pair_scatters
from montecarlo.reporting.figures.statistics import slope_in_samples
from montecarlo.reporting.report_data import ReportData
from montecarlo.reporting.sections.comovement import correlation_array
from montecarlo.reporting.wording import percent, with_aside
from solvers.interface.arrays import Array
from solvers.interface.errors import listed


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
