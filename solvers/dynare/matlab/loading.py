"""Reading the files that MATLAB's `load` reads: .mat files and matrices in text."""

import io
import posixpath
import re
import warnings
from functools import lru_cache
from typing import Any

import numpy as np

from solvers.dynare.matlab.values import UnknownValue
from solvers.dynare.source import Files, Place

_MAX_BYTES = 50_000_000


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
