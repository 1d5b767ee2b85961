"""Fitting a polynomial to a store, and its indices if the fit can be trusted."""

from functools import partial
from typing import Any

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

MAX_UNEXPLAINED = (
    0.25  # of the variance: a polynomial that leaves more unexplained gives no indices
)

_MAX_DRAWS = 30_000
_MIN_CLUSTERS = 10
_EXACT = 1e-12  # a fit with this error is trusted whatever the tail
_GOOD = 1e-3  # with this error, a fit in ranks is not worth trying
_HEAVY = (
    "no polynomial can be trusted, since a few extreme draws make most of the variance. Analyse "
    "the output's logarithm instead"
)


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
