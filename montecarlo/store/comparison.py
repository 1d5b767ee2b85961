"""Deciding whether two sets of results are the same but for rounding, whatever their units."""

import re
from collections.abc import Iterable, Mapping

import numpy as np

from montecarlo.store.results import Outcome, Results
from solvers.interface.arrays import Array

_RTOL = 1e-6
_RTOL_OF_ROUTES = 1e-5  # their iterations may stop at different steps
_ATOL_OF_UNIT = 1e-7  # times the largest number in the same unit; paths are no more accurate
_ATOL_OF_MEDIAN = 1e-9  # times a result's median size, for where it passes through zero
_MAX_NOISE = 1e-7  # times the largest number in the draw; a square root halves the digits
_MAX_NOISE_BESIDE_ZERO = 1e-12
_NOISE_MARGIN = 100.0
_DIMENSIONLESS = ("log deviation", "fraction")
_CORRELATION = re.compile("(sample_|replicated_)?(mean_)?(corr|autocorr|cyclicality|cross|share)_")


@np.errstate(invalid="ignore")
def distance(old: Array, new: Array) -> Array:
    """Return |old - new|, taken as zero if both are NaN and as infinite if only one is."""
    is_same = (old == new) | (np.isnan(old) & np.isnan(new))
    gap = np.abs(old - new)
    return np.where(is_same, 0.0, np.where(np.isnan(gap), np.inf, gap))


def differs(old: Array, new: Array, *, rtol: float = _RTOL, atol: Array | float = 0.0) -> Array:
    """Mark where |old - new| > atol + rtol max(|old|, |new|). Only reals get a tolerance."""
    if old.dtype != float or new.dtype != float:
        return old != new
    return distance(old, new) > atol + rtol * _size(old, new)


def unrepeatable(
    first: Outcome | None, second: Outcome | None, atol: Mapping[str, Array] | None = None
) -> set[str]:
    """Name the results that differ between two solutions of one draw; none if either is None."""
    if first is None or second is None:
        return set()
    if first.status != second.status:
        return {"status"}
    names = first.arrays.keys() ^ second.arrays.keys()
    for name in first.arrays.keys() & second.arrays.keys():
        old, new = np.asarray(first.arrays[name]), np.asarray(second.arrays[name])
        if old.shape != new.shape or differs(old, new, atol=atol[name] if atol else 0.0).any():
            names.add(name)
    return names


def absolute_tolerance(old: Array, new: Array, floor: Array | None) -> Array:
    """Return `atol` for each entry of two arrays that have a row, and a `floor`, for each draw."""
    atol = _ATOL_OF_MEDIAN * np.median(_size(old, new), axis=0)
    return np.broadcast_to(atol if floor is None else atol + _as_rows(floor, old), old.shape)


def rounding_floors(results: Results, observables: Iterable[str]) -> dict[str, Array]:
    """Return, for each array of a dynamic model and each draw, the least difference that counts.

    The floor is in proportion to the largest number among the arrays that have the same observable
    and units. For dimensionless numbers, such as log deviations, that scale is at least 1.
    """
    longest_first = sorted(observables, key=len, reverse=True)
    kinds = {}
    scales: dict[tuple[str, str | None], Array] = {}
    for name, field in results.layout.fields.items():
        observable = next((v for v in longest_first if name.endswith(f"_{v}")), name)
        kind = kinds[name] = (observable, field.units)
        least = 1.0 if field.units in _DIMENSIONLESS or is_correlation(name) else 0.0
        scales[kind] = np.maximum(scales.get(kind, least), max_by_draw([results.arrays[name]]))
    return {name: _ATOL_OF_UNIT * scales[kind] for name, kind in kinds.items()}


def is_correlation(name: str) -> bool:
    """Whether an array is a correlation or a variance share, which a constant series lacks."""
    return bool(_CORRELATION.match(name))


def is_noise(old: Array, new: Array, perturbed: Iterable[Array], scale: Array) -> Array:
    """Mark the entries that are zero but for rounding, which their size alone cannot show.

    Such an entry is tiny beside its draw's `scale`. It also either jumps about when the parameters
    are `perturbed` in their last digits, or is exactly zero on one side.
    """
    jumps = np.max([np.nan_to_num(np.abs(other - new)).max(axis=0) for other in perturbed], axis=0)
    size = np.maximum(np.abs(old), np.abs(new))
    scale = _as_rows(scale, old)
    erratic = (np.abs(old - new) <= _NOISE_MARGIN * jumps) & (size <= _MAX_NOISE * scale)
    return erratic | (((new == 0) | (old == 0)) & (size <= _MAX_NOISE_BESIDE_ZERO * scale))


def is_ill_conditioned(old: Array, new: Array, jumps: Array) -> Array:
    """Mark what two routes may differ by, if the parameters' last digits cause these `jumps`."""
    return distance(old, new) <= _NOISE_MARGIN * jumps + _RTOL_OF_ROUTES * _size(old, new)


def max_by_draw(arrays: Iterable[Array]) -> Array:
    """Return each draw's largest absolute value in any of the arrays."""
    sizes = [np.nan_to_num(np.abs(array)).reshape(len(array), -1) for array in arrays]
    return np.max([size.max(axis=1) for size in sizes], axis=0)


def _size(old: Array, new: Array) -> Array:
    return np.nan_to_num(np.fmax(np.abs(old), np.abs(new)))


def _as_rows(by_draw: Array, like: Array) -> Array:
    return by_draw.reshape(-1, *[1] * (like.ndim - 1))
