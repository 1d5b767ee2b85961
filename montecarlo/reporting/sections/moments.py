"""The baseline's business-cycle moments: exact, by shock, at leads and lags, and in samples."""

import numpy as np

from montecarlo.display.tables import Cell, Table, number
from montecarlo.reporting.blocks import Blocks, Finding, Plot
from montecarlo.reporting.figures.statistics import leads_and_lags, sampling_intervals, shock_shares
from montecarlo.reporting.report_data import ReportData
from montecarlo.reporting.wording import only, percent, scale_of, upper_first, with_aside
from solvers.interface.errors import listed

_KINDS = {
    "sd": "S.d.",
    "autocorr": "Autocorrelation",
    "cyclicality": "With {output}",
    "corr": "Across countries",
}
_MAX_LABELS = 100
_MAX_SERIES = 12
_MAX_CASES = 6


def baseline_moments(data: ReportData) -> Blocks:
    """Tabulate each observable's moments."""
    names = [name for name in data.model.observables if data.overall(f"sd_{name}")]
    if not (names and data.baseline_ok):
        return
    kinds = [kind for kind in _KINDS if any(data.overall(f"{kind}_{name}") for name in names)]
    rows: list[list[Cell]] = []
    for name in names:
        keys = [data.overall(f"{kind}_{name}") for kind in kinds]
        arrays = {key: data.baseline[key] for key in keys if key}
        cells = [scale_of(arrays[key])[0] * arrays[key].values[0] if key else None for key in keys]
        units = scale_of(data.baseline[keys[0]])[1]
        rows.append([data.names.series_heading(name), name, units, *cells])
    caption = (
        f"{data.study.solver.moments_label} at the baseline, with "
        f"{data.study.moments.build_filter().label}; all but the s.d. are correlations."
    )
    if len(data.model.core) > 1:
        caption += " Means over the core countries."
    output = data.names.series(data.model.output or "")
    header = ["Series", "Name", "Units", *(_KINDS[kind].format(output=output) for kind in kinds)]
    is_small = any(isinstance(row[3], float) and 0 < row[3] < 0.1 for row in rows)
    yield Table("moments", caption, header, rows, None if is_small else 2)
    if "euler_error" in data.store and data.ok.any():
        worst = number(np.nanmax(data.output("euler_error").values))
        yield Finding(
            f"The global solution's mean Euler error is at most {worst} in any solved draw."
        )


def means(data: ReportData) -> Blocks:
    """Tabulate the levels that a second-order solution gives, and any welfare."""
    names = [name for name in data.model.observables if f"expected_{name}" in data.baseline]
    is_listed = data.study.welfare and data.study.welfare.variable in names
    names += ["welfare"] if "expected_welfare" in data.baseline and not is_listed else []
    if not (names and data.baseline_ok):
        return
    rows: list[list[Cell]] = []
    for name in dict.fromkeys(names):
        levels = [data.baseline[f"{kind}_{name}"][0] for kind in ("conditional", "expected")]
        levels = [x.sel(country=data.core).mean() if x.ndim else x for x in levels]
        heading = data.names.series_heading(name) if name in data.model.observables else "Welfare"
        rows.append([heading, name, *(x.item() for x in levels)])
    caption = (
        f"Levels at the baseline, to second order{_over_the_core(data)}. The conditional level is "
        "that at the deterministic steady state, when future risk is known."
    )
    yield Table("means", caption, ["Series", "Name", "Conditional", "Unconditional mean"], rows, 4)


def _over_the_core(data: ReportData) -> str:
    return "; means over the core countries" if len(data.model.core) > 1 else ""


