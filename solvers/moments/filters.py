"""Business-cycle filters, for samples and for exact moments.

A filter that removes d unit roots factors as g(L)(1 - L)**d. Exact moments weight the
autocovariances of the d-th differences by the autocorrelation of g.
"""

import cmath
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import ClassVar

import numpy as np
from scipy.linalg import solveh_banded, toeplitz

from solvers.interface.arrays import Array
from solvers.interface.errors import InputError

_SHORT_SAMPLE = 300  # periods up to which a dense product is the quicker
_PERIODS_AT_ONCE = 16
_PANELS, _NODES = 7, 12  # of the ideal filter's quadrature, from each end of its band


@dataclass(frozen=True)
class GeometricWeights:
    """The weights w[k] = Re((a + b k) r**k) for k >= 0."""

    a: complex
    b: complex
    r: complex

    def at(self, k: int) -> float:
        """The weight at lag k."""
        return ((self.a + self.b * k) * self.r**k).real


@dataclass(frozen=True)
class MixtureWeights:
    """The weights w[k] = Re(sum of a r**k) for k >= 0, over many pairs of `a` and `r`."""

    a: Array
    r: Array


Weights = Array | GeometricWeights | MixtureWeights


class Filter(ABC):
    """A linear filter along the first axis."""

    differences: ClassVar[int] = 1  # how many unit roots it removes

    @property
    @abstractmethod
    def label(self) -> str:
        """The filter in words."""

    @property
    def lost(self) -> tuple[int, int]:
        """How many periods a sample loses at its start and at its end."""
        return 0, 0

    def autocorrelation(self, d: int) -> Weights:
        """The autocorrelation of g at lags 0, 1, ..., once `d` differences are factored out."""
        return np.ones(1)

    def apply(self, series: Array) -> Array:
        """Filter `series` along its first axis. The result is shorter by the periods `lost`."""
        needed = sum(self.lost) + 3
        if len(series) < needed:
            raise InputError(
                f"{len(series)} periods are too few for {self.label}: {needed} are needed"
            )
        cycle = self._cycle(series.reshape(len(series), -1))
        return cycle.reshape(len(cycle), *series.shape[1:])

    @abstractmethod
    def _cycle(self, columns: Array) -> Array: ...


@dataclass(frozen=True)
class Unfiltered(Filter):
    """No filter."""

    differences = 0
    label = "no filter"

    def _cycle(self, columns: Array) -> Array:
        return columns


@dataclass(frozen=True)
class Difference(Filter):
    """First differences."""

    label = "first differences"
    lost = (1, 0)

    def _cycle(self, columns: Array) -> Array:
        return np.diff(columns, axis=0)


@dataclass(frozen=True)
class BandPass(Filter):
    """The ideal band-pass filter, which keeps cycles of `low` to `high` periods and no others.

    No finite sample has it. Samples take Christiano and Fitzgerald's (2003) approximation, which
    continues each series, less its drift, as a random walk.
    """

    low: float = 6
    high: float = 32
    differences = 4

    def __post_init__(self) -> None:
        if not 2 <= self.low < self.high < np.inf:
            raise InputError(f"{self.label} needs 2 <= low < high")

    @property
    def label(self) -> str:
        return f"the ideal band-pass filter ({self.low:g}, {self.high:g})"

    def autocorrelation(self, d: int) -> MixtureWeights:
        # w[k] is the real part of the integral of exp(i k f) / (2 sin(f / 2))**(2 d) / pi over
        # the band's frequencies f. The integrand is analytic, so the path may bend into complex
        # f, where the terms die out with k. Its Gauss-Legendre panels shrink towards both ends.
        slow, fast = 2 * np.pi / self.high, 2 * np.pi / self.low
        apex = (slow + fast) / 2 + 0.5j * (fast - slow)
        edges = np.append(0, 4.0 ** np.arange(1 - _PANELS, 1))
        x, weights = np.polynomial.legendre.leggauss(_NODES)
        half = np.diff(edges)[:, None] / 2
        t, dt = (edges[:-1, None] + half * (x + 1)).ravel(), (half * weights).ravel()
        f = np.concatenate([end + t * (apex - end) for end in (slow, fast)])
        df = np.concatenate([dt * (apex - slow), dt * (fast - apex)])
        return MixtureWeights(df / (2 * np.sin(f / 2)) ** (2 * d) / np.pi, np.exp(1j * f))

    def _cycle(self, columns: Array) -> Array:
        # Without the line through its ends a series is continued by zeros.
        n = len(columns)
        bridge = columns - np.linspace(columns[0], columns[-1], n)
        weights = _ideal_weights(self.low, self.high, n - 1)
        product = np.fft.rfft(bridge, 2 * n, axis=0) * np.fft.rfft(weights, 2 * n)[:, None]
        return np.fft.irfft(product, 2 * n, axis=0)[n - 1 : 2 * n - 1]


def _ideal_weights(low: float, high: float, lags: int) -> Array:
    k = np.arange(-lags, lags + 1)
    fast, slow = 2 / low, 2 / high
    return fast * np.sinc(fast * k) - slow * np.sinc(slow * k)


