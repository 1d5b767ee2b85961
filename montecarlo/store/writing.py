"""Creating, extending and repairing a store, in an order that a kill at any moment cannot spoil."""

from collections.abc import Collection, Iterator, Mapping

from montecarlo.store.arrays import StoredArray
from montecarlo.store.blueprint import Blueprint
from montecarlo.store.inventory import Inventory
from montecarlo.store.location import Location
from montecarlo.store.ownership import CREATING, RUN_GROUP
from solvers.interface.arrays import Array

_FILES_AT_ONCE = 256


def create_store(location: Location, blueprint: Blueprint) -> None:
    """The root's metadata go last: until then this is no store, and a later run starts afresh."""
    location.write({CREATING: b""})
    for name in location.entries():
        if name != RUN_GROUP:
            location.remove(name)
    location.write({a.metadata_key: a.metadata() for a in blueprint.arrays.values()})
    _write_chunks(
        location, ((a, values, k) for a, values in blueprint.known_values() for k in a.chunks)
    )
    _write_in_order(location, blueprint.groups())
    location.remove(CREATING)


def update_store(stored: Inventory, blueprint: Blueprint, damaged: Collection[str]) -> None:
    """Bring a store up to `blueprint`: rewrite what is damaged, and make room for added draws.

    The added part of the design lies unseen past the arrays' ends until they are lengthened.
    `status` is lengthened last, so that a half-extended store does not open, and a later run can
    tell what is left to do.
    """
    location, count = stored.location, len(stored.status)

    def is_stale(array: StoredArray, chunk: int) -> bool:
        rows = array.span(chunk)
        # The status of the old last batch stays: its padding reads as pending.
        added = rows.start >= count if array.path == "status" else rows.stop > count
        return array.key(chunk) in damaged or (array.dims[0] == "draw" and added)

    known = blueprint.known_values()
    _write_chunks(location, ((a, v, k) for a, v in known for k in a.chunks if is_stale(a, k)))
    location.remove(CREATING)
    changed = [array for path, array in blueprint.arrays.items() if array != stored.arrays[path]]
    location.write({a.metadata_key: a.metadata() for a in changed if a.path != "status"})
    _write_in_order(
        location, {k: c for k, c in blueprint.groups().items() if location.read(k) != c}
    )
    location.write({a.metadata_key: a.metadata() for a in changed if a.path == "status"})


def _write_chunks(location: Location, chunks: Iterator[tuple[StoredArray, Array, int]]) -> None:
    files: dict[str, bytes] = {}
    for array, values, chunk in chunks:
        files[array.key(chunk)] = array.encode(values[array.span(chunk)])
        if len(files) == _FILES_AT_ONCE:
            location.write(files)
            files = {}
    location.write(files)


def _write_in_order(location: Location, files: Mapping[str, bytes]) -> None:
    for key, content in files.items():
        location.write({key: content})
