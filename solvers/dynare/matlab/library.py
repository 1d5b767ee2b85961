"""MATLAB's built-in functions: those that are evaluated, and those that are safe to ignore."""

import re
from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np
from scipy import special

from solvers.dynare.functions import FUNCTIONS
from solvers.dynare.matlab.root_finding import polynomial_roots
from solvers.dynare.matlab.values import (
    checked_shape,
    floats,
    known,
    logical,
    matrix,
    on_numbers,
    shape_of,
)
from solvers.expressions.symbolic import is_symbolic, traced

CONSTANTS = {
    "pi": np.pi,
    "eps": np.finfo(float).eps,
    "true": 1.0,
    "false": 0.0,
    "inf": np.inf,
    "Inf": np.inf,
    "nan": np.nan,
    "NaN": np.nan,
    "isoctave": 0.0,  # files are read as MATLAB with its toolboxes would read them
}

# As statements these set no value, so they are skipped.
IGNORED = frozenset(
    """addpath axis axes bar box clc clear clearvars clf close colormap dbstop dbclear diary disp
    display drawnow dyntable dyn_latex_table echo fclose figure format fprintf global grid hold
    keyboard legend line mkdir more orient path pause pkg plot print printf randn rand rmpath rng
    saveas set set_dynare_seed sprintf subplot suptitle sgtitle text tic title toc warning who
    whos xlabel xlim ylabel ylim zlabel surf mesh scatter histogram hist skipline assert
    write_latex_definitions write_latex_parameter_table write_latex_prior_table
    collect_latex_files collect_LaTeX_Files""".split()  # noqa: SIM905
)
# These could set any variable.
SIDE_EFFECTS = re.compile(r"\b(eval|evalc|evalin|feval|assignin|run|load|set_param_value|dynare)\b")
# In an expression, `eval`, `feval` and `load` only give a value.
SIDE_EFFECTS_IN_EXPRESSIONS = re.compile(r"\b(evalc|evalin|assignin|run|set_param_value|dynare)\b")


def _filled(value: float) -> Callable[..., Any]:
    def make(*sizes: Any) -> Any:
        shape = np.ravel(sizes[0]) if len(sizes) == 1 else sizes or (1, 1)
        rows, columns = checked_shape(*shape, *shape) if len(shape) == 1 else checked_shape(*shape)
        return np.full((rows, columns), value)

    return make


def _reduction(method: Callable[..., Any], *, keepdims: bool = True) -> Callable[..., Any]:
    """Reduce as MATLAB does: along `dim`, by default the first axis that is longer than one."""

    def function(value: Any, dim: Any = None) -> Any:
        array = matrix(value)
        axis = int(len(array) == 1) if dim is None else int(dim) - 1
        return method(array, axis=axis, keepdims=True) if keepdims else method(array, axis=axis)

    return function


def _extreme(name: str, ufunc: np.ufunc) -> Callable[..., Any]:
    def function(a: Any, b: Any = None) -> Any:
        if np.iscomplexobj(a) or np.iscomplexobj(b):
            return _sorted(a if b is None else np.array([a, b])).flat[-1 if name == "max" else 0]
        return _reduction(ufunc.reduce)(a) if b is None else FUNCTIONS[name](a, b)

    return function


def _sorted(vector: Any, direction: str = "ascend") -> Any:
    """Complex numbers are in the order of their moduli, and then of their angles."""
    array = matrix(vector)
    if 1 not in array.shape or direction not in ("ascend", "descend"):
        raise ValueError("only vectors are sorted")
    key = (lambda z: (abs(z), np.angle(z))) if np.iscomplexobj(array) else (lambda x: x)
    items = sorted(array.flat, key=key, reverse=direction == "descend")
    return traced(np.array(items, dtype=array.dtype).reshape(array.shape))