@dataclass(frozen=True)
class BaxterKing(Filter):
    """Baxter and King's (1999) band-pass filter, for cycles of `low` to `high` periods.

    It is the ideal filter, truncated at `lags` leads and lags and adjusted to sum to zero.
    """

    low: float = 6
    high: float = 32
    lags: int = 12
    differences = 2

    def __post_init__(self) -> None:
        if not (2 <= self.low < self.high < np.inf and self.lags >= 1):
            raise InputError(f"{self.label} needs 2 <= low < high, and lags of at least 1")

    @property
    def label(self) -> str:
        return f"the Baxter-King filter ({self.low:g}, {self.high:g}, {self.lags})"

    @property
    def lost(self) -> tuple[int, int]:
        return self.lags, self.lags

    @cached_property
    def weights(self) -> Array:
        """The moving average, from lag -lags to lags; it sums to zero."""
        ideal = _ideal_weights(self.low, self.high, self.lags)
        return ideal - ideal.mean()

    def autocorrelation(self, d: int) -> Array:
        g = self.weights
        for _ in range(d):
            g = np.cumsum(g)[:-1]
        return np.correlate(g, g, "full")[len(g) - 1 :]

    def _cycle(self, columns: Array) -> Array:
        # A few periods at a time, so that the products skip most of the banded matrix's zeros.
        cycle = np.empty((len(columns) - 2 * self.lags, columns.shape[1]))
        band = _band(self)
        for first in range(0, len(cycle), len(band)):
            part = cycle[first : first + len(band)]
            width = len(part) + 2 * self.lags
            np.matmul(band[: len(part), :width], columns[first : first + width], out=part)
        return cycle


@lru_cache(maxsize=4)
def _band(filter: BaxterKing) -> Array:
    """The filter as a matrix that gives `_PERIODS_AT_ONCE` periods."""
    padding = np.zeros(_PERIODS_AT_ONCE - 1)
    return toeplitz(np.r_[filter.weights[0], padding], np.r_[filter.weights, padding])


@dataclass(frozen=True)
class HodrickPrescott(Filter):
    """Deviations from the trend of Hodrick and Prescott (1997).

    The trend minimises sum (y - trend)**2 + smoothing sum (its second differences)**2.
    """

    smoothing: float = 1600
    differences = 4

    def __post_init__(self) -> None:
        if not 0 < self.smoothing < np.inf:
            raise InputError(f"smoothing must be positive, not {self.smoothing:g}")

    @property
    def label(self) -> str:
        return f"the HP filter ({self.smoothing:g})"

    @property
    def _pole(self) -> tuple[complex, complex, complex]:
        """s0, 1/r - r and r, which `autocorrelation` explains."""
        s0 = 1j / self.smoothing**0.5
        gap = cmath.sqrt(s0 * (s0 - 4))
        if abs(2 - s0 - gap) > 2:
            gap = -gap
        return s0, gap, (2 - s0 - gap) / 2

    def autocorrelation(self, d: int) -> GeometricWeights:
        # With s = 2 - 2 cos(frequency) and s0 = i / sqrt(smoothing), the squared gain of g is
        # the real part of s0**(1 - d) / 2 times (3 - d) / (s - s0) + s0 / (s - s0)**2. The
        # Fourier coefficients of 1 / (s - s0) are r**|k| / (1/r - r), where r + 1/r = 2 - s0;
        # those of its square are their derivative.
        s0, gap, r = self._pole
        c = s0 ** (1 - d) / 2
        return GeometricWeights(c * ((3 - d) / gap + s0 * (2 - s0) / gap**3), c * s0 / gap**2, r)

    def _cycle(self, columns: Array) -> Array:
        # cycle = D' (I / smoothing + D D')^-1 D y, where D takes second differences.
        differences = np.diff(columns, 2, axis=0)
        if len(columns) <= _SHORT_SAMPLE:
            return _hp_matrix(self.smoothing, len(differences)) @ differences
        return _hp_cycle(self.smoothing, differences)


def _hp_cycle(smoothing: float, differences: Array) -> Array:
    band = np.repeat([[1.0], [-4.0], [6.0 + 1 / smoothing]], len(differences), axis=1)
    return np.diff(np.pad(solveh_banded(band, differences), ((2, 2), (0, 0))), 2, axis=0)


@lru_cache(maxsize=4)
def _hp_matrix(smoothing: float, size: int) -> Array:
    return _hp_cycle(smoothing, np.eye(size))


@dataclass(frozen=True)
class OneSidedHP(HodrickPrescott):
    """Deviations from the last point of the HP trend of the data so far (Stock and Watson, 1999).

    That trend is the Kalman filter's estimate when second differences of the trend and the cycle
    are white noise, with variances in the ratio 1 : smoothing.
    """

    differences = 2

    @property
    def label(self) -> str:
        return f"the one-sided HP filter ({self.smoothing:g})"

    def autocorrelation(self, d: int) -> GeometricWeights:
        # In the Kalman filter's steady state the cycle is |r|**2 times the innovation, so the
        # squared gain of g is |r|**2 s**(2 - d) / (s**2 + |s0|**2), in the terms of the base class.
        s0, gap, r = self._pole
        return GeometricWeights(abs(r) ** 2 * s0 ** (1 - d) / gap, 0, r)

    def _cycle(self, columns: Array) -> Array:
        cycle = np.zeros(columns.shape)
        step = np.array([[2.0, -1.0], [1.0, 0.0]])
        trend, variance = columns[[1, 0]], np.eye(2)  # now and a period before
        for t in range(2, len(columns)):
            trend, variance = step @ trend, step @ variance @ step.T
            variance[0, 0] += 1 / self.smoothing
            gain = variance[:, :1] / (variance[0, 0] + 1)
            trend = trend + gain * (columns[t] - trend[0])
            variance = variance - gain * variance[0]
            cycle[t] = columns[t] - trend[0]
        return cycle


FILTERS: dict[str, type[Filter]] = {
    "baxter-king": BaxterKing,
    "bandpass": BandPass,
    "hp": HodrickPrescott,
    "one-sided-hp": OneSidedHP,
    "difference": Difference,
    "none": Unfiltered,
}
