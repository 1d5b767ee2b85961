"""The distributions of [vary], as SciPy's."""

import math
from typing import Any

from scipy import stats

from solvers.interface.errors import InputError
from sweeps.schema import Vary

# The ways to give each distribution. `low` and `high` may be added to cut any of them off.
_KEYS: dict[str, list[tuple[str, ...]]] = {
    "uniform": [("low", "high")],
    "log-uniform": [("low", "high")],
    "triangular": [("low", "mode", "high")],
    "normal": [("mean", "sd")],
    "log-normal": [("mean", "sd"), ("mu", "sigma")],
    "beta": [("mean", "sd"), ("a", "b")],
    "gamma": [("mean", "sd"), ("shape", "scale")],
}


def distribution(vary: Vary) -> Any:
    """The distribution before it is cut off."""
    name = vary.distribution
    given = vary.model_dump(exclude={"distribution", "points", "group"}, exclude_none=True)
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
    if mean is None or sd is None:
        return _by_own_parameters(name, given)
    return _by_moments(name, mean, sd)


def _by_own_parameters(name: str, given: dict[str, float]) -> Any:
    if name == "log-normal":
        return stats.lognorm(given["sigma"], scale=math.exp(given["mu"]))
    if name == "beta":
        return stats.beta(given["a"], given["b"])
    return stats.gamma(given["shape"], scale=given["scale"])


def _by_moments(name: str, mean: float, sd: float) -> Any:
    _require(mean > 0, "mean must be positive")
    if name == "log-normal":
        variance = math.log1p((sd / mean) ** 2)
        return _by_own_parameters(
            name, {"mu": math.log(mean) - variance / 2, "sigma": variance**0.5}
        )
    if name == "beta":
        size = mean * (1 - mean) / sd**2 - 1
        _require(size > 0, "a beta distribution lies in (0, 1), and needs sd**2 < mean (1 - mean)")
        return _by_own_parameters(name, {"a": mean * size, "b": (1 - mean) * size})
    return _by_own_parameters(name, {"shape": (mean / sd) ** 2, "scale": sd**2 / mean})


def _require(holds: bool, message: str) -> None:
    if not holds:
        raise InputError(message)
