"""Encoding one array as the files of Zarr format 3.

Stores are read through zarr, but written as finished files. So a batch is the same bytes whether
a worker writes it or hands it to the client, and no writer has to open hundreds of arrays first.
"""

import json
import zlib
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any, TypeGuard

import numpy as np
from numcodecs import CRC32C, VLenUTF8, Zstd

from solvers.interface.arrays import Array

METADATA = "zarr.json"
TEXT = "string"

_ZSTD_LEVEL = 1  # higher levels gain little on floating-point numbers
_CHECKSUM_BYTES = 4
_GROUP = {"zarr_format": 3, "node_type": "group"}
_FILL: dict[str, Any] = {"float64": np.nan, "int64": 0, "int8": 0, "bool": False, TEXT: ""}


@dataclass(frozen=True)
class StoredArray:
    """An array that is cut into chunks of `rows` along its first axis, and along no other."""

    path: str
    dims: tuple[str, ...]
    shape: tuple[int, ...]
    rows: int
    dtype: str
    attrs: Mapping[str, Any]

    @property
    def metadata_key(self) -> str:
        """The key of the array's metadata file."""
        return f"{self.path}/{METADATA}"

    def metadata(self) -> bytes:
        """Return the content of the array's metadata file."""
        chunk = [self.rows, *(max(1, size) for size in self.shape[1:])]
        numbers = {"name": "bytes", "configuration": {"endian": "little"}}
        return _document(
            "array",
            shape=self.shape,
            data_type=self.dtype,
            fill_value="NaN" if self.dtype == "float64" else _FILL[self.dtype],
            chunk_grid={"name": "regular", "configuration": {"chunk_shape": chunk}},
            # With slashes, each chunk would take a folder for each axis; clusters ration those.
            chunk_key_encoding={"name": "default", "configuration": {"separator": "."}},
            codecs=[
                {"name": "vlen-utf8", "configuration": {}} if self.dtype == TEXT else numbers,
                {"name": "zstd", "configuration": {"level": _ZSTD_LEVEL, "checksum": False}},
                {"name": "crc32c"},
            ],
            dimension_names=self.dims,
            attributes=self.attrs,
        )

    @cached_property
    def checksum(self) -> int:
        """The CRC-32 of the metadata, less the number of draws, so that an extension keeps it."""
        return zlib.crc32((self.resized(0) if self.is_by_draw else self).metadata())

    @property
    def is_by_draw(self) -> bool:
        """Whether the array has a row for each draw. Otherwise it holds the labels of an axis."""
        return self.dims[0] == "draw"

    @property
    def chunking(self) -> tuple[Any, ...]:
        """What two arrays must have in common for one to read the other's chunks."""
        return self.dims, self.rows, self.shape[1:], self.dtype

    @property
    def chunks(self) -> range:
        """The numbers of the array's chunks."""
        return range(-(-self.shape[0] // self.rows))

    def resized(self, length: int) -> "StoredArray":
        """Return the array with another length along its first axis."""
        return replace(self, shape=(length, *self.shape[1:]))

    def span(self, chunk: int) -> slice:
        """Return the rows that a chunk holds."""
        return slice(chunk * self.rows, min((chunk + 1) * self.rows, self.shape[0]))

    def key(self, chunk: int) -> str:
        """Return the key of a chunk's file."""
        return f"{self.path}/c.{chunk}" + ".0" * (len(self.shape) - 1)

    def blank(self, rows: int) -> Array:
        """Return this many rows of the fill value."""
        return np.full((rows, *self.shape[1:]), _FILL[self.dtype], self._numpy_type)

    def encode(self, values: Array) -> bytes:
        """Compress a chunk's rows into its file, padding a last chunk to the size of the others."""
        padded = np.ascontiguousarray(values, self._numpy_type)
        if len(padded) < self.rows:
            padded = np.concatenate([padded, self.blank(self.rows - len(padded))])
        raw = VLenUTF8().encode(padded) if self.dtype == TEXT else padded
        return bytes(CRC32C().encode(Zstd(_ZSTD_LEVEL).encode(raw)))

    def decode(self, chunk: int, content: bytes | None) -> Array | None:
        """Return the rows in a chunk's file; None if it is missing, corrupt or the wrong size."""
        if not is_intact(content):
            return None
        raw = Zstd().decode(content[:-_CHECKSUM_BYTES])
        dtype = self._numpy_type
        try:
            flat = VLenUTF8().decode(raw) if self.dtype == TEXT else np.frombuffer(raw, dtype)
            padded = flat.reshape(self.rows, *self.shape[1:])
        except ValueError:
            return None
        return padded[: self.shape[0] - chunk * self.rows].copy()

    @property
    def _numpy_type(self) -> np.dtype[Any]:
        return np.dtype(object) if self.dtype == TEXT else np.dtype(self.dtype).newbyteorder("<")


@lru_cache(maxsize=1024)
def parse_array(path: str, metadata: bytes | None) -> StoredArray | None:
    """Return the array that a metadata file describes, or None unless we would write it just so."""
    try:
        fields = json.loads(metadata or b"")
        rows = fields["chunk_grid"]["configuration"]["chunk_shape"][0]
        dims = tuple(fields["dimension_names"])
        shape = tuple(fields["shape"])
        array = StoredArray(path, dims, shape, rows, fields["data_type"], fields["attributes"])
        is_valid = rows > 0 and min(shape) >= 0 and len(dims) == len(shape)
        return array if is_valid and json.loads(array.metadata()) == fields else None
    except (ValueError, LookupError, TypeError):
        return None


def stored_type(values: Array) -> str:
    """Return Zarr's name for the type of these values."""
    return TEXT if values.dtype.kind in "OUT" else values.dtype.name


def is_intact(content: bytes | None) -> TypeGuard[bytes]:
    """Whether a chunk's file exists and matches its checksum."""
    if content is None or len(content) <= _CHECKSUM_BYTES:
        return False
    try:
        CRC32C().decode(content)
    except RuntimeError:
        return False
    return True


def group_metadata(attrs: Mapping[str, Any]) -> bytes:
    """Return the metadata file of a group with these attributes."""
    return _document("group", attributes=attrs)


def group_attrs(metadata: bytes | None) -> dict[str, Any]:
    """Return the attributes in a group's metadata file; none if it is missing or unreadable."""
    try:
        fields = json.loads(metadata or b"")
        return dict(fields["attributes"]) if _GROUP.items() <= fields.items() else {}
    except (ValueError, LookupError, TypeError, AttributeError):
        return {}


def _document(node_type: str, **fields: Any) -> bytes:
    return json.dumps({"zarr_format": 3, "node_type": node_type} | fields, indent=2).encode()
