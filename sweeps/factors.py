"""Factors: the entries of [vary], each a map from the unit interval to a parameter's values."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field
from scipy.special import ndtr, poch

from solvers.interface.arrays import Array
from solvers.interface.errors import InputError
from solvers.interface.parameters import Parameter
from sweeps.draws import column
from sweeps.toml_table import MAX_DRAWS, TomlTable

# The ways to give each distribution. `low` and `high` may be added to cut any of them off.
_KEYS: dict[str, list[tuple[str, ...]]] = {
    "uniform": [("low", "high")],
    "log-uniform": [("low", "high")],
    "triangular": [("low", "mode", "high")],
    "normal": [("mean", "sd")],
    "log-normal": [("mean", "sd"), ("mu", "sigma")],
    "beta": [("mean", "sd"), ("a", "b")],
    "gamma": [("mean", "sd"), ("shape", "scale")],
    "inverse-gamma": [("mean", "sd"), ("mean",), ("shape", "scale")],
    "inverse-gamma-sd": [("mean", "sd"), ("mean",), ("shape", "scale")],
    "weibull": [("mean", "sd"), ("shape", "scale")],
}
_NOT_PARAMETERS = {"distribution", "points", "group", "correlation"}
_TAIL = 1e-12  # samplers may return exactly 0 or 1, where a distribution has no value
_MAX_WHOLE_POINTS = 25
_NODES = 2001  # of the quadrature


class Vary(TomlTable):
    """One entry of [vary]: a list of values, or a distribution that `low` and `high` cut off."""

    values: Annotated[list[Any], Field(min_length=1)] | None = None
    distribution: Literal[*_KEYS] = "uniform"  # type: ignore[valid-type]
    low: float | None = None
    high: float | None = None
    mean: float | None = None
    sd: float | None = Field(default=None, gt=0)
    mode: float | None = None
    mu: float | None = None
    sigma: float | None = Field(default=None, gt=0)
    a: float | None = Field(default=None, gt=0)
    b: float | None = Field(default=None, gt=0)
    shape: float | None = Field(default=None, gt=0)
    scale: float | None = Field(default=None, gt=0)
    shift: float | None = None
    support: Annotated[list[float], Field(min_length=2, max_length=2)] | None = None
    within: float | None = Field(default=None, gt=0)  # a share of the baseline
    estimates: str | None = None  # a table, with standard errors
    points: int | None = Field(default=None, ge=2, le=MAX_DRAWS)
    group: str | None = None
    correlation: dict[str, Annotated[float, Field(gt=-1, lt=1)]] = Field(default={})  # by factor


def distribution(vary: Vary) -> Any:
    """Return the frozen SciPy distribution, before `low` and `high` cut it off."""
    from scipy import stats  # slow to import

    name = vary.distribution
    given = vary.model_dump(exclude=_NOT_PARAMETERS, exclude_none=True)
    start, width = _pop_location(name, given)
    if not any(set(keys) <= given.keys() <= {*keys, "low", "high"} for keys in _KEYS[name]):
        ways = ", or ".join(" and ".join(keys) for keys in _KEYS[name])
        raise InputError(
            f"a {name} distribution takes {ways}; it was given {', '.join(given) or 'nothing'}"
        )
    low, high = given.get("low", -math.inf), given.get("high", math.inf)
    _require(low < high, "low must be below high")
    mean, sd = given.get("mean"), given.get("sd")
    match name:
        case "uniform":
            return stats.uniform(low, high - low)
        case "log-uniform":
            _require(low > 0, "low must be positive")
            return stats.loguniform(low, high)
        case "triangular":
            _require(low <= given["mode"] <= high, "mode must lie between low and high")
            return stats.triang((given["mode"] - low) / (high - low), low, high - low)
        case "normal":
            return stats.norm(mean, sd)
    if mean is not None:
        limit = f"above {start:g}" if start else "positive"
        _require(mean > start, f"mean must be {limit}")
        given = _match_moments(name, (mean - start) / width, math.inf if sd is None else sd / width)
    match name:
        case "log-normal":
            return stats.lognorm(given["sigma"], start, math.exp(given["mu"]))
        case "beta":
            return stats.beta(given["a"], given["b"], start, width)
        case "inverse-gamma-sd":  # the square root of an inverse gamma
            return stats.gengamma(given["shape"], -2, start, given["scale"] ** 0.5)
    kinds = {"gamma": stats.gamma, "inverse-gamma": stats.invgamma, "weibull": stats.weibull_min}
    return kinds[name](given["shape"], start, given["scale"])


def _pop_location(name: str, given: dict[str, Any]) -> tuple[float, float]:
    """Remove the keys that move a distribution, and return its location and scale."""
    if name == "beta":
        start, end = given.pop("support", (0.0, 1.0))
        _require(start < end, "support must run from a lower to a higher number")
        return start, end - start
    one_sided = ("log-normal", "gamma", "inverse-gamma", "inverse-gamma-sd", "weibull")
    return (given.pop("shift", 0.0) if name in one_sided else 0.0), 1.0


def _match_moments(name: str, mean: float, sd: float) -> dict[str, float]:
    """Return the parameters at which a distribution has this mean and standard deviation."""
    spread = math.log1p((sd / mean) ** 2)  # log of the mean square over the squared mean
    match name:
        case "log-normal":
            return {"mu": math.log(mean) - spread / 2, "sigma": spread**0.5}
        case "beta":
            size = mean * (1 - mean) / sd**2 - 1
            message = "a beta distribution lies in (0, 1), and needs sd**2 < mean (1 - mean)"
            _require(size > 0, message)
            return {"a": mean * size, "b": (1 - mean) * size}
        case "gamma":
            return {"shape": (mean / sd) ** 2, "scale": sd**2 / mean}
        case "inverse-gamma":
            shape = 2 + (mean / sd) ** 2
            return {"shape": shape, "scale": mean * (shape - 1)}
        case "weibull":
            x = _solve(lambda x: math.lgamma(1 + 2 * x) - 2 * math.lgamma(1 + x) - spread)
            return {"shape": 1 / x, "scale": mean / math.gamma(1 + x)}
    excess = 0.0  # of the shape over 1, where the standard deviation becomes infinite
    if sd < math.inf:
        excess = _solve(lambda x: 2 * math.log(poch(x + 0.5, 0.5)) - math.log(x) - spread)
    return {"shape": 1 + excess, "scale": (mean * poch(excess + 0.5, 0.5)) ** 2}


def _solve(function: Callable[[float], float]) -> float:
    """Find a positive root, by Brent's method in logarithms."""
    from scipy import optimize

    ends = -25.0, 20.0
    _require(math.prod(function(math.exp(t)) for t in ends) < 0, "sd is out of range for this mean")
    return math.exp(optimize.brentq(lambda t: function(math.exp(t)), *ends, xtol=1e-14))


def _require(holds: bool, message: str) -> None:
    if not holds:
        raise InputError(message)


class Factor(ABC):
    """One entry of [vary]."""

    is_bounded = False  # whether it has values at the probabilities 0 and 1
    is_continuous = False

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
        self.is_continuous = not self._whole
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

    def __reduce__(self) -> tuple[Any, ...]:
        """Travel as the study's keys, since a worker may have another version of SciPy."""
        return DistributedFactor.of, (self.vary, self._whole)

    @staticmethod
    def of(vary: Vary, whole: bool) -> "DistributedFactor":
        """Return the factor for an entry that is known to suit its parameter."""
        return DistributedFactor(vary, Parameter(0, whole=whole))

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
