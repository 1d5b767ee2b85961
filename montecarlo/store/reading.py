"""Opening a store as a data set. Arrays are read on use, and no code that a store names is run."""

import asyncio
import json
import os
import re
import unicodedata
import warnings
from collections.abc import AsyncIterator
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from zarr.abc.store import Store
from zarr.core.buffer import Buffer, BufferPrototype, default_buffer_prototype
from zarr.storage import FsspecStore, LocalStore, WrapperStore

from montecarlo.store.arrays import METADATA, StoredArray, is_intact, parse_array
from montecarlo.store.description import Description
from montecarlo.store.layout import PENDING
from montecarlo.store.location import Folder, Location, locate
from montecarlo.store.manifest import ARRAYS, BASELINE_GROUP, CHECKSUMS, FOLDERS, SEAL, Manifest
from montecarlo.store.ownership import is_junk
from montecarlo.store.reader import StoreReader, root_attrs
from solvers.interface.errors import InputError

# Zarr imports whichever codec an array names, so only those that we write are let through.
_CODECS = ("bytes", "vlen-utf8", "zstd", "crc32c")
_INTERNAL_ATTRS = (ARRAYS, FOLDERS, CHECKSUMS, SEAL)  # these would be untrue of any copy
_MAX_INDEX = 1_000_000
_CHUNK_KEY = re.compile(r"(?P<folder>.+)/c\.(?P<number>\d+)(\.0)*")


def open(store: str | os.PathLike[str], *, baseline: bool = False) -> xr.Dataset:
    """Open the results of a run, finished or not. An array is read when it is first used.

    Parameters
    ----------
    store : str or path
        The run's folder, or an ``s3://`` URL.
    baseline : bool
        Return the solution at the baseline parameters in place of the draws: as one draw, or as
        one for each case if cases cross the design.

    Returns
    -------
    xarray.Dataset
        Parameters and results along `draw`. `status` is 1 if a draw is solved, 0 if it is pending,
        and higher if it has failed; its attribute `flag_meanings` names the causes.

    Raises
    ------
    InputError
        If `store` is not a store, or when a damaged part of it is read.

    Examples
    --------
    >>> import montecarlo
    >>> study = {"model": "ekn", "moments": {"filter": "hp", "smoothing": 6.25}}
    >>> study |= {"vary": {"theta": {"values": [2.0, 4.0]}}, "design": {"method": "grid"}}
    >>> _ = montecarlo.run(study, "theta.zarr", workers=0)
    >>> draws = montecarlo.open("theta.zarr")
    >>> solved = draws.isel(draw=draws["status"] == 1)
    >>> solved["sd_GDP"].dims
    ('draw', 'country')
    >>> montecarlo.open("theta.zarr", baseline=True)["theta"].item()
    2.0
    """
    location = locate(store)
    attrs = root_attrs(location)
    Description.from_attrs(attrs)
    # A copy that xarray has saved keeps the description, but not the manifest.
    snapshot = _Snapshot(_checked_reader(location, baseline)) if ARRAYS in attrs else None
    manifest = snapshot.manifest if snapshot else Manifest()
    dataset = _open_zarr(location, snapshot, BASELINE_GROUP if baseline else None)
    dataset = _restore_names(dataset, manifest)
    dataset.attrs = {k: v for k, v in dataset.attrs.items() if k not in _INTERNAL_ATTRS}
    if "status" not in dataset.variables:
        raise _damaged(location, "the array status is missing")
    order = {name: k for k, name in enumerate(manifest.names)}
    dataset = dataset[sorted(dataset.variables, key=lambda name: order.get(str(name), len(order)))]
    dataset.encoding["source"] = str(location if isinstance(location, Folder) else store)
    return dataset


open_store = open  # for modules that import it by name, and so would hide the built-in


def _checked_reader(location: Location, baseline: bool) -> StoreReader:
    """Return a reader of the store, having checked the metadata of the group to be opened."""
    stored = StoreReader(location)
    if not stored.is_unaltered:
        message = f"the description of {location} was altered; run its study again to restore it"
        warnings.warn(message, stacklevel=3)
    for path, array in stored.arrays.items():
        if array is None and path.startswith(f"{BASELINE_GROUP}/") == baseline:
            key = f"{stored.manifest.folder(path)}/{METADATA}"
            _check_codecs(location, key, location.read(key) or b"{}")
            raise _damaged(location, f"{key} is missing or altered")
    if baseline and f"{BASELINE_GROUP}/{METADATA}" in stored.damaged_metadata():
        raise _damaged(location, f"{BASELINE_GROUP}/{METADATA} is missing or altered")
    return stored


