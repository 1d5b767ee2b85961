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
_NODES = 2001


class Factor(ABC):
    """One entry of [vary]."""

    reaches_its_ends = False

    def __init__(self, vary: Vary) -> None:
        self.vary = vary

    @abstractmethod
    def quantile(self, unit: Array) -> Array:
        """The values at these quantiles."""

    def even_probabilities(self, count: int) -> Array:
        """`count` quantiles at even steps: from end to end, or mid-step if it has no ends."""
        return (
            np.linspace(0, 1, count) if self.reaches_its_ends else (np.arange(count) + 0.5) / count
        )

    @abstractmethod
    def points(self, count: int | None, default: int) -> Array:
        """The values for a grid or a one-at-a-time design."""

    @abstractmethod
    def quadrature(self) -> tuple[Array, Array]:
        """Values and their weights, over which sums are its expectations."""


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
        count = len(self.values)
        return self.values[np.minimum((unit * count).astype(int), count - 1)]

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
        self._law = distribution(vary)
        support = self._law.support()
        self._low = support[0] if vary.low is None else vary.low
        self._high = support[1] if vary.high is None else vary.high
        self._check_range(parameter, support)
        self.reaches_its_ends = vary.low is not None and vary.high is not None
        margin = 0.5 if self._whole else 0.0  # so that the end values are as likely as the others
        if self._whole and vary.distribution in ("uniform", "log-uniform"):
            wider = {"low": self._low - margin, "high": self._high + margin}
            self._law = distribution(vary.model_copy(update=wider))
        self._first, self._last = self._law.cdf([self._low - margin, self._high + margin])
        if not self._last - self._first > 1e-9:
            raise InputError("the distribution has almost no mass between low and high")

    def _check_range(self, parameter: Parameter[Any], support: tuple[float, float]) -> None:
        for given in (self.vary.low, self.vary.high):
            if given is not None:
                parameter.accept(given)
        if (
            self.vary.distribution == "beta"
            and not support[0] <= self._low < self._high <= support[1]
        ):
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
        inside = self._first + np.clip(unit, _TAIL, 1 - _TAIL) * (self._last - self._first)
        values = self._law.ppf(inside)
        # Rounding must not carry a value onto an end that the distribution does not include.
        low = self._low if self.vary.low is not None else np.nextafter(self._low, np.inf)
        high = self._high if self.vary.high is not None else np.nextafter(self._high, -np.inf)
        values = np.clip(values, low, high)
        if self.reaches_its_ends:
            values = np.where(unit == 0, low, np.where(unit == 1, high, values))
        return np.rint(values).astype(np.int64) if self._whole else values

    def points(self, count: int | None, default: int) -> Array:
        count = self.vary.points or count
        if self._whole and self._high - self._low < (count or _MAX_WHOLE_POINTS):
            return np.arange(int(self._low), int(self._high) + 1)
        values = self.quantile(self.even_probabilities(count or default))
        if self._whole:
            return np.unique(values)
        return np.array(
            [float(f"{value:.12g}") for value in values]
        )  # 0.3, not 0.30000000000000004

    def quadrature(self) -> tuple[Array, Array]:
        scores = np.linspace(-7, 7, _NODES)
        values, weights = self.quantile(ndtr(scores)), np.exp(-(scores**2) / 2)
        if self._whole and values[-1] - values[0] < _NODES:
            values = np.arange(values[0], values[-1] + 1)
            weights = self._law.cdf(values + 0.5) - self._law.cdf(values - 0.5)
        return values, weights / weights.sum()
