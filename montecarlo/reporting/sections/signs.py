"""Which of an array's labels have a sure sign, and which factors decide the others."""

import numpy as np

from montecarlo.analysis.expressions import quantity
from montecarlo.display.tables import Cell, Table
from montecarlo.reporting.blocks import Blocks, Finding, Note
from montecarlo.reporting.report_data import ReportData
from montecarlo.reporting.wording import lower_first, percent
from solvers.interface.arrays import Array
from solvers.interface.errors import listed

_SURE = 0.95  # the share of draws that have a sure sign
_MIN_DRAWS = 100
_SLICES = 8  # of each factor
_MAX_NAMED = 4
_MAX_DECIDING = 3


def sure_signs(data: ReportData, name: str, expression: str, dim: str, title: str) -> Blocks:
    """For an array with gains and losses, say which are which, and what decides where it varies."""
    if not data.design.has_percentiles or len(data.band_draws) < _MIN_DRAWS:
        return
    array = quantity(data.store.isel(draw=data.band_draws), expression, over=dim).dropna(dim)
    positive, negative = (array.values > 0), (array.values < 0)
    if not (positive.any() and negative.any()):
        return
    words = np.array([data.names.along(dim, label) for label in array[dim].values], dtype=object)
    shares = positive.mean(axis=0)
    sure = {"positive": shares >= _SURE, "negative": negative.mean(axis=0) >= _SURE}
    in_doubt = np.flatnonzero(~(sure["positive"] | sure["negative"]) & positive.any(axis=0))
    in_doubt = in_doubt[np.argsort(np.abs(shares[in_doubt] - 0.5), kind="stable")]
    if parts := [f"{sign} for {listed(words[k], 12)}" for sign, k in sure.items() if k.any()]:
        yield Finding(
            f"In at least {_SURE:.0%} of the draws, the {lower_first(title)} is "
            f"{'; and '.join(parts)}."
        )
    if not len(in_doubt):
        return
    deciding = {k: _deciding(data, positive[:, k]) for k in in_doubt}
    yield Finding(f"Its sign is in doubt for {listed(words[in_doubt], 12)}.")
    for k in in_doubt[:_MAX_NAMED]:
        if factors := listed(map(data.names.words, deciding[k])):
            yield Note(f"{words[k]}: positive in {percent(shares[k])}, depending on {factors}.")
    rows: list[list[Cell]] = [
        [words[k], 100 * shares[k], "; ".join(map(data.names.words, deciding[k]))] for k in in_doubt
    ]
    caption = (
        f"Where the sign of the {lower_first(title)} is in doubt, and the factors that decide it: "
        "those along which the share of positive draws changes most, if by more than chance."
    )
    yield Table(f"{name}-signs", caption, [dim.capitalize(), "Positive (%)", "Decided by"], rows, 1)


def _deciding(data: ReportData, is_positive: Array) -> list[str]:
    """Rank the factors by Pearson's chi-squared of the sign against their slices."""
    from scipy.stats import chi2  # slow to import

    share, statistics = is_positive.mean(), {}
    for name, values in data.factors.items():
        ranks = np.unique(values[data.band_draws], return_inverse=True)[1]
        slices = np.unique(ranks * _SLICES // (ranks.max() + 1), return_inverse=True)[1]
        counts, hits = np.bincount(slices), np.bincount(slices, is_positive)
        statistic = ((hits - share * counts) ** 2 / counts).sum() / (share * (1 - share))
        if chi2.sf(statistic, len(counts) - 1) < 0.01 / len(data.factors):
            statistics[name] = statistic
    return sorted(statistics, key=lambda name: -statistics[name])[:_MAX_DECIDING]
