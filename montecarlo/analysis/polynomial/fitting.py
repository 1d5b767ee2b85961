"""Cross-fitting: each of five polynomials is fitted without a fold of draws, and tested on it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, stdtrit
from scipy.stats import qmc

from montecarlo.analysis.descriptive import value_codes
from montecarlo.analysis.polynomial.marginals import Marginal
from montecarlo.analysis.polynomial.selection import Term, evaluate, select
from solvers.interface.arrays import Array

MIN_DRAWS = 40
MAX_FITTED = 2000  # draws; any further ones only test the fit
QUANTILES = (np.arange(40) + 0.5) / 40

_FOLDS = 5
_POINTS = 2**14  # at which a polynomial stands in for the model


@dataclass(frozen=True)
class Fold:
    """A polynomial, and the draws that it did not see."""

    unseen: Array
    terms: list[Term]
    coefficients: Array  # [term, output]
    values: Array  # [term, unseen draw]


class CrossFit:
    """Polynomial chaos expansions of y[draw, output], standardised; no cluster spans two folds."""

    def __init__(
        self, marginals: Sequence[Marginal], columns: Sequence[Array], y: Array, clusters: Array
    ) -> None:
        self.marginals = marginals
        self.columns = columns
        self.clusters = value_codes(clusters)
        self.mean, self.sd = y.mean(axis=0), y.std(axis=0)
        self.y = (y - self.mean) / self.sd
        self.bases = [m.basis(values) for m, values in zip(marginals, columns, strict=True)]
        self.folds = [self._fit_without(self.clusters % _FOLDS == k) for k in range(_FOLDS)]

    def _fit_without(self, held_out: Array) -> Fold:
        seen, unseen = np.flatnonzero(~held_out), np.flatnonzero(held_out)
        if len(seen) > MAX_FITTED:
            seen = np.sort(np.random.default_rng(0).choice(seen, MAX_FITTED, replace=False))
        bases = [basis[:, seen] for basis in self.bases]
        terms = select(bases, [m.is_category for m in self.marginals], self.y[seen])
        coefficients = np.linalg.lstsq(evaluate(terms, bases).T, self.y[seen])[0]
        values = evaluate(terms, [basis[:, unseen] for basis in self.bases])
        return Fold(unseen, terms, coefficients, values)

    def residuals(self, output: int) -> Array:
        """Return each draw's residual from the polynomial that did not see it."""
        result = self.y[:, output].copy()
        for fold in self.folds:
            result[fold.unseen] -= fold.coefficients[:, output] @ fold.values
        return result

    def margin(self, influence: Array) -> Array:
        """Return the cluster-robust 95% margin of error of the mean of influence[draw, ...].

        A few large terms tell little of the spread, so the degrees of freedom are Satterthwaite's.
        """
        centred = influence.copy()
        for fold in self.folds:
            centred[fold.unseen] -= influence[fold.unseen].mean(axis=0)
        count = self.clusters.max() + 1
        sums = np.zeros((count, *influence.shape[1:]))
        np.add.at(sums, self.clusters, centred)
        squares = (sums**2).sum(axis=0)
        dof = np.clip(np.nan_to_num(squares**2 / (sums**4).sum(axis=0)), 2, count)
        return stdtrit(dof, 0.975) * np.sqrt(squares * count / (count - _FOLDS)) / len(influence)

    def mean_effects(self) -> Array:
        """Return E[y | one factor at each of `QUANTILES`], as [factor, quantile, output]."""
        bases = [marginal.basis(marginal.quantile(QUANTILES)) for marginal in self.marginals]
        result = np.zeros((len(bases), len(QUANTILES), self.y.shape[1]))
        for fold in self.folds:
            for term, coefficient in zip(fold.terms, fold.coefficients, strict=True):
                if len(term) == 1:
                    ((factor, function),) = term
                    result[factor] += np.outer(bases[factor][function], coefficient)
                elif not term:
                    result += coefficient
        return self.mean + self.sd * result / _FOLDS

    def share_positive(self) -> tuple[float, float]:
        """Estimate P(y > 0) for the first output, and its 95% margin of error.

        That is the polynomials' chance, corrected by how often they misjudge the unseen draws.
        """
        zero = -self.mean[0] / self.sd[0]
        shares = []
        for seed, fold in enumerate(self.folds):
            points = qmc.Sobol(len(self.marginals), seed=seed).random(_POINTS)
            bases = [m.basis(m.quantile(u)) for m, u in zip(self.marginals, points.T, strict=True)]
            shares.append((fold.coefficients[:, 0] @ evaluate(fold.terms, bases) > zero).mean())
        y = self.y[:, 0]
        misjudged = (y > zero).astype(float) - (y - self.residuals(0) > zero)
        share = float(np.clip(np.mean(shares) + misjudged.mean(), 0, 1))
        min_variance = 2 / len(y) ** 2 + share * (1 - share) / (_FOLDS * _POINTS)
        return share, float(np.sqrt(self.margin(misjudged) ** 2 + 4 * min_variance))

    def conditional_bases(self) -> list[Array]:
        """Return each factor's functions [function, draw], in expectation given the others.

        This assumes a Gaussian copula, and integrates by Gauss-Hermite quadrature.
        """
        z = np.array(list(map(Marginal.normal_scores, self.marginals, self.columns)))
        middle = z.mean(axis=1, keepdims=True)
        z -= middle
        precision = np.linalg.inv(z @ z.T / z.shape[1] + 1e-9 * np.eye(len(z)))
        nodes, weights = np.polynomial.hermite_e.hermegauss(24)
        result = []
        for i, (marginal, basis) in enumerate(zip(self.marginals, self.bases, strict=True)):
            if marginal.is_category:
                result.append(np.broadcast_to(basis.mean(axis=1, keepdims=True), basis.shape))
                continue
            # A table on a grid of scores spares most evaluations of the quantile function.
            grid = np.linspace(-6, 6, 1201)
            table = marginal.basis(marginal.quantile(ndtr(grid)))
            centre = middle[i] + z[i] - precision[i] @ z / precision[i, i]
            points = centre[:, None] + nodes / np.sqrt(precision[i, i])
            sums = np.array([np.interp(points, grid, row) @ weights for row in table])
            result.append(sums / weights.sum())
        return result
