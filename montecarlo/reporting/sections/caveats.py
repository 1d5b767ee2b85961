"""What qualifies the findings: an unfinished run, what was fitted, and results that are missing."""

import re
from collections.abc import Iterator

import numpy as np

from montecarlo.display.style import has_font
from montecarlo.display.tables import Table
from montecarlo.reporting.blocks import Blocks, Finding, Note
from montecarlo.reporting.report_data import ReportData
from montecarlo.reporting.wording import upper_first
from montecarlo.store.layout import PENDING
from solvers.interface.arrays import Array
from solvers.interface.errors import counted, listed

_MOMENT = re.compile(r"(?:mean_)?(?:sd|autocorr|cyclicality|corr|share|cross)_(\w+)")


def progress(data: ReportData) -> Blocks:
    """Warn of a store that is unfinished or too long to hold, or of a font that is missing."""
    if pending := data.status_counts[PENDING]:
        yield Finding(
            f"This store is unfinished: {pending:,} of {counted(data.status_counts.sum(), 'draw')} "
            f"{'is' if pending == 1 else 'are'} pending. Everything here uses the others only; run "
            "the study again to finish it.",
            warning=True,
        )
    if data.whole.is_long:
        yield Finding(
            f"Counts, the shares of claims, the outputs' means and ranges, and Saltelli's indices "
            f"cover all {data.status_counts.sum():,} draws. Percentiles, regions, figures and all "
            f"else come from the first {len(data.status):,}, which are a fair sample."
        )
    if (font := data.study.report.font) and not has_font(font):
        yield Finding(f"The font {font} is not installed, so figures have another.", warning=True)


def baseline_failure(data: ReportData) -> Blocks:
    """Warn if the baseline did not solve."""
    if not data.baseline_ok:
        cause = data.status_names[data.baseline["status"].values[0]]
        yield Finding(f"The baseline did not solve ({cause}).", warning=True)


def stated(data: ReportData) -> Blocks:
    """Repeat the caveats that the model states, and those that the run found."""
    for text in data.description.caveats:
        yield Finding(f"{upper_first(text).removesuffix('.')}.", warning=True)


def fitted(data: ReportData) -> Blocks:
    """Say what the model's values were chosen to match."""
    rows = []
    for fit in data.description.fitted:
        cases = listed(map(data.names.label, fit.cases), 5)
        parameters = listed(map(data.names.brief, fit.parameters), 14)
        targets = listed((_target_words(data, target) for target in fit.targets), 7)
        rows.append([cases, parameters, targets])
        if fit.remark:
            whose = f"The values of {cases} were" if cases else "The baseline was"
            yield Note(f"{whose} fitted to {targets}. {fit.remark}")
    if rows:
        start = 0 if any(cases for cases, _, _ in rows) else 1
        header = ["Case", "Fitted parameters", "Targets"][start:]
        caption = "What the baseline was fitted to. Matching a target is no test of the model."
        yield Table("fitted", caption, header, [row[start:] for row in rows])


def _target_words(data: ReportData, target: str) -> str:
    """Name a target, even if it is a moment that this store does not have."""
    if target in data.store and data.store[target].ndim == 1:
        return data.output(target).phrase
    for kind, words in {"sd": "standard deviation", "corr": "cross-country correlation"}.items():
        name = target.removeprefix(f"mean_{kind}_")
        if name in data.model.observables:
            return f"the mean {words} of {data.names.series(name)}"
    return target


def refitted(data: ReportData) -> Blocks:
    """Say what each draw holds fixed, and which parameters it refits to do so."""
    fit = data.study.refit
    if fit is None or not data.ok.any():
        return
    free = []
    for name in fit.parameters if data.listed_cases else fit.free_in(data.case):
        output = data.output(name)
        ends = dict.fromkeys(output.words(f(output.values)) for f in (np.nanmin, np.nanmax))
        free.append(f"{data.names.words(name)} ({' to '.join(ends)})")
    if data.listed_cases:
        held = [f"{data.output(name).phrase} at its target" for name in fit.targets]
    else:
        targets = [(data.output(name), value) for name, value in fit.targets_in(data.case).items()]
        held = [f"{o.phrase} at {o.words(o.scale * value)}" for o, value in targets]
    if free and held:
        yield Note(f"Each draw holds {listed(held, 5)}, by refitting {listed(free, 5)}.")


def missing_outputs(data: ReportData) -> Blocks:
    """Say in which solved draws an output is missing, and why."""
    for output in data.outputs:
        unexplained = data.ok & ~np.isfinite(output.values)
        if not unexplained.any():
            continue
        for reason, applies in _reasons(data, output.expression):
            draws = unexplained & applies
            if draws.any():
                text = f"{upper_first(output.phrase)} is missing in {data.describe_draws(draws)}"
                yield Finding(f"{text}: {reason}.", warning=True)
                unexplained &= ~draws


def _reasons(data: ReportData, expression: str) -> Iterator[tuple[str, Array | bool]]:
    """Yield the reasons why a quantity may be missing, each with the draws to which it applies."""
    store = data.store
    expression = data.study.quantities.get(expression, expression)
    words = re.findall(r"\w+", expression)
    by_country = [name for name in store if store[name].dims == ("draw", "country")]
    for country in data.labels("country"):
        as_label = rf"""[\[,]\s*['"]?{re.escape(country)}['"]?\s*[\],]"""
        if by_country and re.search(as_label, expression):
            absent = store[by_country].sel(country=country).to_dataarray().isnull().all("variable")
            yield f"{data.names.country(country)} is not among their countries", absent.values
    is_slope = any(word.startswith(("slope", "intercept")) for word in words)
    series = [match[1] for match in map(_MOMENT.fullmatch, words) if match]
    if series or is_slope:
        series.append(data.model.output or "")
    for name in series:
        if f"sd_{name}" in store:
            sd = store[f"sd_{name}"].values.reshape(len(data.ok), -1)
            yield f"{data.names.series(name)} is constant there", (sd == 0).any(axis=1)
            yield f"{data.names.series(name)} has a unit root there", np.isnan(sd).all(axis=1)
    if is_slope:
        yield "there are too few pairs, or they all trade alike, so no line can be fitted", True
    if any(word.startswith("long_run") for word in words):
        yield "the path drifts for ever, and so has no long run", True
    for word in words:
        if word in [*data.model.statistics, *data.model.labelled_statistics]:
            yield f"the model's statistic {word} gives no number there", True
    if expression not in store and re.search(r"/|\*\*|(log|sqrt)\(", expression):
        yield "it divides by zero, or takes a root or logarithm of a negative number", True
    yield "the model gives no such result there", True


def missing_moments(data: ReportData) -> Blocks:
    """Say which series have no moments, and why."""
    groups: dict[bytes, list[str]] = {}
    for name in data.model.observables:
        if key := data.overall(f"sd_{name}"):
            missing = np.isnan(data.store[key].values) & data.ok
            groups.setdefault(missing.tobytes(), []).append(data.names.series(name))
    moment_filter = data.study.moments.build_filter()
    why = f"{moment_filter.label} leaves a unit root in"
    advice = ""
    if not moment_filter.differences:
        why = "they are unfiltered, and there is a unit root in"
        advice = ' A filter, such as "hp", gives moments that exist.'
    for draws, names in groups.items():
        missing = np.frombuffer(draws, dtype=bool)
        if missing.any():
            yield Finding(
                f"Moments of {listed(names, 11)} do not exist in {data.describe_draws(missing)}: "
                f"{why} {'each of these series' if names[1:] else 'that series'}. They are stored "
                f"as NaN.{advice}",
                warning=True,
            )
