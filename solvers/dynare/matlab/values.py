"""MATLAB's values: numbers, 2-D arrays, text, cells as lists, and structures as dicts."""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from solvers.dynare.functions import OPERATORS
from solvers.dynare.source import MAX_ELEMENTS, Place
from solvers.expressions.implicit import computed
from solvers.expressions.symbolic import Symbolic, Untraceable, is_symbolic, traced
from solvers.interface.arrays import Array

ALL = slice(None)  # a colon as an index


@dataclass(frozen=True)
class UnknownValue:
    """A value that cannot be evaluated. It is an error only if the model depends on it."""

    place: Place
    reason: str

    def on_use(self) -> None:
        """Called when an expression needs the value."""


class UnknownValueError(Exception):
    """An expression needs an `UnknownValue`."""

    def __init__(self, unknown: UnknownValue) -> None:
        self.unknown = unknown
        unknown.on_use()


@dataclass(frozen=True, eq=False)
class FunctionHandle:
    """A function as a value. `call` maps a list of arguments to a list of results."""

    call: Callable[[list[Any]], list[Any]]


NOT_NUMBERS = (str, list, dict, FunctionHandle)


def known(value: Any) -> Any:
    """The value ready for arithmetic, with a 1 x 1 array as a scalar; raises if it is unknown."""
    if isinstance(value, UnknownValue):
        raise UnknownValueError(value)
    if isinstance(value, complex):  # as in MATLAB, a number without an imaginary part is real
        return np.complex128(value) if value.imag else np.float64(value.real)
    if not isinstance(value, np.ndarray):
        return np.float64(value) if isinstance(value, int | float | np.bool_) else value
    if value.size == 1:
        return known(value.item())
    if value.dtype == object:
        elements = [known(x) for x in value.flat]
        if any(isinstance(x, Symbolic) for x in elements):
            return traced(value)
        value = np.reshape(elements, value.shape)
    if np.iscomplexobj(value) and value.imag.any():
        return np.asarray(value)
    return np.asarray(value.real, dtype=float)


def matrix(value: Any) -> Array:
    """A number or an array as a 2-D array."""
    if isinstance(value, NOT_NUMBERS):
        raise TypeError("a number is needed")
    if isinstance(value, np.ndarray):
        return value if value.ndim == 2 else value.reshape(1, -1)
    if isinstance(value, complex):
        return np.array([[value]])
    box = np.empty((1, 1), dtype=object if isinstance(value, Symbolic | UnknownValue) else float)
    box[0, 0] = value
    return traced(box) if isinstance(value, Symbolic) else box


def floats(value: Any) -> Array:
    """A 2-D array of plain real numbers."""
    array = matrix(known(value))
    if is_symbolic(array):
        raise Untraceable("a MATLAB function needs plain numbers")
    if np.iscomplexobj(array):
        raise TypeError("a real number is needed")
    return np.asarray(array, dtype=float)


def shape_of(value: Any) -> tuple[int, ...]:
    """The shape that MATLAB's `size` gives."""
    if isinstance(value, str | list):
        return (1, len(value)) if isinstance(value, str) else (len(value), 1)
    return (1, 1) if isinstance(value, dict | FunctionHandle) else matrix(value).shape


def checked_shape(*shape: Any) -> tuple[int, ...]:
    """The shape of a new array as integers; raises if it is over the size limit."""
    sizes = tuple(max(0, int(size)) for size in shape)
    if math.prod(sizes) > MAX_ELEMENTS or max(sizes) > MAX_ELEMENTS:
        raise ValueError(f"an array is over the limit of {MAX_ELEMENTS:,} elements")
    return sizes


def is_true(value: Any) -> bool:
    """MATLAB's truth value: not empty, and no element is zero."""
    items = matrix(known(value)).ravel()
    return len(items) > 0 and all(bool(item != 0) for item in items)


def apply_operator(sign: str, a: Any, b: Any) -> Any:
    """Apply a binary operator, with MATLAB's meaning for matrices."""
    a, b = known(a), known(b)
    if isinstance(a, str) and isinstance(b, str) and sign in ("==", "~=", "!="):
        a, b = (np.array([[*map(ord, text)]], dtype=float) for text in (a, b))
    if isinstance(a, NOT_NUMBERS) or isinstance(b, NOT_NUMBERS):
        raise TypeError("a number is needed")
    if sign[0] in "<>":
        a, b = (x.real if np.iscomplexobj(x) else x for x in (a, b))
    if isinstance(b, np.ndarray) or (isinstance(a, np.ndarray) and sign in "^\\"):
        if sign in ("/", "\\", "^") and not (sign == "\\" and np.ndim(a) == 0):
            return _matrix_operator(sign, matrix(a), matrix(b))
        if sign == "*" and np.ndim(a):
            checked_shape(len(a), b.shape[1])
            return a @ b
        checked_shape(*np.broadcast_shapes(np.shape(a), np.shape(b)))
    if sign[0] in "&|":
        return logical(1.0 * (np.logical_and if sign[0] == "&" else np.logical_or)(a, b))
    if sign[0] in "<>=~!":
        return logical(OPERATORS[sign.replace("~", "!")](a, b))
    return np.divide(b, a) if sign == "\\" else OPERATORS[sign.lstrip(".")](a, b)


