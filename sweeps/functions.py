"""A plain function from parameters to named results, as something to sweep."""

import inspect
from collections.abc import Callable
from numbers import Real
from typing import Any, ClassVar

from solvers.interface.errors import InputError
from solvers.interface.parameters import Parameter, Parametrised


class FunctionModel(Parametrised):
    """Its parameters are the function's arguments."""

    function: ClassVar[Callable[..., Any]]
    required: ClassVar[frozenset[str]]  # the arguments that have no default

    def __call__(self) -> Any:
        return type(self).function(**self.given)


def wrap_function(function: Callable[..., Any]) -> type[FunctionModel]:
    """An argument is a real number, unless it is annotated `int` or has another kind of default."""
    name = getattr(function, "__name__", type(function).__name__)
    members: dict[str, Any] = {}
    required = set()
    for key, argument in inspect.signature(function).parameters.items():
        if argument.kind in (argument.VAR_POSITIONAL, argument.VAR_KEYWORD):
            continue
        if argument.kind is argument.POSITIONAL_ONLY:
            raise InputError(f"{name} must take {key} by keyword")
        if key in ("function", "required", "given") or hasattr(Parametrised, key):
            raise InputError(f"an argument of {name} cannot be called {key!r}")
        default = None if argument.default is argument.empty else argument.default
        if argument.default is argument.empty:
            required.add(key)
        kind = getattr(argument.annotation, "__name__", argument.annotation)
        members[key] = parameter = Parameter(default, whole=kind == "int")
        if kind in ("str", "bool") or not isinstance(default, Real | None):
            parameter.kind = "choice"
    members |= {"function": staticmethod(function), "required": frozenset(required)}
    return type(name, (FunctionModel,), members | {"__doc__": function.__doc__})
