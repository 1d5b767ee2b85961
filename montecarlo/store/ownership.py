"""Telling a store from a place where one may be made, and both from somebody else's folder."""

from montecarlo.store.arrays import METADATA, group_attrs
from montecarlo.store.location import PARTIAL, Location
from solvers.interface.errors import InputError

RUN_GROUP = "run"
RECORD = f"{RUN_GROUP}/{METADATA}"  # a group, so that readers of the store pass over it
LOCK = f"{RUN_GROUP}/montecarlo.lock"
CREATING = f"{RUN_GROUP}/montecarlo.creating"


def holds_store(location: Location) -> bool:
    """False if a store may be created here; an `InputError` if that would overwrite anything."""
    try:
        if location.read(METADATA) is not None:
            return True
        if _is_vacant(location):
            return False
    except NotADirectoryError:
        raise InputError(f"{location} is a file, but a store is a folder") from None
    except OSError as error:
        raise InputError(f"cannot read {location}: {error.strerror or error}") from None
    raise InputError(
        f"{location} is not empty and is not a store written by montecarlo; nothing in it was "
        "changed. Choose another place with --out"
    )


def _is_vacant(location: Location) -> bool:
    """Whether it is empty, but for what a run left that was killed while creating a store."""
    entries = location.entries()
    if not entries or location.read(CREATING) is not None:
        return True
    if entries != [RUN_GROUP]:
        return False
    ours = {LOCK, RECORD} if current_token(location) else {LOCK}
    names = location.entries(RUN_GROUP)
    return all(f"{RUN_GROUP}/{name}" in ours or name.endswith(PARTIAL) for name in names)


def current_token(location: Location) -> str | None:
    """What identifies the run that last took the store."""
    return group_attrs(location.read(RECORD)).get("token")
