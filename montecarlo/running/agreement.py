"""Whether stored results and new ones differ by more than rounding, whatever their units.

Each array has one row for each draw that is compared.
"""

from collections.abc import Iterable, Mapping

import numpy as np

from montecarlo.planning.probing import ROUNDING
from solvers.interface.arrays import Array

_BESIDE_OTHERS = 1e-7  # of the largest entry of an array whose entries have one unit
_AT_A_CROSSING = 1e-9  # of a result's usual size, where it passes through zero
_LARGEST_NOISE = 1e-7  # of the largest number in the draw; a square root halves the digits
_LARGEST_LOST_NOISE = 1e-12
_NOISE_MARGIN = 100.0


def differing(old: Array, new: Array, *, one_unit: bool) -> Array:
    """The entries that differ by more than a millionth of their size."""
    size = np.fmax(np.abs(old), np.abs(new))
    known = np.nan_to_num(size)
    allowed = ROUNDING * known + _AT_A_CROSSING * np.median(known, axis=0)
    if one_unit:
        allowed += _BESIDE_OTHERS * known.max(axis=tuple(range(1, known.ndim)), keepdims=True)
    return ~(np.abs(old - new) <= allowed) & ~np.isnan(size)


def is_noise(old: Array, new: Array, nudged: Iterable[Array], largest: Array) -> Array:
    """The entries that are zero but for rounding, which their size alone cannot show.

    Such an entry is tiny beside the `largest` number in its draw. It also either jumps about when
    the parameters are `nudged` in their last digits, or has become exactly zero.
    """
    jumps = np.max([np.nan_to_num(np.abs(each - new)).max(axis=0) for each in nudged], axis=0)
    size = np.maximum(np.abs(old), np.abs(new))
    largest = largest.reshape(-1, *[1] * (old.ndim - 1))
    erratic = (np.abs(old - new) <= _NOISE_MARGIN * jumps) & (size <= _LARGEST_NOISE * largest)
    return erratic | ((new == 0) & (size <= _LARGEST_LOST_NOISE * largest))


def largest_numbers(arrays: Mapping[str, Array]) -> Array:
    """For each draw, the largest size of any entry."""
    rows = [np.nan_to_num(np.abs(array)).reshape(len(array), -1) for array in arrays.values()]
    return np.max([each.max(axis=1) for each in rows], axis=0)
