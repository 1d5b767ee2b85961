"""What sensitivity indices allow us to say, and no more."""

import numpy as np
import pandas as pd

from montecarlo.reporting.index_figures import Indices
from montecarlo.reporting.report_data import ReportData
from montecarlo.reporting.wording import listed, percent

_NEGLIGIBLE = 0.02  # of the leading factor's index
_UNINFORMATIVE = 0.5  # the width of an interval of a share
_SLACK = 0.1  # by which a sum of shares may break its bound, by sampling error
_CORRELATED = 0.3
_TOO_FEW = "There are too few draws to tell what drives"
_MEASURES = {
    "ST": "share of its variance, interactions included",
    "own": "the share of its variance that is a factor's own, given the others",
    "mu_star": "mean absolute effect",
    "median": "PAWN index",
}


def why_unreliable(subject: ReportData, result: Indices) -> str | None:
    """Why the indices tell nothing, if that is so."""
    table, key = _ranked(result), result.key
    if not np.isfinite(table[key]).all():
        return "the indices are undefined"
    if key not in ("ST", "own"):
        return None
    if f"{key}_low" in table:
        low, high = (table[f"{key}_{end}"].clip(0, 1) for end in ("low", "high"))
        if not (width := (high - low).fillna(1)).max() <= _UNINFORMATIVE:
            name = width.idxmax()
            span = f"{percent(low[name])} to {percent(high[name])}"
            return f"the share of {subject.names.words(str(name))} may be anything from {span}"
    impossible = table[key].max() > 1 + _SLACK or (key == "ST" and table["ST"].sum() < 1 - _SLACK)
    if impossible or (key == "ST" and table["S1"].sum() > 1 + _SLACK):
        return "the estimated shares do not add up as true ones must"
    if result.method != "polynomial" and _has_heavy_tail(result):
        return "one draw makes much of the variance"
    return None


def _has_heavy_tail(result: Indices) -> bool:
    values = result.output.values[np.isfinite(result.output.values)]
    squares = (values - values.mean()) ** 2
    return len(values) > 100 and squares.max() > 0.15 * squares.sum()


def _ranked(result: Indices) -> pd.DataFrame:
    plain = [name for name, array in result.values.items() if array.dims == ("factor",)]
    return result.values[plain].to_dataframe().loc[result.ranking]


def ranking(subject: ReportData, result: Indices) -> str:
    """The factors whose effect is shown, each with its interval."""
    key, phrase, table = result.key, result.output.phrase, _ranked(result)
    if reason := why_unreliable(subject, result):
        cure = "Run more draws"
        if _has_heavy_tail(result) and np.nanmin(result.output.values) > 0:
            cure = f"Its tail is heavy, so analyse log({result.output.expression}) instead"
        return f"{_TOO_FEW} {phrase}: {reason}. {cure}."
    if key == "median":
        shown = table[key] > table["threshold"]
    else:
        shown = table.get(f"{key}_low", table[key]) > 0
        shown &= table[key] > _NEGLIGIBLE * table[key].max()
    if not shown.any():
        alike = _correlations(subject, [*table.index]) if key == "own" else ""
        if alike:
            return f"No factor adds to what the others say of {phrase}.{alike}"
        return f"{_TOO_FEW} {phrase}: no factor stands out from the noise."
    table = table[shown][:3]
    parts = [
        f"{subject.names.words(str(k))} ({_index(result, row)})" for k, row in table.iterrows()
    ]
    bounded = f"{key}_low" in table
    text = f"What drives {phrase}, by {_MEASURES[key]}{' (with 95% intervals)' * bounded}: "
    text += f"{', then '.join(parts)}."
    if bounded and len(parts) > 1 and table[f"{key}_low"].iloc[0] <= table[f"{key}_high"].iloc[1]:
        text += " The draws are too few to tell which of the first two leads."
    if result.method == "fast":
        text += " FAST gives no intervals, so how precise these are is not known."
    return text + _correlations(subject, [*table.index])


def _index(result: Indices, row: "pd.Series[float]") -> str:
    key = result.key
    if key == "median":
        return f"{row[key]:.2f}, where chance gives up to {row['threshold']:.2f}"
    words = result.output.words if key == "mu_star" else lambda x: percent(min(1.0, max(0.0, x)))
    if f"{key}_low" not in row:
        return words(row[key])
    low, high = row[f"{key}_low"], row[f"{key}_high"]
    if key != "mu_star" and words(low) == words(high):
        return f"{row[key]:.1%}; {max(low, 0):.1%} to {min(high, 1):.1%}"
    return f"{words(row[key])}; {words(low)} to {words(high)}"


def _correlations(subject: ReportData, named: list[str]) -> str:
    """Of the factors that are named, with any other."""
    numbers = {k: v[subject.ok] for k, v in subject.factors.items() if v.dtype != object}
    if not subject.is_dependent or len(numbers) < 2:
        return ""
    matrix, words = pd.DataFrame(numbers).corr("spearman"), subject.names.words
    chance = 3 / subject.ok.sum() ** 0.5
    pairs = {
        frozenset((a, b)): (a, b) for a in reversed(named) if a in matrix for b in matrix if a != b
    }
    strong = [(a, b) for a, b in pairs.values() if abs(matrix[a][b]) > max(_CORRELATED, chance)]
    strong.sort(key=lambda pair: -abs(matrix[pair[0]][pair[1]]))
    said = [f"{matrix[a][b]:.2f} between {words(a)} and {words(b)}" for a, b in strong[:3]]
    if not said:
        return ""
    return (
        f" The factors' rank correlation is {listed(said)}, and the draws cannot say which of such "
        "a pair is behind what they have in common."
    )
