"""Folders for arrays, which every disk can hold and tell apart."""

import re
import unicodedata
from collections.abc import Iterable
from itertools import count

_OURS = ("draw", "status", "baseline", "run", "unit_draw", "factor", "case", "varied")
_DEVICE = re.compile(r"con|prn|aux|nul|(com|lpt)[0-9¹²³]", re.IGNORECASE)  # reserved on Windows
_LONGEST = 64  # bytes; Windows allows a whole path 260 characters


def folded(name: str) -> str:
    """The same for any two names that macOS or Windows takes for one."""
    return unicodedata.normalize("NFD", unicodedata.normalize("NFD", name).upper().casefold())


def portable_folders(names: Iterable[str]) -> dict[str, str]:
    """A folder for each array that cannot have one of its own name: after `r`, `R` gets `R__2`."""
    owners = {name: name for name in _OURS}
    displaced = []
    for name in names:
        usable = name == _stem(name) and not _DEVICE.fullmatch(name)
        if not usable or owners.setdefault(folded(name), name) != name:
            displaced.append(name)
    folders = {}
    for name in displaced:
        candidates = (f"{_stem(name)}__{k}" for k in count(2))
        folders[name] = next(folder for folder in candidates if folded(folder) not in owners)
        owners[folded(folders[name])] = name
    return folders


def _stem(name: str) -> str:
    return name.encode()[:_LONGEST].decode(errors="ignore").rstrip()
