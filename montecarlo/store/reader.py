"""What an existing store holds, read file by file, so that damage is found and not met."""

import math
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from montecarlo.store.arrays import METADATA, StoredArray, group_attrs, is_intact
from montecarlo.store.checksums import array_checksum, is_unaltered, recorded_checksums
from montecarlo.store.description import FORMAT, Description
from montecarlo.store.layout import PENDING
from montecarlo.store.location import Folder, Location
from montecarlo.store.manifest import BASELINE_GROUP, Manifest
from montecarlo.store.ownership import hint, is_being_rewritten
from solvers.interface.arrays import Array
from solvers.interface.errors import InputError

BATCHES_PER_INDEX_CHUNK = 64  # the coordinate `draw` is read whole whenever a store is opened
_VALUES_AT_ONCE = 8_000_000
_MORRIS = ("unit_draw", "factor")  # the baseline lacks these, being no point of the design


def root_attrs(location: Location) -> dict[str, Any]:
    """The attributes of a store; an `InputError` if there is no store."""
    try:
        content = location.read(METADATA)
        attrs = group_attrs(content)
        if is_being_rewritten(location):
            raise InputError(
                f"{location} is being rewritten; if that was interrupted, run the study again"
            )
        if attrs.get("format") == FORMAT:
            return attrs
        exists = location.path.exists() if isinstance(location, Folder) else location.entries()
    except OSError as error:
        raise InputError(f"cannot read {location}: {error.strerror or error}") from None
    if not exists:
        raise InputError(f"{location} does not exist")
    damage = f", or its {METADATA} is damaged" if content is not None else ""
    raise InputError(f"{location} is not a store written by montecarlo{damage}{hint(location)}")


