"""Reading an existing store file by file, so that damage is reported and never read as numbers."""

import json
import math
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from montecarlo.store.arrays import METADATA, StoredArray, group_attrs, is_intact, parse_array
from montecarlo.store.batches import damaged_files
from montecarlo.store.description import FORMAT, Description
from montecarlo.store.layout import OK, PENDING, Layout, named_failures
from montecarlo.store.location import Folder, Location
from montecarlo.store.manifest import BASELINE_GROUP, CHECKSUMS, Manifest, fold_case, is_unaltered
from montecarlo.store.ownership import is_being_rewritten, location_hint
from solvers.interface.arrays import Array
from solvers.interface.errors import InputError, listed

_MAX_VALUES_HELD = 8_000_000
_CODES = 128  # that a status can have
_DESIGN_ONLY = ("unit_draw", "factor")  # since the baseline is no point of the unit cube


def chunk_rows(name: str, batch_size: int) -> int:
    """Return the draws in a chunk: a batch, or 64 for `draw`, which is read whole on opening."""
    return 64 * batch_size if name == "draw" else batch_size


def root_attrs(location: Location) -> dict[str, Any]:
    """Return a store's attributes; raise `InputError` if the location holds no readable store."""
    with location.reporting_errors("read"):
        metadata = location.read(METADATA)
        attrs = group_attrs(metadata)
        if is_being_rewritten(location):
            raise InputError(
                f"{location} is being rewritten; if that was interrupted, run the study again"
            )
        if attrs.get("format") == FORMAT:
            return attrs
        exists = location.path.exists() if isinstance(location, Folder) else location.entries()
    if not exists:
        raise InputError(f"{location} does not exist")
    damage = f", or its {METADATA} is damaged" if metadata is not None else ""
    hint = location_hint(location)
    raise InputError(f"{location} is not a store written by montecarlo{damage}{hint}")


