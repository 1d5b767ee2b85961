"""Why a result is missing in draws that solved."""

import re
from collections.abc import Iterator

import numpy as np

from montecarlo.reporting.blocks import Block, Finding
from montecarlo.reporting.report_data import ReportData
from montecarlo.reporting.wording import listed, upper_first
from solvers.interface.arrays import Array

_MOMENT = re.compile(r"(?:mean_)?(?:sd|autocorr|cyclicality|corr|share|cross)_(\w+)")


def outputs(subject: ReportData) -> Iterator[Block]:
    """For each output and each reason, the draws."""
    for output in subject.outputs:
        left = subject.ok & ~np.isfinite(output.values)
        for reason, applies in _reasons(subject, output.expression) if left.any() else ():
            if (found := left & applies).any():
                text = (
                    f"{upper_first(output.phrase)} is missing in {subject.which(found)}: {reason}."
                )
                yield Finding(text, warning=True)
                left &= ~applies


def _reasons(subject: ReportData, expression: str) -> Iterator[tuple[str, Array]]:
    """Each with the draws in which it holds; the last holds in all."""
    store, words = subject.store, re.findall(r"\w+", expression)
    everywhere = np.ones_like(subject.ok)
    by_country = [name for name in store if store[name].dims == ("draw", "country")]
    for country in subject.labels("country") if by_country else ():
        if re.search(rf"""[\[,]\s*['"]?{re.escape(country)}['"]?\s*[\],]""", expression):
            absent = store[by_country].sel(country=country).to_dataarray().isnull().all("variable")
            yield f"{subject.names.country(country)} is not among their countries", absent.values
    is_slope = any(word.startswith(("slope", "intercept")) for word in words)
    series = [found[1] for word in words if (found := _MOMENT.fullmatch(word))]
    for name in [*series, subject.model.output or ""] if series or is_slope else ():
        if f"sd_{name}" in store:
            sd = store[f"sd_{name}"].values.reshape(len(everywhere), -1)
            yield f"{subject.names.series(name)} is constant there", (sd == 0).any(axis=1)
            yield f"{subject.names.series(name)} has a unit root there", np.isnan(sd).all(axis=1)
    if is_slope:
        yield (
            "there are too few pairs, or they all trade alike, so no line can be fitted",
            everywhere,
        )
    if any(word.startswith("long_run") for word in words):
        yield "the path drifts for ever, and so has no long run", everywhere
    if own := [
        w for w in words if w in [*subject.model.statistics, *subject.model.labelled_statistics]
    ]:
        yield f"the model's statistic {own[0]} gives no number there", everywhere
    if expression not in store and re.search(r"/|\*\*|log\(", expression):
        yield "it divides by zero, or takes a root or logarithm of a negative number", everywhere
    yield "the model gives no such result there", everywhere


def moments(subject: ReportData) -> Iterator[Block]:
    """Which series have no moments, and why."""
    groups: dict[bytes, list[str]] = {}
    for name in subject.model.observables:
        key = next((k for k in (f"mean_sd_{name}", f"sd_{name}") if k in subject.store), None)
        if key and subject.store[key].ndim == 1:
            missing = np.isnan(subject.store[key].values) & subject.ok
            groups.setdefault(missing.tobytes(), []).append(subject.names.series(name))
    cycle = subject.study.moments.build_filter()
    why, cure = f"{cycle.label} leaves a unit root in", ""
    if not cycle.differences:
        why = "they are unfiltered, and there is a unit root in"
        cure = ' A filter, such as "hp", gives moments that exist.'
    for draws, names in groups.items():
        if (missing := np.frombuffer(draws, dtype=bool)).any():
            yield Finding(
                f"Moments of {listed(names, 12)} do not exist in {subject.which(missing)}: {why} "
                f"{'each of these series' if names[1:] else 'that series'}. They are stored as "
                f"NaN.{cure}",
                warning=True,
            )
