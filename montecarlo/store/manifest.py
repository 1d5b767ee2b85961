"""Which arrays a store has, and in which folders."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from montecarlo.store.location import Location
from montecarlo.store.names import folded
from solvers.interface.errors import InputError

BASELINE_GROUP = "baseline"
CONTENTS = "arrays"  # the attribute that lists the arrays, in order
FOLDERS = "folders"  # the one that says where they are, if not all are under their own names


@dataclass(frozen=True)
class Manifest:
    """The names of the arrays that are known before solving, and of those that solving fills."""

    design: list[str]
    results: list[str]
    folders: dict[str, str] = field(default_factory=dict)

    @classmethod
    def from_attrs(cls, attrs: Mapping[str, Any]) -> "Manifest":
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
