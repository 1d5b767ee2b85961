"""Finding a model: built in, installed, in a Python or Dynare file, or a plain function."""

import importlib
import inspect
import os
import sys
import traceback
from collections.abc import Callable
from importlib.metadata import entry_points
from numbers import Real
from pathlib import Path
from types import ModuleType
from typing import Any, ClassVar

import numpy as np

from solvers.interface.errors import InputError, unknown
from solvers.interface.model import Model
from solvers.interface.parameters import Parameter, Parametrised
from solvers.interface.static import StaticModel
from solvers.models import built_in, built_in_names
from sweeps.files import DYNARE_SUFFIXES, DynareFiles, InputFile
from sweeps.schema.study_file import StudyFile

ENTRY_POINTS = "trade_montecarlo.models"

_sibling_modules: set[str] = set()  # the modules that the last model file imported from its folder


class FunctionModel(Parametrised):
    """A model whose parameters are a function's arguments."""

    function: ClassVar[Callable[..., Any]]
    required: ClassVar[frozenset[str]]  # the arguments that have no default
    _generators: ClassVar[tuple[str, ...]]  # the arguments that take random numbers

    def _value(self, name: str) -> Any:
        value = self.given.get(name, self.parameters[name].default)
        is_whole = type(value) is int and self.parameters[name].may_be_whole
        return value if is_whole else super()._value(name)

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
        is_text = kind in ("str", "str | None") or argument.annotation == str | None
        if is_text or kind == "bool" or not isinstance(default, Real | None):
            parameter.kind = "choice"
        parameter.is_text |= is_text
        parameter.may_be_whole = kind != "float" and (default is None or type(default) is int)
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


def model_names() -> list[str]:
    """List the built-in models, then those of installed packages."""
    return [*built_in_names(), *sorted(entry_points(group=ENTRY_POINTS).names)]


def find_model(
    model: Any, folder: Path | None = None, spec: StudyFile | None = None
) -> tuple[type[Parametrised], dict[str, InputFile]]:
    """Return the model's class, and the user's files that it was read from, by name."""
    model = os.fspath(model) if isinstance(model, os.PathLike) else model
    if isinstance(model, str) and model.lower().endswith(DYNARE_SUFFIXES):
        return _from_dynare(model, folder or Path.cwd(), spec)
    if spec and (spec.guess or spec.trade):
        raise InputError("[guess] and [trade] are for Dynare files; a class states these itself")
    if not isinstance(model, str):
        return _as_class(model), {}
    if model in built_in_names():
        return built_in(model), {}
    path, _, member = model.rpartition(":")
    if path.endswith(".py"):
        file = InputFile.read(path, folder)
        members = vars(_execute(file, ((folder or Path()) / Path(path).expanduser()).resolve()))
        if member not in members:
            names = [name for name, value in members.items() if callable(value)]
            raise InputError(f"{path}: {unknown('class or function', member, names)}")
        return _as_class(members[member]), {file.name: file}
    if model.endswith(".py"):
        raise InputError(f'name the class or function too, as in "{model}:MyModel"')
    for entry in entry_points(group=ENTRY_POINTS, name=model):
        return _as_class(entry.load()), {}
    raise InputError(unknown("model", model, model_names()))


def _from_dynare(
    name: str, folder: Path, spec: StudyFile | None
) -> tuple[type[Parametrised], dict[str, InputFile]]:
    from solvers.dynare.model import ModelSource, dynare_model  # slow to import
    from solvers.dynare.trade import TradeDefinition

    files = DynareFiles(InputFile.read(name, folder), folder)
    trade = TradeDefinition(**spec.trade.model_dump()) if spec and spec.trade else None
    mode_file = spec.mode_file if spec else None
    order = spec.solver.order if spec else 1
    source = ModelSource(files.name, files, spec.guess if spec else {}, trade, mode_file, order)
    return dynare_model(source), files.inputs


def _as_class(model: Any) -> type[Parametrised]:
    if isinstance(model, type) and issubclass(model, Model | FunctionModel | StaticModel):
        return model
    if isinstance(model, type) or not callable(model):
        raise InputError(
            f"a model is a name, a subclass of montecarlo.Model or a function, not {model!r}"
        )
    return wrap_function(model)


def _execute(file: InputFile, path: Path) -> ModuleType:
    """Run a user's file as a module that can import from its own folder."""
    module = ModuleType(f"_user_model_{file.digest[:16]}")
    module.__file__ = str(path)
    sys.modules[module.__name__] = module
    while _sibling_modules:  # they may be another model's, or have been edited
        sys.modules.pop(_sibling_modules.pop(), None)
    sys.path.append(str(path.parent))
    importlib.invalidate_caches()
    known = {*sys.modules}
    try:
        exec(compile(file.text(), path, "exec"), vars(module))
    except Exception as error:
        raise InputError(
            f"{file.name} cannot be loaded: {describe_exception(error, str(path))}"
        ) from None
    finally:
        sys.path.remove(str(path.parent))
        _sibling_modules.update(k for k in sys.modules.keys() - known if _is_beside(k, path))
    return module


def _is_beside(module: str, path: Path) -> bool:
    top = module.partition(".")[0]
    file = Path(getattr(sys.modules.get(top), "__file__", None) or "")
    return file in (path.with_name(f"{top}.py"), path.with_name(top) / "__init__.py")


def describe_exception(error: Exception, *sources: str) -> str | None:
    """Describe an exception in one line, with its place, if it arose in one of the `sources`."""
    if isinstance(error, SyntaxError):
        return f"line {error.lineno}: {error.msg}"
    frames = [f for f in traceback.extract_tb(error.__traceback__) if f.filename in sources]
    if not frames:
        return None
    frame = frames[-1]
    code = f" ({frame.line})" if frame.line else ""
    place = f"{Path(frame.filename).name}, line {frame.lineno}{code}"
    return f"{place}: {type(error).__name__}: {error}"
