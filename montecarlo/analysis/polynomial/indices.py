"""A store's polynomial indices, and the shares of its claims."""

from functools import partial

import numpy as np

from montecarlo.analysis.polynomial.fitting import MIN_DRAWS, QUANTILES, CrossFit
from montecarlo.analysis.polynomial.marginals import Marginal
from montecarlo.analysis.polynomial.shares import (
    has_heavy_tail,
    own_shares,
    sobol_shares,
    unseen_error,
)
from montecarlo.analysis.sweep import Sweep
from solvers.interface.arrays import Array
from solvers.interface.errors import InputError

POOR = 0.25  # of the variance: a polynomial that leaves more unexplained gives no indices

_MAX_DRAWS = 30_000
_MIN_CLUSTERS = 10
_EXACT, _GOOD = 1e-12, 1e-3  # of the variance
_HEAVY = (
    "no polynomial can be trusted, since a few extreme draws make most of the variance. Analyse "
    "the output's logarithm instead"
)


class NoFit(InputError):
    """No polynomial fits the output."""


def cross_fit(sweep: Sweep, y: Array, used: Array) -> CrossFit:
    """Of y[used draw, output], which varies."""
    draws, vary = np.flatnonzero(used), sweep.description.study.vary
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
    found = fit(marginals)
    if _mean_error(found) < _GOOD or all(marginal.is_even for marginal in marginals):
        return found
    return min(found, fit([marginal.in_ranks() for marginal in marginals]), key=_mean_error)


def _mean_error(fit: CrossFit) -> float:
    return float(np.mean([unseen_error(fit, k) for k in range(fit.y.shape[1])]))


def estimate(sweep: Sweep, y: Array, used: Array, varies: Array) -> tuple[dict[str, Array], Array]:
    """Arrays [..., output], NaN where nothing fits; and the factors' values along their effects."""
    fit = cross_fit(sweep, y[:, varies], used)
    errors = np.array([unseen_error(fit, k) for k in range(varies.sum())])
    heavy = np.array([has_heavy_tail(fit, k) and errors[k] > _EXACT for k in range(len(errors))])
    if not (fits := (errors <= POOR) & ~heavy).any():
        raise NoFit(_HEAVY if heavy.any() else _declined(sweep, errors.min()))
    if sweep.is_dependent:
        expected = fit.given_the_others()
        each = [own_shares(fit, k, expected) for k in range(len(errors))]
    else:
        each = [sobol_shares(fit, k, [*sweep.groups.values()]) for k in range(len(errors))]
    found = {name: np.stack([shares[name] for shares in each], axis=-1) for name in each[0]}
    found |= {} if sweep.is_dependent else {"effect": fit.mean_effects()}
    found = {name: np.where(fits, values, np.nan) for name, values in found.items()} | {
        "error": errors
    }
    whole = {name: np.full((*x.shape[:-1], len(varies)), np.nan) for name, x in found.items()}
    for name, values in found.items():
        whole[name][..., varies] = values
    return whole, np.array([m.quantile(QUANTILES).astype(object) for m in fit.marginals])


def _declined(sweep: Sweep, error: float) -> str:
    if sweep.is_dependent:
        advice = "Use more draws, or PAWN's indices"
    elif sweep.design.default_estimator == "sobol":
        advice = 'Use method="sobol", which assumes no shape'
    else:
        advice = 'Use more draws, or run the design "sobol" or "adaptive", which need no polynomial'
    share = f"{error:.0%}" if error < 1 else "all"
    reason = f"{share} of the variance is unexplained in unseen draws"
    return f"no polynomial fits, since {reason}. {advice}"
