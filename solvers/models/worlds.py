"""Reading and checking the entries of world files, for all models."""

from collections import Counter
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from solvers.interface.arrays import Array
from solvers.interface.errors import InputError, unknown

FORMAT_VERSION = 1
MAX_CELLS = 3000  # countries x sectors

# Free text, and what a reference case holds beside its world.
_IGNORED = ("format_version", "description", "source", "markets", "parameters", "expected")


def check_keys(data: Mapping[str, Any], known: Collection[str]) -> None:
    """Refuse a file of a later format, or with a misspelt key."""
    version = data.get("format_version", FORMAT_VERSION)
    if version != FORMAT_VERSION:
        raise InputError(
            f"format_version is {version!r}, but this release reads {FORMAT_VERSION}; "
            "upgrade trade-montecarlo"
        )
    for key in data:
        if key not in known and key not in _IGNORED:
            raise InputError(unknown("key", key, known))


def check_size(countries: int, sectors: int, advice: str = "") -> None:
    """Refuse a world with too many countries and sectors."""
    if countries * sectors > MAX_CELLS:
        size = f"{countries} countries x {sectors} sectors"
        raise InputError(f"{size} is over the limit of {MAX_CELLS:,}{advice}")


def names(data: Mapping[str, Any], key: str) -> tuple[str, ...]:
    """Read `key` as a list of distinct names."""
    value = _required(data, key)
    if not (isinstance(value, list | tuple) and value and all(isinstance(v, str) for v in value)):
        raise InputError(f"{key} must be a list of names")
    if repeated := [name for name, count in Counter(value).items() if count > 1]:
        raise InputError(f"{key} lists {repeated[0]!r} twice")
    return tuple(value)


def numbers(data: Mapping[str, Any], key: str, **sizes: int) -> Array:
    """Read `key` as an array with the named axes and sizes; null becomes NaN."""
    axes = "".join(f"[{size} {axis}]" for axis, size in sizes.items())
    value = _required(data, key)
    try:
        array = np.array(value, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{key} must hold numbers only, as {axes or 'one value'}") from None
    if array.shape != tuple(sizes.values()):
        raise InputError(f"{key} must be {axes or 'one value'}, but its shape is {array.shape}")
    return array


def positive(data: Mapping[str, Any], key: str, **sizes: int) -> Array:
    """Read `key` as an array of finite, positive numbers."""
    array = numbers(data, key, **sizes)
    require((array > 0) & np.isfinite(array), key, "a positive number")
    return array


def require(is_valid: Array, key: str, rule: str) -> None:
    """Raise an error naming the first entry of `key` that breaks `rule`."""
    if not is_valid.all():
        place = "".join(f"[{i}]" for i in np.argwhere(~is_valid)[0])
        raise InputError(f"{key}{place} must be {rule}")


def _required(data: Mapping[str, Any], key: str) -> Any:
    if key not in data:
        raise InputError(f"the key {key!r} is missing")
    return data[key]
