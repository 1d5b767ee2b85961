"""Sensitivity estimators: finite arrays in, arrays out, for many outputs at once.

They follow SALib's, which take one output at a time, and are tested against them.
"""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from scipy.special import ndtri, stdtrit

from solvers.interface.arrays import Array
from sweeps.design.fast import HARMONICS

Z_95 = 1.959963984540054  # two-sided

_RESAMPLES = 1000
_MAX_CELLS = 4_000_000
_SLICES = 10
_NULL_SAMPLE, _NULL_DRAWS = 2000, 200


def _resampled_means(terms: Array, seed: int) -> Array:
    """Bootstrap means [resample, ...] of terms[block, ...], as counts times a matrix."""
    n, random = len(terms), np.random.default_rng(seed)
    flat, rows = terms.reshape(n, -1), max(1, _MAX_CELLS // n)

    def chunks() -> Iterator[Array]:
        for first in range(0, _RESAMPLES, rows):
            count = min(rows, _RESAMPLES - first)
            picks = random.integers(n, size=(count, n)) + n * np.arange(count)[:, None]
            yield np.bincount(picks.ravel(), minlength=count * n).reshape(count, n) @ flat / n

    return np.concatenate(list(chunks())).reshape(_RESAMPLES, *terms.shape[1:])


def _studentised(top: Array, bottom: Array, estimate: Array, seed: int) -> tuple[Array, Array]:
    """The bootstrap-t and percentile intervals of a ratio of means, joined, around `estimate`.

    Squared differences are skewed, so a sample that lacks the large ones shows both too small a
    mean and too small a spread. Percentiles alone would then miss the truth.
    """
    bottom = np.broadcast_to(bottom, top.shape)
    terms = np.stack([top, bottom, top**2, top * bottom, bottom**2], axis=1)

    def ratio_and_spread(means: Array) -> tuple[Array, Array]:
        a, b, aa, ab, bb = np.moveaxis(means, -1 - top[0].ndim, 0)
        return a / b, np.sqrt(np.maximum(aa - 2 * a / b * ab + (a / b) ** 2 * bb, 0)) / b

    ratio, spread = ratio_and_spread(terms.mean(axis=0))
    again, spreads = ratio_and_spread(_resampled_means(terms, seed))
    # A resample may have no spread at all; it then counts as far out, but not infinitely.
    t = np.nan_to_num((again - ratio) / np.maximum(spreads, spread / 10))
    low, high = np.quantile(t, [0.025, 0.975], axis=0) * spread
    below, above = np.quantile(np.nan_to_num(again - ratio), [0.025, 0.975], axis=0)
    return estimate + np.minimum(-high, below), estimate + np.maximum(-low, above)


def sobol(y: Array, groups: int, seed: int, scramble: Array | None = None) -> dict[str, Array]:
    """Indices [group, output] from y[block, row, output] (Saltelli and others, 2010).

    A block's rows are A, each AB, each BA if there is a second order, and B. If each block's
    `scramble` is given, the intervals come from how the scrambles differ.
    """
    y = (y - y.mean(axis=(0, 1))) / y.std(axis=(0, 1))
    A, B, AB, BA = y[:, :1], y[:, -1:], y[:, 1 : groups + 1], y[:, groups + 1 : -1]
    j, k = np.triu_indices(groups, 1)
    first = B * (AB - A)
    tops = [first, (A - AB) ** 2 / 2]
    if BA.size:
        tops.append(BA[:, j] * AB[:, k] - A * B - first[:, j] - first[:, k])
    stacked = np.concatenate([(A + B) / 2, (A**2 + B**2) / 2, *tops], axis=1)

    def ratios(means: Array) -> Array:
        variance = means[..., 1:2, :] - means[..., :1, :] ** 2
        return means[..., 2:, :] / np.where(variance > 1e-12, variance, np.nan)

    estimate = ratios(stacked.mean(axis=0))
    if scramble is None:
        low, high = _studentised(stacked[:, 2:], stacked[:, 1:2], estimate, seed)
    else:  # the jackknife, leaving out one scramble at a time
        without = np.array(
            [ratios(stacked[scramble != k].mean(axis=0)) for k in np.unique(scramble)]
        )
        margin = stdtrit(len(without) - 1, 0.975) * without.std(axis=0) * (len(without) - 1) ** 0.5
        low, high = estimate - margin, estimate + margin
    found = {}
    for suffix, values in {"": estimate, "_low": low, "_high": high}.items():
        found[f"S1{suffix}"], found[f"ST{suffix}"], joint = np.split(values, [groups, 2 * groups])
        if BA.size:
            S2 = found[f"S2{suffix}"] = np.full((groups, groups, y.shape[-1]), np.nan)
            S2[j, k] = S2[k, j] = joint
    return found


def morris(y: Array, unit: Array, groups: Sequence[Sequence[int]], seed: int) -> dict[str, Array]:
    """Statistics [group, output] of elementary effects, from y and unit[trajectory, step, ...].

    Effects are per whole range of a factor. A group's factors move in different directions at
    once, so its effects have a size but no sign.
    """
    moves, changes = np.diff(unit, axis=1), np.diff(y, axis=1)
    trajectory = np.arange(len(y))
    effects = np.empty((len(y), len(groups), y.shape[-1]))
    for g, (first, *_) in enumerate(groups):
        step = np.abs(moves[:, :, first]).argmax(axis=1)
        effects[:, g] = changes[trajectory, step] / moves[trajectory, step, first][:, None]
    signed = np.where(np.array([len(group) == 1 for group in groups])[:, None], effects, np.nan)
    found = {"mu_star": np.abs(effects).mean(axis=0), "mu": signed.mean(axis=0)}
    found["sigma"] = signed.std(axis=0, ddof=1)
    ends = _studentised(np.abs(effects), np.ones(1), found["mu_star"], seed)
    return found | {"mu_star_low": np.maximum(ends[0], 0), "mu_star_high": ends[1]}


def fast(y: Array) -> dict[str, Array]:
    """Indices [factor, output] from y[search curve, point, output]; no sound interval is known."""
    n = y.shape[1]
    own = (n - 1) // (2 * HARMONICS)
    power = np.abs(np.fft.rfft(y - y.mean(axis=1, keepdims=True), axis=1)[:, : (n + 1) // 2]) ** 2
    total = power[:, 1:].sum(axis=1)
    first = power[:, own * np.arange(1, HARMONICS + 1)].sum(axis=1)
    return {"S1": first / total, "ST": 1 - power[:, 1 : own // 2 + 1].sum(axis=1) / total}


def pawn(y: Array, factors: Sequence[Array], seed: int, rounding: Array) -> dict[str, Array]:
    """PAWN indices [factor, output] from y[draw, output] (Pianosi and Wagener, 2018).

    Each is the median, or the largest, Kolmogorov-Smirnov distance between the output's
    distribution and that within a slice of the factor. `noise` is what 95% of factors without
    any effect stay below, and `threshold` what all of them together do. Values of an output that
    differ by no more than its `rounding` are ties.
    """
    slices, known = [_slices(values) for values in factors], dict[Any, Array]()
    found = np.empty((4, len(factors), y.shape[1]))
    for output, values in enumerate(y.T):
        order = np.argsort(values, kind="stable")
        ends = np.append(np.diff(values[order]) > rounding[output], True)  # ties count together
        # Ties leave fewer places at which distributions can differ by chance.
        picks = np.linspace(0, len(y) - 1, min(len(y), _NULL_SAMPLE)).astype(int)
        null_ends = np.append(np.diff((np.cumsum(ends) - ends)[picks]) > 0, True)
        for factor, member in enumerate(slices):
            each = _distances(member[order], ends)
            key = np.bincount(member).tobytes(), null_ends.tobytes()
            if key not in known:
                known[key] = _by_chance(member, null_ends, seed, len(factors))
            found[:, factor, output] = np.median(each), each.max(), *known[key]
    return dict(zip(("median", "maximum", "noise", "threshold"), found, strict=True))


def _slices(values: Array) -> Array:
    """Each draw's slice: a value of a factor that has few, or else a range of quantiles."""
    count = min(_SLICES, len(values) // 10)
    distinct, codes = np.unique(values, return_inverse=True)
    if values.dtype == object or len(distinct) <= count:
        return codes
    cuts = np.quantile(values, np.linspace(0, 1, count + 1)[1:-1])
    return np.unique(np.searchsorted(cuts, values, side="right"), return_inverse=True)[1]


def _distances(member: Array, ends: Array | slice) -> Array:
    overall = np.arange(1, len(member) + 1) / len(member)
    within = (np.cumsum(member == k) / size for k, size in enumerate(np.bincount(member)) if size)
    return np.array([np.abs(cdf - overall)[ends].max() for cdf in within])


def _by_chance(member: Array, ends: Array, seed: int, factors: int) -> Array:
    """Found by shuffling a subsample, since the distances shrink with the root of its size."""
    random, size = np.random.default_rng(seed), len(ends)
    shuffled = (random.choice(member, size, replace=False) for _ in range(_NULL_DRAWS))
    medians = np.array([np.median(_distances(sample, ends)) for sample in shuffled])
    middle, noise = np.quantile(medians, [0.5, 0.95])
    rise = max(noise - middle, medians.std())  # the tail is longer than a normal one
    threshold = middle + rise * (ndtri(1 - 0.05 / factors) / ndtri(0.95)) ** 1.2
    return np.array([noise, max(noise, threshold)]) * (size / len(member)) ** 0.5 * (1 + 1e-9)