def _restore_names(dataset: xr.Dataset, manifest: Manifest) -> xr.Dataset:
    """Name each array as the study does, whatever its folder and however the disk spells that."""
    exact = {manifest.folder(name): name for name in manifest.names}
    names = {unicodedata.normalize("NFD", folder): name for folder, name in exact.items()} | exact
    if all(names.get(str(folder), folder) == folder for folder in dataset.variables):
        return dataset
    variables = {names.get(str(k), k): variable for k, variable in dataset.variables.items()}
    coords = {name: variables.pop(name) for name in (names.get(str(k), k) for k in dataset.coords)}
    return xr.Dataset(variables, coords, dataset.attrs)


def _open_zarr(location: Location, snapshot: "_Snapshot | None", group: str | None) -> xr.Dataset:
    # xarray would read the numbers of all the draws into an index.
    count = snapshot.count if snapshot and group is None else 0
    is_long = count > _MAX_INDEX
    try:
        dataset = xr.open_zarr(
            _CheckedStore(location, snapshot),
            group=group,
            consolidated=False,
            zarr_format=3,
            chunks=None,
            decode_times=False,
            decode_timedelta=False,
            drop_variables=["draw"] if is_long else None,
        )
        if is_long:
            dataset = dataset.assign_coords(draw=pd.RangeIndex(count))
            dataset["draw"].attrs["long_name"] = "Draw"
        return dataset
    except InputError:
        raise
    except (ValueError, KeyError, TypeError, FileNotFoundError) as error:
        if "conflicting sizes" in str(error):
            raise InputError(
                f"{location} is being extended; if that was interrupted, run the study again"
            ) from None
        raise _damaged(location, str(error)) from None


def _zarr_store(location: Location) -> Store:
    if isinstance(location, Folder):
        return LocalStore(location.path, read_only=True)
    from fsspec.implementations.asyn_wrapper import AsyncFileSystemWrapper
    from s3fs import S3FileSystem

    # Zarr's own connection to S3 would be left open, and complain as Python exits.
    files = AsyncFileSystemWrapper(S3FileSystem(use_listings_cache=False), asynchronous=True)
    return FsspecStore(files, read_only=True, path=location.address.removeprefix("s3://"))


def _damaged(location: Location, problem: str) -> InputError:
    return InputError(
        f"{location} is damaged: {problem}. Run its study again with --verify to repair it"
    )


def _check_codecs(location: Location, key: str, metadata: bytes) -> None:
    try:
        names = [codec["name"] for codec in json.loads(metadata).get("codecs", ())]
    except (ValueError, LookupError, TypeError, AttributeError):
        raise _damaged(location, f"{key} cannot be read") from None
    if foreign := [name for name in names if name not in _CODECS]:
        raise InputError(
            f"{location} is not opened: {key} names the codec {foreign[0]!r}, "
            "which montecarlo never writes"
        )


