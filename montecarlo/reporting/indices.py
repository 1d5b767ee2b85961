"""Sensitivity indices as the report shows them, and what they allow it to say."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
import pandas as pd
import xarray as xr

from montecarlo.analysis.descriptive import HEAVY_FOR_SAMPLE, largest_variance_share
from montecarlo.reporting.report_data import Output, ReportData
from montecarlo.reporting.wording import percent, share_words, with_aside
from solvers.interface.errors import listed

TITLES = {
    "S1": "First-order index",
    "ST": "Total index",
    "own": "Own contribution",
    "mu_star": "Mean absolute effect",
    "mu": "Mean effect",
    "sigma": "S.d. of effects",
    "median": "PAWN index",
    "maximum": "Largest distance",
    "noise": "Noise level",
}
# The indices that rank factors: what each measures, and which others are drawn beside it.
_RANKED_BY = {
    "ST": ("share of its variance, interactions included", ["S1"]),
    "own": ("the share of its variance that is a factor's own, given the others", []),
    "mu_star": ("mean absolute effect", ["sigma"]),
    "median": ("PAWN index", []),
}
_MAX_FACTORS = 15  # in a figure or a printed table
_NEGLIGIBLE = 0.02  # of the leading factor's index
_MAX_WIDTH = 0.5  # of a share's interval
_SLACK = 0.1  # by which a sum of shares may break its bound, by sampling error
_STRONG_CORRELATION = 0.3
_TOO_FEW = "There are too few draws to tell what drives"


class Indices:
    """An output's result from `sensitivity` or `convergence`. Factors are ranked by `key`."""

    def __init__(self, output: Output, result: xr.Dataset) -> None:
        self.output = output
        self.method: str = result.attrs["method"]
        self.note: str = result.attrs["note"]
        self.key = next(key for key in _RANKED_BY if key in result)
        self.measure, others = _RANKED_BY[self.key]
        self.bars = [self.key, *others]
        self.is_share = self.key in ("ST", "own")
        self.has_units = self.key == "mu_star"
        self.units = output.units if self.has_units else ""
        self.values = result * output.scale if self.has_units else result

    @cached_property
    def ranking(self) -> list[str]:
        """The factors, by the largest value that their index takes."""
        index = self.values[self.key].fillna(0)
        largest = index.max([dim for dim in index.dims if dim != "factor"])
        return largest.sortby(-largest)["factor"].values.tolist()

    @cached_property
    def table(self) -> pd.DataFrame:
        """The indices of single factors, in that order."""
        names = [name for name, array in self.values.items() if array.dims == ("factor",)]
        return self.values[names].to_dataframe().loc[self.ranking]


def leading_factors(results: Sequence[Indices]) -> list[str]:
    """Return the factors that matter most for any of the outputs, in the order of the first."""
    relative = [r.table[r.key].fillna(0) / (r.table[r.key].max() or 1) for r in results]
    leading = pd.concat(relative, axis=1).max(axis=1).nlargest(_MAX_FACTORS).index
    return [factor for factor in results[0].ranking if factor in leading]


def why_unreliable(data: ReportData, indices: Indices) -> str | None:
    """Say why the indices tell nothing, if that is so."""
    table = indices.table
    key = indices.key
    if not np.isfinite(table[key]).all():
        return "the indices are undefined"
    if not indices.is_share:
        return None
    if f"{key}_low" in table:
        low, high = (table[f"{key}_{end}"].clip(0, 1) for end in ("low", "high"))
        width = (high - low).fillna(1)
        if width.max() > _MAX_WIDTH:
            name = width.idxmax()
            span = f"{percent(low[name])} to {percent(high[name])}"
            return f"the share of {data.names.words(str(name))} may be anything from {span}"
    bad_sum = key == "ST" and (table["ST"].sum() < 1 - _SLACK or table["S1"].sum() > 1 + _SLACK)
    if bad_sum or table[key].max() > 1 + _SLACK:
        return "the estimated shares do not add up as true ones must"
    if indices.method != "polynomial" and _has_heavy_tail(indices.output):
        return "one draw makes much of the variance"
    return None


def _has_heavy_tail(output: Output) -> bool:
    return len(output.finite) > 100 and largest_variance_share(output.finite) > HEAVY_FOR_SAMPLE


def _significant(indices: Indices) -> pd.DataFrame:
    """Return the factors whose effect the draws show."""
    table, key = indices.table, indices.key
    if "threshold" in table:
        return table[table[key] > table["threshold"]]
    is_positive = table.get(f"{key}_low", table[key]) > 0
    return table[is_positive & (table[key] > _NEGLIGIBLE * table[key].max())]


