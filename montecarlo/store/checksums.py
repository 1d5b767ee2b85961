"""Checksums of metadata, which zarr has only for chunks. They are attributes of the groups."""

import json
import zlib
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from montecarlo.store.arrays import StoredArray

CHECKSUMS = "checksums"  # of each array's metadata
SEAL = "seal"  # of the group's own attributes; those that a user adds later are no part of it
_SEALED_SINCE = "source"  # an attribute that came with the seal, and so shows that one is lost


def array_checksum(array: StoredArray) -> int:
    """It leaves out the number of draws, so that it holds at each step of an extension."""
    shape = (0, *array.shape[1:]) if array.dims[0] == "draw" else array.shape
    return zlib.crc32(replace(array, shape=shape).metadata())


def sealed(attrs: Mapping[str, Any]) -> dict[str, Any]:
    """A group's attributes with their seal."""
    return {**attrs, SEAL: json.dumps({"of": list(attrs), "crc32": _checksum(attrs)})}


def is_unaltered(attrs: Mapping[str, Any]) -> bool:
    """Whether a group's attributes match their seal, or date from before there were seals."""
    if not attrs.keys() & {SEAL, CHECKSUMS, _SEALED_SINCE}:
        return bool(attrs)
    try:
        seal = json.loads(attrs[SEAL])
        return bool(seal["crc32"] == _checksum({key: attrs[key] for key in seal["of"]}))
    except (KeyError, TypeError, ValueError):
        return False


def recorded_checksums(attrs: Mapping[str, Any]) -> dict[str, int]:
    """By the arrays' folders; none if the store has none that can be trusted."""
    return json.loads(attrs[CHECKSUMS]) if SEAL in attrs and is_unaltered(attrs) else {}


def _checksum(attrs: Mapping[str, Any]) -> int:
    return zlib.crc32(json.dumps(attrs, sort_keys=True).encode())
