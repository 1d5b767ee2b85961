"""Results over the plane of two factors: read off a grid, or estimated from a sample.

A surface is an array [y, x] over the plane's `axes`, and NaN where nothing is known.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.polynomial.legendre import legvander
from scipy.special import expit

from montecarlo.analysis.sweep import Sweep
from solvers.interface.arrays import Array
from solvers.interface.errors import InputError

MIN_OF_A_KIND = 10  # draws on each side, for a classifier
_POINTS = 121  # along each axis of an estimated surface
_TAIL = 0.005  # of a factor's draws that an axis leaves out, at an end without a bound
_MAX_OF_A_KIND = 2500
_DEGREES = (1, 2, 3, 4, 6, 8)
_SMOOTH_DEGREES = (1, 2, 3, 4)  # of a boundary on a grid
_MAX_SMOOTHED = 50_000  # points; a finer grid's steps cannot be seen
_SEPARATING_WEIGHT = 1e4  # of each point, so that the ridge leaves none on the wrong side
_FOLDS = 4
_RIDGE = 1e-4  # keeps the coefficients finite where a boundary separates the draws perfectly
_MIN_GAIN = 1e-3  # in the log loss of unseen draws, relative to a constant's, for a higher degree


def is_continuous(sweep: Sweep, factor: str) -> bool:
    """Return whether a factor is a number with enough values to lie along a map's axis."""
    values = sweep.factors[factor]
    if values.dtype == object or not np.isfinite(values := values[~sweep.pending][:100_000]).all():
        return False
    return len(np.unique(values)) >= (3 if sweep.design.is_full_factorial else 8)


def is_logarithmic(sweep: Sweep, factor: str) -> bool:
    """Return whether a factor's distribution is stated in logarithms."""
    vary = sweep.study.vary.get(factor)
    return bool(vary and vary.distribution.startswith("log") and (vary.shift or 0) >= 0)


class GridPlane:
    """A slice through a grid. Any other factors are `held` at the points nearest the baseline."""

    def __init__(self, sweep: Sweep, factors: Sequence[str]) -> None:
        self.factors = factors
        self.held: dict[str, Any] = {}
        self.draws = np.ones(len(sweep.status), dtype=bool)
        for name, values in sweep.factors.items():
            if name not in factors:
                self.held[name] = _nearest(values, sweep.baseline_of(name))
                self.draws &= values == self.held[name]
        columns = (sweep.factors[name][self.draws] for name in factors)
        self.axes, self._places = zip(
            *(np.unique(column, return_inverse=True) for column in columns), strict=True
        )

    def surface(self, values: Array) -> Array:
        """Lay out one value a draw."""
        result = np.full([len(axis) for axis in self.axes], np.nan)
        result[self._places] = values[self.draws]
        return result.T

    def margin(self, marked: Array) -> Array:
        """Lay out 1, 0 or NaN a draw as a surface that is positive at the ones and only there.

        Its zero line is the simplest polynomial curve that has every point on its own side. If
        there is none, the line runs midway between the points, in steps.
        """
        steps = self.surface(marked - 0.5)
        known = np.isfinite(steps)
        y = steps[known] > 0
        if y.all() or not y.any() or len(y) > _MAX_SMOOTHED:
            return steps
        lines = (2 * (axis - axis[0]) / np.ptp(axis) - 1 for axis in self.axes)
        points = np.column_stack([values[known] for values in np.meshgrid(*lines)])
        for degree in _SMOOTH_DEGREES:
            X = _terms(points, degree)
            score = X @ _logit(X, y, np.full(len(y), _SEPARATING_WEIGHT))
            if ((score > 0) == y).all():
                steps[known] = score
                break
        return steps


def _nearest(values: Array, baseline: Any) -> Any:
    if values.dtype == object or baseline is None:
        return baseline if baseline in values.tolist() else values.item(0)
    return values.item(np.abs(values - baseline).argmin())