class StoreReader:
    """A store's description and arrays. Each part is read when it is first used."""

    def __init__(self, location: Location) -> None:
        attrs = root_attrs(location)
        self.location = location
        self.description = Description.from_attrs(attrs)
        self.manifest = Manifest.from_attrs(attrs)
        self.is_unaltered = is_unaltered(attrs)
        self._checksums = json.loads(attrs.get(CHECKSUMS, "{}")) if self.is_unaltered else {}
        self._check_case_collisions()

    @cached_property
    def arrays(self) -> dict[str, StoredArray | None]:
        """Every array by its path, the baseline's too; None if its metadata are damaged."""
        names = self.manifest.names
        copies = {name: f"{BASELINE_GROUP}/{name}" for name in names if name not in _DESIGN_ONLY}
        arrays = self._read_metadata([*names, *copies.values()])
        for name in names:
            array = arrays[name]
            if array and array.is_by_draw and array.rows != chunk_rows(name, self.batch_size):
                arrays[name] = None
        if not self._checksums:  # then the baseline, which repeats the metadata, is the check
            for name, path in copies.items():
                array, copy = arrays[name], arrays[path]
                if array and copy and array != _sized_like(copy, array):
                    arrays[name] = arrays[path] = None
        return arrays

    def array(self, path: str) -> StoredArray | None:
        """Return an array, as the baseline describes it if its own metadata are damaged."""
        array = self.arrays.get(path)
        if array and array.is_by_draw and path in self.manifest.results:
            return array.resized(self.status_array.shape[0])
        copy = self.arrays.get(f"{BASELINE_GROUP}/{path}")
        if array or copy is None:
            return array
        like = replace(self.status_array, rows=chunk_rows(path, self.batch_size))
        return _sized_like(copy, replace(like, path=self.manifest.folder(path)))

    def labels(self, dim: str) -> list[Any]:
        """Return the labels of an axis; none if both the root and the baseline have lost them."""
        for array in filter(None, [self.array(dim), self.arrays.get(f"{BASELINE_GROUP}/{dim}")]):
            values, intact = self.read(array)
            if intact.all():
                return list(values.tolist())
        return []

    @cached_property
    def status_array(self) -> StoredArray:
        """The array `status`, whose length is the number of draws and whose chunks are batches."""
        array = parse_array("status", self.location.read(f"status/{METADATA}"))
        first = self.location.read(array.key(0)) if array else None
        if array is None or (is_intact(first) and array.decode(0, first) is None):
            raise self._status_damaged()
        return array.resized(min(array.shape[0], self._index_length or array.shape[0]))

    @property
    def batch_size(self) -> int:
        """The number of draws in a batch."""
        return self.status_array.rows

    @cached_property
    def statuses(self) -> list[str]:
        """The name of each status code."""
        for array in self._read_metadata(["status", f"{BASELINE_GROUP}/status"]).values():
            if array and array.attrs.get("flag_meanings"):
                return str(array.attrs["flag_meanings"]).split()
        raise self._status_damaged()

    @cached_property
    def status(self) -> Array:
        """Each draw's status; pending where the status itself is damaged."""
        return self.read(self.status_array)[0]

    @property
    def count(self) -> int:
        """The number of draws."""
        return self.status_array.shape[0]

    @cached_property
    def counts(self) -> Array:
        """How many draws have each status, as [batch, code]. Unlike `status`, it stays small."""
        array = self.status_array
        counts = np.zeros((len(array.chunks), _CODES), dtype=np.int32)
        counts[:, PENDING] = np.diff([*range(0, self.count, array.rows), self.count])
        for batch, status in self._decode(array, array.chunks):
            counts[batch] = np.bincount(status, minlength=_CODES)
        return counts

    @property
    def done(self) -> int:
        """The number of draws that are solved, or have failed."""
        return int(self.counts[:, OK:].sum())

    @property
    def failures(self) -> dict[str, int]:
        """The number of draws for each cause of failure that occurs, the commonest first."""
        return named_failures(self.counts.sum(axis=0), self.statuses)

    @property
    def pending(self) -> int:
        """The number of draws left to solve, counting those of an unfinished extension."""
        return max(self.count, self._index_length) - self.done

    @property
    def begun_batches(self) -> list[int]:
        """The batches in which some draw is done."""
        return np.flatnonzero(self.counts[:, OK:].any(axis=1)).tolist()

    def batch_status(self, batch: int) -> Array:
        """Return the status of each draw in a batch."""
        return self.read_rows(self.status_array, np.r_[self.status_array.span(batch)])[0]

    @cached_property
    def batch_names(self) -> list[str]:
        """The arrays that have no file for a batch until it is solved, without `status`."""
        if not self.description.study.design.is_sampled:
            return self.manifest.results
        by_draw = {*self.description.factors, "unit_draw"}
        by_draw |= {"case"} if self.description.study.crossed else set()
        return [name for name in self.manifest.design if name in by_draw] + self.manifest.results

    @property
    def batch_arrays(self) -> dict[str, StoredArray]:
        """The arrays that a batch fills, with `status` last; not those whose metadata are lost."""
        arrays = {name: self.array(name) for name in self.batch_names}
        sized = {name: array.resized(self.count) for name, array in arrays.items() if array}
        return sized | {"status": self.status_array}

    def read(self, array: StoredArray) -> tuple[Array, Array]:
        """Return an array's values, and a mask of the rows that are intact."""
        values = array.blank(array.shape[0])
        intact = np.zeros(array.shape[0], dtype=bool)
        for chunk, decoded in self._decode(array, array.chunks):
            values[array.span(chunk)] = decoded
            intact[array.span(chunk)] = True
        return values, intact

    def read_rows(self, array: StoredArray, rows: Array) -> tuple[Array, Array]:
        """Return some rows of an array, and a mask of those that are intact."""
        values = array.blank(len(rows))
        intact = np.zeros(len(rows), dtype=bool)
        order = np.argsort(rows, kind="stable")
        ordered = rows[order]
        chunks = np.unique(ordered[ordered < array.shape[0]] // array.rows).tolist()
        for chunk, decoded in self._decode(array, chunks):
            span = array.span(chunk)
            in_chunk = order[slice(*np.searchsorted(ordered, [span.start, span.stop]))]
            values[in_chunk] = decoded[rows[in_chunk] - span.start]
            intact[in_chunk] = True
        return values, intact

    def read_reindexed(self, path: str, layout: Layout, rows: Array) -> tuple[Array, Array]:
        """Return rows of a result under the labels of `layout`, and a mask of the intact ones.

        The layout must have all the labels that the store has. What the store lacks is NaN.
        """
        name = path.rpartition("/")[2]
        is_result = name in layout.fields
        shape = (len(rows), *(layout.shape(name) if is_result else ()))
        array = self.array(path)
        if array is None:
            is_new = path not in self.arrays
            return np.full(shape, np.nan if is_result else PENDING), np.full(len(rows), is_new)
        values, intact = self.read_rows(array, rows)
        if values.shape == shape:
            return values, intact
        indices = [list(range(len(rows)))]
        for dim in array.dims[1:]:
            position = {label: k for k, label in enumerate(layout.axes[dim])}
            indices.append([position[label] for label in self.labels(dim)])
        reindexed = np.full(shape, np.nan)
        if tuple(map(len, indices)) != values.shape:  # the labels are lost
            return reindexed, np.zeros_like(intact)
        reindexed[np.ix_(*indices)] = values
        return reindexed, intact

    def find_damage(
        self,
        expected: Mapping[str, StoredArray] | None = None,
        check: Callable[[Iterator[list[str]]], Iterable[str]] | None = None,
    ) -> list[str]:
        """List the files that are missing, truncated or altered.

        The chunks of an array whose metadata are wholly lost are checked only if it is `expected`.
        `check` picks the damaged ones from groups of keys; by default they are all read here.
        """
        arrays = {path: self.array(path) or (expected or {}).get(path) for path in self.arrays}
        groups = self._expected_chunks({path: array for path, array in arrays.items() if array})
        if check:
            return [*self.damaged_metadata(), *check(groups)]
        damaged = (key for keys in groups for key in damaged_files(self.location, keys))
        return [*self.damaged_metadata(), *damaged]

    def damaged_metadata(self) -> list[str]:
        """List the metadata files, of groups and of arrays, that are missing or altered."""
        in_root = [self.arrays[name] for name in self.manifest.names]
        lengths = {array.path: array.shape[0] for array in in_root if array and array.is_by_draw}
        ((modal_length, _),) = Counter([*lengths.values()] or [0]).most_common(1)
        folders = [self.manifest.folder(path) for path, array in self.arrays.items() if not array]
        folders += [folder for folder, length in lengths.items() if length != modal_length]
        if not is_unaltered(group_attrs(self.location.read(f"{BASELINE_GROUP}/{METADATA}"))):
            folders.append(BASELINE_GROUP)
        damaged = [f"{folder}/{METADATA}" for folder in folders]
        return damaged if self.is_unaltered else [METADATA, *damaged]

    def _check_case_collisions(self) -> None:
        """Refuse a store in which a disk that ignores case has merged two arrays' folders."""
        alike: dict[str, list[str]] = {}
        for folder in map(self.manifest.folder, self.manifest.names):
            alike.setdefault(fold_case(folder), []).append(folder)
        for folded, folders in alike.items():
            if len(folders) > 1 and [*map(fold_case, self.location.entries())].count(folded) == 1:
                raise InputError(
                    f"in {self.location}, {listed(folders)} have overwritten each other on a disk "
                    "that ignores case. Run the study into a new store, which keeps them apart"
                )

    @cached_property
    def _index_length(self) -> int:
        """The length of the coordinate `draw`, which an extension raises before `status`'s."""
        index = self._read_metadata(["draw"])["draw"]
        return index.shape[0] if index else 0

    def _read_metadata(self, paths: list[str]) -> dict[str, StoredArray | None]:
        folders = [self.manifest.folder(path) for path in paths]
        files = self.location.read_many([f"{folder}/{METADATA}" for folder in folders])
        arrays = dict(zip(paths, map(parse_array, folders, files), strict=True))
        for path, array in arrays.items():
            if array and self._checksums and self._checksums.get(array.path) != array.checksum:
                arrays[path] = None
        return arrays

    def _decode(self, array: StoredArray, chunks: Sequence[int]) -> Iterator[tuple[int, Array]]:
        step = max(1, _MAX_VALUES_HELD // (array.rows * max(1, math.prod(array.shape[1:]))))
        for start in range(0, len(chunks), step):
            group = chunks[start : start + step]
            files = self.location.read_many([array.key(chunk) for chunk in group])
            for chunk, content in zip(group, files, strict=True):
                if (decoded := array.decode(chunk, content)) is not None:
                    yield chunk, decoded

    def _expected_chunks(self, arrays: Mapping[str, StoredArray]) -> Iterator[list[str]]:
        """Yield the keys of the chunks that should exist, a batch or so at a time."""
        begun = set(self.begun_batches)
        deferred = set(self.batch_names)
        for chunk in self.status_array.chunks:
            yield [
                array.key(chunk)
                for path, array in arrays.items()
                if (chunk in begun if path in deferred else chunk in array.chunks)
                and chunk * array.rows < self.count
            ]

    def _status_damaged(self) -> InputError:
        return InputError(f"{self.location} cannot be used: status/{METADATA} is damaged")


def _sized_like(copy: StoredArray, like: StoredArray) -> StoredArray:
    """Give an array of the baseline the path, the draws and the chunk size of another array."""
    if not copy.is_by_draw:
        return replace(copy, path=like.path)
    length = like.shape[0] if copy.shape[0] == copy.rows else 0  # an intact baseline is one chunk
    return replace(copy.resized(length), path=like.path, rows=like.rows)
