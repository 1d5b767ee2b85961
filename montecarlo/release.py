"""Which release of this project a process runs, and on which libraries."""

import hashlib
import platform
from functools import cache
from importlib import import_module
from importlib.metadata import version
from pathlib import Path

import numpy as np

PACKAGES = ("montecarlo", "sweeps", "solvers")

_version = cache(version)  # each look-up searches the disk


@cache
def release() -> str:
    """Return the version and a digest of the source, since commits may share a version."""
    digest = hashlib.sha256()
    for package in PACKAGES:
        folder = Path(import_module(package).__path__[0])
        files = [path for kind in ("*.py", "*.json") for path in folder.rglob(kind)]
        for path in sorted(files, key=Path.as_posix):
            if not any(part.startswith(".") for part in path.relative_to(folder).parts):
                digest.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return f"{version('trade-montecarlo')} (source {digest.hexdigest()[:8]})"


def versions(*packages: str) -> dict[str, str]:
    """Return the versions of Python and of some installed packages."""
    return {"python": platform.python_version()} | {name: _version(name) for name in packages}


def numerical_libraries() -> dict[str, str]:
    """Return the versions of all that the last digits of a result depend on."""
    blas = np.show_config(mode="dicts").get("Build Dependencies", {}).get("blas", {})
    return versions("numpy", "scipy") | {
        "BLAS": f"{blas.get('name', 'unknown')} {blas.get('version', '')}".strip(),
        "processor": platform.machine(),
    }
