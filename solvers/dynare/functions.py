"""The functions and operators of Dynare's expressions, on numbers, arrays and symbols alike."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special


def _normpdf(x: Any, mean: Any = 0.0, sd: Any = 1.0) -> Any:
    return np.exp(-0.5 * ((x - mean) / sd) ** 2) / (sd * np.sqrt(2 * np.pi))


def _unary(function: Callable[[Any], Any]) -> Callable[[Any], Any]:
    """Accept exactly one argument: NumPy would take a second as the output array."""
    return lambda x: function(x)


def _comparison(comparison: np.ufunc) -> Callable[[Any, Any], Any]:
    return lambda a, b: 1.0 * comparison(a, b)


_NUMPY_NAMES = ("exp", "log", "log10", "sqrt", "cbrt", "sign", "sin", "cos", "tan", "sinh", "cosh")
FUNCTIONS: dict[str, Callable[..., Any]] = {
    **{name: _unary(getattr(np, name)) for name in (*_NUMPY_NAMES, "tanh", "abs")},
    **{
        f"a{k}": _unary(getattr(np, f"arc{k}"))
        for k in ("sin", "cos", "tan", "sinh", "cosh", "tanh")
    },
    "ln": _unary(np.log),
    "erf": _unary(special.erf),
    "erfc": _unary(special.erfc),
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
    "==": _comparison(np.equal),
    "!=": _comparison(np.not_equal),
    "<": _comparison(np.less),
    ">": _comparison(np.greater),
    "<=": _comparison(np.less_equal),
    ">=": _comparison(np.greater_equal),
}
