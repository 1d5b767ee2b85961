"""Making an existing store ready to go on: repaired, extended, and laid out as it was adopted."""

from collections.abc import Callable, Collection

import numpy as np

from montecarlo.store.adopting import fits_in_place
from montecarlo.store.layout import PENDING
from montecarlo.store.location import Folder
from montecarlo.store.manifest import BASELINE_GROUP
from montecarlo.store.reader import StoreReader
from montecarlo.store.rewriting import rewrite_store
from montecarlo.store.schema import StoreSchema
from montecarlo.store.writing import update_store
from solvers.interface.arrays import Array


def reopen(
    schema: StoreSchema,
    stored: StoreReader,
    retried: Collection[str],
    warn: Callable[[str], None],
) -> Array:
    """Bring the store into line with `schema`, and return each draw's status.

    Draws in damaged batches become pending, as do those that failed with a cause in `retried`.
    """
    if isinstance(stored.location, Folder):
        stored.location.remove_partial_files()
    in_place = fits_in_place(schema, stored)
    damaged = set(stored.find_damage(schema.arrays if in_place else {}))
    if damaged:
        warn(f"repairing {len(damaged)} damaged or missing file(s), such as {min(damaged)}")
    status = schema.all_pending()
    kept = status[: len(stored.status)]
    kept[:] = stored.status
    kept[np.isin(kept, [schema.layout.statuses.index(cause) for cause in retried])] = PENDING
    spoilt = _spoilt_batches(stored, damaged)
    for batch in spoilt:
        kept[stored.status_array.span(batch)] = PENDING
    if in_place:
        _write_status(stored, kept, spoilt)
        update_store(stored, schema, damaged | (_baseline(schema) if retried else set()))
    else:
        if not all(map(stored.usable, stored.manifest.results)):
            kept[:] = PENDING
        rewrite_store(stored, schema, status)
    return status


def _spoilt_batches(stored: StoreReader, damaged: Collection[str]) -> set[int]:
    folders = {"status", *map(stored.manifest.folder, stored.manifest.results)}
    places = (key.rpartition("/c.") for key in damaged)
    return {int(chunk.partition(".")[0]) for folder, _, chunk in places if folder in folders}


def _write_status(stored: StoreReader, status: Array, spoilt: Collection[int]) -> None:
    array = stored.status_array
    changed = {*spoilt, *(np.flatnonzero(status != stored.status) // array.rows).tolist()}
    stored.location.write({array.key(k): array.encode(status[array.span(k)]) for k in changed})


def _baseline(schema: StoreSchema) -> set[str]:
    """Its files, since it may have failed with a cause that no longer holds."""
    arrays = schema.arrays.items()
    return {array.key(0) for path, array in arrays if path.startswith(f"{BASELINE_GROUP}/")}
