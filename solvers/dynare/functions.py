"""The functions and operators of Dynare's expressions, on numbers, arrays and symbols alike."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special


def _normpdf(x: Any, mean: Any = 0.0, sd: Any = 1.0) -> Any:
    return np.exp(-0.5 * ((x - mean) / sd) ** 2) / (sd * np.sqrt(2 * np.pi))


def _one(function: Callable[[Any], Any]) -> Callable[[Any], Any]:
    """NumPy would take a second argument for the place to write to."""
    return lambda x: function(x)


def _test(comparison: np.ufunc) -> Callable[[Any, Any], Any]:
    return lambda a, b: 1.0 * comparison(a, b)


_SAME_NAMES = ("exp", "log", "log10", "sqrt", "cbrt", "sign", "sin", "cos", "tan", "sinh", "cosh")
FUNCTIONS: dict[str, Callable[..., Any]] = {
    **{name: _one(getattr(np, name)) for name in (*_SAME_NAMES, "tanh", "abs")},
    **{
        f"a{k}": _one(getattr(np, f"arc{k}")) for k in ("sin", "cos", "tan", "sinh", "cosh", "tanh")
    },
    "ln": _one(np.log),
    "erf": _one(special.erf),
    "erfc": _one(special.erfc),
    "max": lambda a, b: np.maximum(a, b),
    "min": lambda a, b: np.minimum(a, b),
    "normcdf": lambda x, mean=0.0, sd=1.0: special.ndtr((x - mean) / sd),
    "normpdf": _normpdf,
    "logncdf": lambda x, mean=0.0, sd=1.0: special.ndtr((np.log(x) - mean) / sd),
}
OPERATORS: dict[str, Callable[[Any, Any], Any]] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "^": np.power,
    "==": _test(np.equal),
    "!=": _test(np.not_equal),
    "<": _test(np.less),
    ">": _test(np.greater),
    "<=": _test(np.less_equal),
    ">=": _test(np.greater_equal),
}
