"""Packing a study and its model for processes that may have none of the user's files."""

import functools
import io
import marshal
import sys
import threading
from importlib.metadata import distributions
from types import CodeType, ModuleType
from typing import Any

import cloudpickle

from montecarlo.planning.source import is_installed
from solvers.interface.errors import InputError

_CACHED_FUNCTION = type(functools.cache(len))
_LOCKS = {type(threading.Lock()): threading.Lock, type(threading.RLock()): threading.RLock}


def pack(value: object) -> bytes:
    """Pickle a value, with installed code by name and any other code by value."""
    copied = _user_modules()
    registered = cloudpickle.list_registry_pickle_by_value()
    added = [module for name, module in copied.items() if name not in registered]
    for module in added:
        cloudpickle.register_pickle_by_value(module)
    try:
        with io.BytesIO() as packed:
            _Pickler(packed, {*copied, "__main__"}).dump(value)
            return packed.getvalue()
    except Exception as error:
        raise InputError(
            f"the model cannot be sent to workers ({error}); make that object inside the "
            "function that uses it, or run with --workers 0"
        ) from None
    finally:
        for module in added:
            cloudpickle.unregister_pickle_by_value(module)


class _Pickler(cloudpickle.Pickler):
    """Also copies what cloudpickle does not: file names in code, locks, and cached functions."""

    def __init__(self, file: io.BytesIO, copied: set[str]) -> None:
        super().__init__(file)
        self._copied = copied

    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, CodeType):  # cloudpickle would drop the file's name from tracebacks
            return marshal.loads, (marshal.dumps(value),)
        if type(value) in _LOCKS:  # in Python 3.11, each `cached_property` holds one
            return _LOCKS[type(value)], ()
        if isinstance(value, _CACHED_FUNCTION) and value.__module__ in self._copied:
            return _cached, (value.__wrapped__, value.cache_parameters())
        reduced = super().reducer_override(value)
        if isinstance(value, type) and reduced is not NotImplemented and reduced[2:]:
            # Given the class's tracking id, loading it in this process would alter the original.
            make, (*arguments, _, extra), *state = reduced
            return make, (*arguments, None, extra), *state
        return reduced


def _cached(function: Any, settings: dict[str, Any]) -> Any:
    return functools.lru_cache(**settings)(function)


def _user_modules() -> dict[str, ModuleType]:
    """Return the loaded modules that come from neither Python nor an installed package."""
    modules = {}
    for name, module in list(sys.modules.items()):
        members = getattr(module, "__dict__", {})
        if not isinstance(module, ModuleType) or members.get("__name__") != name:
            continue
        source = members.get("__file__") or ""
        if source and not source.endswith(".py"):
            continue  # compiled code cannot be copied
        paths = [source] if source else members.get("__path__") or ()
        outside = any(not is_installed(name, str(path)) for path in paths)
        if name.startswith("_user_model_") or (outside and not _is_editable(name.split(".")[0])):
            modules[name] = module
    return modules


@functools.cache
def _is_editable(package: str) -> bool:
    """Whether a package is installed by `pip install -e`, so that workers can import it too."""
    return any(True for _ in distributions(name=package))
