"""Saving solved draws: a whole batch as its chunks, or a part of one until the rest is solved.

A batch is long where that saves files, and may then be more than one worker should solve at a
time. Each part is one file. When a batch's parts are all there, they are merged into its chunks.
"""

import io
import re
import zipfile
import zlib
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from montecarlo.store.arrays import StoredArray, is_intact
from montecarlo.store.layout import PENDING
from montecarlo.store.location import Location
from montecarlo.store.ownership import PARTS
from solvers.interface.arrays import Array

_PART_NAME = re.compile(r"(\d+)-(\d+)\.([0-9a-f]{8})")


class DamagedBatch(OSError):
    """A batch cannot be added to, since the draws that it has are damaged."""


@dataclass(frozen=True)
class BatchWriter:
    """Writes to the store at `location`. `arrays` are those that a batch fills, `status` last."""

    location: Location
    arrays: Mapping[str, StoredArray]

    @property
    def status(self) -> StoredArray:
        """The array whose chunks are the batches."""
        return self.arrays["status"]

    def chunk_files(self, batch: int, rows: dict[str, Array]) -> dict[str, bytes]:
        """Encode a whole batch. `rows` is emptied, so that the batch is in memory only once."""
        return {a.key(batch): a.encode(rows.pop(name)) for name, a in self.arrays.items()}

    def part_file(self, draws: range, rows: Mapping[str, Array]) -> dict[str, bytes]:
        """Encode a part of a batch, from the first rows of each array."""
        content = io.BytesIO()
        with zipfile.ZipFile(content, "w") as archive:
            for name, array in self.arrays.items():
                encoded = _in_one_chunk(array, draws).encode(rows[name][: len(draws)])
                archive.writestr(zipfile.ZipInfo(name), encoded)
        return {self._part_key(draws): content.getvalue()}

    def write(self, files: Mapping[str, bytes]) -> None:
        """Write files, the status last, so that an interrupted batch is still pending."""
        *results, status = files.items()
        self.location.write(dict(results))
        self.location.write(dict([status]))

    def saved_status(self, batch: int) -> Array | None:
        """Return a batch's status as the store has it now; None if that is damaged."""
        return self.status.decode(batch, self.location.read(self.status.key(batch)))

    def merged_files(self, parts: Sequence[range]) -> dict[str, bytes] | None:
        """Return a batch's chunks with these parts filled in; None unless all can be read.

        Draws that the store has already are kept, so merging twice does no harm.
        """
        batch = parts[0].start // self.status.rows
        span = self.status.span(batch)
        archives = [*map(_open_part, self.location.read_many([*map(self._part_key, parts)]))]
        status = self.saved_status(batch)
        if status is None or any(archive.keys() != self.arrays.keys() for archive in archives):
            return None
        is_pending = status == PENDING
        keys = [array.key(batch) for array in self.arrays.values()]
        files = dict(zip(keys, self.location.read_many(keys), strict=True))

        def read(name: str, k: int) -> Array:
            array = _in_one_chunk(self.arrays[name], parts[k])
            return np.asarray(array.decode(0, archives[k][name]))

        places = [slice(part.start - span.start, part.stop - span.start) for part in parts]
        is_new = [is_pending[at] & (read("status", k) != PENDING) for k, at in enumerate(places)]
        merged = {}
        for (name, array), key in zip(self.arrays.items(), keys, strict=True):
            rows = array.decode(batch, files.pop(key))
            if rows is None and not is_pending.all():
                raise DamagedBatch(f"{key} is damaged, which --verify repairs")
            rows = array.blank(len(status)) if rows is None else rows
            for k, at in enumerate(places):
                rows[at][is_new[k]] = read(name, k)[is_new[k]]
            merged[key] = array.encode(rows)
        return merged

    def remove_parts(self, parts: Sequence[range]) -> None:
        """Delete parts that have been merged."""
        for part in parts:
            self.location.remove(self._part_key(part))

    def saved_parts(self) -> list[range]:
        """List the parts that wait to be merged, unless they were written for other arrays."""
        matches = map(_PART_NAME.fullmatch, self.location.entries(PARTS))
        parts = [range(int(m[1]), int(m[2])) for m in matches if m and m[3] == self._checksum]
        return [part for part in parts if part and part.stop <= self.status.shape[0]]

    def merge_leftovers(self) -> bool:
        """Merge the parts that a run has left, as far as they are intact; say if there were any."""
        by_batch = defaultdict(list)
        for part in self.saved_parts():
            if _open_part(self.location.read(self._part_key(part))):
                by_batch[part.start // self.status.rows].append(part)
        for parts in by_batch.values():
            try:
                files = self.merged_files(parts)
            except DamagedBatch:  # it will be solved again as a whole
                continue
            if files:
                self.write(files)
        self.location.remove(PARTS)
        return bool(by_batch)

    @cached_property
    def _checksum(self) -> str:
        checksums = sorted(array.checksum for array in self.arrays.values())
        return f"{zlib.crc32(repr(checksums).encode()):08x}"

    def _part_key(self, draws: range) -> str:
        return f"{PARTS}/{draws.start}-{draws.stop}.{self._checksum}"


def damaged_files(location: Location, keys: Sequence[str]) -> list[str]:
    """Read some chunks, and list those that are missing or fail their checksums."""
    files = zip(keys, location.read_many(keys), strict=True)
    return [key for key, content in files if not is_intact(content)]


def _in_one_chunk(array: StoredArray, draws: range) -> StoredArray:
    return replace(array.resized(len(draws)), rows=len(draws))


def _open_part(content: bytes | None) -> dict[str, bytes]:
    """Return each array's chunk in a part's file; none if that is missing or damaged."""
    try:
        with zipfile.ZipFile(io.BytesIO(content or b"")) as archive:
            return {name: archive.read(name) for name in archive.namelist()}
    except (zipfile.BadZipFile, EOFError, ValueError, RuntimeError):
        return {}
