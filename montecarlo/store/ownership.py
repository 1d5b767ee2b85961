"""Telling a store from a place where one may be made, and both from somebody else's folder."""

import zipfile

from montecarlo.store.arrays import METADATA, group_attrs
from montecarlo.store.location import PARTIAL, Folder, Location
from solvers.interface.errors import InputError

RUN_GROUP = "run"
RECORD = f"{RUN_GROUP}/{METADATA}"  # a group, so that readers of the store pass over it
LOCK = f"{RUN_GROUP}/montecarlo.lock"
CREATING = f"{RUN_GROUP}/montecarlo.creating"
NEXT = f"{RUN_GROUP}/next"  # where a store is written that is to replace this one

_LITTER = (".ds_store", "thumbs.db", "desktop.ini", ".directory")


def has_store(location: Location) -> bool:
    """False if a store may be created here; an `InputError` if that would overwrite anything."""
    try:
        if location.read(METADATA) is not None:
            return True
        if _is_vacant(location):
            return False
    except NotADirectoryError:
        raise InputError(f"{location} is a file, but a store is a folder{hint(location)}") from None
    except OSError as error:
        raise InputError(f"cannot read {location}: {error.strerror or error}") from None
    raise InputError(
        f"{location} is not empty and is not a store written by montecarlo; nothing in it was "
        f"changed. Choose another place with --out{hint(location)}"
    )


def _is_vacant(location: Location) -> bool:
    """Whether it is empty, but for what a run left that was killed while creating a store."""
    entries = [name for name in location.entries() if not is_litter(name)]
    if not entries or location.read(CREATING) is not None:
        return True
    if entries != [RUN_GROUP]:
        return False
    ours = {LOCK, RECORD} if current_token(location) else {LOCK}
    return all(f"{RUN_GROUP}/{n}" in ours or is_litter(n) for n in location.entries(RUN_GROUP))


def is_litter(name: str) -> bool:
    """Whether a file is one that a file browser or a killed writer leaves in a folder."""
    return name.lower() in _LITTER or name.startswith("._") or name.endswith(PARTIAL)


def hint(location: Location) -> str:
    """What a user may have meant by a place that is no store; nothing if there is no telling."""
    if not isinstance(location, Folder):
        return ""
    if zipfile.is_zipfile(location.path):
        return ". It is a zip archive: unpack it, and give the folder"
    inner = next(location.path.glob(f"*.zarr/{METADATA}"), None)
    return f". Did you mean {inner.parent}?" if inner else ""


def is_being_rewritten(location: Location) -> bool:
    """Whether its arrays are being exchanged for others, which only a run can finish."""
    return location.read(f"{NEXT}/{METADATA}") is not None


def current_token(location: Location) -> str | None:
    """What identifies the run that last took the store."""
    return group_attrs(location.read(RECORD)).get("token")
