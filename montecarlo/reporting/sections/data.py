"""The model beside data: estimates that a study states, and the tables in its [data]."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from montecarlo.analysis.estimators import Z_95
from montecarlo.display.style import ink, panels
from montecarlo.display.tables import Cell, Table, number
from montecarlo.reporting.blocks import Block, Finding, Note, Plot
from montecarlo.reporting.figures.axes import histogram, shared_legend
from montecarlo.reporting.figures.pairs import comovement_scatter
from montecarlo.reporting.parts import first
from montecarlo.reporting.report_data import Parts, ReportData
from montecarlo.reporting.sections.comovement import baseline_matrices, correlation_array
from montecarlo.reporting.wording import listed, percent, wrapped
from solvers.interface.arrays import Array


def estimates(parts: Parts) -> Iterator[Block]:
    """Each stated estimate beside the baselines, and how many draws come near it."""
    for expression, estimate in first(parts).study.report.estimates.items():
        outputs = {label: part.output(expression) for label, part in parts.items()}
        shown = next(iter(outputs.values()))
        low, value, high = shown.scale * (estimate.value + Z_95 * estimate.se * np.arange(-1, 2))
        text = f"{estimate.label}: {shown.phrase} is {shown.words(value)}"
        text += f" (95% interval: {shown.words(low)} to {shown.words(high)})" * bool(estimate.se)
        ours = []
        for label, output in outputs.items():
            asides = ["a fitted target"] * parts[label].is_target(expression)
            values = output.values[np.isfinite(output.values)]
            if estimate.se and len(values) > 1:
                inside = ((values >= low) & (values <= high)).sum()
                asides.append(f"{inside:,} of {len(values):,} draws in that interval")
            aside = f" ({'; '.join(asides)})" * bool(asides)
            ours.append(output.words(output.baseline) + f" in {label}" * bool(label) + aside)
        yield Finding(f"{text}. The model's baseline gives {listed(ours, 9)}.")


def beside_data(subject: ReportData) -> Iterator[Block]:
    """The data's statistics beside the baseline's, and its slope in the sampling distribution."""
    data = subject.description.data
    if data is None or not subject.baseline_ok:
        return
    output, slope = subject.measured
    statistics = {
        "mean_correlation": f"mean_corr_{output}",
        "mean_sd": f"mean_sd_{output}",
        "mean_intensity": "mean_intensity",
        "slope": slope,
        "slope_se": f"{slope}_se",
    }
    rows: list[list[Cell]] = []
    for key, name in statistics.items():
        if name in subject.store:
            model = subject.output(name)
            sample = subject.baseline.get(f"sample_{name}")
            band = (
                [np.nan] * 2
                if sample is None
                else model.scale * sample[0].sel(summary=["q025", "q975"]).values
            )
            rows.append([model.label, model.scale * np.float64(data[key]), model.baseline, *band])
    caption = (
        f"Data ({data['periods']} periods, {data['filter']}) beside the baseline; the last "
        "columns bound 95% of its samples."
    )
    yield Table(
        "data", caption, ["Statistic", "Data", "Model", "Samples 2.5%", "Samples 97.5%"], rows
    )
    yield from _mismatches(subject, data)
    if array := correlation_array(subject, output):
        figure, axes = panels(2, height=2.9, sharey=True)
        correlation, intensity = np.array([data["correlation"], data["intensity"]], dtype=float)
        comovement_scatter(axes[0], data["countries"], correlation, intensity, "Data")
        comovement_scatter(axes[1], subject.core, *baseline_matrices(subject, array), "Model")
        figure.supylabel(wrapped(subject.store[array].attrs["long_name"], 50))
        yield Plot(
            "data-and-model",
            "Correlation against trade intensity, in the data and at the baseline.",
            figure,
        )
    if f"replicated_{slope}" in subject.baseline and data["slope"] is not None:
        yield from _data_in_samples(
            subject.baseline[f"replicated_{slope}"].values[0], data["slope"]
        )


def _mismatches(subject: ReportData, data: dict[str, Any]) -> Iterator[Block]:
    simulation = subject.study.simulation
    sides = {
        "countries": (", ".join(sorted(data["countries"])), ", ".join(sorted(subject.model.core))),
        "filter": (data["filter"], subject.study.moments.build_filter().label),
        "sample length": (data["periods"], simulation.periods if simulation else data["periods"]),
    }
    for what, (theirs, ours) in sides.items():
        if theirs != ours:
            yield Finding(
                f"The data and the model differ in their {what}: {theirs} against {ours}.",
                warning=True,
            )
    if (own := subject.model.measured) and own != subject.measured[0]:
        yield Finding(
            f"Data measure {subject.names.series(own)}, which is not the model's "
            f"{subject.names.series(subject.model.output or '')}; add {own} to the study's "
            "observables to compare like with like.",
            warning=True,
        )
    yield from map(Note, data["notes"])


def _data_in_samples(slopes: Array, observed: float) -> Iterator[Block]:
    slopes = slopes[np.isfinite(slopes)]
    if not len(slopes):
        return
    low, high = np.quantile(slopes, [0.025, 0.975])
    yield Finding(
        f"The data's slope, {number(observed)}, exceeds that of "
        f"{percent((slopes < observed).mean())} of the "
        f"baseline's {len(slopes):,} samples, so it lies "
        f"{'inside' if low <= observed <= high else 'outside'} "
        f"their central 95% ({number(low)} to {number(high)})."
    )
    figure, (panel,) = panels(1, height=2.2)
    histogram(panel, slopes, label="The model's samples")
    panel.axvline(observed, color=ink(), label="Data")
    panel.set(xlabel="Trade-comovement slope", ylabel="Share of samples (%)")
    shared_legend(figure, [panel])
    yield Plot("data-slope", "The data's slope in the baseline's sampling distribution.", figure)
