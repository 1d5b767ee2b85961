"""Sensitivity estimators: finite arrays in, arrays out, for many outputs at once.

They follow SALib's, which take one output at a time, and are tested against them.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from solvers.interface.arrays import Array
from sweeps.sampling import FAST_HARMONICS

_RESAMPLES = 1000
_MOST_CELLS = 4_000_000
_SLICES = 10
_NULL_SAMPLE, _NULL_DRAWS = 2000, 200


def _resampled_means(terms: Array, seed: int) -> Array:
    """Bootstrap means [resample, ...] of terms[block, ...], as counts times a matrix."""
    n, random = len(terms), np.random.default_rng(seed)
    flat, rows = terms.reshape(n, -1), max(1, _MOST_CELLS // n)

    def chunks() -> Iterator[Array]:
        for first in range(0, _RESAMPLES, rows):
            count = min(rows, _RESAMPLES - first)
            picks = random.integers(n, size=(count, n)) + n * np.arange(count)[:, None]
            yield np.bincount(picks.ravel(), minlength=count * n).reshape(count, n) @ flat / n

    return np.concatenate(list(chunks())).reshape(_RESAMPLES, *terms.shape[1:])


def _with_intervals(estimates: dict[str, Array], resampled: dict[str, Array]) -> dict[str, Array]:
    found = dict(estimates)
    for name, values in resampled.items():
        found[f"{name}_low"], found[f"{name}_high"] = np.quantile(values, [0.025, 0.975], axis=0)
    return found


def sobol(y: Array, groups: int, seed: int) -> dict[str, Array]:
    """Indices [group, output] from y[block, row, output] (Saltelli and others, 2010).

    A block's rows are A, each AB, each BA if there is a second order, and B.
    """
    y = (y - y.mean(axis=(0, 1))) / y.std(axis=(0, 1))
    A, B, AB, BA = y[:, :1], y[:, -1:], y[:, 1 : groups + 1], y[:, groups + 1 : -1]
    j, k = np.triu_indices(groups, 1)
    terms = [(A + B) / 2, (A**2 + B**2) / 2, B * (AB - A), (A - AB) ** 2 / 2]
    if BA.size:
        terms.append(BA[:, j] * AB[:, k] - A * B)
    stacked = np.concatenate(terms, axis=1)

    def indices(means: Array) -> dict[str, Array]:
        variance = means[..., 1:2, :] - means[..., :1, :] ** 2
        ratios = means[..., 2:, :] / np.where(variance > 1e-12, variance, np.nan)
        S1, ST, joint = np.split(ratios, [groups, 2 * groups], axis=-2)
        if not BA.size:
            return {"S1": S1, "ST": ST}
        S2 = np.full((*S1.shape[:-1], *S1.shape[-2:]), np.nan)
        S2[..., j, k, :] = S2[..., k, j, :] = joint - S1[..., j, :] - S1[..., k, :]
        return {"S1": S1, "ST": ST, "S2": S2}

    return _with_intervals(indices(stacked.mean(axis=0)), indices(_resampled_means(stacked, seed)))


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
    return _with_intervals(found, {"mu_star": _resampled_means(np.abs(effects), seed)})


def fast(y: Array) -> dict[str, Array]:
    """Indices [factor, output] from y[search curve, point, output]; no sound interval is known."""
    n = y.shape[1]
    own = (n - 1) // (2 * FAST_HARMONICS)
    power = np.abs(np.fft.rfft(y - y.mean(axis=1, keepdims=True), axis=1)[:, : (n + 1) // 2]) ** 2
    total = power[:, 1:].sum(axis=1)
    first = power[:, own * np.arange(1, FAST_HARMONICS + 1)].sum(axis=1)
    return {"S1": first / total, "ST": 1 - power[:, 1 : own // 2 + 1].sum(axis=1) / total}


def pawn(y: Array, factors: Sequence[Array], seed: int) -> dict[str, Array]:
    """PAWN indices [factor, output] from y[draw, output] (Pianosi and Wagener, 2018).

    Each is the median, or the largest, Kolmogorov-Smirnov distance between the output's
    distribution and that within a slice of the factor. `noise` is what 95% of factors without
    any effect stay below.
    """
    slices = [_slices(values) for values in factors]
    distances = np.empty((2, len(factors), y.shape[1]))
    for output, values in enumerate(y.T):
        order = np.argsort(values, kind="stable")
        ends = np.append(np.diff(values[order]) > 0, True)  # ties count together
        for factor, member in enumerate(slices):
            each = _distances(member[order], ends)
            distances[:, factor, output] = np.median(each), each.max()
    noise = np.array([_noise(member, seed) for member in slices])
    return {
        "median": distances[0],
        "maximum": distances[1],
        "noise": noise[:, None] + 0 * distances[0],
    }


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


def _noise(member: Array, seed: int) -> float:
    """Found by shuffling a subsample, since the distances shrink with the root of its size."""
    random, size = np.random.default_rng(seed), min(len(member), _NULL_SAMPLE)
    shuffled = (random.choice(member, size, replace=False) for _ in range(_NULL_DRAWS))
    medians = [np.median(_distances(sample, slice(None))) for sample in shuffled]
    return float(np.quantile(medians, 0.95) * (size / len(member)) ** 0.5)
