"""Sensitivity estimators: finite arrays in, arrays out, for many outputs at once.

They follow SALib's, which take one output at a time, and are tested against them.
"""

from collections.abc import Sequence

import numpy as np
from scipy.special import ndtri, stdtrit

from montecarlo.analysis.descriptive import SLICES, slice_factor
from solvers.interface.arrays import Array
from sweeps.design.indices import HARMONICS

Z_95 = 1.959963984540054  # two-sided

_RESAMPLES = 1000
_MAX_CELLS = 4_000_000
_NULL_SAMPLE = 2000  # draws in each permutation
_PERMUTATIONS = 200


def _bootstrap_means(terms: Array, seed: int) -> Array:
    """Return means [resample, ...] of terms[block, ...], computed as counts times a matrix."""
    n = len(terms)
    random = np.random.default_rng(seed)
    step = max(1, _MAX_CELLS // n)
    flat = terms.reshape(n, -1)
    means = []
    for first in range(0, _RESAMPLES, step):
        count = min(step, _RESAMPLES - first)
        picks = random.integers(n, size=(count, n)) + n * np.arange(count)[:, None]
        means.append(np.bincount(picks.ravel(), minlength=count * n).reshape(count, n) @ flat / n)
    return np.concatenate(means).reshape(_RESAMPLES, *terms.shape[1:])


def _ratio_interval(top: Array, bottom: Array, estimate: Array, seed: int) -> tuple[Array, Array]:
    """Bound mean(top) / mean(bottom) by the union of the bootstrap-t and percentile intervals.

    Squared differences are skewed, so a sample that lacks the large ones shows both too small a
    mean and too small a spread. Percentiles alone would then miss the truth.
    """
    bottom = np.broadcast_to(bottom, top.shape)
    terms = np.stack([top, bottom, top**2, top * bottom, bottom**2], axis=1)

    def ratio_and_spread(means: Array) -> tuple[Array, Array]:
        a, b, aa, ab, bb = np.moveaxis(means, -1 - top[0].ndim, 0)
        return a / b, np.sqrt(np.maximum(aa - 2 * a / b * ab + (a / b) ** 2 * bb, 0)) / b

    ratio, spread = ratio_and_spread(terms.mean(axis=0))
    ratios, spreads = ratio_and_spread(_bootstrap_means(terms, seed))
    # A resample may have no spread at all; it then counts as far out, but not infinitely.
    t = np.nan_to_num((ratios - ratio) / np.maximum(spreads, spread / 10))
    low, high = np.quantile(t, [0.025, 0.975], axis=0) * spread
    below, above = np.quantile(np.nan_to_num(ratios - ratio), [0.025, 0.975], axis=0)
    return estimate + np.minimum(-high, below), estimate + np.maximum(-low, above)


def sobol(y: Array, groups: int, seed: int, scramble: Array | None = None) -> dict[str, Array]:
    """Estimate S1 = E[B (AB - A)] / V and ST = E[(A - AB)^2] / 2V (Saltelli and others, 2010).

    y[block, row, output] has the rows A, each AB, each BA if there is a second order, and B. The
    indices are [group, output]. If blocks differ in `scramble`, intervals are by the jackknife.
    """
    terms = sobol_terms((y - y.mean(axis=(0, 1))) / y.std(axis=(0, 1)), groups)
    return sobol_from_sums(terms, np.ones(len(y)), groups, seed, scramble)


def sobol_terms(y: Array, groups: int) -> Array:
    """Return each block's terms [block, term, output] of the mean, E[y^2] and the numerators."""
    A, AB, BA, B = np.split(y, [1, groups + 1, -1], axis=1)
    j, k = np.triu_indices(groups, 1)
    first = B * (AB - A)
    numerators = [first, (A - AB) ** 2 / 2]
    if BA.shape[1]:
        numerators.append(BA[:, j] * AB[:, k] - A * B - first[:, j] - first[:, k])
    return np.concatenate([(A + B) / 2, (A**2 + B**2) / 2, *numerators], axis=1)


def sobol_from_sums(
    sums: Array, blocks: Array, groups: int, seed: int, scramble: Array | None
) -> dict[str, Array]:
    """Estimate the indices from sums of standardised terms, each over so many `blocks`."""

    def ratios(kept: Array | slice) -> Array:
        means = sums[kept].sum(axis=0) / blocks[kept].sum()
        variance = means[1:2] - means[:1] ** 2
        return means[2:] / np.where(variance > 1e-12, variance, np.nan)

    estimate = ratios(np.s_[:])
    if scramble is None or not np.ptp(scramble):
        low, high = _ratio_interval(sums[:, 2:], sums[:, 1:2], estimate, seed)
    else:
        without = np.array([ratios(scramble != k) for k in np.unique(scramble)])
        margin = stdtrit(len(without) - 1, 0.975) * without.std(axis=0) * (len(without) - 1) ** 0.5
        low, high = estimate - margin, estimate + margin
    result = {}
    j, k = np.triu_indices(groups, 1)
    for suffix, values in {"": estimate, "_low": low, "_high": high}.items():
        result[f"S1{suffix}"], result[f"ST{suffix}"], joint = np.split(values, [groups, 2 * groups])
        if len(joint):
            S2 = result[f"S2{suffix}"] = np.full((groups, groups, sums.shape[-1]), np.nan)
            S2[j, k] = S2[k, j] = joint
    return result


def morris(y: Array, unit: Array, groups: Sequence[Sequence[int]], seed: int) -> dict[str, Array]:
    """Summarise the elementary effects dy / du (Morris, 1991), as arrays [group, output].

    `y` and `unit` are [trajectory, step, ...], so effects are per whole range of a factor. A
    group's factors move in different directions at once, so its effects have a size but no sign.
    """
    du, dy = np.diff(unit, axis=1), np.diff(y, axis=1)
    trajectory = np.arange(len(y))
    effects = np.empty((len(y), len(groups), y.shape[-1]))
    for g, group in enumerate(groups):
        lengths = np.abs(du[:, :, group]).mean(axis=2)
        step = lengths.argmax(axis=1)
        move = np.copysign(lengths[trajectory, step], du[trajectory, step, group[0]])[:, None]
        effects[:, g] = dy[trajectory, step] / np.where(move == 0, np.inf, move)
    signed = np.where(np.array([len(group) == 1 for group in groups])[:, None], effects, np.nan)
    result = {"mu_star": np.abs(effects).mean(axis=0), "mu": signed.mean(axis=0)}
    result["sigma"] = signed.std(axis=0, ddof=1)
    ends = _ratio_interval(np.abs(effects), np.ones(1), result["mu_star"], seed)
    return result | {"mu_star_low": np.maximum(ends[0], 0), "mu_star_high": ends[1]}


def fast(y: Array) -> dict[str, Array]:
    """Estimate S1 and ST as shares of spectral power (Saltelli, Tarantola and Chan, 1999).

    `y` is [search curve, point, output], and the indices [factor, output]. No interval is known.
    """
    n = y.shape[1]
    frequency = (n - 1) // (2 * HARMONICS)
    power = np.abs(np.fft.rfft(y - y.mean(axis=1, keepdims=True), axis=1)[:, : (n + 1) // 2]) ** 2
    total = power[:, 1:].sum(axis=1)
    first = power[:, frequency * np.arange(1, HARMONICS + 1)].sum(axis=1)
    return {"S1": first / total, "ST": 1 - power[:, 1 : frequency // 2 + 1].sum(axis=1) / total}


def pawn(y: Array, factors: Sequence[Array], seed: int, rounding: Array) -> dict[str, Array]:
    """Estimate max |F(y) - F(y | slice of a factor)|, the PAWN index (Pianosi and Wagener, 2018).

    `y` is [draw, output]. The `median` and `maximum` over slices are [factor, output]. `noise` is
    what 95% of factors without any effect stay below, and `threshold` what all of them together
    do. Values of an output that differ by no more than its `rounding` are ties.
    """
    count = min(SLICES, len(y) // 10)
    slices = [slice_factor(values, count, count, "right") for values in factors]
    critical: dict[tuple[bytes, bytes], Array] = {}
    result = np.empty((4, len(factors), y.shape[1]))
    for output, values in enumerate(y.T):
        order = np.argsort(values, kind="stable")
        ends = np.append(np.diff(values[order]) > rounding[output], True)  # ties count together
        # Ties leave fewer places at which distributions can differ by chance.
        picks = np.linspace(0, len(y) - 1, min(len(y), _NULL_SAMPLE)).astype(int)
        null_ends = np.append(np.diff((np.cumsum(ends) - ends)[picks]) > 0, True)
        for factor, member in enumerate(slices):
            distances = _distances(member[order], ends)
            key = np.bincount(member).tobytes(), null_ends.tobytes()
            if key not in critical:
                critical[key] = _critical_values(member, null_ends, seed, len(factors))
            result[:, factor, output] = np.median(distances), distances.max(), *critical[key]
    return dict(zip(("median", "maximum", "noise", "threshold"), result, strict=True))


def _distances(member: Array, ends: Array) -> Array:
    """Return each slice's Kolmogorov-Smirnov distance [slice, ...], or NaN if it is empty.

    member[..., draw] has the draws' slices in order of their output, and ties stop at `ends`.
    """
    overall = np.arange(1, member.shape[-1] + 1) / member.shape[-1]
    counts = (np.cumsum(member == k, axis=-1) for k in range(member.max() + 1))
    return np.array([np.abs(c / c[..., -1:] - overall)[..., ends].max(axis=-1) for c in counts])


@np.errstate(invalid="ignore")
def _critical_values(member: Array, ends: Array, seed: int, factors: int) -> Array:
    """Find `noise` and `threshold` by permuting a subsample; distances shrink as 1 / sqrt(n)."""
    random = np.random.default_rng(seed)
    size = len(ends)
    shuffled = np.array([random.choice(member, size, replace=False) for _ in range(_PERMUTATIONS)])
    medians = np.nanmedian(_distances(shuffled, ends), axis=0)
    middle, noise = np.quantile(medians, [0.5, 0.95])
    rise = max(noise - middle, medians.std())  # the tail is longer than a normal one
    threshold = middle + rise * (ndtri(1 - 0.05 / factors) / ndtri(0.95)) ** 1.2
    return np.array([noise, max(noise, threshold)]) * (size / len(member)) ** 0.5 * (1 + 1e-9)
