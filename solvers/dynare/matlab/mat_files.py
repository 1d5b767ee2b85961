"""The files that `load` reads: MATLAB's binary formats, Octave's text format, and plain numbers."""

import io
import math
import posixpath
import re
import warnings
from collections import deque
from collections.abc import Iterator
from functools import lru_cache
from itertools import islice
from typing import Any

import numpy as np

from solvers.dynare.matlab.values import UnknownValue, checked_shape, colon, known
from solvers.dynare.source import Files, Place

_MAX_BYTES = 50_000_000
_OCTAVE_TEXT = re.compile(rb"(?m)^[#%] name: .*\r?\n[#%] type: ")
_OCTAVE_KEY = re.compile(r"[#%] (\w+): ?(.*)")
_NOT_REAL = "the file holds it as something other than a real matrix"


@lru_cache(maxsize=16)
def load(files: Files, name: str, place: Place) -> tuple[dict[str, Any], bool]:
    """Return the file's variables by name, and whether it holds plain numbers alone."""
    stem, suffix = posixpath.splitext(name)
    paths = [name] if suffix else [f"{name}.mat", name]
    contents = ((path, files.read(path)) for path in paths)
    path, content = next((pair for pair in contents if pair[1] is not None), (name, None))
    if content is None:
        raise place.error(f"there is no file {name!r} to load; put it beside the model")
    if len(content) > _MAX_BYTES:
        raise place.error(f"{path} is over the limit of {_MAX_BYTES / 1e6:g} MB")
    is_octaves = bool(_OCTAVE_TEXT.search(content[:1000]))
    is_text = not (is_octaves or path.lower().endswith(".mat") or content.startswith(b"MATLAB"))
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            if is_text:
                return {re.sub(r"\W", "_", posixpath.basename(stem)): _text_matrix(content)}, True
            return (_octave_variables if is_octaves else _mat_variables)(content, place), False
    except Exception:  # a damaged file can raise anything inside these libraries
        how = "as plain numbers" if is_text else "again with `save -v7`, in MATLAB or Octave"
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
    return UnknownValue(place, _NOT_REAL)


def _octave_variables(content: bytes, place: Place) -> dict[str, Any]:
    return dict(_octave_entries(deque(content.decode("utf-8", "replace").splitlines()), place))


def _octave_entries(lines: deque[str], place: Place) -> Iterator[tuple[str, Any]]:
    while entry := _octave_entry(lines, place):
        yield entry


def _octave_entry(lines: deque[str], place: Place) -> tuple[str, Any] | None:
    """Take the next variable's name and value from the lines; None if none is left."""
    while lines and lines[0][1:8] != " name: ":
        lines.popleft()
    header: dict[str, str] = {}
    while lines and (key := _OCTAVE_KEY.fullmatch(lines[0])) and key[1] not in header:
        header[key[1]] = key[2].strip()
        lines.popleft()
        if key[1] == "ndims":
            header["shape"] = lines.popleft()
    if not header:
        return None
    kind = header["type"].removeprefix("global ")
    sizes = header.get("shape") or f"{header.get('rows', 1)} {header.get('columns', 1)}"
    shape = checked_shape(*sizes.split())
    value: Any = UnknownValue(place, _NOT_REAL)
    if kind.endswith("struct"):
        fields = dict(islice(_octave_entries(lines, place), int(header["length"])))
        value = fields if kind == "scalar struct" else value
    elif kind == "cell":
        items = [item for _, item in islice(_octave_entries(lines, place), math.prod(shape))]
        value = items if 1 in shape else value
    elif kind.endswith("string") and header.get("elements") == "1":
        value = lines.popleft()
    elif "complex" not in kind and "sparse" not in kind and len(shape) == 2:
        value = _octave_numbers(lines, kind, shape, "F" if "shape" in header else "C", value)
    return header["name"], value


def _octave_numbers(
    lines: deque[str], kind: str, shape: tuple[int, ...], order: Any, otherwise: UnknownValue
) -> Any:
    if not kind.endswith(("scalar", "bool", "matrix", "range")) or "permutation" in kind:
        return otherwise
    words: list[str] = []
    while lines and lines[0][1:8] != " name: ":
        words += re.split("[#%]", lines.popleft())[0].split()
    numbers = np.array([np.nan if word == "NA" else float(word) for word in words])
    if kind.endswith("range"):
        first, last, step = numbers[:3]
        return colon(first, step, last)
    if "diagonal" in kind:
        diagonal = np.zeros(shape)
        np.fill_diagonal(diagonal, numbers)
        return diagonal
    return known(numbers.reshape(shape, order=order))
