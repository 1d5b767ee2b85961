"""The box in parameter space that best separates some draws from the others.

A box is scored by the correlation between lying in it and being marked (the phi coefficient). That
is 1 only if it holds all marked draws and no others, so it trades a high rate against coverage.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import xlogy

from solvers.interface.arrays import Array

_MAX_FACTORS = 3
_MIN_GAIN = 0.02  # in the score, from another factor
_MIN_DRAWS = 10  # sampled draws of each kind; a box can be drawn round any handful
_MAX_DRAWS = 50_000  # in the search
_CRITICAL_VALUE = 12.0  # of the likelihood-ratio statistic, for each side of a box


@dataclass(frozen=True)
class Condition:
    """What a box asks of one factor: to lie in a range, or `among` some values."""

    above: float = -math.inf
    below: float = math.inf
    among: tuple[Any, ...] | None = None

    @property
    def sides(self) -> int:
        """How many sides of the box it makes."""
        return 2 if math.isfinite(self.above) and math.isfinite(self.below) else 1

    def holds(self, values: Array) -> Array:
        """Return which values lie inside."""
        if self.among is not None:
            return np.isin(values, np.array(self.among, dtype=object))
        return (values > self.above) & (values < self.below)

    def words(self, name: str, *, whole: bool) -> str:
        """Describe the condition, as in "rho_tau below 0.6"."""
        if self.among is not None:
            return f"{name} = {' or '.join(map(str, self.among))}"
        if whole:
            low, high = np.floor(self.above) + 1, np.ceil(self.below) - 1
            if self.sides == 2:
                span = f"= {low:.0f}" if low == high else f"from {low:.0f} to {high:.0f}"
            else:
                span = f"at least {low:.0f}" if math.isfinite(low) else f"at most {high:.0f}"
        elif self.sides == 2:
            span = f"between {self.above:.12g} and {self.below:.12g}"
        elif math.isfinite(self.above):
            span = f"above {self.above:.12g}"
        else:
            span = f"below {self.below:.12g}"
        return f"{name} {span}"


@dataclass(frozen=True)
class Box:
    """`rate` is the share of its draws that are marked, `coverage` its share of the marked ones."""

    conditions: dict[str, Condition]
    words: str
    draws: int
    rate: float
    coverage: float


def find_box(
    factors: Mapping[str, Array], marked: Array, *, sampled: bool, repeats: float = 1.0
) -> Box | None:
    """Find the best box, if any stands out. Where draws are `sampled`, it must beat chance.

    `repeats` is how many draws share each value of a factor, and so count as one.
    """
    if min(marked.sum(), (~marked).sum()) < (_MIN_DRAWS if sampled else 1):
        return None
    picks = np.random.default_rng(0).permutation(len(marked))[:_MAX_DRAWS]
    conditions = _search({name: values[picks] for name, values in factors.items()}, marked[picks])
    if sampled:
        conditions = _prune(factors, marked, conditions, repeats * _CRITICAL_VALUE)
    if not conditions:
        return None
    inside = _inside(factors, conditions)
    words = [c.words(k, whole=factors[k].dtype.kind in "iu") for k, c in conditions.items()]
    count = int(inside.sum())
    hits = marked[inside].sum()
    return Box(conditions, " and ".join(words), count, hits / count, hits / marked.sum())


def _prune(
    factors: Mapping[str, Array], marked: Array, conditions: dict[str, Condition], penalty: float
) -> dict[str, Condition]:
    """Drop, one by one, the conditions that the search could have found in noise."""

    def penalised_likelihood(kept: Mapping[str, Condition]) -> float:
        inside = _inside(factors, kept)
        counts = np.bincount(2 * inside + marked, minlength=4).reshape(2, 2)
        sides = sum(condition.sides for condition in kept.values())
        likelihood = xlogy(counts, counts / np.maximum(counts.sum(axis=1, keepdims=True), 1)).sum()
        return 2 * likelihood - penalty * sides

    options = [conditions]
    while options[-1]:
        fewer = ({k: c for k, c in options[-1].items() if k != name} for name in options[-1])
        options.append(max(fewer, key=penalised_likelihood))
    return max(options, key=penalised_likelihood)


def _inside(factors: Mapping[str, Array], conditions: Mapping[str, Condition]) -> Array:
    inside = np.ones(len(next(iter(factors.values()))), dtype=bool)
    for name, condition in conditions.items():
        inside &= condition.holds(factors[name])
    return inside


def _search(factors: Mapping[str, Array], marked: Array) -> dict[str, Condition]:
    """Add the best factor while it helps, and then move each side again, given the others."""
    conditions: dict[str, Condition] = {}

    def best(name: str) -> tuple[float, Condition]:
        rest = _inside(factors, {k: c for k, c in conditions.items() if k != name})
        return _best_condition(factors[name][rest], marked[rest], marked)

    score = 0.0
    for _ in range(min(_MAX_FACTORS, len(factors))):
        options = {name: best(name) for name in factors if name not in conditions}
        name = max(options, key=lambda option: options[option][0])
        if options[name][0] < score + _MIN_GAIN:
            break
        conditions[name] = options[name][1]
        for name in [*conditions, *conditions]:  # two passes
            score, conditions[name] = best(name)
    return {name: c for name, c in conditions.items() if c != Condition()}


def _phi(draws: Array, hits: Array, marked: Array) -> Array:
    """Return the score of boxes that hold so many `draws`, of which `hits` are marked."""
    n = len(marked)
    rate = marked.mean()
    spread = np.sqrt(draws * (n - draws) * rate * (1 - rate))
    return np.divide(hits - draws * rate, spread, out=np.zeros(np.shape(spread)), where=spread > 0)


def _best_condition(values: Array, hit: Array, marked: Array) -> tuple[float, Condition]:
    """Return the best score and condition for one factor, within the rest of the box."""
    known = values == values  # an optional parameter may be NaN
    distinct, codes = np.unique(values[known], return_inverse=True)
    if not len(distinct):
        return 0.0, Condition()
    draws = np.bincount(codes)
    hits = np.bincount(codes, hit[known])
    if values.dtype == object:
        order = np.argsort(-hits / draws, kind="stable")
        scores = _phi(draws[order].cumsum(), hits[order].cumsum(), marked)
        chosen = np.sort(order[: scores.argmax() + 1])
        among = tuple(distinct[chosen]) if len(chosen) < len(order) else None
        return scores.max(), Condition(among=among)

    # The draws and the hits below each possible edge; the range runs from edge `first` to `last`.
    n, h = np.append(0, draws.cumsum()), np.append(0, hits.cumsum())
    lower, upper = _phi(n, h, marked), _phi(n[-1] - n, h[-1] - h, marked)
    first, last = 0, int(lower.argmax())
    if upper.max() > lower.max():
        first, last = int(upper.argmax()), len(n) - 1
    score = max(lower.max(), upper.max())
    # A second side is added only if it is worth as much as another factor.
    ends = _phi(n[first:] - n[first], h[first:] - h[first], marked)
    starts = _phi(n[last] - n[:last], h[last] - h[:last], marked)
    if ends.max() > score + _MIN_GAIN:
        score = ends.max()
        last = first + int(ends.argmax())
    elif starts.max(initial=0) > score + _MIN_GAIN:
        score = starts.max()
        first = int(starts.argmax())
    above = _edge(*distinct[first - 1 : first + 1]) if 0 < first < len(distinct) else -math.inf
    below = _edge(*distinct[last - 1 : last + 1]) if 0 < last < len(distinct) else math.inf
    return float(score), Condition(above, below)


def _edge(low: float, high: float) -> float:
    """Return the number with the fewest digits strictly between two neighbouring values."""
    if low < 0 < high:
        return 0.0
    middle = (low + high) / 2
    rounded = (float(f"{middle:.{digits}g}") for digits in range(1, 13))
    return next((x for x in rounded if low < x < high), middle)
