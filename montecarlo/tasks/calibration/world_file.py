"""Writing a world file."""

import json
import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from solvers.interface.arrays import Array
from solvers.interface.errors import InputError
from sweeps.files import InputFile

DIGITS = 10  # far beyond the data's, yet few enough to hide differences between BLAS builds


def to_json(values: Array) -> Any:
    """Convert an array to nested lists of rounded numbers, with None for infinity."""
    if values.ndim:
        return [to_json(part) for part in values]
    return float(f"{values:.{DIGITS}g}") if np.isfinite(values) else None


def check_world_path(path: Path, inputs: Iterable[Path]) -> None:
    """Refuse, before any work, a path that cannot be written or holds another kind of file."""
    if not path.parent.is_dir():
        raise InputError(f"cannot write {path}: there is no folder {path.parent}")
    if not path.exists():
        return
    if not path.is_file():
        raise InputError(f"{path} is not a file; give --out a name such as world.json")
    if any(other.exists() and path.samefile(other) for other in inputs):
        raise InputError(f"{path} is one of the input files; choose another --out")
    if path.stat().st_size and not _is_world(path):
        raise InputError(f"{path} exists and is not a world file; choose another --out")


def write_world(world: Mapping[str, Any], path: Path) -> None:
    """Write the file atomically, with one row of numbers a line."""
    path = path.resolve()
    draft = path.with_name(f".{path.name}.{os.getpid()}.tmp")
    entries = ",\n".join(f" {json.dumps(key)}: {_layout(value, 1)}" for key, value in world.items())
    try:
        draft.write_text(f"{{\n{entries}\n}}\n", encoding="utf-8")
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def _is_world(path: Path) -> bool:
    try:
        return "trade_cost" in InputFile.read(path).json()
    except InputError:
        return False


def _layout(value: Any, depth: int) -> str:
    if not (isinstance(value, list) and isinstance(value[0], list)):
        return json.dumps(value, allow_nan=False)
    rows = ",\n".join(" " * (depth + 1) + _layout(row, depth + 1) for row in value)
    return f"[\n{rows}\n{' ' * depth}]"
