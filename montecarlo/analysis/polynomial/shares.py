"""Shares of an output's variance, with intervals that allow for what the polynomial misses.

Let the output be a polynomial g plus a residual r, and P project on the functions that an index
counts. The index's numerator is |P g|^2 + 2 <r, P g> + |P r|^2. The first part follows from the
coefficients, and the second is a mean over the unseen draws, with a sampling error. The third lies
between zero and |r|^2, and that whole range goes into the interval.
"""

from collections.abc import Sequence

import numpy as np

from montecarlo.analysis.polynomial.fitting import CrossFit
from montecarlo.analysis.polynomial.selection import evaluate
from solvers.interface.arrays import Array

_MIN_NEIGHBOURS = 100
_ONE_DRAW, _UNSEEN = 0.4, 2.0  # of the draws' variance
_QUADRATURE = 1e-6  # how far the functions may be from orthonormal


def unseen_error(fit: CrossFit, output: int) -> float:
    """The share of the variance that is unexplained in the draws that a fit did not see."""
    return float((fit.residuals(output) ** 2).mean())


def has_heavy_tail(fit: CrossFit, output: int) -> bool:
    """Whether the variance lies in a few draws, or beyond them all, where no fit can be tested."""
    implied = np.median([(fold.coefficients[1:, output] ** 2).sum() for fold in fit.folds])
    return bool((fit.y[:, output] ** 2).max() > _ONE_DRAW * len(fit.y) or implied > _UNSEEN)


def sobol_shares(fit: CrossFit, output: int, groups: Sequence[Sequence[int]]) -> dict[str, Array]:
    """S1 and ST [group] and S2 [group, group], each with its `_low` and `_high`."""
    count, group_of = len(groups), {i: g for g, members in enumerate(groups) for i in members}
    supports = [
        [frozenset(group_of[i] for i, _ in term) for term in fold.terms] for fold in fit.folds
    ]
    pairs = sorted({tuple(sorted(s)) for each in supports for s in each if len(s) == 2})
    r = fit.residuals(output)
    parts = np.zeros((len(r), 2 * count + len(pairs) + 2))  # the last are an empty set, and all
    for fold, each in zip(fit.folds, supports, strict=True):
        counted = [[s == {g} for s in each] for g in range(count)]
        counted += [[g in s for s in each] for g in range(count)]
        counted += [*([s == {*pair} for s in each] for pair in pairs), [False] * len(each)]
        weights = np.array([*counted, [*map(bool, each)]]) * fold.coefficients[:, output]
        r[fold.unseen] -= r[fold.unseen].mean()
        parts[fold.unseen] = (weights**2).sum(axis=1) + 2 * (
            weights @ fold.values * r[fold.unseen]
        ).T
    ends = [_missed_alone(fit, r, m[0]) if len(m) == 1 else (0.0, np.inf) for m in groups]
    alone, most = np.transpose(ends)
    alone *= min(1.0, (r**2).mean() / (alone.sum() or 1))
    sure = np.concatenate([alone, alone, np.zeros(len(pairs) + 1)])
    room = np.concatenate([most - alone, np.full(len(sure) - count, np.inf)])
    found = _intervals(fit, parts[:, :-1] + sure, parts[:, -1] + r**2, r**2 - alone.sum(), room)
    named: dict[str, Array] = {}
    for suffix, values in found.items():
        S2 = np.full((count, count), values[-1])
        for (i, j), value in zip(pairs, values[2 * count :], strict=False):
            S2[i, j] = S2[j, i] = value
        np.fill_diagonal(S2, np.nan)
        named |= {f"S1{suffix}": values[:count], f"ST{suffix}": values[count : 2 * count]}
        named[f"S2{suffix}"] = S2
    return named


def own_shares(fit: CrossFit, output: int, expected: Sequence[Array]) -> dict[str, Array]:
    """For dependent factors: the variance that is left to each, given all the others."""
    r, parts = fit.residuals(output), np.zeros((len(fit.y), len(expected)))
    for fold in fit.folds:
        bases = [basis[:, fold.unseen] for basis in fit.bases]
        for i in {i for term in fold.terms for i, _ in term}:
            own = [k for k, term in enumerate(fold.terms) if i in dict(term)]
            smoothed = [*bases[:i], expected[i][:, fold.unseen], *bases[i + 1 :]]
            news = fold.values[own] - evaluate([fold.terms[k] for k in own], smoothed)
            g = fold.coefficients[own, output] @ news
            parts[fold.unseen, i] = g * (g + 2 * r[fold.unseen])
    found = _intervals(fit, parts, fit.y[:, output] ** 2, r**2)
    return {f"own{suffix}": values for suffix, values in found.items()}


def _intervals(
    fit: CrossFit, parts: Array, whole: Array, unplaced: Array, room: Array | float = np.inf
) -> dict[str, Array]:
    """From each draw's term of the numerators [draw, index], of the variance, and of the rest.

    `room` is the most of that rest that each index can have.
    """
    variance = whole.mean()
    known, spare = parts.mean(axis=0) / variance, max(0.0, unplaced.mean() / variance)
    margin = fit.margin(parts - known * whole[:, None]) / variance + _QUADRATURE
    most = known + np.minimum(spare + fit.margin(unplaced) / 2 / variance, room / variance)
    found = {
        "": np.minimum(known / max(1 - spare, 1e-9), most),
        "_low": known - margin,
        "_high": most + margin,
    }
    return {suffix: np.clip(values, 0, 1) for suffix, values in found.items()}


def _missed_alone(fit: CrossFit, r: Array, factor: int) -> tuple[float, float]:
    """The least and the most of the residual's variance that goes with one factor, as at a step.

    Residuals of draws that are neighbours in that factor share just that part.
    """
    independent = np.zeros(len(r), dtype=bool)
    independent[np.unique(fit.clusters, return_index=True)[1]] = True
    products = []
    for fold in fit.folds:
        draws = fold.unseen[independent[fold.unseen]]
        ordered = r[draws[np.argsort(fit.columns[factor][draws], kind="stable")]]
        products.append(ordered[1:] * ordered[:-1])
    every = np.concatenate(products)
    if len(every) < _MIN_NEIGHBOURS:
        return 0.0, np.inf
    mean, error = every.mean(), every.std() / len(every) ** 0.5
    # Neighbours are not quite alike in a rough function, so they share less than all of it.
    return max(0.0, mean - 3 * error), 2 * max(0.0, mean) + 2 * error
