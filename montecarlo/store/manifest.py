"""The group attributes that say which arrays a store has, where they are, and what is intact.

Zarr has checksums for chunks only. The root group therefore keeps one for each array's metadata,
and each group has a seal: a checksum of its own attributes, other than any that a user adds.
"""

import json
import re
import unicodedata
import zlib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from itertools import count
from typing import Any

from solvers.interface.errors import InputError

BASELINE_GROUP = "baseline"
# The attributes. FOLDERS is there only if some array is not in a folder of its own name.
ARRAYS, FOLDERS, CHECKSUMS, SEAL = "arrays", "folders", "checksums", "seal"
RESERVED_NAMES = ("draw", "status", "baseline", "run", "unit_draw", "factor")

_SEALED_SINCE = "source"  # an attribute that came with the seal, and so shows that one is lost
_WINDOWS_DEVICE = re.compile(r"con|prn|aux|nul|(com|lpt)[0-9¹²³]", re.IGNORECASE)
_MAX_NAME_BYTES = 64  # Windows allows a whole path 260 characters


@dataclass(frozen=True)
class Manifest:
    """The names of a store's arrays: `design` is known before solving, and `results` after."""

    design: list[str] = field(default_factory=list)
    results: list[str] = field(default_factory=list)
    folders: dict[str, str] = field(default_factory=dict)

    @classmethod
    def from_attrs(cls, attrs: Mapping[str, Any]) -> "Manifest":
        """Read the manifest from a group's attributes."""
        try:
            names = json.loads(attrs[ARRAYS])
            return cls(names["design"], names["results"], json.loads(attrs.get(FOLDERS, "{}")))
        except (KeyError, TypeError, ValueError):
            raise InputError(f"the store's attribute {ARRAYS!r} is damaged") from None

    def to_attrs(self) -> dict[str, str]:
        """Return the manifest as attributes of a group."""
        attrs = {ARRAYS: json.dumps({"design": self.design, "results": self.results})}
        return attrs | ({FOLDERS: json.dumps(self.folders)} if self.folders else {})

    @property
    def names(self) -> list[str]:
        """The names of all the arrays, in a data set's order."""
        return [*self.design, "status", *self.results]

    def folder(self, path: str) -> str:
        """Return the folder of the array `name` or `baseline/name`."""
        group, slash, name = path.rpartition("/")
        return group + slash + self.folders.get(name, name)


def fold_case(name: str) -> str:
    """Normalise a name, so that two are equal if macOS or Windows takes them for the same."""
    return unicodedata.normalize("NFD", unicodedata.normalize("NFD", name).upper().casefold())


def portable_folders(names: Iterable[str]) -> dict[str, str]:
    """Choose a folder for each array whose name some disk forbids: after `r`, `R` gets `R__2`."""
    owners = {name: name for name in (*RESERVED_NAMES, "case", "varied")}
    displaced = []
    for name in names:
        is_valid = name == _shortened(name) and not _WINDOWS_DEVICE.fullmatch(name)
        if not is_valid or owners.setdefault(fold_case(name), name) != name:
            displaced.append(name)
    folders = {}
    for name in displaced:
        candidates = (f"{_shortened(name)}__{k}" for k in count(2))
        folders[name] = next(folder for folder in candidates if fold_case(folder) not in owners)
        owners[fold_case(folders[name])] = name
    return folders


def _shortened(name: str) -> str:
    return name.encode()[:_MAX_NAME_BYTES].decode(errors="ignore").rstrip()


def sealed(attrs: Mapping[str, Any]) -> dict[str, Any]:
    """Return a group's attributes with their seal added."""
    return {**attrs, SEAL: json.dumps({"of": list(attrs), "crc32": _checksum(attrs)})}


def is_unaltered(attrs: Mapping[str, Any]) -> bool:
    """Whether a group's attributes match their seal, or date from before there were seals."""
    if not attrs.keys() & {SEAL, CHECKSUMS, _SEALED_SINCE}:
        return bool(attrs)
    try:
        seal = json.loads(attrs[SEAL])
        return bool(seal["crc32"] == _checksum({key: attrs[key] for key in seal["of"]}))
    except (KeyError, TypeError, ValueError):
        return False


def _checksum(attrs: Mapping[str, Any]) -> int:
    return zlib.crc32(json.dumps(attrs, sort_keys=True).encode())
