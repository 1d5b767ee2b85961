"""Creating, extending, repairing and rewriting a store, safely under a kill at any moment."""

from collections.abc import Callable, Collection, Iterable, Iterator

import numpy as np

from montecarlo.store.arrays import METADATA, group_attrs
from montecarlo.store.layout import PENDING
from montecarlo.store.location import PARTIAL, Location
from montecarlo.store.manifest import BASELINE_GROUP, Manifest
from montecarlo.store.ownership import CREATING, RUN_GROUP, STAGING, is_being_rewritten, is_junk
from montecarlo.store.reader import StoreReader
from montecarlo.store.schema import StoreSchema
from solvers.interface.arrays import Array

_MAX_FILES_HELD = 256
_MAX_BYTES_HELD = 64_000_000
_CLEARED = f"{RUN_GROUP}/montecarlo.cleared"  # shows that a rewrite has deleted the old arrays


def create_store(location: Location, schema: StoreSchema) -> None:
    """Write a new store. Its root metadata go last; until then, a later run starts afresh."""
    location.write({CREATING: b""})
    for name in location.entries():
        if name != RUN_GROUP and (name.endswith(PARTIAL) or not is_junk(name)):
            location.remove(name)
    _write_arrays(location, schema, np.zeros(0, np.int8))
    write_groups(location, schema)
    location.remove(CREATING)


def update_store(stored: StoreReader, schema: StoreSchema, stale: Collection[str]) -> None:
    """Rewrite a store's `stale` files in place, and make room for the draws that `schema` adds.

    The added part of the design lies unseen past the arrays' ends until they are lengthened.
    `status` is lengthened last, so that a half-extended store does not open, and a later run can
    tell what is left to do.
    """
    location = stored.location

    def is_stale(path: str, chunk: int) -> bool:
        array = schema.arrays[path]
        rows = array.span(chunk)
        if path == "status":  # that of the old last batch stays: its padding is pending
            return rows.start >= stored.count
        is_added = array.is_by_draw and rows.stop > stored.count and path not in schema.deferred
        return is_added or array.key(chunk) in stale

    write_files(location, known_chunks(schema, np.zeros(0, np.int8), is_stale))
    location.remove(CREATING)
    changed = [
        array
        for path, array in schema.arrays.items()
        if array != stored.arrays[path] or array.metadata_key in stale
    ]
    location.write({a.metadata_key: a.metadata() for a in changed if a.path != "status"})
    write_groups(location, schema)
    location.write({a.metadata_key: a.metadata() for a in changed if a.path == "status"})


def rewrite_store(stored: StoreReader, schema: StoreSchema, status: Array) -> None:
    """Give a store the batches, labels and arrays of `schema`, keeping the draws not pending.

    The new store is first written whole inside the old one, which stays as it is. Its root metadata
    go last and commit the change, which `finish_rewrite` then carries out.
    """
    staging = stored.location.subfolder(STAGING)
    _write_arrays(staging, schema, status)
    for name in [*schema.deferred, *schema.manifest.results]:
        write_files(staging, rechunk(stored, schema, name, status != PENDING))
    write_groups(staging, schema)
    finish_rewrite(stored.location)


def finish_rewrite(location: Location) -> None:
    """Complete a committed rewrite, by steps that can be repeated, or discard any other."""
    if is_being_rewritten(location):
        # `status` is the first to go and the last to come, so no reader takes a gap for a result.
        if location.read(_CLEARED) is None:
            old, new = (_folders(location, key) for key in (METADATA, f"{STAGING}/{METADATA}"))
            kept = {*new} - {*location.entries(STAGING)}  # as when results are only added
            for name in ["status", BASELINE_GROUP, *(k for k in old if k not in kept)]:
                location.remove(name)  # whatever else a user keeps in the store stays
            location.write({_CLEARED: b""})
        order = {"status": 1, METADATA: 2}
        for name in sorted(location.entries(STAGING), key=lambda name: order.get(name, 0)):
            location.move(f"{STAGING}/{name}", name)
    location.remove(STAGING)
    location.remove(_CLEARED)


def _folders(location: Location, metadata_key: str) -> list[str]:
    manifest = Manifest.from_attrs(group_attrs(location.read(metadata_key)))
    return [manifest.folder(name) for name in manifest.names]


def write_groups(location: Location, schema: StoreSchema) -> None:
    """Write the metadata of the baseline group and then of the root, where they have changed."""
    for key, content in schema.groups().items():
        if location.read(key) != content:
            location.write({key: content})


def _write_arrays(location: Location, schema: StoreSchema, status: Array) -> None:
    """Write every array's metadata, and the chunks that do not wait for a batch to be solved."""
    write_files(location, ((a.metadata_key, a.metadata()) for a in schema.arrays.values()))
    write_files(location, known_chunks(schema, status, lambda path, _: path not in schema.deferred))


def write_files(location: Location, files: Iterable[tuple[str, bytes]]) -> None:
    """Write many files at once, which is quicker on S3, but not so many as to fill the memory."""
    held: dict[str, bytes] = {}
    size = 0
    for key, content in files:
        held[key] = content
        size += len(content)
        if len(held) == _MAX_FILES_HELD or size > _MAX_BYTES_HELD:
            location.write(held)
            held = {}
            size = 0
    location.write(held)


def known_chunks(
    schema: StoreSchema, status: Array, is_wanted: Callable[[str, int], bool]
) -> Iterator[tuple[str, bytes]]:
    """Yield chunks of all but the results. Draws past the end of `status` are pending."""
    results = set(schema.manifest.results)
    for path, array in schema.arrays.items():
        for chunk in () if path in results else array.chunks:
            if is_wanted(path, chunk):
                span = array.span(chunk)
                rows = status[span] if path == "status" else schema.known_rows(path, span)
                yield array.key(chunk), array.encode(rows)


def rechunk(
    stored: StoreReader, schema: StoreSchema, name: str, kept: Array
) -> Iterator[tuple[str, bytes]]:
    """Yield an array's new chunks, reading for several at once if the old batches are longer."""
    array = schema.arrays[name]
    step = max(1, stored.batch_size // array.rows)
    for first in array.chunks[::step]:
        chunks = array.chunks[first : first + step]
        start, stop = array.span(chunks[0]).start, array.span(chunks[-1]).stop
        rows = np.flatnonzero(kept[start:stop])
        if name in schema.deferred and schema.draws.sample is None:
            rows = np.arange(stop - start)  # it may be a design that can no longer be drawn
        if not rows.size:
            continue
        values = array.blank(stop - start)
        values[rows] = _stored_rows(stored, schema, name, start + rows)
        for chunk in chunks:
            span = array.span(chunk)
            if ((span.start <= start + rows) & (start + rows < span.stop)).any():
                yield array.key(chunk), array.encode(values[span.start - start : span.stop - start])


def _stored_rows(stored: StoreReader, schema: StoreSchema, name: str, rows: Array) -> Array:
    if name in schema.deferred:
        array = stored.array(name)
        values, intact = stored.read_rows(array, rows) if array else (None, np.zeros(1, bool))
        return np.asarray(values) if intact.all() else schema.draws.take(rows).arrays[name]
    values, intact = stored.read_reindexed(name, schema.layout, rows)
    if not intact.all():
        raise OSError(f"a file of {name} was damaged while the store was being rewritten")
    return values
