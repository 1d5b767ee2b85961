"""Giving a store other batches, labels or arrays, safely under a kill at any moment.

The new store is first written whole inside the old one, which stays as it is. Its root metadata go
last, and from then on the change is certain: the old arrays are deleted and the new ones moved into
their place, by steps that a later run can repeat.
"""

from collections.abc import Iterator

import numpy as np

from montecarlo.store.arrays import METADATA, group_attrs
from montecarlo.store.excerpts import read_as
from montecarlo.store.layout import PENDING
from montecarlo.store.location import Location
from montecarlo.store.manifest import BASELINE_GROUP, Manifest
from montecarlo.store.ownership import NEXT, RUN_GROUP, is_being_rewritten
from montecarlo.store.reader import StoreReader
from montecarlo.store.schema import StoreSchema
from montecarlo.store.writing import write_arrays, write_files, write_groups
from solvers.interface.arrays import Array

_CLEARED = f"{RUN_GROUP}/montecarlo.cleared"  # shows that the old arrays are gone


def rewrite_store(stored: StoreReader, schema: StoreSchema, status: Array) -> None:
    """Replace a store by one that follows `schema`, with the draws that `status` keeps."""
    staging = stored.location.inside(NEXT)
    write_arrays(staging, schema, status)
    for name in schema.manifest.results:
        write_files(staging, _chunks(stored, schema, name, status != PENDING))
    write_groups(staging, schema)
    finish_rewrite(stored.location)


def _chunks(
    stored: StoreReader, schema: StoreSchema, name: str, kept: Array
) -> Iterator[tuple[str, bytes]]:
    """A result's files. Several are read at once if the old batches are the longer."""
    array = schema.arrays[name]
    at_once = max(1, stored.status_array.rows // array.rows)
    for first in array.chunks[::at_once]:
        chunks = array.chunks[first : first + at_once]
        start, stop = array.span(chunks[0]).start, array.span(chunks[-1]).stop
        if not (rows := np.flatnonzero(kept[start:stop])).size:
            continue
        values = array.blank(stop - start)
        values[rows], intact = read_as(stored, name, schema.layout, start + rows)
        if not intact.all():
            raise OSError(f"a file of {name} was damaged while the store was being rewritten")
        for chunk in chunks:
            if kept[span := array.span(chunk)].any():
                yield array.key(chunk), array.encode(values[span.start - start : span.stop - start])


def finish_rewrite(location: Location) -> None:
    """Complete a change that is certain, and discard what there is of any other."""
    if is_being_rewritten(location):
        # `status` is the first to go and the last to come, so no reader takes a gap for a result.
        if location.read(_CLEARED) is None:
            for name in ["status", *_arrays_in(location)]:
                location.remove(name)
            location.write({_CLEARED: b""})
        last = {"status": 1, METADATA: 2}
        for name in sorted(location.entries(NEXT), key=lambda name: last.get(name, 0)):
            location.move(f"{NEXT}/{name}", name)
    location.remove(NEXT)
    location.remove(_CLEARED)


def _arrays_in(location: Location) -> list[str]:
    """The store's own folders; whatever else a user keeps in it stays."""
    manifest = Manifest.from_attrs(group_attrs(location.read(METADATA)))
    return [BASELINE_GROUP, *map(manifest.folder, manifest.names)]
