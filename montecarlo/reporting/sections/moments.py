"""The baseline's business-cycle moments, exact and in finite samples."""

from collections.abc import Iterator

import numpy as np

from montecarlo.display.style import colour, panels, title_width
from montecarlo.display.tables import Cell, Table, number
from montecarlo.reporting.blocks import Block, Finding, Plot
from montecarlo.reporting.figures.axes import shared_legend, steady_limits
from montecarlo.reporting.report_data import ReportData
from montecarlo.reporting.wording import scale_of, upper_first, with_units, wrapped

_KINDS = {
    "sd": "S.d.",
    "autocorr": "Autocorrelation",
    "cyclicality": "With output",
    "corr": "Across countries",
}
_MAX_LABELS = 100


def baseline_moments(subject: ReportData) -> Iterator[Block]:
    """One row an observable."""
    baseline = subject.baseline

    def scalar(kind: str, name: str) -> str | None:
        options = (f"mean_{kind}_{name}", f"{kind}_{name}")
        return next((key for key in options if key in baseline and baseline[key].ndim == 1), None)

    names = [name for name in subject.model.observables if scalar("sd", name)]
    if not (names and subject.baseline_ok):
        return
    kinds = [kind for kind in _KINDS if any(scalar(kind, name) for name in names)]
    rows: list[list[Cell]] = []
    for name in names:
        keys = [scalar(kind, name) for kind in kinds]
        cells = [
            scale_of(baseline[key])[0] * baseline[key].values[0] if key else None for key in keys
        ]
        rows.append(
            [
                upper_first(subject.names.series(name)),
                name,
                scale_of(baseline[keys[0]])[1],
                *cells,
            ]
        )
    how = subject.study.solver.moments_label
    means = " Means over the core countries." if len(subject.model.core) > 1 else ""
    caption = (
        f"{how} at the baseline, with {subject.study.moments.build_filter().label}; "
        f"all but the s.d. are correlations.{means}"
    )
    header = ["Series", "Name", "Units", *(_KINDS[kind] for kind in kinds)]
    is_small = any(isinstance(row[3], float) and 0 < row[3] < 0.1 for row in rows)
    yield Table("moments", caption, header, rows, None if is_small else 2)
    if "euler_error" in subject.store and subject.ok.any():
        worst = np.nanmax(subject.output("euler_error").values)
        yield Finding(
            f"The global solution's mean Euler error is at most {number(worst)} in any solved draw."
        )


def own_statistics(subject: ReportData) -> Iterator[Block]:
    """The model's own statistics at the baseline, with a row for each label."""
    if not subject.baseline_ok:
        return
    rows: list[list[Cell]] = []
    for name in [*subject.model.statistics, *subject.model.labelled_statistics]:
        if name in subject.baseline and subject.baseline[name].size <= _MAX_LABELS:
            array = subject.baseline[name].isel(draw=0, drop=True)
            scale, units = scale_of(array)
            title = with_units(subject.names.title(name, array.attrs["long_name"]), units)
            values = array.to_series().items() if array.ndim else [("", array.item())]
            for labels, value in values:
                of = ", ".join(map(subject.names.label, np.atleast_1d(labels)))
                rows += [[title, of, scale * value]] * bool(np.isfinite(value))
    if rows and subject.is_users_own:
        caption = "The model's own statistics at the baseline."
        yield Table("statistics", caption, ["Statistic", "Of", "Value"], rows)


def sampling(subject: ReportData) -> Iterator[Block]:
    """What samples of the study's length would show."""
    simulation = subject.study.simulation
    outputs = [
        o
        for o in subject.outputs
        if f"sample_{o.expression}" in subject.store and np.isfinite(o.baseline)
    ]
    if simulation is None or not outputs:
        return
    samples = [o.scale * subject.baseline[f"sample_{o.expression}"][0].load() for o in outputs]
    low, high = (outputs[0].words(x) for x in samples[0].sel(summary=["q025", "q975"]).values)
    yield Finding(
        f"In samples of {simulation.periods:,} {subject.model.period}s at the baseline, "
        f"{outputs[0].phrase} "
        f"lies between {low} and {high} in 95% of {simulation.replications:,} replications."
    )
    keys = ["mean", "sd", "q025", "q50", "q975"]
    rows: list[list[Cell]] = [
        [o.label, o.baseline, *s.sel(summary=keys).values]
        for o, s in zip(outputs, samples, strict=True)
    ]
    caption = (
        f"The sampling distribution at the baseline: {simulation.replications:,} samples of "
        f"{simulation.periods:,} {subject.model.period}s."
    )
    yield Table(
        "sampling",
        caption,
        ["Output", "Population", "Mean", "S.d.", "2.5%", "Median", "97.5%"],
        rows,
    )

    figure, axes = panels(len(outputs), height=1.0)
    for panel, output, sample in zip(axes, outputs, samples, strict=True):
        panel.hlines(
            0,
            *sample.sel(summary=["q025", "q975"]).values,
            color=colour(0),
            lw=1,
            label="95% of samples",
        )
        panel.hlines(
            0,
            *sample.sel(summary=["q25", "q75"]).values,
            color=colour(0),
            lw=5,
            label="50% of samples",
        )
        panel.plot(
            output.baseline, 0, "D", color=colour(1), mec="white", ms=6, label="Population value"
        )
        panel.set(title=wrapped(output.label, title_width(axes)), yticks=[])
        panel.spines["left"].set_visible(False)
        steady_limits(panel)
    figure.set_figheight(figure.get_figheight() + 0.2)
    shared_legend(figure, axes)
    yield Plot("sampling", caption, figure)