class SampledPlane:
    """The plane of two factors in a sample, over which any other factors vary too."""

    def __init__(self, sweep: Sweep, factors: Sequence[str]) -> None:
        self.sweep = sweep
        self.factors = factors
        self.axes = [self._axis(name) for name in factors]

    def _axis(self, name: str) -> Array:
        values = self.sweep.factors[name][~self.sweep.pending]
        low, high = np.quantile(values, [0, 1] if self._is_flat(name) else [_TAIL, 1 - _TAIL])
        # Between a discrete factor's values, nothing stops a polynomial from swinging wildly.
        levels = np.unique(values[(low <= values) & (values <= high)])
        if 1 < len(levels) <= min(_POINTS, len(values) / 2):
            return levels.astype(float)
        spaced = np.geomspace if is_logarithmic(self.sweep, name) else np.linspace
        return spaced(low, high, _POINTS)

    def _is_flat(self, name: str) -> bool:
        vary = self.sweep.study.vary.get(name)
        return bool(vary and vary.distribution in ("uniform", "log-uniform"))

    def _scaled(self, draws: Array) -> Array:
        """Return the draws' places [draw, axis], from -1 to 1 across the plane."""
        return self._places([self.sweep.factors[name][draws] for name in self.factors])

    def _places(self, coordinates: Sequence[Array]) -> Array:
        columns = []
        for name, axis, values in zip(self.factors, self.axes, coordinates, strict=True):
            scale = np.log if is_logarithmic(self.sweep, name) else np.asarray
            low, high = scale(axis[[0, -1]])
            columns.append(2 * (scale(values) - low) / (high - low) - 1)
        return np.column_stack(columns)

    @cached_property
    def _mesh(self) -> Array:
        return self._places([values.ravel() for values in np.meshgrid(*self.axes)])

    def _within(self, draws: Array, values: Array) -> Array:
        """Lay out values on the mesh, but only within the convex hull of some draws."""
        from scipy.spatial import ConvexHull  # slow to import

        is_everywhere = draws.sum() == (~self.sweep.pending).sum() and not self.sweep.is_dependent
        if not (is_everywhere and all(map(self._is_flat, self.factors))):
            sides = ConvexHull(self._scaled(draws), qhull_options="QJ").equations
            outside = (self._mesh @ sides[:, :2].T + sides[:, 2]).max(axis=1)
            values = np.where(outside < 0.06, values, np.nan)
        return values.reshape(-1, len(self.axes[0]))

    def mean(self, values: Array) -> tuple[Array, float]:
        """Return an output's mean over the other factors, and the variance that is unexplained.

        The mean of a polynomial in orthonormal functions is its terms in these two factors alone.
        """
        from montecarlo.analysis.polynomial import indices  # scipy.stats is slow to import

        used = np.isfinite(values)
        fit = indices.cross_fit(self.sweep, values[used, None], used)
        error = indices.unseen_error(fit, 0)
        if error > indices.MAX_UNEXPLAINED:
            raise InputError("no polynomial fits it")
        places = [list(self.sweep.factors).index(name) for name in self.factors]
        x, y = (fit.marginals[k].basis(axis) for k, axis in zip(places, self.axes, strict=True))
        surface = np.zeros((y.shape[1], x.shape[1]))
        for fold in fit.folds:
            for term, (coefficient,) in zip(fold.terms, fold.coefficients, strict=True):
                degrees = dict(term)
                if degrees.keys() <= set(places):
                    i, j = (degrees.get(k, 0) for k in places)
                    surface += coefficient * np.outer(y[j], x[i]) / len(fit.folds)
        # In sparse corners a polynomial may overshoot, and give a share of 120%.
        surface = np.clip(fit.mean[0] + fit.sd[0] * surface, values[used].min(), values[used].max())
        return self._within(used, surface.ravel()), error

    def share(self, marked: Array, among: Array) -> tuple[Array, float] | None:
        """Return the share of draws that are marked, and how often that misjudges unseen ones.

        The classifier is a logit in a polynomial of the two factors, whose degree is chosen by
        cross-validation. With too few draws of either kind, there is none.
        """
        random = np.random.default_rng(0)
        kinds = [np.flatnonzero(among & marked), np.flatnonzero(among & ~marked)]
        if min(map(len, kinds)) < MIN_OF_A_KIND:
            return None
        picks = [random.permutation(kind)[:_MAX_OF_A_KIND] for kind in kinds]
        draws = np.concatenate(picks)
        weights = np.concatenate(
            [np.full(len(p), len(kind) / len(p)) for p, kind in zip(picks, kinds, strict=True)]
        )
        points = self._scaled(draws).clip(-1.1, 1.1)  # a polynomial must not chase the tails
        folds = self.sweep.clusters[draws] % _FOLDS
        degree, coefficients, error = _classify(points, marked[draws], weights, folds)
        return self._within(among, expit(_terms(self._mesh, degree) @ coefficients)), error


def _terms(points: Array, degree: int) -> Array:
    """Return the products of Legendre polynomials in x and y, up to a total degree."""
    x, y = (legvander(column, degree) for column in points.T)
    powers = [(i, j) for i in range(degree + 1) for j in range(degree + 1 - i)]
    return np.column_stack([x[:, i] * y[:, j] for i, j in powers])


def _classify(points: Array, y: Array, weights: Array, folds: Array) -> tuple[int, Array, float]:
    """Return the best degree, its coefficients, and the share of unseen draws that it misjudges."""
    weights = weights / weights.mean()
    rate = np.average(y, weights=weights)
    entropy = -rate * np.log(rate) - (1 - rate) * np.log(1 - rate)
    best = np.inf, 1, 1.0
    for degree in _DEGREES:
        if degree > 2 * best[1] + 2:  # several higher degrees have not helped
            break
        X = _terms(points, degree)
        score = np.zeros(len(y))
        for unseen in (folds == k for k in np.unique(folds)):
            score[unseen] = X[unseen] @ _logit(X[~unseen], y[~unseen], weights[~unseen])
        loss = _log_loss(score, y, weights) / len(y)
        if loss < best[0] - _MIN_GAIN * entropy:
            best = loss, degree, np.average((score > 0) != y, weights=weights)
    _, degree, error = best
    return degree, _logit(_terms(points, degree), y, weights), float(error)


def _log_loss(score: Array, y: Array, weights: Array) -> float:
    return float(weights @ (np.logaddexp(0, score) - y * score))


def _logit(X: Array, y: Array, weights: Array) -> Array:
    """Fit a logit with a slight ridge, by Newton's method with step halving."""

    def objective(b: Array) -> float:
        return _log_loss(X @ b, y, weights) + _RIDGE * (b @ b) / 2

    b = np.zeros(X.shape[1])
    for _ in range(50):
        p = expit(X @ b)
        gradient = X.T @ (weights * (p - y)) + _RIDGE * b
        hessian = (X.T * (weights * p * (1 - p))) @ X + _RIDGE * np.eye(len(b))
        step = np.linalg.solve(hessian, gradient)
        if gradient @ step < 1e-4:
            break
        before = objective(b)
        while objective(b - step) > before:
            step /= 2
        b -= step
    return b