def on_numbers(function: Callable[..., Any], shape: tuple[int, ...], *values: Any) -> Array:
    """Apply a function that needs plain numbers. For symbols, it runs in every draw."""
    arrays = [matrix(value) for value in values]
    if not is_symbolic(*arrays):
        return function(*map(floats, arrays))
    ends = np.cumsum([array.size for array in arrays])[:-1]

    def in_each_draw(draws: Array) -> Array:
        results = np.full((len(draws), math.prod(shape)), np.nan)
        for result, numbers in zip(results, draws, strict=True):
            parts = zip(np.split(numbers, ends), arrays, strict=True)
            with suppress(ValueError):
                result[:] = np.ravel(function(*(part.reshape(like.shape) for part, like in parts)))
        return results

    flat = np.concatenate([np.asarray(array, dtype=object).ravel() for array in arrays])
    results = computed(in_each_draw, flat, math.prod(shape))
    if not np.isfinite(results[0]):
        raise Untraceable("a MATLAB function fails at these values")
    return results.reshape(shape)


def _matrix_operator(sign: str, a: Array, b: Array) -> Array:
    if sign == "^":
        power = floats(b).item()
        if power != int(power) or abs(power) > 1e6:
            raise ValueError("a matrix has only whole powers")
        return on_numbers(lambda x: np.linalg.matrix_power(x, int(power)), a.shape, a)
    if sign == "/":
        return _matrix_operator("\\", b.T, a.T).T
    return on_numbers(_left_division, (a.shape[1], b.shape[1]), a, b)


def _left_division(a: Array, b: Array) -> Array:
    """Solve a x = b, by least squares if there are more equations than unknowns."""
    if len(a) == a.shape[1]:
        return np.linalg.solve(a, b)
    x, _, rank, _ = np.linalg.lstsq(np.asarray_chkfinite(a), b)
    if rank < a.shape[1]:
        raise ValueError("the solution is not unique")
    return x


def colon(first: Any, *rest: Any) -> Array:
    """The row vector first:last or first:step:last."""
    step, last = rest if len(rest) > 1 else (1.0, *rest)
    (count,) = checked_shape(math.floor((last - first) / step + 1e-10) + 1)
    return (first + step * np.arange(count, dtype=float))[None]


def concatenate(rows: Sequence[Sequence[Any]]) -> Any:
    """Concatenate the items in square brackets: matrices, text or cells."""
    items = [item for row in rows for item in row]
    checked_shape(sum(math.prod(shape_of(item)) for item in items))
    if any(isinstance(item, list) for item in items):
        return [part for item in items for part in (item if isinstance(item, list) else [item])]
    if items and len(rows) == 1 and all(isinstance(item, str) for item in items):
        return "".join(items)
    blocks = [[np.asarray(m) for m in map(matrix, row) if m.size] for row in rows]
    return np.vstack([np.hstack(row) for row in blocks if row]) if any(blocks) else np.zeros((0, 0))


class LogicalArray(np.ndarray):
    """An array of ones and zeros that, as an index, selects where it is one."""


def logical(truths: Any) -> Any:
    """Mark an array of ones and zeros as the result of a test."""
    return truths.view(LogicalArray) if isinstance(truths, np.ndarray) else truths


def _positions(index: Any, size: int) -> Array:
    if index is ALL:
        return np.arange(size)
    if isinstance(index, LogicalArray):
        return np.flatnonzero([bool(truth) for truth in np.asarray(index).ravel("F")])
    numbers = floats(index).ravel("F")
    if not ((numbers >= 1) & (numbers % 1 == 0) & (numbers <= MAX_ELEMENTS)).all():
        raise IndexError("an index must be a whole number from 1 on")
    return numbers.astype(int) - 1


def indexed(target: Any, indices: Sequence[Any]) -> Any:
    """Evaluate target(indices). Elements that are not selected may be unknown."""
    if isinstance(target, list) and len(indices) == 2 and indices[1] is ALL:
        (row,) = _positions(indices[0], len(target))
        return target[row]  # older files keep names as the rows of a matrix of letters
    if isinstance(target, str | list):
        (index,) = indices[:1] if isinstance(target, list) and indices[1:] == [1] else indices
        items = [target[k] for k in _positions(index, len(target))]
        return "".join(items) if isinstance(target, str) else items
    array = matrix(target)
    if len(indices) != 1:
        rows, columns = (_positions(*pair) for pair in zip(indices, array.shape, strict=True))
        checked_shape(len(rows), len(columns))
        return array[np.ix_(rows, columns)]
    (index,) = indices
    selected = array.ravel("F")[_positions(index, array.size)]
    if index is not ALL and 1 not in array.shape and not isinstance(index, LogicalArray):
        return selected.reshape(shape_of(known(index)), order="F")
    return selected[None] if len(array) == 1 and index is not ALL else selected[:, None]


def with_elements(target: Any, indices: Sequence[Any], value: Any) -> Array:
    """A copy of `target` after target(indices) = value, grown if necessary."""
    array, new = np.asarray(matrix(target)), np.asarray(matrix(value))
    if len(indices) == 1:
        flat = _positions(indices[0], array.size)
        if flat.max(initial=0) < array.size:
            rows, columns = np.unravel_index(flat, array.shape, order="F")
        elif len(array) > 1 and array.shape[1] > 1:
            raise IndexError("an index is past the end of a matrix")
        else:
            rows, columns = (flat, 0 * flat) if len(array) > 1 else (0 * flat, flat)
        new = new.ravel("F")
    else:
        positions = [_positions(*pair) for pair in zip(indices, array.shape, strict=True)]
        rows, columns = np.ix_(*positions)
        new = new if new.size == 1 else new.reshape(checked_shape(*map(len, positions)))
    needed = [k.max(initial=-1) + 1 for k in (rows, columns)]
    shape = checked_shape(*np.maximum(array.shape, needed))
    grown = np.zeros(shape, dtype=np.result_type(array, new))
    grown[: len(array), : array.shape[1]] = array
    grown[rows, columns] = new
    return grown
