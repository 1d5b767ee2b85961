"""One array of a store, as Zarr format 3 lays it out in files.

Stores are read through zarr, but written as finished files. So a batch is the same bytes whether
a worker writes it or hands it to the client, and no writer has to open hundreds of arrays first.
"""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numcodecs import CRC32C, VLenUTF8, Zstd

from solvers.interface.arrays import Array

METADATA = "zarr.json"
TEXT = "string"

_LEVEL = 1  # higher levels gain little on floating-point numbers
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

    @classmethod
    def from_metadata(cls, path: str, content: bytes | None) -> "StoredArray | None":
        """The array that a metadata file describes; None unless it is one of ours, intact."""
        try:
            found = json.loads(content or b"")
            rows = found["chunk_grid"]["configuration"]["chunk_shape"][0]
            dims, shape = tuple(found["dimension_names"]), tuple(found["shape"])
            array = cls(path, dims, shape, rows, found["data_type"], found["attributes"])
            if not (rows > 0 and min(shape) >= 0 and len(dims) == len(shape)):
                return None
            return array if json.loads(array.metadata()) == found else None
        except (ValueError, LookupError, TypeError):
            return None

    @property
    def metadata_key(self) -> str:
        """The file that describes the array."""
        return f"{self.path}/{METADATA}"

    def metadata(self) -> bytes:
        """That file's content."""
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
                {"name": "zstd", "configuration": {"level": _LEVEL, "checksum": False}},
                {"name": "crc32c"},
            ],
            dimension_names=self.dims,
            attributes=self.attrs,
        )

    @property
    def chunk_form(self) -> tuple[Any, ...]:
        """Two arrays can share their chunks' files only if this is the same."""
        return self.dims, self.rows, self.shape[1:], self.dtype

    @property
    def chunks(self) -> range:
        """The chunks' numbers."""
        return range(-(-self.shape[0] // self.rows))

    def span(self, chunk: int) -> slice:
        """The rows that a chunk holds."""
        return slice(chunk * self.rows, min((chunk + 1) * self.rows, self.shape[0]))

    def key(self, chunk: int) -> str:
        """The file that holds a chunk."""
        return f"{self.path}/c.{chunk}" + ".0" * (len(self.shape) - 1)

    def blank(self, rows: int) -> Array:
        """Rows as they read before they are written."""
        return np.full((rows, *self.shape[1:]), _FILL[self.dtype], self._numpy_type)

    def encode(self, values: Array) -> bytes:
        """A chunk's file, from its rows. The last chunk is padded to the size of the others."""
        whole = np.ascontiguousarray(values, self._numpy_type)
        if len(whole) < self.rows:
            whole = np.concatenate([whole, self.blank(self.rows - len(whole))])
        plain = VLenUTF8().encode(whole) if self.dtype == TEXT else whole
        return bytes(CRC32C().encode(Zstd(_LEVEL).encode(plain)))

    def decode(self, chunk: int, content: bytes) -> Array:
        """A chunk's rows, from its file."""
        plain, span = Zstd().decode(CRC32C().decode(content)), self.span(chunk)
        text = self.dtype == TEXT
        flat = VLenUTF8().decode(plain) if text else np.frombuffer(plain, self._numpy_type)
        return flat.reshape(self.rows, *self.shape[1:])[: span.stop - span.start].copy()

    def fits(self, content: bytes) -> bool:
        """Whether an intact chunk is of the size that these metadata say."""
        try:
            self.decode(0, content)
        except ValueError:
            return False
        return True

    @property
    def _numpy_type(self) -> np.dtype[Any]:
        return np.dtype(object) if self.dtype == TEXT else np.dtype(self.dtype).newbyteorder("<")


def stored_type(values: Array) -> str:
    """Zarr's name for the type of these values."""
    return TEXT if values.dtype.kind in "OUT" else values.dtype.name


def is_intact(content: bytes | None) -> bool:
    """Whether a chunk's file exists and matches its checksum."""
    if content is None or len(content) <= _CHECKSUM_BYTES:
        return False
    try:
        CRC32C().decode(content)
    except RuntimeError:
        return False
    return True


def group_metadata(attrs: Mapping[str, Any]) -> bytes:
    """The metadata file of a group."""
    return _document("group", attributes=attrs)


def group_attrs(content: bytes | None) -> dict[str, Any]:
    """The attributes in a group's metadata file; none if it is missing or unreadable."""
    try:
        found = json.loads(content or b"")
        return dict(found["attributes"]) if _GROUP.items() <= found.items() else {}
    except (ValueError, LookupError, TypeError, AttributeError):
        return {}


def _document(node_type: str, **fields: Any) -> bytes:
    return json.dumps({"zarr_format": 3, "node_type": node_type} | fields, indent=2).encode()
