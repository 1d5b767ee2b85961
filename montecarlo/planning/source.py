"""Digests of a user's code as it is loaded, and of the constants that it reads.

A notebook has no file to take a digest of, and a model's file does not show what it imports.
"""

import dis
import hashlib
import re
import site
import sys
import sysconfig
from collections.abc import Iterator
from contextlib import suppress
from functools import cache, cached_property, partial
from importlib.metadata import distributions
from pathlib import Path
from types import CodeType, FunctionType, MethodType, ModuleType, SimpleNamespace
from typing import Any

import numpy as np

from montecarlo.release import PACKAGES
from montecarlo.store.description import PYTHON
from sweeps.study import Study

_MAX_DEPTH = 12  # objects within objects
_SCALARS = (bool, int, float, complex, str, bytes, np.generic, type(None))


def is_installed(module: str, path: str) -> bool:
    """Whether a module whose code is at `path` is part of Python, a library or this project.

    A library may lie anywhere, as on the `PYTHONPATH` that `module load` sets. It is known by the
    metadata that its installer left beside it. A project installed with `pip install -e` has none
    there, and is taken for code that its user may edit.
    """
    package = module.partition(".")[0]
    if package in PACKAGES or path.startswith(_standard_folders()):
        return True
    homes = (place.parent for place in [Path(path), *Path(path).parents] if place.stem == package)
    return any(package in _libraries_in(home) for home in homes)


@cache
def _standard_folders() -> tuple[str, ...]:
    homes = [sysconfig.get_path("stdlib"), *site.getsitepackages(), site.getusersitepackages()]
    return ("<frozen", *{str(p) for home in homes for p in (Path(home), Path(home).resolve())})


@cache
def _libraries_in(folder: Path) -> set[str]:
    """Return the packages and modules that an installer has put in a folder."""
    names = set()
    for library in distributions(path=[str(folder)]):
        if record := library.read_text("RECORD"):
            names |= {re.split(r"[/.,]", line)[0] for line in record.splitlines()}
        elif not any((folder / name).exists() for name in ("pyproject.toml", "setup.py")):
            # Some installers keep no list of files. A project's own folder has such metadata too.
            names |= {library.name, *(library.read_text("top_level.txt") or "").split()}
    return names


def source_digests(study: Study) -> dict[str, str]:
    """Return a digest of each function and constant that the model uses.

    Comments and layout play no part. Digests can be compared under one minor version of Python.
    """
    digester = _Digester()
    digester.visit(study.model.__name__, getattr(study.model, "function", study.model))
    digests = {name: digest.hexdigest()[:16] for name, digest in digester.digests.items()}
    return digests | {PYTHON: sys.implementation.cache_tag} if digests else {}


class _Digester:
    """Walks from a model to the code and values that it uses, and hashes them by name."""

    def __init__(self) -> None:
        self.digests: dict[str, Any] = {}
        self._seen: dict[int, Any] = {}  # holds the objects, so that no id is used twice

    def visit(self, name: str, value: Any, depth: int = 0) -> None:
        if isinstance(value, _SCALARS):
            self._add(name, repr(value).encode())
        elif isinstance(value, np.ndarray) and not value.dtype.hasobject:
            self._add(name, value.tobytes())
        elif isinstance(value, set | frozenset):
            self.visit(name, sorted(repr(item) for item in value if isinstance(item, _SCALARS)))
        elif depth < _MAX_DEPTH and (isinstance(value, tuple) or id(value) not in self._seen):
            self._seen[id(value)] = value
            if isinstance(value, type):
                self._visit_class(name, value)
            elif isinstance(value, FunctionType) and _is_users(value):
                self._visit_function(name, value)
            else:
                for part in _parts(value):
                    self.visit(name, part, depth + 1)

    def _add(self, name: str, content: bytes) -> None:
        self.digests.setdefault(name, hashlib.sha256()).update(content + b"\0")

    def _visit_class(self, name: str, kind: type) -> None:
        for base in filter(_is_users, kind.__mro__):
            for key, member in sorted(vars(base).items()):
                if isinstance(member, FunctionType) or not key.startswith("__"):
                    self.visit(f"{name}.{key}", member)

    def _visit_function(self, name: str, function: FunctionType) -> None:
        codes = list(_nested_code(function.__code__))
        instructions = [i for code in codes for i in dis.get_instructions(code)]
        for instruction in instructions:
            self.visit(name, (instruction.opname, instruction.argval))
        self.visit(name, [function.__defaults__, function.__kwdefaults__])
        used = list(dict.fromkeys(key for code in codes for key in code.co_names))
        loaded = [i.argval for i in instructions if i.opname == "LOAD_GLOBAL"]
        reached = {key: function.__globals__[key] for key in loaded if key in function.__globals__}
        for key, cell in zip(codes[0].co_freevars, function.__closure__ or (), strict=True):
            with suppress(ValueError):  # it has no value yet
                reached[key] = cell.cell_contents
        for key, value in reached.items():
            self._visit_global(key, value, used)

    def _visit_global(self, name: str, value: Any, used: list[str]) -> None:
        """Visit a value or, of a user's module, only the members whose names are `used`."""
        if not isinstance(value, ModuleType):
            self.visit(name, value)
        elif _is_users(value) and name.count(".") < _MAX_DEPTH:
            for key in used:
                if key in vars(value):
                    self._visit_global(f"{name}.{key}", vars(value)[key], used)


def _nested_code(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _nested_code(constant)


def _parts(value: Any) -> list[Any]:
    """Return an object's parts, if it is of a kind that may hold a user's code or numbers."""
    match value:
        case list() | tuple():
            return list(value)
        case dict():
            return [part for pair in value.items() for part in pair]
        case SimpleNamespace():
            return [vars(value)]
        case partial():
            return [value.func, value.args, value.keywords]
        case MethodType():
            return [value.__func__, value.__self__]
        case staticmethod() | classmethod():
            return [value.__func__]
        case property():
            return [value.fget]
        case cached_property():
            return [value.func]
    if type(value).__module__.partition(".")[0] in ("pandas", "xarray"):
        return [np.asarray(value)] if hasattr(type(value), "to_numpy") else []
    members = getattr(value, "__dict__", {})
    if _is_users(type(value)):
        return [type(value), members]
    # A decorator keeps its function under one of these names.
    return [members[key] for key in ("__wrapped__", "py_func", "pyfunc") if key in members]


def _is_users(value: Any) -> bool:
    """Whether a function, class or module is neither installed nor this project's."""
    if isinstance(value, FunctionType):
        file = value.__code__.co_filename
        module = value.__globals__.get("__name__", "")
    elif isinstance(value, ModuleType):
        file = vars(value).get("__file__") or "<frozen"
        module = value.__name__
    else:  # a user's class that was sent to another process has no module there
        home = sys.modules.get(value.__module__)
        return home is None or value.__module__ == "__main__" or _is_users(home)
    return not is_installed(module, file)
