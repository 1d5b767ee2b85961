"""Which release of this project a process runs."""

import hashlib
from functools import cache
from importlib import import_module
from importlib.metadata import version
from pathlib import Path

from montecarlo.planning.source import PACKAGES


@cache
def release() -> str:
    """The version and a digest of the source, since two commits may have the same version."""
    digest = hashlib.sha256()
    for package in PACKAGES:
        folder = Path(import_module(package).__path__[0])
        files = [path for kind in ("*.py", "*.json") for path in folder.rglob(kind)]
        for path in sorted(files, key=Path.as_posix):
            digest.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return f"{version('trade-montecarlo')} (source {digest.hexdigest()[:8]})"
