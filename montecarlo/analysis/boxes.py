"""The box in parameter space that best separates some draws from the others.

A box is scored by the correlation between lying in it and being marked. That is 1 only if it holds
all marked draws and no others, so it trades a high rate against covering many of them.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import xlogy

from solvers.interface.arrays import Array

_MAX_FACTORS = 3
_WORTH_A_FACTOR = 0.02  # of the score
_FEWEST = 10  # sampled draws of each kind; a box can be drawn round any handful
_SEARCHED = 50_000  # draws
_CHANCE = 12.0  # the likelihood-ratio statistic that a side of a box seldom gains by chance


@dataclass(frozen=True)
class Condition:
    """One factor's side of a box: a range, or a set of values."""

    above: float = -math.inf
    below: float = math.inf
    among: tuple[Any, ...] | None = None

    def holds(self, values: Array) -> Array:
        """Which values lie inside."""
        if self.among is not None:
            return np.isin(values, np.array(self.among, dtype=object))
        return (values > self.above) & (values < self.below)

    def words(self, name: str, *, whole: bool) -> str:
        """Such as "rho_tau below 0.6"."""
        if self.among is not None:
            return f"{name} = {' or '.join(map(str, self.among))}"
        bounded = math.isfinite(self.above), math.isfinite(self.below)
        if whole:
            low, high = np.floor(self.above) + 1, np.ceil(self.below) - 1
            if all(bounded):
                return (
                    f"{name} = {low:.0f}" if low == high else f"{name} from {low:.0f} to {high:.0f}"
                )
            return f"{name} at least {low:.0f}" if bounded[0] else f"{name} at most {high:.0f}"
        if all(bounded):
            return f"{name} between {self.above:.12g} and {self.below:.12g}"
        return (
            f"{name} above {self.above:.12g}" if bounded[0] else f"{name} below {self.below:.12g}"
        )


@dataclass(frozen=True)
class Box:
    """`rate` is the share of its draws that are marked, `coverage` its share of the marked ones."""

    conditions: dict[str, Condition]
    words: str
    draws: int
    rate: float
    coverage: float


def find_box(
    factors: Mapping[str, Array], marked: Array, *, sampled: bool, alike: float = 1.0
) -> Box | None:
    """None if no box stands out. Where draws are `sampled`, it must also beat chance.

    `alike` is how many draws share each value of a factor, and so count as one.
    """
    if min(marked.sum(), (~marked).sum()) < (_FEWEST if sampled else 1):
        return None
    picks = np.random.default_rng(0).permutation(len(marked))[:_SEARCHED]
    conditions = _search({name: values[picks] for name, values in factors.items()}, marked[picks])
    if sampled:
        conditions = _beyond_chance(factors, marked, conditions, alike * _CHANCE)
    if not conditions:
        return None
    inside = _inside(factors, conditions)
    words = " and ".join(
        c.words(k, whole=factors[k].dtype.kind in "iu") for k, c in conditions.items()
    )
    hits = marked[inside].sum()
    return Box(conditions, words, int(inside.sum()), hits / inside.sum(), hits / marked.sum())


def _beyond_chance(
    factors: Mapping[str, Array], marked: Array, conditions: dict[str, Condition], chance: float
) -> dict[str, Condition]:
    """Drop, one by one, the conditions that the search could have found in noise."""

    def fit(kept: Mapping[str, Condition]) -> float:
        inside = _inside(factors, kept)
        counts = np.bincount(2 * inside + marked, minlength=4).reshape(2, 2)
        sides = sum(1 + (math.isfinite(c.above) and math.isfinite(c.below)) for c in kept.values())
        likelihood = xlogy(counts, counts / np.maximum(counts.sum(axis=1, keepdims=True), 1)).sum()
        return 2 * likelihood - chance * sides

    options = [conditions]
    while options[-1]:
        fewer = ({k: c for k, c in options[-1].items() if k != name} for name in options[-1])
        options.append(max(fewer, key=fit))
    return max(options, key=fit)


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
        if options[name][0] < score + _WORTH_A_FACTOR:
            break
        conditions[name] = options[name][1]
        for name in 2 * list(conditions):
            score, conditions[name] = best(name)
    return {name: c for name, c in conditions.items() if c != Condition()}


def _score(draws: Array, hits: Array, marked: Array) -> Array:
    n, rate = len(marked), marked.mean()
    spread = np.sqrt(draws * (n - draws) * rate * (1 - rate))
    return np.divide(hits - draws * rate, spread, out=np.zeros(np.shape(spread)), where=spread > 0)


def _best_condition(values: Array, hit: Array, marked: Array) -> tuple[float, Condition]:
    known = values == values  # an optional parameter may be NaN
    distinct, codes = np.unique(values[known], return_inverse=True)
    if not len(distinct):
        return 0.0, Condition()
    draws, hits = np.bincount(codes), np.bincount(codes, hit[known])
    if values.dtype == object:
        order = np.argsort(-hits / draws, kind="stable")
        scores = _score(draws[order].cumsum(), hits[order].cumsum(), marked)
        chosen = np.sort(order[: scores.argmax() + 1])
        return scores.max(), Condition(
            among=tuple(distinct[chosen]) if len(chosen) < len(order) else None
        )

    n, h = np.append(0, draws.cumsum()), np.append(0, hits.cumsum())
    lower, upper = _score(n, h, marked), _score(n[-1] - n, h[-1] - h, marked)
    first, last = (
        (0, int(lower.argmax()))
        if lower.max() >= upper.max()
        else (int(upper.argmax()), len(n) - 1)
    )
    score = max(lower.max(), upper.max())
    # A second side is added only if it is worth as much as another factor.
    ends = _score(n[first:] - n[first], h[first:] - h[first], marked)
    starts = _score(n[last] - n[:last], h[last] - h[:last], marked)
    if ends.max() > score + _WORTH_A_FACTOR:
        score, last = ends.max(), first + int(ends.argmax())
    elif starts.max(initial=0) > score + _WORTH_A_FACTOR:
        score, first = starts.max(), int(starts.argmax())
    above = _between(*distinct[first - 1 : first + 1]) if 0 < first < len(distinct) else -math.inf
    below = _between(*distinct[last - 1 : last + 1]) if 0 < last < len(distinct) else math.inf
    return float(score), Condition(above, below)


def _between(low: float, high: float) -> float:
    """The number with the fewest digits that lies strictly between two neighbouring values."""
    if low < 0 < high:
        return 0.0
    middle = (low + high) / 2
    rounded = (float(f"{middle:.{digits}g}") for digits in range(1, 13))
    return next((x for x in rounded if low < x < high), middle)