class StoreReader:
    """A store's description and arrays. Each part is read when it is first used."""

    def __init__(self, location: Location) -> None:
        attrs = root_attrs(location)
        self.location = location
        self.description = Description.from_attrs(attrs)
        self.manifest = Manifest.from_attrs(attrs)
        self.manifest.check_apart(location)
        self.is_unaltered = is_unaltered(attrs)
        self._checksums = recorded_checksums(attrs)

    @cached_property
    def arrays(self) -> dict[str, StoredArray | None]:
        """Every array by its path, the baseline's too; None if its metadata are damaged."""
        names = self.manifest.names
        twins = {name: f"{BASELINE_GROUP}/{name}" for name in names if name not in _MORRIS}
        arrays = self._metadata([*names, *twins.values()])
        for name in names:
            array = arrays[name]
            if array and array.dims[0] == "draw" and array.rows != self._rows(name):
                arrays[name] = None
        if not self._checksums:  # then the baseline, which repeats the metadata, is the check
            for name, twin in twins.items():
                one, other = arrays[name], arrays[twin]
                if one and other and replace(one, path=other.path) != self._scaled(other, one):
                    arrays[name] = arrays[twin] = None
        return arrays

    def _metadata(self, paths: list[str]) -> dict[str, StoredArray | None]:
        folders = [self.manifest.folder(path) for path in paths]
        found = self.location.read_many([f"{folder}/{METADATA}" for folder in folders])
        arrays = map(StoredArray.from_metadata, folders, found)
        return {
            p: a if a and self._matches(a) else None for p, a in zip(paths, arrays, strict=True)
        }

    def _matches(self, array: StoredArray) -> bool:
        return not self._checksums or self._checksums.get(array.path) == array_checksum(array)

    def _rows(self, name: str) -> int:
        return self.status_array.rows * (BATCHES_PER_INDEX_CHUNK if name == "draw" else 1)

    @staticmethod
    def _scaled(twin: StoredArray, like: StoredArray) -> StoredArray:
        """An array of the baseline, with the draws and the batches of another."""
        if twin.dims[0] != "draw":
            return twin
        fits = twin.shape[0] == twin.rows
        return replace(twin, shape=(like.shape[0] * fits, *twin.shape[1:]), rows=like.rows)

    def usable(self, name: str) -> StoredArray | None:
        """An array, as the baseline describes it if its own metadata are damaged."""
        twin = self.arrays.get(f"{BASELINE_GROUP}/{name}")
        array, count = self.arrays.get(name), self.status_array.shape[0]
        if array and array.dims[0] == "draw" and name in self.manifest.results:
            return replace(array, shape=(count, *array.shape[1:]))
        if array or twin is None:
            return array
        like = replace(self.status_array, rows=self._rows(name))
        return replace(self._scaled(twin, like), path=self.manifest.folder(name))

    def labels(self, dim: str) -> list[Any]:
        """Those of an axis; none if both the root and the baseline have lost them."""
        for array in filter(None, [self.usable(dim), self.arrays.get(f"{BASELINE_GROUP}/{dim}")]):
            values, intact = self.read(array)
            if intact.all():
                return list(values.tolist())
        return []

    @cached_property
    def status_array(self) -> StoredArray:
        """Its length is the number of draws, and its chunks are the batches."""
        array = StoredArray.from_metadata("status", self.location.read(f"status/{METADATA}"))
        first = self.location.read(array.key(0)) if array else None
        if array is None or (first and is_intact(first) and not array.fits(first)):
            raise InputError(f"{self.location} cannot be used: status/{METADATA} is damaged")
        return replace(array, shape=(min(array.shape[0], self._numbered or array.shape[0]),))

    @cached_property
    def _numbered(self) -> int:
        """The length of the coordinate `draw`; an extension raises it before that of `status`."""
        numbers = self._metadata(["draw"])["draw"]
        return numbers.shape[0] if numbers else 0

    @cached_property
    def statuses(self) -> list[str]:
        """The meaning of each status code."""
        arrays = self._metadata(["status", f"{BASELINE_GROUP}/status"]).values()
        meanings = [array.attrs.get("flag_meanings") for array in arrays if array]
        if not any(meanings):
            raise InputError(f"{self.location} cannot be used: status/{METADATA} is damaged")
        return str(next(filter(None, meanings))).split()

    @cached_property
    def status(self) -> Array:
        """Each draw's status; pending where the status itself is damaged."""
        return self.read(self.status_array)[0]

    @cached_property
    def pending(self) -> int:
        """How many draws are left, with those of an extension that is not complete."""
        return max(len(self.status), self._numbered) - int((self.status != PENDING).sum())

    def read(self, array: StoredArray) -> tuple[Array, Array]:
        """An array's values, and which of its rows are intact."""
        values, intact = array.blank(array.shape[0]), np.zeros(array.shape[0], dtype=bool)
        for chunk, rows in self._decoded(array, array.chunks):
            values[array.span(chunk)], intact[array.span(chunk)] = rows, True
        return values, intact

    def read_rows(self, array: StoredArray, rows: Array) -> tuple[Array, Array]:
        """Some rows of an array, and which of them are intact."""
        values, intact = array.blank(len(rows)), np.zeros(len(rows), dtype=bool)
        chunks = np.where(rows < array.shape[0], rows // array.rows, -1)
        for chunk, found in self._decoded(array, np.unique(chunks[chunks >= 0]).tolist()):
            part = chunks == chunk
            values[part], intact[part] = found[rows[part] % array.rows], True
        return values, intact

    def _decoded(self, array: StoredArray, chunks: Sequence[int]) -> Iterator[tuple[int, Array]]:
        """The chunks that are intact, with their rows."""
        at_once = max(1, _VALUES_AT_ONCE // (array.rows * max(1, math.prod(array.shape[1:]))))
        for start in range(0, len(chunks), at_once):
            some = chunks[start : start + at_once]
            found = self.location.read_many([array.key(chunk) for chunk in some])
            for chunk, content in zip(some, found, strict=True):
                if content and is_intact(content):
                    with suppress(ValueError):  # it is of another size than the metadata say
                        yield chunk, array.decode(chunk, content)

    def find_damage(self, stand_ins: Mapping[str, StoredArray] | None = None) -> list[str]:
        """The files that should be there but are missing, cut short or altered.

        The chunks of an array whose metadata are wholly lost are checked only if it has a stand-in.
        """
        damaged = self.damaged_metadata()
        arrays = [self.usable(path) or (stand_ins or {}).get(path) for path in self.arrays]
        for keys in self._expected_chunks([array for array in arrays if array]):
            found = self.location.read_many(keys)
            damaged += [key for key, c in zip(keys, found, strict=True) if not is_intact(c)]
        return damaged

    def damaged_metadata(self) -> list[str]:
        """Those of the damaged files that describe the groups and the arrays."""
        roots = [self.arrays[name] for name in self.manifest.names]
        lengths = {a.path: a.shape[0] for a in roots if a and a.dims[0] == "draw"}
        ((usual, _),) = Counter([*lengths.values()] or [0]).most_common(1)
        lost = [self.manifest.folder(path) for path, array in self.arrays.items() if not array]
        lost += [folder for folder, length in lengths.items() if length != usual]
        if not is_unaltered(group_attrs(self.location.read(f"{BASELINE_GROUP}/{METADATA}"))):
            lost.append(BASELINE_GROUP)
        return [METADATA] * (not self.is_unaltered) + [f"{folder}/{METADATA}" for folder in lost]

    def _expected_chunks(self, arrays: list[StoredArray]) -> Iterator[list[str]]:
        """Their keys, in groups that fit in memory."""
        results, count = set(map(self.manifest.folder, self.manifest.results)), len(self.status)
        known = [array for array in arrays if array.path not in results]
        yield [a.key(k) for a in known for k in a.chunks[: math.ceil(count / a.rows)]]
        for batch in self.status_array.chunks:
            if (self.status[self.status_array.span(batch)] != PENDING).any():
                yield [array.key(batch) for array in arrays if array.path in results]
