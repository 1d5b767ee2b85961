"""Shares of an output's variance, with intervals that allow for what the polynomial misses.

Let the output be a polynomial g plus a residual r, and P project on the functions that an index
counts. The index's numerator is |P g|^2 + 2 <r, P g> + |P r|^2. The first part follows from the
coefficients, and the second is a mean over the unseen draws, with a sampling error. The third lies
between zero and |r|^2, and that whole range goes into the interval.
"""

from collections.abc import Sequence

import numpy as np

from montecarlo.analysis.descriptive import HEAVY_FOR_POLYNOMIAL, largest_variance_share
from montecarlo.analysis.polynomial.fitting import CrossFit
from montecarlo.analysis.polynomial.selection import evaluate
from solvers.interface.arrays import Array

_MIN_NEIGHBOURS = 100
_MAX_IMPLIED_VARIANCE = 2.0  # the polynomial's, relative to the draws'
_QUADRATURE_ERROR = 1e-6  # how far the functions may be from orthonormal


def unseen_error(fit: CrossFit, output: int) -> float:
    """Return the share of the variance that is unexplained in the draws that a fit did not see."""
    return float((fit.residuals(output) ** 2).mean())


def has_heavy_tail(fit: CrossFit, output: int) -> bool:
    """Return whether the variance lies in one draw, or beyond them all, where no fit is tested."""
    implied = np.median([(fold.coefficients[1:, output] ** 2).sum() for fold in fit.folds])
    in_one_draw = largest_variance_share(fit.y[:, output]) > HEAVY_FOR_POLYNOMIAL
    return in_one_draw or bool(implied > _MAX_IMPLIED_VARIANCE)


def sobol_shares(fit: CrossFit, output: int, groups: Sequence[Sequence[int]]) -> dict[str, Array]:
    """Return S1 and ST [group] and S2 [group, group], each with its `_low` and `_high`."""
    count = len(groups)
    group_of = {i: g for g, members in enumerate(groups) for i in members}
    supports = [[{group_of[i] for i, _ in term} for term in fold.terms] for fold in fit.folds]
    pairs = sorted({tuple(sorted(s)) for support in supports for s in support if len(s) == 2})
    r = fit.residuals(output)
    # The columns are each S1, each ST, each pair that has a term, any other pair, and the variance.
    parts = np.zeros((len(r), 2 * count + len(pairs) + 2))
    for fold, support in zip(fit.folds, supports, strict=True):
        counted = [[s == {g} for s in support] for g in range(count)]
        counted += [[g in s for s in support] for g in range(count)]
        counted += [[s == set(pair) for s in support] for pair in pairs]
        counted += [[False for _ in support], [bool(s) for s in support]]
        weights = np.array(counted) * fold.coefficients[:, output]
        r[fold.unseen] -= r[fold.unseen].mean()
        cross_term = weights @ fold.values * r[fold.unseen]
        parts[fold.unseen] = (weights**2).sum(axis=1) + 2 * cross_term.T
    bounds = [_residual_main_effect(fit, r, m[0]) if len(m) == 1 else (0.0, np.inf) for m in groups]
    low, high = np.transpose(bounds)
    low *= min(1.0, (r**2).mean() / (low.sum() or 1))
    missed = np.concatenate([low, low, np.zeros(len(pairs) + 1)])
    room = np.concatenate([high - low, np.full(len(missed) - count, np.inf)])
    shares = _intervals(fit, parts[:, :-1] + missed, parts[:, -1] + r**2, r**2 - low.sum(), room)
    named: dict[str, Array] = {}
    for suffix, values in shares.items():
        S2 = np.full((count, count), values[-1])
        for (i, j), value in zip(pairs, values[2 * count :], strict=False):
            S2[i, j] = S2[j, i] = value
        np.fill_diagonal(S2, np.nan)
        named |= {f"S1{suffix}": values[:count], f"ST{suffix}": values[count : 2 * count]}
        named[f"S2{suffix}"] = S2
    return named


def own_shares(fit: CrossFit, output: int, expected: Sequence[Array]) -> dict[str, Array]:
    """Return E[Var(y | all other factors)] / Var(y) for each of some dependent factors."""
    r = fit.residuals(output)
    parts = np.zeros((len(fit.y), len(expected)))
    for fold in fit.folds:
        bases = [basis[:, fold.unseen] for basis in fit.bases]
        for i in {i for term in fold.terms for i, _ in term}:
            rows = [k for k, term in enumerate(fold.terms) if i in dict(term)]
            smoothed = [*bases[:i], expected[i][:, fold.unseen], *bases[i + 1 :]]
            innovations = fold.values[rows] - evaluate([fold.terms[k] for k in rows], smoothed)
            g = fold.coefficients[rows, output] @ innovations
            parts[fold.unseen, i] = g * (g + 2 * r[fold.unseen])
    shares = _intervals(fit, parts, fit.y[:, output] ** 2, r**2)
    return {f"own{suffix}": values for suffix, values in shares.items()}


def _intervals(
    fit: CrossFit, parts: Array, total: Array, unexplained: Array, room: Array | float = np.inf
) -> dict[str, Array]:
    """Return mean(parts[draw, index]) / mean(total), and its bounds, by the suffix of their names.

    Each index may also have up to `room` of the variance that is `unexplained`.
    """
    variance = total.mean()
    known = parts.mean(axis=0) / variance
    spare = max(0.0, unexplained.mean() / variance)
    margin = fit.margin(parts - known * total[:, None]) / variance + _QUADRATURE_ERROR
    upper = known + np.minimum(spare + fit.margin(unexplained) / 2 / variance, room / variance)
    estimate = np.minimum(known / max(1 - spare, 1e-9), upper)
    shares = {"": estimate, "_low": known - margin, "_high": upper + margin}
    return {suffix: np.clip(values, 0, 1) for suffix, values in shares.items()}


def _residual_main_effect(fit: CrossFit, r: Array, factor: int) -> tuple[float, float]:
    """Bound Var(E[r | factor]), the part of one factor's effect that is missed, as at a step.

    That is the covariance of the residuals of draws that are neighbours in the factor.
    """
    independent = np.zeros(len(r), dtype=bool)
    independent[np.unique(fit.clusters, return_index=True)[1]] = True
    products = []
    for fold in fit.folds:
        draws = fold.unseen[independent[fold.unseen]]
        ordered = r[draws[np.argsort(fit.columns[factor][draws], kind="stable")]]
        products.append(ordered[1:] * ordered[:-1])
    pooled = np.concatenate(products)
    if len(pooled) < _MIN_NEIGHBOURS:
        return 0.0, np.inf
    mean, error = pooled.mean(), pooled.std() / len(pooled) ** 0.5
    # Neighbours are not quite alike in a rough function, so they share less than all of it.
    return max(0.0, mean - 3 * error), 2 * max(0.0, mean) + 2 * error
