"""Telling whether a location holds a store, is vacant, or is somebody else's folder."""

import zipfile

from montecarlo.store.arrays import METADATA, group_attrs
from montecarlo.store.location import PARTIAL, Folder, Location
from solvers.interface.errors import InputError

RUN_GROUP = "run"
RECORD = f"{RUN_GROUP}/{METADATA}"  # a group, so that readers of the store pass over it
LOCK = f"{RUN_GROUP}/montecarlo.lock"
CREATING = f"{RUN_GROUP}/montecarlo.creating"
STAGING = f"{RUN_GROUP}/next"  # where a rewrite builds the store that is to replace this one
ADDED = f"{RUN_GROUP}/added"  # a store of the results that are being added to this one
PARTS = f"{RUN_GROUP}/parts"  # solved draws that wait for the rest of their batch

_JUNK = (".ds_store", "thumbs.db", "desktop.ini", ".directory")


def has_store(location: Location) -> bool:
    """Whether there is a store; raise `InputError` if a new one would overwrite anything."""
    with location.reporting_errors("read"):
        try:
            if location.read(METADATA) is not None:
                return True
            if _is_vacant(location):
                return False
            problem = (
                "is not empty and is not a store written by montecarlo; nothing in it was "
                "changed. Choose another place with --out"
            )
        except NotADirectoryError:
            problem = "is a file, but a store is a folder"
    raise InputError(f"{location} {problem}{location_hint(location)}")


def _is_vacant(location: Location) -> bool:
    """Whether a location is empty, but for the remains of a store that was never completed."""
    entries = [name for name in location.entries() if not is_junk(name)]
    if not entries or location.read(CREATING) is not None:
        return True
    if entries != [RUN_GROUP]:
        return False
    ours = {LOCK, RECORD} if current_token(location) else {LOCK}
    return all(f"{RUN_GROUP}/{n}" in ours or is_junk(n) for n in location.entries(RUN_GROUP))


def is_junk(name: str) -> bool:
    """Whether a file is one that a file browser or a killed writer leaves in a folder."""
    return name.lower() in _JUNK or name.startswith("._") or name.endswith(PARTIAL)


def location_hint(location: Location) -> str:
    """Return a sentence that suggests which store the user meant, or "" if there is no telling."""
    if not isinstance(location, Folder):
        return ""
    if zipfile.is_zipfile(location.path):
        return ". It is a zip archive: unpack it, and give the folder"
    inner = next(location.path.glob(f"*.zarr/{METADATA}"), None)
    return f". Did you mean {inner.parent}?" if inner else ""


def is_being_rewritten(location: Location) -> bool:
    """Whether a rewrite of the store is committed but unfinished. Only a run can finish it."""
    return location.read(f"{STAGING}/{METADATA}") is not None


def current_token(location: Location) -> str | None:
    """Return the token of the run that locked the store last."""
    return group_attrs(location.read(RECORD)).get("token")
