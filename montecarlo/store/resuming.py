"""Making an existing store ready to go on: repaired, extended, and laid out as it was adopted."""

from collections.abc import Callable, Collection

import numpy as np

from montecarlo.store.adopting import fits_in_place
from montecarlo.store.layout import PENDING
from montecarlo.store.listing import BASELINE_GROUP
from montecarlo.store.location import Folder
from montecarlo.store.reader import StoreReader
from montecarlo.store.rewriting import rewrite_store
from montecarlo.store.schema import StoreSchema
from montecarlo.store.writing import update_store
from solvers.interface.arrays import Array


def reopen(
    blueprint: StoreSchema,
    stored: StoreReader,
    retried: Collection[str],
    note: Callable[[str], None],
) -> Array:
    """Bring the store into line with `blueprint`, and return each draw's status.

    Draws in damaged batches become pending, as do those that failed with a cause in `retried`.
    """
    if isinstance(stored.location, Folder):
        stored.location.remove_partial_files()
    in_place = fits_in_place(blueprint, stored)
    damaged = set(stored.find_damage(blueprint.arrays if in_place else {}))
    if damaged:
        note(f"repairing {len(damaged)} damaged or missing file(s), such as {min(damaged)}")
    status = blueprint.all_pending()
    kept = status[: len(stored.status)]
    kept[:] = stored.status
    kept[np.isin(kept, [blueprint.layout.statuses.index(cause) for cause in retried])] = PENDING
    spoilt = _spoilt_batches(stored, damaged)
    for batch in spoilt:
        kept[stored.status_array.span(batch)] = PENDING
    if in_place:
        _write_status(stored, kept, spoilt)
        update_store(stored, blueprint, damaged | (_baseline(blueprint) if retried else set()))
    else:
        if not all(map(stored.usable, stored.contents.results)):
            kept[:] = PENDING
        rewrite_store(stored, blueprint, status)
    return status


def _spoilt_batches(stored: StoreReader, damaged: Collection[str]) -> set[int]:
    folders = {"status", *map(stored.contents.folder, stored.contents.results)}
    places = (key.rpartition("/c.") for key in damaged)
    return {int(chunk.partition(".")[0]) for folder, _, chunk in places if folder in folders}


def _write_status(stored: StoreReader, status: Array, spoilt: Collection[int]) -> None:
    array = stored.status_array
    changed = {*spoilt, *(np.flatnonzero(status != stored.status) // array.rows).tolist()}
    stored.location.write({array.key(k): array.encode(status[array.span(k)]) for k in changed})


def _baseline(blueprint: StoreSchema) -> set[str]:
    """Its files, since it may have failed with a cause that no longer holds."""
    arrays = blueprint.arrays.items()
    return {array.key(0) for path, array in arrays if path.startswith(f"{BASELINE_GROUP}/")}
