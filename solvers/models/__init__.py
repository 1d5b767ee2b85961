"""The built-in models, one folder each.

A folder's name, with hyphens for underscores, is the model's name; the first name in its
`__all__` is the model's class.
"""

import pkgutil
from importlib import import_module

from solvers.interface.parameters import Parametrised


def built_in_names() -> list[str]:
    """The names of the built-in models."""
    return [part.name.replace("_", "-") for part in pkgutil.iter_modules(__path__) if part.ispkg]


def built_in(name: str) -> type[Parametrised]:
    """The built-in model of this name."""
    folder = import_module(f"{__name__}.{name.replace('-', '_')}")
    return getattr(folder, folder.__all__[0])