def _imag(x: Any) -> Any:
    """Where MATLAB has a complex power or logarithm we have NaN, so NaN does not count as real."""
    return x.imag if np.iscomplexobj(x) else np.where(np.isnan(x), np.nan, 0.0)[()]


def _norm(vector: Any, p: Any = 2.0) -> Any:
    if 1 not in shape_of(vector):
        raise ValueError("only vectors have a norm here")
    size = np.abs(matrix(vector)).ravel()
    return np.maximum.reduce(size) if p in (np.inf, "inf") else np.sum(size**p) ** (1 / p)


def _sprintf(template: str, *items: Any) -> str:
    """Only text and whole numbers are formatted, which is all that building a name takes."""
    if not re.fullmatch(r"([^%\\]|%[sdiug])*", template):
        raise ValueError("this format could round a number")
    return re.sub(r"%.", "%s", template) % tuple(map(_num2str, items))


def _ismember(item: Any, among: Any) -> Any:
    if isinstance(among, list):
        return _logical([name in among for name in (item if isinstance(item, list) else [item])])
    return logical(1.0 * np.isin(floats(item), floats(among)))


def _struct(*pairs: Any) -> dict[str, Any]:
    if any(isinstance(value, list) for value in pairs):
        raise ValueError("arrays of structures are not kept")
    return dict(zip(map(str.strip, pairs[::2]), pairs[1::2], strict=True))


def _diag(value: Any) -> Any:
    array = matrix(value)
    if 1 not in array.shape:
        return array.diagonal()[:, None]
    return np.eye(checked_shape(array.size, array.size)[0]) * array.ravel()


def _logical(truths: Any) -> Any:
    return logical(np.array(truths, dtype=float).reshape(-1, 1))


def _strcmp(a: Any, b: Any) -> Any:
    one, many = (b, a) if isinstance(a, list) else (a, b)
    if not isinstance(one, str):
        raise TypeError("strcmp compares text")
    return _logical([item == one for item in many]) if isinstance(many, list) else float(a == b)


def _strmatch(name: str, names: list[str], exact: str = "") -> Any:
    compared = names if exact else [other[: len(name)] for other in names]
    return np.array([k + 1.0 for k, other in enumerate(compared) if other == name])[:, None]


def _find(x: Any) -> Any:
    x = matrix(x)
    truths = [bool(item) for item in x.ravel("F")]
    return (np.flatnonzero(truths) + 1.0).reshape((1, -1) if len(x) == 1 else (-1, 1))


def _num2str(value: Any) -> str:
    if isinstance(value, str):
        return value
    if float(value) % 1:
        raise ValueError("num2str would round this number")
    return str(int(value))


def _repmat(value: Any, rows: Any, columns: Any = None) -> Any:
    counts = int(rows), int(rows if columns is None else columns)
    checked_shape(*np.multiply(shape_of(value), counts))
    return np.tile(matrix(value), counts)


def _of_numbers(function: Callable[[Any], Any]) -> Callable[[Any], Any]:
    """Wrap a function that takes numbers only, and whose result has its argument's shape."""
    return lambda value: on_numbers(function, shape_of(value), value)


def _norminv(p: Any, mean: Any = 0.0, sd: Any = 1.0) -> Any:
    return mean + sd * special.ndtri(p)