class _Snapshot:
    """Serves a store's chunks as they were laid out on opening, even after a run rewrites it."""

    def __init__(self, stored: StoreReader) -> None:
        arrays = {path: array for path, array in stored.arrays.items() if array}
        dims = {dim for array in arrays.values() for dim in array.dims} - {"draw"}
        self.manifest = stored.manifest
        self.deferred = set(map(stored.manifest.folder, stored.batch_names))
        self.count = next((a.shape[0] for path, a in arrays.items() if path == "draw"), 0)
        self.crossed = stored.description.study.crossed
        self._location = stored.location
        self._by_folder = {array.path: (path, array) for path, array in arrays.items()}
        self._labels = {dim: stored.labels(dim) for dim in dims}
        self._status = stored.status_array
        self._latest: tuple[bytes | None, StoreReader] | None = None  # with its root metadata

    def chunk(self, folder: str, number: int, key: str) -> bytes | None:
        """Return a chunk's file, rebuilt if its array now has other batches or labels."""
        content, metadata = self._location.read_many([key, f"{folder}/{METADATA}"])
        if folder not in self._by_folder:
            return content
        path, old = self._by_folder[folder]
        new = parse_array(folder, metadata)
        return content if new and new.chunking == old.chunking else self._rebuild(path, old, number)

    def is_pending(self, batch: int) -> bool:
        """Whether a batch's status shows that none of its draws is solved."""
        status = self._status.decode(batch, self.chunk("status", batch, self._status.key(batch)))
        return status is not None and bool((status == PENDING).all())

    def cases(self, batch: int) -> bytes:
        """Return a chunk of `case`. The cases take turns, so it is known for pending draws too."""
        array = self._by_folder["case"][1]
        turns = np.r_[array.span(batch)] % len(self.crossed)
        return array.encode(np.array(self.crossed, object)[turns])

    def _rebuild(self, path: str, old: StoredArray, number: int) -> bytes | None:
        """Encode a chunk of the old array from the rewritten store; None if any of it is lost."""
        if not old.is_by_draw:
            return old.encode(np.array(self._labels[old.dims[0]]))
        stored = self._current_reader()
        array = stored.array(path)
        if array is None or array.dims != old.dims:
            return None
        rows = np.r_[old.span(number)]
        values, intact = stored.read_rows(array, rows)
        if old.path in self.deferred:
            status, has_status = stored.read_rows(stored.status_array, rows)
            intact |= has_status & (status == PENDING)
        for axis, dim in enumerate(old.dims[1:], 1):
            position = {label: k for k, label in enumerate(stored.labels(dim))}
            if not position.keys() >= {*self._labels[dim]}:
                return None
            values = values.take([position[label] for label in self._labels[dim]], axis)
        return old.encode(values) if intact.all() else None

    def _current_reader(self) -> StoreReader:
        root = self._location.read(METADATA)
        if self._latest is None or self._latest[0] != root:
            self._latest = root, StoreReader(self._location)
        return self._latest[1]


class _CheckedStore(WrapperStore[Store]):
    """Refuses what zarr would let pass: it reads a lost chunk as NaN, and loads any codec."""

    def __init__(self, location: Location, snapshot: _Snapshot | None) -> None:
        super().__init__(_zarr_store(location))
        self._location = location
        self._snapshot = snapshot

    async def get(
        self, key: str, prototype: BufferPrototype, byte_range: Any = None
    ) -> Buffer | None:
        return await asyncio.to_thread(
            self.get_sync, key, prototype=prototype, byte_range=byte_range
        )

    def get_sync(
        self, key: str, *, prototype: BufferPrototype | None = None, byte_range: Any = None
    ) -> Buffer | None:
        """Later versions of zarr may call this in place of `get`."""
        if byte_range is not None:
            raise NotImplementedError("a file is checked, and so read, only as a whole")
        # Through the location, which knows what may go wrong with each kind of storage.
        content = self._read(key)
        buffer = (prototype or default_buffer_prototype()).buffer
        return None if content is None else buffer.from_bytes(content)

    async def list_dir(self, prefix: str) -> AsyncIterator[str]:
        for name in await asyncio.to_thread(self._location.entries, prefix):
            if not is_junk(name):
                yield name

    def _read(self, key: str) -> bytes | None:
        if chunk := _CHUNK_KEY.fullmatch(key):
            return self._read_chunk(chunk["folder"], int(chunk["number"]), key)
        content = self._location.read(key)
        if content is not None and key.endswith(METADATA):
            _check_codecs(self._location, key, content)
        return content

    def _read_chunk(self, folder: str, number: int, key: str) -> bytes | None:
        snapshot = self._snapshot
        if snapshot and snapshot.crossed and folder == "case":
            return snapshot.cases(number)
        content = snapshot.chunk(folder, number, key) if snapshot else self._location.read(key)
        if content is None and snapshot and folder in snapshot.deferred:
            if snapshot.is_pending(number):
                return None
            content = snapshot.chunk(folder, number, key)  # it may have just been solved
        if not is_intact(content):
            problem = "is missing" if content is None else "fails its checksum"
            raise _damaged(self._location, f"{key} {problem}")
        return content
