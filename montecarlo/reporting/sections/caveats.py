"""What qualifies the findings: an unfinished run, what was fitted, and what the model states."""

from collections.abc import Iterator

import numpy as np

from montecarlo.display.style import has_font
from montecarlo.reporting.blocks import Block, Finding
from montecarlo.reporting.report_data import ReportData
from montecarlo.reporting.wording import listed, upper_first


def progress(subject: ReportData) -> Iterator[Block]:
    """Warn of an unfinished store, or of a font that is missing."""
    if pending := subject.pending.sum():
        yield Finding(
            f"This store is unfinished: {pending:,} of {len(subject.status):,} draws are pending. "
            "Everything here uses the others only; run the study again to finish it.",
            warning=True,
        )
    if (font := subject.study.report.font) and not has_font(font):
        yield Finding(f"The font {font} is not installed, so figures have another.", warning=True)


def baseline_failure(subject: ReportData) -> Iterator[Block]:
    """With its cause."""
    if not subject.baseline_ok:
        cause = subject.status_names[subject.baseline["status"].values[0]]
        yield Finding(f"The baseline did not solve ({cause}).", warning=True)


def stated(subject: ReportData) -> Iterator[Block]:
    """What the model says, and what the run found."""
    for text in subject.description.caveats:
        yield Finding(f"{upper_first(text).removesuffix('.')}.", warning=True)


def fitted(subject: ReportData) -> Iterator[Block]:
    """What the model's values were chosen to match."""
    names = subject.names
    for fit in subject.description.fitted:
        targets = [
            subject.output(text).phrase if _is_scalar(subject, text) else _spelt_out(subject, text)
            for text in fit.targets
        ]
        start = f"In {listed([*map(names.label, fit.cases)])}, the" if fit.cases else "The"
        text = (
            f"{start} values of {listed([*map(names.brief, fit.parameters)], 15)} were fitted to "
            f"{listed(targets, 8)}, so matching {'those' if targets[1:] else 'that'} is no test."
        )
        yield Finding(f"{text} {fit.remark}".strip(), warning=True)


def _is_scalar(subject: ReportData, name: str) -> bool:
    return name in subject.store and subject.store[name].ndim == 1


def _spelt_out(subject: ReportData, target: str) -> str:
    """A moment that this store does not have."""
    for kind, words in {"sd": "standard deviation", "corr": "cross-country correlation"}.items():
        if (name := target.removeprefix(f"mean_{kind}_")) in subject.model.observables:
            return f"the mean {words} of {subject.names.series(name)}"
    return target


def refitted(subject: ReportData) -> Iterator[Block]:
    """What each draw holds fixed, and by which means."""
    fit, case = subject.study.refit, next(iter(subject.cases), None)
    if fit is None or not subject.ok.any():
        return
    free = fit.parameters if subject.listed_cases else fit.free_in(case)
    means = []
    for name in free:
        values = subject.output(name)
        low, high = (values.words(f(values.values)) for f in (np.nanmin, np.nanmax))
        means.append(f"{subject.names.words(name)} ({low}{f' to {high}' * (low != high)})")
    aims = dict.fromkeys(fit.targets, np.nan) if subject.listed_cases else fit.aims_in(case)
    held = [
        (target := subject.output(name)).phrase
        + (f" at {target.words(target.scale * value)}" if np.isfinite(value) else " at its target")
        for name, value in aims.items()
    ]
    if means and held:
        yield Finding(f"Each draw holds {listed(held)}, by refitting {listed(means)}.")
