"""MATLAB's built-in functions: those that are evaluated, and those that are safe to ignore."""

import io
import posixpath
import re
import warnings
from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np
from scipy import special

from solvers.dynare.functions import FUNCTIONS
from solvers.dynare.matlab.values import LogicalArray, UnknownValue, checked_shape, matrix, shape_of
from solvers.dynare.source import Files, Place

CONSTANTS = {
    "pi": np.pi,
    "eps": np.finfo(float).eps,
    "true": 1.0,
    "false": 0.0,
    "inf": np.inf,
    "Inf": np.inf,
    "nan": np.nan,
    "NaN": np.nan,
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
_MAX_BYTES = 50_000_000


def _filled(value: float) -> Callable[..., Any]:
    def make(*sizes: Any) -> Any:
        shape = np.ravel(sizes[0]) if len(sizes) == 1 else sizes or (1, 1)
        rows, columns = checked_shape(*shape, *shape) if len(shape) == 1 else checked_shape(*shape)
        return np.full((rows, columns), value)

    return make


def _reduction(reduce: Callable[..., Any], *, keepdims: bool = True) -> Callable[..., Any]:
    """Reduce as MATLAB does: along `dim`, by default the first axis that is longer than one."""

    def function(value: Any, dim: Any = None) -> Any:
        array = matrix(value)
        axis = int(len(array) == 1) if dim is None else int(dim) - 1
        return reduce(array, axis=axis, keepdims=True) if keepdims else reduce(array, axis=axis)

    return function


def _extreme(name: str, ufunc: np.ufunc) -> Callable[..., Any]:
    return lambda a, b=None: _reduction(ufunc.reduce)(a) if b is None else FUNCTIONS[name](a, b)


def _diag(value: Any) -> Any:
    array = matrix(value)
    if 1 not in array.shape:
        return array.diagonal()[:, None]
    return np.eye(checked_shape(array.size, array.size)[0]) * array.ravel()


def _logical(truths: Any) -> Any:
    return np.array(truths, dtype=float, ndmin=2).reshape(-1, 1).view(LogicalArray)


def _strcmp(a: Any, b: Any) -> Any:
    one, many = (b, a) if isinstance(a, list) else (a, b)
    if not isinstance(one, str):
        raise TypeError("strcmp compares text")
    return _logical([item == one for item in many]) if isinstance(many, list) else float(a == b)


def _strmatch(name: str, names: list[str], exact: str = "") -> Any:
    compared = names if exact else [other[: len(name)] for other in names]
    return np.array([k + 1.0 for k, other in enumerate(compared) if other == name])[:, None]


def _find(x: Any) -> Any:
    return (np.flatnonzero(x.T) + 1.0).reshape((1, -1) if len(x) == 1 else (-1, 1))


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


def _numeric_only(function: Callable[[Any], Any]) -> Callable[[Any], Any]:
    """Wrap a function that takes numbers only, and so cannot be traced."""
    return lambda value: function(matrix(value).astype(float))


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
    "any": lambda value: 1.0 * _reduction(np.any)(matrix(value).astype(float) != 0),
    "all": lambda value: 1.0 * _reduction(np.all)(matrix(value).astype(float) != 0),
    "diag": _diag,
    "transpose": lambda value: matrix(value).T,
    "inv": _numeric_only(np.linalg.inv),
    "det": _numeric_only(np.linalg.det),
    "chol": _numeric_only(lambda array: np.linalg.cholesky(array.T).T),
    "floor": lambda x: np.floor(x),
    "ceil": lambda x: np.ceil(x),
    "round": lambda x: np.sign(x) * np.floor(np.abs(x) + 0.5),
    "mod": lambda x, y: x - np.floor(x / y) * y,
    "power": lambda x, y: np.power(x, y),
    "log2": lambda x: np.log2(x),
    "gammaln": lambda x: special.gammaln(x),
    "gamma": _numeric_only(special.gamma),
    "isnan": lambda x: 1.0 * np.isnan(x),
    "norminv": _norminv,
    "lognpdf": lambda x, *moments: FUNCTIONS["normpdf"](np.log(x), *moments) / x,
    "logninv": lambda p, *moments: np.exp(_norminv(p, *moments)),
    "find": _numeric_only(_find),
    "strcmp": _strcmp,
    "strmatch": _strmatch,
    "strcat": lambda *parts: "".join(part.rstrip() for part in parts),
    "deblank": lambda text: text.rstrip(),
    "strtrim": lambda text: text.strip(),
    "char": lambda value: value[0] if isinstance(value, list) and len(value) == 1 else value,
    "cellstr": lambda value: value if isinstance(value, list) else [value],
    "num2str": _num2str,
    "int2str": _num2str,
}

# These look at a value's shape alone, so its elements may be unknown.
SHAPES: dict[str, Callable[..., Any]] = {
    "size": lambda v, dim=None: (
        np.array([shape_of(v)]) if dim is None else shape_of(v)[int(dim) - 1]
    ),
    "length": lambda v: 0 if 0 in shape_of(v) else max(shape_of(v)),
    "numel": lambda v: int(np.prod(shape_of(v))),
    "isempty": lambda v: 0 in shape_of(v),
}


@lru_cache(maxsize=16)
def load(files: Files, name: str, place: Place) -> tuple[dict[str, Any], bool]:
    """Return the file's variables by name, and whether it is a text file."""
    stem, suffix = posixpath.splitext(name)
    paths = [name] if suffix else [f"{name}.mat", name]
    contents = ((path, files.read(path)) for path in paths)
    path, content = next((pair for pair in contents if pair[1] is not None), (name, None))
    if content is None:
        raise place.error(f"there is no file {name!r} to load; put it beside the model")
    if len(content) > _MAX_BYTES:
        raise place.error(f"{path} is over the limit of {_MAX_BYTES / 1e6:g} MB")
    is_text = not (path.lower().endswith(".mat") or content.startswith(b"MATLAB"))
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            if is_text:
                return {re.sub(r"\W", "_", posixpath.basename(stem)): _text_matrix(content)}, True
            return _mat_variables(content, place), False
    except Exception:  # a damaged file can raise anything inside these libraries
        how = "as plain numbers" if is_text else "again with MATLAB's `save -v7`"
        raise place.error(f"{path} cannot be read; save it {how}") from None


def _text_matrix(content: bytes) -> Any:
    lines = re.sub(r"[,;]", " ", content.decode("latin-1")).splitlines()
    return np.loadtxt(lines, comments=("%", "#"), ndmin=2)


def _mat_variables(content: bytes, place: Place) -> dict[str, Any]:
    from scipy.io import loadmat  # slow to import, and seldom needed

    variables = loadmat(io.BytesIO(content), mat_dtype=True)
    return {k: _converted(v, place) for k, v in variables.items() if not k.startswith("__")}


def _converted(value: Any, place: Place) -> Any:
    if isinstance(value, np.ndarray):
        if value.dtype.names and value.size == 1:
            return {name: _converted(value[name].item(), place) for name in value.dtype.names}
        if value.dtype.kind == "U":
            return str(value.item()) if value.size == 1 else [str(row).rstrip() for row in value]
        if value.dtype == object and 1 in value.shape:
            return [_converted(item, place) for item in value.flat]
        if value.dtype.kind in "fiub" and value.ndim == 2:
            return value.astype(float)
    return UnknownValue(place, "the file holds it as something other than a real matrix")
