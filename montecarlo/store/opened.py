"""A store as it was when it was opened, although a later run may have rewritten it."""

from functools import lru_cache

import numpy as np

from montecarlo.store.arrays import METADATA, StoredArray, is_intact
from montecarlo.store.layout import PENDING
from montecarlo.store.reader import StoreReader

_parsed = lru_cache(maxsize=256)(StoredArray.from_metadata)


class OpenedStore:
    """A data set reads its chunks when they are used, by the metadata that it was opened with."""

    def __init__(self, stored: StoreReader) -> None:
        arrays = {path: array for path, array in stored.arrays.items() if array}
        self.location, self.manifest = stored.location, stored.manifest
        self._arrays = {array.path: (path, array) for path, array in arrays.items()}
        dims = {dim for array in arrays.values() for dim in array.dims} - {"draw"}
        self._labels = {dim: stored.labels(dim) for dim in dims}
        self._status = stored.status_array
        self._latest: tuple[bytes | None, StoreReader] | None = None

    def chunk(self, folder: str, number: int, key: str) -> bytes | None:
        """A chunk's file, remade if its array now has other batches or labels; None if lost."""
        content, metadata = self.location.read_many([key, f"{folder}/{METADATA}"])
        if folder not in self._arrays:
            return content
        path, array = self._arrays[folder]
        now = _parsed(folder, metadata)
        if now and now.chunk_form == array.chunk_form:
            return content
        return self._remade(path, array, number)

    def is_pending(self, batch: int) -> bool:
        """Whether a batch's status shows that none of its draws is solved."""
        content = self.chunk("status", batch, self._status.key(batch))
        if content is None or not is_intact(content):
            return False
        return bool((self._status.decode(batch, content) == PENDING).all())

    def _remade(self, path: str, old: StoredArray, number: int) -> bytes | None:
        stored, span = self._inventory(), old.span(number)
        if old.dims[0] != "draw":
            return old.encode(np.array(self._labels[old.dims[0]]))
        if (array := stored.usable(path)) is None or array.dims != old.dims:
            return None
        values, intact = stored.read_rows(array, rows := np.arange(span.start, span.stop))
        if path in self.manifest.results:
            status, known = stored.read_rows(stored.status_array, rows)
            intact |= known & (status == PENDING)
        for axis, dim in enumerate(old.dims[1:], 1):
            place = {label: k for k, label in enumerate(stored.labels(dim))}
            if not place.keys() >= {*self._labels[dim]}:
                return None
            values = values.take([place[label] for label in self._labels[dim]], axis)
        return old.encode(values) if intact.all() else None

    def _inventory(self) -> StoreReader:
        root = self.location.read(METADATA)
        if self._latest is None or self._latest[0] != root:
            self._latest = root, StoreReader(self.location)
        return self._latest[1]
