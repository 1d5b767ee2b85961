"""Opening a store. Arrays are read when they are used, and nothing that it names is run."""

import asyncio
import json
import os
import re
import unicodedata
import warnings
from collections.abc import AsyncIterator
from functools import partial
from typing import Any

import xarray as xr
from zarr.abc.store import Store
from zarr.core.buffer import Buffer, BufferPrototype
from zarr.storage import FsspecStore, LocalStore, WrapperStore

from montecarlo.store.arrays import METADATA, is_intact
from montecarlo.store.checksums import CHECKSUMS, SEAL
from montecarlo.store.description import Description
from montecarlo.store.location import Folder, Location, locate
from montecarlo.store.manifest import BASELINE_GROUP, CONTENTS, FOLDERS, Manifest
from montecarlo.store.opened import OpenedStore
from montecarlo.store.ownership import is_litter
from montecarlo.store.reader import StoreReader, root_attrs
from solvers.interface.errors import InputError

# Zarr imports whichever codec an array names, so only those that we write are let through.
_CODECS = ("bytes", "vlen-utf8", "zstd", "crc32c")
_INTERNAL = (CONTENTS, FOLDERS, CHECKSUMS, SEAL)  # attributes that are untrue of any copy
_CHUNK = re.compile(r"(?P<array>.+)/c\.(?P<number>\d+)(\.0)*")


def open_store(store: str | os.PathLike[str], *, baseline: bool = False) -> xr.Dataset:
    """The draws of a store or, with `baseline`, its baseline as a data set of one draw.

    `store` is a folder, or a URL on S3. Reading a damaged part of it raises `InputError`.
    """
    location = locate(store)
    attrs = root_attrs(location)
    Description.from_attrs(attrs)
    # A copy that xarray has saved keeps the description, but not the list of arrays.
    opened = _checked(location, baseline) if CONTENTS in attrs else None
    manifest = opened.manifest if opened else Manifest([], [])
    dataset = _open(location, opened, BASELINE_GROUP if baseline else None)
    dataset = _truly_named(dataset, manifest)
    dataset.attrs = {key: value for key, value in dataset.attrs.items() if key not in _INTERNAL}
    if "status" not in dataset.variables:
        raise _damaged(location, "the array status is missing")
    place = {name: k for k, name in enumerate(manifest.names)}
    dataset = dataset[sorted(dataset.variables, key=lambda name: place.get(str(name), len(place)))]
    dataset.encoding["source"] = str(
        location.path.resolve() if isinstance(location, Folder) else store
    )
    return dataset


def _checked(location: Location, baseline: bool) -> OpenedStore:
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
    return OpenedStore(stored)


def _truly_named(dataset: xr.Dataset, manifest: Manifest) -> xr.Dataset:
    """Name each array as the study does, whatever its folder and however the disk spells that."""
    exact = {manifest.folder(name): name for name in manifest.names}
    names = {unicodedata.normalize("NFD", folder): name for folder, name in exact.items()} | exact
    if all(names.get(str(folder), folder) == folder for folder in dataset.variables):
        return dataset
    variables = {names.get(str(k), k): variable for k, variable in dataset.variables.items()}
    coords = {name: variables.pop(name) for name in (names.get(str(k), k) for k in dataset.coords)}
    return xr.Dataset(variables, coords, dataset.attrs)


def _open(location: Location, opened: OpenedStore | None, group: str | None) -> xr.Dataset:
    files: Store
    if isinstance(location, Folder):
        files = LocalStore(location.path, read_only=True)
    else:
        files = _remote(location)
    try:
        return xr.open_zarr(
            _CheckedStore(files, location, opened),
            group=group,
            consolidated=False,
            zarr_format=3,
            chunks=None,
            decode_times=False,
            decode_timedelta=False,
        )
    except InputError:
        raise
    except (ValueError, KeyError, TypeError, FileNotFoundError) as error:
        if "conflicting sizes" in str(error):
            raise InputError(
                f"{location} is being extended; if that was interrupted, run the study again"
            ) from None
        raise _damaged(location, str(error)) from None


def _remote(location: Location) -> Store:
    """Zarr's own connection to S3 would be left open, and complain as Python exits."""
    from fsspec.implementations.asyn_wrapper import AsyncFileSystemWrapper
    from s3fs import S3FileSystem

    files = AsyncFileSystemWrapper(S3FileSystem(use_listings_cache=False), asynchronous=True)
    return FsspecStore(files, read_only=True, path=location.address.removeprefix("s3://"))


def _damaged(location: Location, problem: str) -> InputError:
    return InputError(f"{location} is damaged: {problem}. Run its study again to repair it")


def _check_codecs(location: Location, key: str, content: bytes) -> None:
    try:
        names = [codec["name"] for codec in json.loads(content).get("codecs", ())]
    except (ValueError, LookupError, TypeError, AttributeError):
        raise _damaged(location, f"{key} cannot be read") from None
    if foreign := [name for name in names if name not in _CODECS]:
        raise InputError(
            f"{location} is not opened: {key} names the codec {foreign[0]!r}, "
            "which montecarlo never writes"
        )


class _CheckedStore(WrapperStore[Store]):
    """Refuses what zarr would let pass: it reads a lost chunk as NaN, and loads any codec."""

    def __init__(self, files: Store, location: Location, opened: OpenedStore | None) -> None:
        super().__init__(files)
        self._location, self._opened = location, opened
        manifest = opened.manifest if opened else Manifest([], [])
        self._results = frozenset(map(manifest.folder, manifest.results))

    async def get(
        self, key: str, prototype: BufferPrototype, byte_range: Any = None
    ) -> Buffer | None:
        if byte_range is not None:
            return await self._store.get(key, prototype, byte_range)
        # Through the location, which knows what may go wrong with each kind of storage.
        content = await asyncio.to_thread(self._read, key)
        return None if content is None else prototype.buffer.from_bytes(content)

    async def list_dir(self, prefix: str) -> AsyncIterator[str]:
        for name in await asyncio.to_thread(self._location.entries, prefix):
            if not is_litter(name):
                yield name

    def _read(self, key: str) -> bytes | None:
        if not (chunk := _CHUNK.fullmatch(key)):
            content = self._location.read(key)
            if content is not None and key.endswith(METADATA):
                _check_codecs(self._location, key, content)
            return content
        folder, number = chunk["array"], int(chunk["number"])
        read = partial(self._location.read, key)
        if self._opened:
            read = partial(self._opened.chunk, folder, number, key)
        if (content := read()) is None and self._opened and folder in self._results:
            if self._opened.is_pending(number):
                return None
            content = read()  # it may have just been solved
        if not is_intact(content):
            problem = "is missing" if content is None else "fails its checksum"
            raise _damaged(self._location, f"{key} {problem}")
        return content
