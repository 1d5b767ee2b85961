"""Polynomials that are each fitted without some of the draws, and judged on those."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, stdtrit
from scipy.stats import qmc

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
    """Of y[draw, output], which it standardises. Draws of one cluster are not independent."""

    def __init__(
        self, marginals: Sequence[Marginal], columns: Sequence[Array], y: Array, clusters: Array
    ) -> None:
        self.marginals, self.columns = marginals, columns
        self.clusters = np.unique(clusters, return_inverse=True)[1]
        self.mean, self.sd = y.mean(axis=0), y.std(axis=0)
        self.y = (y - self.mean) / self.sd
        self.bases = [m.basis(values) for m, values in zip(marginals, columns, strict=True)]
        self.folds = [self._without(self.clusters % _FOLDS == k) for k in range(_FOLDS)]

    def _without(self, hidden: Array) -> Fold:
        seen, unseen = np.flatnonzero(~hidden), np.flatnonzero(hidden)
        if len(seen) > MAX_FITTED:
            seen = np.sort(np.random.default_rng(0).choice(seen, MAX_FITTED, replace=False))
        bases = [basis[:, seen] for basis in self.bases]
        terms = select(bases, [m.is_category for m in self.marginals], self.y[seen])
        coefficients = np.linalg.lstsq(evaluate(terms, bases).T, self.y[seen])[0]
        return Fold(
            unseen, terms, coefficients, evaluate(terms, [b[:, unseen] for b in self.bases])
        )

    def residuals(self, output: int) -> Array:
        """Each draw's, from the polynomial that did not see it."""
        found = self.y[:, output].copy()
        for fold in self.folds:
            found[fold.unseen] -= fold.coefficients[:, output] @ fold.values
        return found

    def margin(self, influence: Array) -> Array:
        """Half the 95% interval of the mean of influence[draw, ...], within folds and by clusters.

        A few large terms tell little of the spread, so the degrees of freedom are Satterthwaite's.
        """
        centred = influence.copy()
        for fold in self.folds:
            centred[fold.unseen] -= influence[fold.unseen].mean(axis=0)
        count = self.clusters.max() + 1
        sums = np.zeros((count, *influence.shape[1:]))
        np.add.at(sums, self.clusters, centred)
        squares = (sums**2).sum(axis=0)
        freedom = np.clip(np.nan_to_num(squares**2 / (sums**4).sum(axis=0)), 2, count)
        return (
            stdtrit(freedom, 0.975) * np.sqrt(squares * count / (count - _FOLDS)) / len(influence)
        )

    def mean_effects(self) -> Array:
        """[factor, quantile, output]: the output's mean, with one factor held at `QUANTILES`."""
        bases = [marginal.basis(marginal.quantile(QUANTILES)) for marginal in self.marginals]
        found = np.zeros((len(bases), len(QUANTILES), self.y.shape[1]))
        for fold in self.folds:
            for term, coefficient in zip(fold.terms, fold.coefficients, strict=True):
                if len(term) == 1:
                    found[term[0][0]] += np.outer(bases[term[0][0]][term[0][1]], coefficient)
                elif not term:
                    found += coefficient
        return self.mean + self.sd * found / _FOLDS

    def share_positive(self) -> tuple[float, float]:
        """The chance that the first output is above zero, and half its 95% interval.

        That is the polynomials' chance, corrected by how often they misjudge the unseen draws.
        """
        edge, shares = -self.mean[0] / self.sd[0], []
        for seed, fold in enumerate(self.folds):
            points = qmc.Sobol(len(self.marginals), seed=seed).random(_POINTS)
            bases = [m.basis(m.quantile(u)) for m, u in zip(self.marginals, points.T, strict=True)]
            shares.append((fold.coefficients[:, 0] @ evaluate(fold.terms, bases) > edge).mean())
        y = self.y[:, 0]
        misjudged = 1.0 * (y > edge) - (y - self.residuals(0) > edge)
        share = float(np.clip(np.mean(shares) + misjudged.mean(), 0, 1))
        unlucky = 2 / len(y) ** 2 + share * (1 - share) / (_FOLDS * _POINTS)
        return share, float(np.sqrt(self.margin(misjudged) ** 2 + 4 * unlucky))

    def given_the_others(self) -> list[Array]:
        """Each factor's functions [function, draw], in expectation given the other factors.

        Their dependence is taken to be that of normal scores with the draws' correlations.
        """
        z = np.array([m.scores(x) for m, x in zip(self.marginals, self.columns, strict=True)])
        z -= (middle := z.mean(axis=1, keepdims=True))
        precision = np.linalg.inv(z @ z.T / z.shape[1] + 1e-9 * np.eye(len(z)))
        nodes, weights = np.polynomial.hermite_e.hermegauss(24)
        found = []
        for i, (marginal, basis) in enumerate(zip(self.marginals, self.bases, strict=True)):
            if marginal.is_category:
                found.append(np.broadcast_to(basis.mean(axis=1, keepdims=True), basis.shape))
                continue
            # A table on a grid of scores spares most evaluations of the quantile function.
            grid = np.linspace(-6, 6, 1201)
            table = marginal.basis(marginal.quantile(ndtr(grid)))
            centre = middle[i] + z[i] - precision[i] @ z / precision[i, i]
            points = centre[:, None] + nodes / np.sqrt(precision[i, i])
            found.append(
                np.array([np.interp(points, grid, row) @ weights for row in table]) / weights.sum()
            )
        return found
