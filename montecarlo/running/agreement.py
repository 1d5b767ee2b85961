"""Whether stored results and new ones differ by more than rounding, whatever their units.

Each array has one row for each draw that is compared.
"""

import re
from collections.abc import Iterable

import numpy as np

from montecarlo.planning.probing import ROUNDING
from montecarlo.store.results import Results
from solvers.interface.arrays import Array

_BESIDE_OTHERS = 1e-7  # of the largest number in the same unit; paths are no more accurate
_AT_A_CROSSING = 1e-9  # of a result's usual size, where it passes through zero
_LARGEST_NOISE = 1e-7  # of the largest number in the draw; a square root halves the digits
_LARGEST_LOST_NOISE = 1e-12
_NOISE_MARGIN = 100.0
_PURE_UNITS = ("log deviation", "fraction")
_CORRELATION = re.compile("(sample_|replicated_)?(mean_)?(corr|autocorr|cyclicality)_")


def differing(old: Array, new: Array, floor: Array | None) -> Array:
    """The entries that differ by more than a millionth of their size, and their draw's `floor`."""
    size = np.fmax(np.abs(old), np.abs(new))
    known = np.nan_to_num(size)
    allowed = ROUNDING * known + _AT_A_CROSSING * np.median(known, axis=0)
    if floor is not None:
        allowed += _along(floor, old)
    return ~(np.abs(old - new) <= allowed) & ~np.isnan(size)


def floors(results: Results, observables: Iterable[str]) -> dict[str, Array]:
    """For each array of a dynamic model, the differences in each draw that are too small to count.

    Its entries have one unit, which it shares with the other arrays of its observable. A pure
    number, such as a log deviation, has no unit, so 1 is its measure.
    """
    longest_first, fields = sorted(observables, key=len, reverse=True), results.layout.fields
    own = {name: largest_numbers([array]) for name, array in results.arrays.items()}
    kinds = {
        name: (next((v for v in longest_first if name.endswith(f"_{v}")), name), field.units)
        for name, field in fields.items()
    }
    measures: dict[tuple[str, str | None], Array] = {}
    for name, kind in kinds.items():
        pure = kind[1] in _PURE_UNITS or _CORRELATION.match(name) is not None
        measures[kind] = np.maximum(measures.get(kind, float(pure)), own[name])
    return {name: _BESIDE_OTHERS * measures[kind] for name, kind in kinds.items()}


def is_noise(old: Array, new: Array, nudged: Iterable[Array], largest: Array) -> Array:
    """The entries that are zero but for rounding, which their size alone cannot show.

    Such an entry is tiny beside the `largest` number in its draw. It also either jumps about when
    the parameters are `nudged` in their last digits, or is exactly zero on one side.
    """
    jumps = np.max([np.nan_to_num(np.abs(each - new)).max(axis=0) for each in nudged], axis=0)
    size = np.maximum(np.abs(old), np.abs(new))
    largest = _along(largest, old)
    erratic = (np.abs(old - new) <= _NOISE_MARGIN * jumps) & (size <= _LARGEST_NOISE * largest)
    return erratic | (((new == 0) | (old == 0)) & (size <= _LARGEST_LOST_NOISE * largest))


def largest_numbers(arrays: Iterable[Array]) -> Array:
    """For each draw, the largest size of any entry."""
    rows = [np.nan_to_num(np.abs(array)).reshape(len(array), -1) for array in arrays]
    return np.max([each.max(axis=1) for each in rows], axis=0)


def _along(each_draw: Array, array: Array) -> Array:
    return each_draw.reshape(-1, *[1] * (array.ndim - 1))