LIBRARY: dict[str, Callable[..., Any]] = {
    **FUNCTIONS,
    "max": _extreme("max", np.maximum),
    "min": _extreme("min", np.minimum),
    "zeros": _filled(0.0),
    "ones": _filled(1.0),
    "nan": _filled(np.nan),
    "NaN": _filled(np.nan),
    "eye": lambda *sizes: np.eye(*_filled(0.0)(*sizes).shape),
    "linspace": lambda a, b, n=100: np.linspace(float(a), float(b), checked_shape(n)[0])[None],
    "repmat": _repmat,
    "reshape": lambda value, n, m: matrix(value).reshape(checked_shape(n, m), order="F"),
    "sum": _reduction(np.sum),
    "prod": _reduction(np.prod),
    "mean": _reduction(np.mean),
    "cumsum": _reduction(np.cumsum, keepdims=False),
    "cumprod": _reduction(np.cumprod, keepdims=False),
    "any": lambda value: 1.0 * (_reduction(np.sum)(1.0 * (matrix(value) != 0)) > 0),
    "all": lambda value: 1.0 * (_reduction(np.sum)(1.0 * (matrix(value) == 0)) == 0),
    "sort": _sorted,
    "norm": _norm,
    "roots": polynomial_roots,
    "polyval": lambda c, x: reduce(lambda total, term: total * x + term, matrix(c).flat, 0 * x),
    "real": lambda x: x if is_symbolic(x) else x.real,
    "imag": _imag,
    "isreal": lambda x: 1.0 * (np.sum(1.0 * (matrix(_imag(x)) != 0)) == 0),
    "isfinite": lambda x: logical(1.0 * np.isfinite(x)),
    "isinf": lambda x: logical(1.0 * (np.abs(x) == np.inf)),
    "fix": lambda x: np.sign(x) * np.floor(np.abs(x)),
    "double": lambda x: 1.0 * x,
    "diag": _diag,
    "transpose": lambda value: matrix(value).T,
    "inv": _of_numbers(np.linalg.inv),
    "det": lambda value: on_numbers(np.linalg.det, (1, 1), value),
    "chol": _of_numbers(lambda array: np.linalg.cholesky(array.T).T),
    "floor": lambda x: np.floor(x),
    "ceil": lambda x: np.ceil(x),
    "round": lambda x: np.sign(x) * np.floor(np.abs(x) + 0.5),
    "mod": lambda x, y: x - np.floor(x / y) * y,
    "rem": lambda x, y: x - LIBRARY["fix"](x / y) * y,
    "power": lambda x, y: np.power(x, y),
    "log2": lambda x: np.log2(x),
    "gammaln": lambda x: special.gammaln(x),
    "gamma": _of_numbers(special.gamma),
    "isnan": lambda x: logical(1.0 * np.isnan(x)),
    "norminv": _norminv,
    "lognpdf": lambda x, *moments: FUNCTIONS["normpdf"](np.log(x), *moments) / x,
    "logninv": lambda p, *moments: np.exp(_norminv(p, *moments)),
    "find": _find,
    "strcmp": _strcmp,
    "strmatch": _strmatch,
    "strcat": lambda *parts: "".join(part.rstrip() for part in parts),
    "deblank": lambda text: text.rstrip(),
    "strtrim": lambda text: text.strip(),
    "char": lambda value: value[0] if isinstance(value, list) and len(value) == 1 else value,
    "cellstr": lambda value: value if isinstance(value, list) else [value],
    "num2str": _num2str,
    "int2str": _num2str,
    "sprintf": _sprintf,
    "ismember": _ismember,
    "user_has_matlab_license": lambda _: 1.0,
    "matlab_ver_less_than": lambda _: 0.0,
}

# These look at a value's shape or fields alone, so its elements may be unknown.
SHAPES: dict[str, Callable[..., Any]] = {
    "size": lambda v, dim=None: (
        np.array([shape_of(v)]) if dim is None else shape_of(v)[int(dim) - 1]
    ),
    "length": lambda v: 0 if 0 in shape_of(v) else max(shape_of(v)),
    "numel": lambda v: int(np.prod(shape_of(v))),
    "isempty": lambda v: 0 in shape_of(v),
    "struct": _struct,
    "fieldnames": lambda s: [*dict.keys(s)],
    "isfield": lambda s, name: isinstance(s, dict) and name in s,
    "getfield": lambda s, name: known(dict.__getitem__(s, name)),
    "setfield": lambda s, name, value: {**s, name: value},
    "optimset": lambda *_: {},
    "optimoptions": lambda *_: {},
}
