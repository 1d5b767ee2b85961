"""Creating, extending and repairing a store, in an order that a kill at any moment cannot spoil."""

from collections.abc import Callable, Collection, Iterable, Iterator

from montecarlo.store.arrays import StoredArray
from montecarlo.store.location import PARTIAL, Location
from montecarlo.store.ownership import CREATING, RUN_GROUP, is_litter
from montecarlo.store.reader import StoreReader
from montecarlo.store.schema import StoreSchema
from solvers.interface.arrays import Array

_FILES_AT_ONCE, _MAX_BYTES_HELD = 256, 64_000_000


def create_store(location: Location, schema: StoreSchema) -> Array:
    """The root's metadata go last: until then this is no store, and a later run starts afresh.

    Returns each draw's status.
    """
    location.write({CREATING: b""})
    for name in location.entries():
        if name != RUN_GROUP and (name.endswith(PARTIAL) or not is_litter(name)):
            location.remove(name)
    write_arrays(location, schema, status := schema.all_pending())
    write_groups(location, schema)
    location.remove(CREATING)
    return status


def update_store(stored: StoreReader, schema: StoreSchema, stale: Collection[str]) -> None:
    """Bring a store up to `schema`: rewrite the `stale` files, and make room for added draws.

    The added part of the design lies unseen past the arrays' ends until they are lengthened.
    `status` is lengthened last, so that a half-extended store does not open, and a later run can
    tell what is left to do.
    """
    location, count = stored.location, len(stored.status)

    def is_stale(array: StoredArray, chunk: int) -> bool:
        rows = array.span(chunk)
        if array.path == "status":  # that of the old last batch stays: its padding is pending
            return rows.start >= count
        return array.key(chunk) in stale or (array.dims[0] == "draw" and rows.stop > count)

    write_files(location, _known_chunks(schema, schema.all_pending(), is_stale))
    location.remove(CREATING)
    changed = [
        array
        for path, array in schema.arrays.items()
        if array != stored.arrays[path] or array.metadata_key in stale
    ]
    location.write({a.metadata_key: a.metadata() for a in changed if a.path != "status"})
    write_groups(location, schema)
    location.write({a.metadata_key: a.metadata() for a in changed if a.path == "status"})


def write_arrays(location: Location, schema: StoreSchema, status: Array) -> None:
    """Every array's metadata, and the chunks of all but the results."""
    write_files(location, ((a.metadata_key, a.metadata()) for a in schema.arrays.values()))
    write_files(location, _known_chunks(schema, status, lambda array, chunk: True))


def write_groups(location: Location, schema: StoreSchema) -> None:
    """The metadata of the baseline and then of the root, where they have changed."""
    for key, content in schema.groups().items():
        if location.read(key) != content:
            location.write({key: content})


def write_files(location: Location, files: Iterable[tuple[str, bytes]]) -> None:
    """Many at once, which is quicker on S3, but not so many that they fill the memory."""
    held: dict[str, bytes] = {}
    size = 0
    for key, content in files:
        held[key], size = content, size + len(content)
        if len(held) == _FILES_AT_ONCE or size > _MAX_BYTES_HELD:
            location.write(held)
            held, size = {}, 0
    location.write(held)


def _known_chunks(
    schema: StoreSchema, status: Array, wanted: Callable[[StoredArray, int], bool]
) -> Iterator[tuple[str, bytes]]:
    for array, values in [*schema.known_values(), (schema.arrays["status"], status)]:
        for chunk in array.chunks:
            if wanted(array, chunk):
                yield array.key(chunk), array.encode(values[array.span(chunk)])