def _leaders_overlap(top: pd.DataFrame, key: str) -> bool:
    """Return whether the intervals of the first two factors overlap."""
    if len(top) < 2 or f"{key}_low" not in top:
        return False
    return bool(top[f"{key}_low"].iloc[0] <= top[f"{key}_high"].iloc[1])


def main_drivers(data: ReportData, indices: Indices) -> str:
    """Name the two leading factors in a short sentence; it is empty if the draws show none."""
    top = _significant(indices)[:2]
    if why_unreliable(data, indices) or top.empty:
        return ""
    key = indices.key
    names = [data.names.words(str(name)) for name in top.index]
    if key == "ST":
        shares = [f"{x:.0%}" if 0.01 <= x <= 0.99 else percent(x) for x in top[key].clip(0, 1)]
        shares[0] += " of its variance, with interactions"
        names = list(map(with_aside, names, shares))
    factors = (" and " if _leaders_overlap(top, key) else ", then on ").join(names)
    return f"Over the draws, {indices.output.phrase} depends most on {factors}."


def what_drives(data: ReportData, indices: Indices) -> str:
    """Name the factors whose effect the draws show, each with its interval."""
    output = indices.output
    if reason := why_unreliable(data, indices):
        advice = "Run more draws"
        if _has_heavy_tail(output) and output.finite.min() > 0:
            advice = f"Its tail is heavy, so analyse log({output.expression}) instead"
        return f"{_TOO_FEW} {output.phrase}: {reason}. {advice}."
    table = indices.table
    key = indices.key
    top = _significant(indices)[:3]
    if top.empty:
        if key == "own" and (remark := _correlation_remark(data, list(table.index))):
            return f"No factor adds to what the others say of {output.phrase}.{remark}"
        return f"{_TOO_FEW} {output.phrase}: no factor stands out from the noise."
    sizes = {str(factor): _index_words(indices, row) for factor, row in top.iterrows()}
    named = [
        f"{data.names.words(factor)} ({size}{f'; {interval}' if interval else ''})"
        for factor, (size, interval) in sizes.items()
    ]
    shows_bounds = any(interval for _, interval in sizes.values())
    measure = with_aside(indices.measure, "with 95% intervals" if shows_bounds else "")
    text = f"What drives {output.phrase} over the draws, by {measure}: {', then '.join(named)}."
    if _leaders_overlap(top, key):
        text += " The draws are too few to tell which of the first two leads."
    if indices.method == "fast":
        text += " FAST gives no intervals, so how precise these are is not known."
    return text + _correlation_remark(data, list(top.index))


def _index_words(indices: Indices, row: "pd.Series[float]") -> tuple[str, str]:
    """Format an index and its interval, which is empty if there is none or rounding hides it."""
    key = indices.key
    if "threshold" in row:
        return f"{row[key]:.2f}, where chance gives up to {row['threshold']:.2f}", ""
    value = row[key]
    low, high = row.get(f"{key}_low", value), row.get(f"{key}_high", value)
    if indices.is_share:
        words, interval = share_words(*np.clip([value, low, high], 0, 1))
    else:
        words, *ends = (indices.output.words(x, high - low) for x in (value, low, high))
        interval = "" if ends[0] == ends[1] else " to ".join(ends)
    return words, interval


def _correlation_remark(data: ReportData, named: list[str]) -> str:
    """Warn of strong rank correlations between the `named` factors and any other."""
    numbers = {k: v[data.ok] for k, v in data.factors.items() if v.dtype != object}
    if not data.is_dependent or len(numbers) < 2:
        return ""
    rho = pd.DataFrame(numbers).corr("spearman")
    threshold = max(_STRONG_CORRELATION, 3 / data.ok.sum() ** 0.5)
    pairs = {frozenset((a, b)): (a, b) for a in reversed(named) if a in rho for b in rho if a != b}
    strong = [(a, b) for a, b in pairs.values() if abs(rho[a][b]) > threshold]
    if not strong:
        return ""
    strong.sort(key=lambda pair: -abs(rho[pair[0]][pair[1]]))
    words = data.names.words
    values = listed(f"{rho[a][b]:.2f} between {words(a)} and {words(b)}" for a, b in strong[:3])
    return (
        f" The factors' rank correlation is {values}, and the draws cannot say which of such "
        "a pair is behind what they have in common."
    )
