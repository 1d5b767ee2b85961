"""Factors: varied parameters, each a map from the unit interval to its values."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.special import ndtr

from solvers.interface.arrays import Array
from solvers.interface.errors import InputError
from solvers.interface.parameters import Parameter
from sweeps.distributions import Vary, distribution
from sweeps.draws import column

_TAIL = 1e-12  # samplers may return exactly 0 or 1, where a distribution has no value
_MAX_WHOLE_POINTS = 25
_NODES = 2001  # of the quadrature


class Factor(ABC):
    """One entry of [vary]."""

    is_bounded = False  # whether it has values at the probabilities 0 and 1

    def __init__(self, vary: Vary) -> None:
        self.vary = vary

    @abstractmethod
    def quantile(self, unit: Array) -> Array:
        """Return the factor's values at these probabilities."""

    def even_probabilities(self, count: int) -> Array:
        """Return `count` evenly spaced probabilities: from 0 to 1, or mid-step if unbounded."""
        return np.linspace(0, 1, count) if self.is_bounded else (np.arange(count) + 0.5) / count

    @abstractmethod
    def points(self, count: int | None, default: int) -> Array:
        """Return the values for a grid: the entry's own number, else `count`, else `default`."""

    @abstractmethod
    def quadrature(self) -> tuple[Array, Array]:
        """Return the nodes and weights of a rule for expectations over the factor."""


def discrete_quantile(values: Array, unit: Array) -> Array:
    """Pick from equally likely values, at these probabilities."""
    return values[np.minimum((unit * len(values)).astype(int), len(values) - 1)]


class ListedFactor(Factor):
    """Equally likely values."""

    def __init__(self, vary: Vary, values: Sequence[Any]) -> None:
        super().__init__(vary)
        if vary.model_dump(exclude_defaults=True).keys() - {"values", "group", "correlation"}:
            raise InputError("give either values or a distribution, not both")
        if len(set(map(repr, values))) < len(values):
            raise InputError("values lists the same value twice")
        self.values = column(values)

    def quantile(self, unit: Array) -> Array:
        return discrete_quantile(self.values, unit)

    def points(self, count: int | None, default: int) -> Array:
        return self.values

    def quadrature(self) -> tuple[Array, Array]:
        return self.values, np.full(len(self.values), 1 / len(self.values))


class DistributedFactor(Factor):
    """A distribution, cut off at `low` and `high`; rounded if the parameter is a whole number."""

    def __init__(self, vary: Vary, parameter: Parameter[Any]) -> None:
        super().__init__(vary)
        if parameter.kind not in ("real", "whole"):
            raise InputError(f"{parameter.name} is not a number, so give values = [...]")
        self._whole = parameter.kind == "whole"
        self._distribution = distribution(vary)
        support = self._distribution.support()
        self._low = support[0] if vary.low is None else vary.low
        self._high = support[1] if vary.high is None else vary.high
        self._check_range(parameter, support)
        self.is_bounded = vary.low is not None and vary.high is not None
        margin = 0.5 if self._whole else 0.0  # so that the end values are as likely as the others
        if self._whole and vary.distribution in ("uniform", "log-uniform"):
            wider = {"low": self._low - margin, "high": self._high + margin}
            self._distribution = distribution(vary.model_copy(update=wider))
        ends = [self._low - margin, self._high + margin]
        self._p_low, self._p_high = self._distribution.cdf(ends)
        if not self._p_high - self._p_low > 1e-9:
            raise InputError("the distribution has almost no mass between low and high")

    def _check_range(self, parameter: Parameter[Any], support: tuple[float, float]) -> None:
        for given in (self.vary.low, self.vary.high):
            if given is not None:
                parameter.accept(given)
        inside = support[0] <= self._low < self._high <= support[1]
        if self.vary.distribution == "beta" and not inside:
            raise InputError(
                f"a beta distribution lies in ({support[0]:g}, {support[1]:g}), unless support "
                "moves it; low and high only cut it off"
            )
        floor = max(b for b in (parameter.low, parameter.above, -math.inf) if b is not None)
        ceiling = min(b for b in (parameter.high, parameter.below, math.inf) if b is not None)
        if self._low < floor or self._high > ceiling:
            raise InputError(
                f"{parameter.name} must be {parameter.valid}, but the distribution goes further; "
                f"cut it off with {'low' if self._low < floor else 'high'}"
            )

    def quantile(self, unit: Array) -> Array:
        inside = self._p_low + np.clip(unit, _TAIL, 1 - _TAIL) * (self._p_high - self._p_low)
        values = self._distribution.ppf(inside)
        # Rounding must not carry a value onto an end that the distribution does not include.
        low = self._low if self.vary.low is not None else np.nextafter(self._low, np.inf)
        high = self._high if self.vary.high is not None else np.nextafter(self._high, -np.inf)
        values = np.clip(values, low, high)
        if self.is_bounded:
            values = np.where(unit == 0, low, np.where(unit == 1, high, values))
        return np.rint(values).astype(np.int64) if self._whole else values

    def points(self, count: int | None, default: int) -> Array:
        count = self.vary.points or count
        if self._whole and self._high - self._low < (count or _MAX_WHOLE_POINTS):
            return np.arange(int(self._low), int(self._high) + 1)
        values = self.quantile(self.even_probabilities(count or default))
        if self._whole:
            return np.unique(values)
        return np.array([float(f"{x:.12g}") for x in values])  # 0.3, not 0.30000000000000004

    def quadrature(self) -> tuple[Array, Array]:
        scores = np.linspace(-7, 7, _NODES)
        values = self.quantile(ndtr(scores))
        weights = np.exp(-(scores**2) / 2)
        if self._whole and values[-1] - values[0] < _NODES:
            values = np.arange(values[0], values[-1] + 1)
            weights = self._distribution.cdf(values + 0.5) - self._distribution.cdf(values - 0.5)
        return values, weights / weights.sum()
