"""Tools for solving a batch of draws at once, with the draws along the leading axis.

A draw's result must be the same, to the bit, whichever draws are solved with it. So an iteration
drops each draw when it converges, and no product folds several draws into one matrix. Arrays are
indexed with `take`: other indexing lays out its result in memory according to the number of
draws, which would change the order of later sums.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import fields, is_dataclass, replace
from itertools import accumulate, pairwise
from typing import Any, TypeVar

import numpy as np

from solvers.interface.arrays import Array
from solvers.interface.errors import SolveFailure

T = TypeVar("T")
Index = Array | slice
Mask = Any  # an array by draw; NumPy types `any(axis=...)` as perhaps a scalar


class SplitBatch(Exception):
    """The draws in `mask` need another method than the rest, and must be solved apart."""

    def __init__(self, mask: Array) -> None:
        self.mask = mask


class DrawStatus:
    """Which draws are `ok`, and each other's first failure. Its numbers are then ignored."""

    def __init__(self, count: int) -> None:
        self.failures: dict[int, SolveFailure] = {}
        self.ok = np.ones(count, dtype=bool)

    def record(self, draw: int, failure: SolveFailure) -> None:
        """Fail one draw."""
        self.failures.setdefault(draw, failure)
        self.ok[draw] = False

    def fail(self, mask: Mask, cause: str, detail: str | Callable[[int], str]) -> None:
        """Fail the draws in `mask`, and raise a failure if no draw is left."""
        if mask.any():
            for draw in np.flatnonzero(mask & self.ok).tolist():
                message = detail if isinstance(detail, str) else detail(draw)
                self.record(draw, SolveFailure(cause, message))
            self.raise_if_all_failed()

    def fail_among(
        self, draws: Array, mask: Mask, cause: str, detail: Callable[[int], str]
    ) -> None:
        """Like `fail`, where `mask` and the argument of `detail` count along `draws`."""
        for k in np.flatnonzero(mask & self.ok[draws]).tolist():
            self.record(int(draws[k]), SolveFailure(cause, detail(k)))
        self.raise_if_all_failed()

    def raise_if_all_failed(self) -> None:
        """Raise the first draw's failure if all have failed, as a batch of one then has."""
        if len(self.failures) == len(self.ok):
            raise self.failures[0]

    def map_draws(self, compute: Callable[[int], Mapping[str, Any]]) -> dict[str, Array]:
        """Call `compute` on each ok draw and stack its arrays; a draw that fails gets NaN."""
        stacked: dict[str, Array] = {}
        for draw in np.flatnonzero(self.ok).tolist():
            try:
                arrays = compute(draw)
            except SolveFailure as failure:
                self.record(draw, failure)
                continue
            for name, array in arrays.items():
                if name not in stacked:
                    stacked[name] = np.full((len(self.ok), *np.shape(array)), np.nan)
                stacked[name][draw] = array
        self.raise_if_all_failed()
        return stacked

    def common_value(self, values: Mask) -> Any:
        """The value in `values` [draw, ...] that the ok draws share, or else `SplitBatch`."""
        first = values[self.ok.argmax()]
        if len(values) > 1:
            differs = (values != first).reshape(len(values), -1).any(axis=1) & self.ok
            if differs.any():
                raise SplitBatch(differs)
        return first


class ActiveDraws:
    """The loop of an iterative method, which drops each draw as soon as it has finished.

    Iterating yields the indices of the draws still active, until none is left or `max_iterations`
    have passed. A draw thus takes the same steps whichever others are solved with it.
    """

    def __init__(self, count: int, max_iterations: int) -> None:
        self.draws = np.arange(count)
        self._max_iterations = max_iterations

    def __bool__(self) -> bool:
        return len(self.draws) > 0

    def __iter__(self) -> Iterator[Array]:
        for _ in range(self._max_iterations):
            if not self:
                return
            yield self.draws

    def keep(self, mask: Mask, *arrays: Array) -> tuple[Array, ...]:
        """Go on with the active draws in `mask` alone, and return their rows of `arrays`."""
        if mask.all():
            return arrays
        self.draws = self.draws[mask]
        return tuple(array[mask] for array in arrays)


def as_index(indices: Array) -> Index:
    """Turn consecutive indices into a slice, which indexes without copying."""
    if len(indices) and (np.diff(indices) == 1).all():
        return slice(int(indices[0]), int(indices[-1]) + 1)
    return indices


def consecutive_slices(sizes: Mapping[T, int]) -> dict[T, slice]:
    """Where blocks of these sizes lie when they are laid end to end."""
    ends = pairwise(accumulate(sizes.values(), initial=0))
    return {key: slice(*pair) for key, pair in zip(sizes, ends, strict=True)}


def pick(array: Array, index: Index, axis: int = -1) -> Array:
    """Index an array along one of its last two axes, keeping its layout in memory."""
    if not isinstance(index, slice):
        return array.take(index, axis)
    return array[..., index] if axis == -1 else array[..., index, :]


def submatrix(matrices: Array, index: Index) -> Array:
    """The same rows and columns of each of some square matrices."""
    return pick(pick(matrices, index, -2), index)


def stack(arrays: list[Array]) -> Array:
    """Stack the draws' arrays along a new leading axis, without copying a single one."""
    if len(arrays) == 1:
        return np.ascontiguousarray(arrays[0])[None]
    return np.array(arrays, order="C")


def finite(array: Array) -> Mask:
    """Which draws of an array [draw, ...] have only finite entries."""
    return np.isfinite(array).reshape(len(array), -1).all(axis=1)


def select_draws(batch: T, draws: Any) -> T:
    """Index the draw axis of every real array within a dataclass, a mapping or a tuple."""
    return map_arrays(lambda array: array[draws], batch)


def map_arrays(function: Callable[..., Any], first: T, *others: T) -> T:
    """Apply `function` to the corresponding real or symbolic arrays of some like structures."""
    if isinstance(first, np.ndarray):
        return function(first, *others) if first.dtype.kind in "fO" else first
    every: tuple[Any, ...] = (first, *others)
    result: Any = first
    if isinstance(first, Mapping):
        result = {key: map_arrays(function, *(part[key] for part in every)) for key in first}
    elif type(first) is tuple:
        result = tuple(map_arrays(function, *parts) for parts in zip(*every, strict=True))
    elif is_dataclass(first) and not isinstance(first, type):
        parts = {f.name: [getattr(part, f.name) for part in every] for f in fields(first)}
        result = replace(first, **{name: map_arrays(function, *v) for name, v in parts.items()})
    return result
