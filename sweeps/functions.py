"""A plain function from parameters to named results, as something to sweep."""

import inspect
from collections.abc import Callable
from numbers import Real
from typing import Any, ClassVar

import numpy as np

from solvers.interface.errors import InputError
from solvers.interface.parameters import Parameter, Parametrised


class FunctionModel(Parametrised):
    """A model whose parameters are a function's arguments."""

    function: ClassVar[Callable[..., Any]]
    required: ClassVar[frozenset[str]]  # the arguments that have no default
    _generators: ClassVar[tuple[str, ...]]  # the arguments that take random numbers

    def __call__(self, generator: Callable[[], np.random.Generator]) -> Any:
        """Call the function. `generator` is called only if the function wants one."""
        wanted = [key for key in self._generators if key not in self.given]
        supplied = dict.fromkeys(wanted, generator()) if wanted else {}
        return type(self).function(**self.given, **supplied)


def wrap_function(function: Callable[..., Any]) -> type[FunctionModel]:
    """Make a model of a function. Arguments are reals, unless annotated or defaulted otherwise."""
    name = getattr(function, "__name__", type(function).__name__)
    members: dict[str, Any] = {}
    required = set()
    generators = []
    for key, argument in inspect.signature(function).parameters.items():
        if argument.kind in (argument.VAR_POSITIONAL, argument.VAR_KEYWORD):
            continue
        if argument.kind is argument.POSITIONAL_ONLY:
            raise InputError(f"{name} must take {key} by keyword")
        if key in ("function", "required", "given") or hasattr(Parametrised, key):
            raise InputError(f"an argument of {name} cannot be called {key!r}")
        default = None if argument.default is argument.empty else argument.default
        if _takes_generator(argument):
            generators.append(key)
            default = None
        elif argument.default is argument.empty:
            required.add(key)
        kind = getattr(argument.annotation, "__name__", argument.annotation)
        members[key] = parameter = Parameter(default, whole=kind == "int")
        if kind in ("str", "bool") or not isinstance(default, Real | None):
            parameter.kind = "choice"
    members |= {"function": staticmethod(function), "required": frozenset(required)}
    members |= {"_generators": tuple(generators), "__doc__": function.__doc__}
    return type(name, (FunctionModel,), members)


def _takes_generator(argument: inspect.Parameter) -> bool:
    """Return whether an argument takes NumPy's generator, by its default, annotation or name."""
    default, annotation = argument.default, argument.annotation
    if isinstance(default, np.random.Generator):
        return True
    if default is not None and default is not argument.empty:
        return False
    if annotation is argument.empty:
        return argument.name == "rng"
    return "Generator" in str(annotation)
