"""An entry of [vary], and the SciPy distribution that it describes."""

import math
from collections.abc import Callable
from typing import Annotated, Any, Literal

from pydantic import Field
from scipy.special import poch

from solvers.interface.errors import InputError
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