def variance_decomposition(data: ReportData) -> Blocks:
    """Show each shock's share of each series' variance, at the baseline or in each case."""
    names = sorted(data.model.observables, key=lambda name: name != data.model.output)
    keys = {name: key for name in names if (key := data.overall(f"share_{name}"))}
    if not keys:
        return
    draws = list(data.named_draws().items())[:_MAX_CASES]
    shares = {case: {name: draw[key].values for name, key in keys.items()} for case, draw in draws}
    series = list(keys)[:_MAX_SERIES]
    shocks = [data.names.shock(name) for name in data.labels("shock")]
    largest = []
    for case, by_series in shares.items():
        share = by_series[series[0]]
        if np.isfinite(share).any():
            words = f"{shocks[np.nanargmax(share)]} ({percent(np.nanmax(share))})"
            largest.append(f"{words} in {case}" if len(shares) > 1 else words)
    if not largest:
        return
    main = data.names.series(series[0])
    where = "" if data.listed_cases else "At the baseline, "
    text = f"{where}the shock behind most of the variance of {main} is {listed(largest)}."
    yield Finding(upper_first(text))
    caption = (
        f"Each shock's share of the variance, with {data.study.moments.build_filter().label}"
        f"{_over_the_core(data)}. What correlated shocks have in common goes to the first of them."
    )
    left_out = only(len(series), len(keys), "series") + only(
        len(draws), len(data.named_draws()), "cases"
    )
    yield Plot("shares", caption + left_out, shock_shares(data, shares, series, shocks))
    rows = [
        [case, data.names.series_heading(name), *(100 * share)]
        for case, by_series in shares.items()
        for name, share in by_series.items()
    ]
    yield Table("shares", f"{caption} In per cent.", ["Case", "Series", *shocks], rows, 1)


def cross_correlations(data: ReportData) -> Blocks:
    """Plot the correlations at leads and lags that the study asks for."""
    wanted = data.study.moments.cross
    if pairs := {key: (x, y) for x, y in wanted if (key := data.overall(f"cross_{x}_{y}"))}:
        caption = f"Correlations at leads and lags{_over_the_core(data)}."
        yield Plot("cross-correlations", caption, leads_and_lags(data, pairs))


def model_statistics(data: ReportData) -> Blocks:
    """Tabulate the statistics of a user's model at the baseline, with a row for each label."""
    if not (data.baseline_ok and data.is_user_model):
        return
    rows = []
    for name in [*data.model.statistics, *data.model.labelled_statistics]:
        if name in data.baseline and data.baseline[name].size <= _MAX_LABELS:
            array = data.baseline[name].isel(draw=0, drop=True)
            scale, units = scale_of(array)
            title = with_aside(data.names.title(name, array.attrs["long_name"]), units)
            for labels, value in array.to_series().items() if array.ndim else [("", array.item())]:
                if np.isfinite(value):
                    words = ", ".join(map(data.names.label, np.atleast_1d(labels)))
                    rows.append([title, words, scale * value])
    if rows:
        caption = "The model's own statistics at the baseline."
        yield Table("statistics", caption, ["Statistic", "Of", "Value"], rows)


def sampling(data: ReportData) -> Blocks:
    """Show what samples of the study's length would give."""
    simulation = data.study.simulation
    samples = [
        (output, output.scale * data.baseline[f"sample_{output.expression}"][0].load())
        for output in data.outputs
        if f"sample_{output.expression}" in data.store and np.isfinite(output.baseline)
    ]
    if simulation is None or not samples:
        return
    main, sample = samples[0]
    low, high = map(main.words, sample.sel(summary=["q025", "q975"]).values)
    length = f"{simulation.periods:,} {data.model.period}s"
    count = f"{simulation.replications:,}"
    yield Finding(
        f"In samples of {length} at the baseline, {main.phrase} lies between {low} and {high} in "
        f"95% of {count} replications."
    )
    columns = {"mean": "Mean", "sd": "S.d.", "q025": "2.5%", "q50": "Median", "q975": "97.5%"}
    keys = list(columns)
    rows: list[list[Cell]] = [[o.label, o.baseline, *x.loc[keys].values] for o, x in samples]
    caption = f"The sampling distribution at the baseline: {count} samples of {length}."
    yield Table("sampling", caption, ["Output", "Population", *columns.values()], rows)
    yield Plot("sampling", caption, sampling_intervals(samples))
