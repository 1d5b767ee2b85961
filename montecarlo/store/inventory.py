"""What an existing store holds, read file by file, so that damage is found and not met."""

import json
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from montecarlo.store.arrays import METADATA, StoredArray, group_attrs, is_intact
from montecarlo.store.description import FORMAT, Description
from montecarlo.store.layout import PENDING
from montecarlo.store.location import Folder, Location
from montecarlo.store.names import folded
from solvers.interface.arrays import Array
from solvers.interface.errors import InputError

BASELINE_GROUP = "baseline"
CONTENTS = "arrays"  # the attribute that lists the arrays, in order
FOLDERS = "folders"  # the one that says where they are, if not all are under their own names
_MORRIS = ("unit_draw", "factor")  # the baseline lacks these, being no point of the design


def root_attrs(location: Location) -> dict[str, Any]:
    """The attributes of a store; an `InputError` if there is no store."""
    try:
        content = location.read(METADATA)
        attrs = group_attrs(content)
        if attrs.get("format") == FORMAT:
            return attrs
        exists = location.path.exists() if isinstance(location, Folder) else location.entries()
    except OSError as error:
        raise InputError(f"cannot read {location}: {error.strerror or error}") from None
    if not exists:
        raise InputError(f"{location} does not exist")
    damage = f", or its {METADATA} is damaged" if content is not None else ""
    raise InputError(f"{location} is not a store written by montecarlo{damage}")


@dataclass(frozen=True)
class Contents:
    """The names of the arrays that are known before solving, and of those that solving fills."""

    design: list[str]
    results: list[str]
    folders: dict[str, str] = field(default_factory=dict)

    @classmethod
    def from_attrs(cls, attrs: Mapping[str, Any]) -> "Contents":
        """Read the list that a store keeps."""
        try:
            return cls(**json.loads(attrs[CONTENTS]), folders=json.loads(attrs.get(FOLDERS, "{}")))
        except (KeyError, TypeError, ValueError):
            raise InputError(f"the store's attribute {CONTENTS!r} is damaged") from None

    def to_attrs(self) -> dict[str, str]:
        """The list as attributes."""
        attrs = {CONTENTS: json.dumps({"design": self.design, "results": self.results})}
        return attrs | ({FOLDERS: json.dumps(self.folders)} if self.folders else {})

    def folder(self, path: str) -> str:
        """Where an array is, given its name or `baseline/` and its name."""
        group, slash, name = path.rpartition("/")
        return group + slash + self.folders.get(name, name)

    def check_apart(self, location: Location) -> None:
        """Refuse a store in which a disk that ignores case has made one array of two."""
        alike: dict[str, list[str]] = {}
        for folder in map(self.folder, self.names):
            alike.setdefault(folded(folder), []).append(folder)
        if groups := [names for names in alike.values() if len(names) > 1]:
            present = location.entries()
            for names in groups:
                if sum(folded(entry) == folded(names[0]) for entry in present) == 1:
                    raise InputError(
                        f"in {location}, {' and '.join(names)} have overwritten each other on a "
                        "disk that ignores case. Run the study into a new store, which keeps "
                        "them apart"
                    )

    @property
    def names(self) -> list[str]:
        """All of them."""
        return [*self.design, "status", *self.results]


class Inventory:
    """A store's description and arrays. Each part is read when it is first used."""

    def __init__(self, location: Location) -> None:
        attrs = root_attrs(location)
        self.location = location
        self.description = Description.from_attrs(attrs)
        self.contents = Contents.from_attrs(attrs)
        self.contents.check_apart(location)

    @cached_property
    def arrays(self) -> dict[str, StoredArray | None]:
        """Every array by its path, the baseline's too; None if its metadata are damaged."""
        names = self.contents.names
        paths = [*names, *(f"{BASELINE_GROUP}/{name}" for name in names if name not in _MORRIS)]
        folders = [self.contents.folder(path) for path in paths]
        found = self.location.read_many([f"{folder}/{METADATA}" for folder in folders])
        return dict(zip(paths, map(StoredArray.from_metadata, folders, found), strict=True))

    @cached_property
    def status_array(self) -> StoredArray:
        """Its length is the number of draws, and its chunks are the batches."""
        array = StoredArray.from_metadata("status", self.location.read(f"status/{METADATA}"))
        if array is None:
            raise InputError(f"{self.location} cannot be used: status/{METADATA} is damaged")
        return array

    @property
    def statuses(self) -> list[str]:
        """The meaning of each status code."""
        return str(self.status_array.attrs["flag_meanings"]).split()

    @cached_property
    def status(self) -> Array:
        """Each draw's status; pending where the status itself is damaged."""
        return self.read(self.status_array)[0]

    @cached_property
    def pending(self) -> int:
        """How many draws are left, with those of an extension that is not complete."""
        numbers = StoredArray.from_metadata("draw", self.location.read(f"draw/{METADATA}"))
        count = max(len(self.status), numbers.shape[0] if numbers else 0)
        return count - int((self.status != PENDING).sum())

    def read(self, array: StoredArray) -> tuple[Array, Array]:
        """An array's values, and which of its rows are intact."""
        return self.read_rows(array, np.arange(array.shape[0]))

    def read_rows(self, array: StoredArray, rows: Array) -> tuple[Array, Array]:
        """Some rows of an array, and which of them are intact."""
        values, intact = array.blank(len(rows)), np.zeros(len(rows), dtype=bool)
        order = np.argsort(rows, kind="stable")
        chunks, starts = np.unique(rows[order] // array.rows, return_index=True)
        found = self.location.read_many([array.key(chunk) for chunk in chunks])
        for chunk, part, content in zip(chunks, np.split(order, starts)[1:], found, strict=True):
            if content and is_intact(content):
                values[part] = array.decode(chunk, content)[rows[part] % array.rows]
                intact[part] = True
        return values, intact

    def find_damage(self, stand_ins: Mapping[str, StoredArray] | None = None) -> list[str]:
        """The files that should be there but are missing, cut short or altered.

        The chunks of an array with damaged metadata are checked only if it has a stand-in.
        """
        lost = [path for path, array in self.arrays.items() if array is None]
        damaged = [f"{self.contents.folder(path)}/{METADATA}" for path in lost]
        if not group_attrs(self.location.read(key := f"{BASELINE_GROUP}/{METADATA}")):
            damaged.append(key)
        arrays = [array or (stand_ins or {}).get(path) for path, array in self.arrays.items()]
        for keys in self._expected_chunks([array for array in arrays if array]):
            found = self.location.read_many(keys)
            damaged += [key for key, c in zip(keys, found, strict=True) if not is_intact(c)]
        return damaged

    def _expected_chunks(self, arrays: list[StoredArray]) -> Iterator[list[str]]:
        """Their keys, in groups that fit in memory."""
        results = set(map(self.contents.folder, self.contents.results))
        yield [a.key(k) for a in arrays if a.path not in results for k in a.chunks]
        for batch in self.status_array.chunks:
            if (self.status[self.status_array.span(batch)] != PENDING).any():
                yield [array.key(batch) for array in arrays if array.path in results]
