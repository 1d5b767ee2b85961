"""Correlation against trade intensity: at the baseline, across draws, and beside the data."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from montecarlo.analysis import regress
from montecarlo.display.style import BLACK, BLUE, VERMILION, panels
from montecarlo.display.tables import Cell, Table, number
from montecarlo.reporting.blocks import Block, Finding, Note, Plot
from montecarlo.reporting.drawing import MOST_POINTS, histogram, log_intensity_axis, shared_legend
from montecarlo.reporting.pair_scatter import comovement_scatter, core_matrix
from montecarlo.reporting.subject import Subject
from montecarlo.reporting.wording import percent, wrapped
from solvers.interface.arrays import Array
from solvers.moments.comovement import pairs


def _correlation(subject: Subject) -> str | None:
    name = f"corr_{subject.model.output}"
    return name if name in subject.store and "intensity" in subject.store else None


def _baseline_matrices(subject: Subject, name: str) -> tuple[Array, Array]:
    return core_matrix(subject, subject.baseline[name][0]), core_matrix(
        subject, subject.baseline["intensity"][0]
    )


def baseline_scatter(subject: Subject) -> Iterator[Block]:
    """The labelled pairs, and the regression in several forms."""
    name = _correlation(subject)
    if not (name and subject.baseline_ok and len(subject.core) > 2):
        return
    correlation, intensity = _baseline_matrices(subject, name)
    if np.isfinite(pairs(correlation)).sum() < 2:  # other draws have more countries
        return
    figure, (panel,) = panels(1, height=3.3)
    comovement_scatter(panel, subject.core, correlation, intensity, "")
    panel.set_ylabel(wrapped(subject.store[name].attrs["long_name"], 55))
    yield Plot(
        "comovement",
        "Each pair of core countries at the baseline, with the regression line.",
        figure,
    )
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


def across_draws(subject: Subject) -> Iterator[Block]:
    """With one pair of countries, intensity can vary only from draw to draw."""
    name = _correlation(subject)
    if not name or len(subject.core) != 2 or subject.ok.sum() < 3:
        return
    if subject.design.method == "one-at-a-time" and len(subject.factors) > 1:
        return  # most draws would share the baseline's intensity
    fit = regress(subject.store, countries=subject.core, pooled=True, errors="robust")
    slope, error, intercept, count = (
        fit[key].item() for key in ("slope", "slope_se", "intercept", "observations")
    )
    if not np.isfinite(slope):
        return
    yield Finding(
        f"Across the {count:,} draws, the slope of the pair's correlation on its log trade "
        "intensity "
        f"is {number(slope)} (robust s.e. {number(error)})."
    )
    pair = {"country": subject.core[0], "partner": subject.core[1]}
    x, y = (
        subject.store[key].sel(pair).isel(draw=subject.some_draws(MOST_POINTS)).values
        for key in ("intensity", name)
    )
    figure, (panel,) = panels(1, height=3.0)
    panel.plot(100 * x, y, "o", color=BLUE, ms=2.5, alpha=0.7, mew=0, label="Draw")
    ends = np.array([np.nanmin(x), np.nanmax(x)])
    panel.plot(
        100 * ends,
        intercept + slope * np.log(ends),
        "--",
        color=VERMILION,
        label=f"Slope {number(slope)}",
    )
    panel.set_xlim(100 * ends * (0.9, 1.1))
    log_intensity_axis(panel)
    panel.set_ylabel(wrapped(subject.store[name].attrs["long_name"], 50))
    shared_legend(figure, [panel])
    yield Plot(
        "comovement-across-draws", "The one pair in each draw, with the regression line.", figure
    )
    header = ["Slope", "Robust s.e.", "Intercept", "Draws"]
    yield Table(
        "regression-across-draws",
        "Correlation on log trade intensity, pooled over draws.",
        header,
        [[slope, error, intercept, count]],
    )


def beside_data(subject: Subject) -> Iterator[Block]:
    """The data's statistics beside the baseline's, and its slope in the sampling distribution."""
    data = subject.description.data
    if data is None or not subject.baseline_ok:
        return
    output = subject.model.output
    statistics = {
        "mean_correlation": f"mean_corr_{output}",
        "mean_sd": f"mean_sd_{output}",
        "mean_intensity": "mean_intensity",
        "slope": "slope",
        "slope_se": "slope_se",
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
    if array := _correlation(subject):
        figure, axes = panels(2, height=2.9)
        correlation, intensity = np.array([data["correlation"], data["intensity"]], dtype=float)
        comovement_scatter(axes[0], data["countries"], correlation, intensity, "Data")
        comovement_scatter(axes[1], subject.core, *_baseline_matrices(subject, array), "Model")
        figure.supylabel(wrapped(subject.store[array].attrs["long_name"], 50))
        yield Plot(
            "data-and-model",
            "Correlation against trade intensity, in the data and at the baseline.",
            figure,
        )
    if "replicated_slope" in subject.baseline and data["slope"] is not None:
        yield from _data_in_samples(subject.baseline["replicated_slope"].values[0], data["slope"])


def _mismatches(subject: Subject, data: dict[str, Any]) -> Iterator[Block]:
    simulation = subject.study.simulation
    sides = {
        "countries": (", ".join(sorted(data["countries"])), ", ".join(sorted(subject.model.core))),
        "filter": (data["filter"], subject.study.moments.cycle().label),
        "sample length": (data["periods"], simulation.periods if simulation else data["periods"]),
    }
    for what, (theirs, ours) in sides.items():
        if theirs != ours:
            yield Finding(
                f"The data and the model differ in their {what}: {theirs} against {ours}.",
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
    panel.axvline(observed, color=BLACK, label="Data")
    panel.set(xlabel="Trade-comovement slope", ylabel="Share of samples (%)")
    shared_legend(figure, [panel])
    yield Plot("data-slope", "The data's slope in the baseline's sampling distribution.", figure)
