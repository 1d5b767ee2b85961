"""Sensitivity indices from a polynomial fitted to a store, with intervals for what it misses.

Let the output be a polynomial g plus a residual r, and P project on the functions that an index
counts. The index's numerator is |P g|^2 + 2 <r, P g> + |P r|^2. The first part follows from the
coefficients, and the second is a mean over the unseen draws, with a sampling error. The third lies
between zero and |r|^2, and that whole range goes into the interval.
"""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from montecarlo.analysis.descriptive import HEAVY_FOR_POLYNOMIAL, largest_variance_share
from montecarlo.analysis.polynomial.fitting import MIN_DRAWS, QUANTILES, CrossFit
from montecarlo.analysis.polynomial.marginals import Marginal
from montecarlo.analysis.polynomial.selection import evaluate
from montecarlo.analysis.sweep import Sweep
from solvers.interface.arrays import Array
from solvers.interface.errors import InputError

MAX_UNEXPLAINED = 0.25  # of the variance; a polynomial that leaves more gives no indices

_MAX_DRAWS = 30_000
_MIN_CLUSTERS = 10
_EXACT = 1e-12  # a fit with this error is trusted whatever the tail
_GOOD = 1e-3  # with this error, a fit in ranks is not worth trying
_HEAVY = (
    "no polynomial can be trusted, since a few extreme draws make most of the variance. Analyse "
    "the output's logarithm instead"
)
_MIN_NEIGHBOURS = 100
_MAX_IMPLIED_VARIANCE = 2.0  # the polynomial's, relative to the draws'
_QUADRATURE_ERROR = 1e-6  # how far the functions may be from orthonormal


class NoFit(InputError):
    """No polynomial fits the output."""


def cross_fit(sweep: Sweep, y: Array, used: Array) -> CrossFit:
    """Fit y[used draw, output], in the factors or, if that is better, in their ranks."""
    draws = np.flatnonzero(used)
    vary = sweep.study.vary
    if len(draws) < MIN_DRAWS or len(np.unique(sweep.clusters[draws])) < _MIN_CLUSTERS:
        raise InputError(f"a polynomial needs {MIN_DRAWS} solved draws, in ten blocks or rows")
    picks = np.arange(min(len(draws), _MAX_DRAWS))
    if not sweep.design.has_random_order:
        picks = np.linspace(0, len(draws) - 1, len(picks)).astype(int)
    columns = [values[draws[picks]] for values in sweep.factors.values()]
    marginals = [
        Marginal.stated(vary[name], values)
        if name in vary and (values != values[0]).any()
        else Marginal.observed(values)
        for name, values in zip(sweep.factors, columns, strict=True)
    ]
    fit = partial(CrossFit, columns=columns, y=y[picks], clusters=sweep.clusters[draws[picks]])
    in_levels = fit(marginals)
    if _mean_error(in_levels) < _GOOD or all(marginal.is_nearly_uniform for marginal in marginals):
        return in_levels
    return min(in_levels, fit([marginal.in_ranks() for marginal in marginals]), key=_mean_error)


def _mean_error(fit: CrossFit) -> float:
    return float(np.mean([unseen_error(fit, k) for k in range(fit.y.shape[1])]))


def estimate(
    sweep: Sweep, y: Array, used: Array, varies: Array
) -> tuple[dict[str, Array], dict[str, Any]]:
    """Return indices [..., output], NaN where nothing fits, and the coordinates of the effects."""
    fit = cross_fit(sweep, y[:, varies], used)
    outputs = range(varies.sum())
    errors = np.array([unseen_error(fit, k) for k in outputs])
    heavy = np.array([has_heavy_tail(fit, k) and errors[k] > _EXACT for k in outputs])
    fits = (errors <= MAX_UNEXPLAINED) & ~heavy
    if not fits.any():
        raise NoFit(_HEAVY if heavy.any() else _no_fit_message(sweep, errors.min()))
    if sweep.is_dependent:
        expected = fit.conditional_bases()
        shares = [own_shares(fit, k, expected) for k in outputs]
    else:
        shares = [sobol_shares(fit, k, list(sweep.groups.values())) for k in outputs]
    arrays = {name: np.stack([share[name] for share in shares], axis=-1) for name in shares[0]}
    coords: dict[str, Any] = {}
    if not sweep.is_dependent:
        arrays["effect"] = fit.mean_effects()
        points = np.array([m.quantile(QUANTILES).astype(object) for m in fit.marginals])
        coords = {"parameter": list(sweep.factors), "quantile": QUANTILES}
        coords["value"] = ("parameter", "quantile"), points
    arrays = {name: np.where(fits, values, np.nan) for name, values in arrays.items()}
    padded = {}
    for name, values in (arrays | {"error": errors}).items():
        padded[name] = np.full((*values.shape[:-1], len(varies)), np.nan)
        padded[name][..., varies] = values
    return padded, coords


def _no_fit_message(sweep: Sweep, error: float) -> str:
    if sweep.is_dependent:
        advice = "Use more draws, or PAWN's indices"
    elif sweep.design.default_estimator == "sobol":
        advice = 'Use method="sobol", which assumes no shape'
    else:
        advice = 'Use more draws, or run the design "sobol" or "adaptive", which need no polynomial'
    share = f"{error:.0%}" if error < 1 else "all"
    reason = f"{share} of the variance is unexplained in unseen draws"
    return f"no polynomial fits, since {reason}. {advice}"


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
