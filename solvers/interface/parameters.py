"""A model's parameters: default, valid range, meaning and symbol."""

import json
import math
import re
import unicodedata
from collections.abc import Callable, Container, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from numbers import Real
from pathlib import Path
from typing import (
    Any,
    ClassVar,
    Generic,
    Literal,
    Protocol,
    Self,
    TypeVar,
    overload,
    runtime_checkable,
)

from solvers.interface.errors import InputError, unknown

T = TypeVar("T")

_ELEMENT = re.compile(r"""(\w+)\[\s*(['"]?)(.+?)\2\s*\]""")


class Placeholder:
    """Stands for a real number that differs between draws. Its maker checks the range."""


class Parameter(Generic[T]):
    r"""A model's parameter. Declare it in the class body; on an instance it reads as the value.

    Parameters
    ----------
    default : float, bool, str, dict or None
        Its value unless another is given. None makes a number optional. A dict has a number for
        each label, such as a sector; a study can set or vary each, and the bounds hold for each.
    meaning, symbol : str
        What reports call it, in words and in LaTeX.
    low, high, above, below : float, optional
        Bounds on a valid value. It may equal `low` or `high`, but not `above` or `below`.
    whole : bool
        Whether it must be a whole number.
    choices : sequence, optional
        The only valid values.

    Examples
    --------
    >>> from montecarlo import Model, Parameter
    >>> class Growth(Model):
    ...     beta = Parameter(0.99, "discount factor", symbol=r"\beta", above=0, below=1)
    >>> Growth().beta, Growth(beta=0.96).beta, Growth.beta.valid
    (0.99, 0.96, 'above 0 and below 1')
    """

    def __init__(
        self,
        default: T,
        meaning: str = "",
        *,
        symbol: str | None = None,
        low: float | None = None,
        high: float | None = None,
        above: float | None = None,
        below: float | None = None,
        whole: bool = False,
        choices: Sequence[T] | None = None,
    ) -> None:
        self.name = ""
        self.sources: frozenset[str] = frozenset()  # parameters that its default is computed from
        self.default: Any = default
        self.meaning = meaning
        self.symbol = symbol
        self.low, self.high, self.above, self.below = low, high, above, below
        self.choices: Sequence[Any] | None = (False, True) if isinstance(default, bool) else choices
        self.kind: Literal["real", "whole", "choice", "file"] = "whole" if whole else "real"
        if self.choices is not None or isinstance(default, str):
            self.kind = "choice"
        self.is_text = isinstance(default, str)
        self.may_be_whole = False  # a real one that gets listed whole numbers as they are

    @property
    def is_labelled(self) -> bool:
        """Whether its value has a number for each of some labels."""
        return bool(elements_of(self.default))

    def __set_name__(self, owner: type, name: str) -> None:
        self.name = name

    @overload
    def __get__(self, instance: None, owner: type) -> Self: ...
    @overload
    def __get__(self, instance: object, owner: type) -> T: ...
    def __get__(self, instance: object, owner: type) -> Self | T:
        return self if instance is None else self.default

    @property
    def valid(self) -> str:
        """The valid values, in words."""
        if self.kind == "choice":
            return "any text" if self.choices is None else " | ".join(map(str, self.choices))
        bounds = {
            "at least": self.low,
            "above": self.above,
            "at most": self.high,
            "below": self.below,
        }
        description = " and ".join(f"{k} {v:g}" for k, v in bounds.items() if v is not None)
        if self.kind == "whole":
            return f"a whole number {description}".strip()
        return description or "any number"

    def accept(self, value: Any) -> Any:
        """Validate a value and convert it to the parameter's type, or raise `InputError`."""
        if (value is None and self.default is None) or isinstance(value, Placeholder):
            return value
        if self.kind == "real" and isinstance(self.default, dict) and self.is_labelled:
            return self._accept_elements(value, self.default)
        if self.kind == "choice":
            if self.choices is not None and value not in self.choices:
                raise InputError(unknown(f"value of {self.name}", value, self.choices))
            return value if self.choices is None else self.choices[self.choices.index(value)]
        return self._accept_number(value)

    def _accept_elements(self, value: Any, default: Mapping[str, float] | None) -> dict[str, Any]:
        """Check the elements that are given. With a `default`, that has the labels and the rest."""
        if not hasattr(value, "items"):
            raise InputError(f"{self.name} must be a table of numbers by label, not {value!r}")
        elements = dict(default or {})
        for label, number in value.items():
            if default and label not in default:
                raise InputError(f"{self.name}: {unknown('label', label, default)}")
            is_drawn = isinstance(number, Placeholder)
            elements[label] = number if is_drawn else self._accept_number(number)
        return elements

    def _accept_number(self, value: Any) -> Any:
        if type(value) is not float and (isinstance(value, bool) or not isinstance(value, Real)):
            raise InputError(f"{self.name} must be a number, not {value!r}")
        number = float(value)
        if not self.admits(number):
            raise InputError(f"{self.name} = {value} is out of range: it must be {self.valid}")
        if self.kind != "whole":
            return number
        return value if isinstance(value, int) else int(number)  # which may lack digits

    def admits(self, x: Any) -> Any:
        """Whether a number, or each in an array, is valid."""
        return (
            (abs(x) < math.inf)
            & (self.kind != "whole" or x % 1 == 0)
            & (self.low is None or x >= self.low)
            & (self.high is None or x <= self.high)
            & (self.above is None or x > self.above)
            & (self.below is None or x < self.below)
        )


class LabelledParameter(Parameter[Any]):
    """Numbers by label, where the model's `check` finds the labels and fills in the rest."""

    def __init__(self, meaning: str, **keys: Any) -> None:
        super().__init__(None, meaning, **keys)

    @property
    def is_labelled(self) -> bool:
        return True

    @property
    def valid(self) -> str:
        return f"{super().valid}, by label"

    def accept(self, value: Any) -> Any:
        return None if value is None else self._accept_elements(value, None)


def elements_of(value: Any) -> dict[str, Any]:
    """The numbers in a dict or a Series, by their labels; none for any other value."""
    elements = dict(value.items()) if hasattr(value, "items") else {}
    are_numbers = all(isinstance(x, Real | Placeholder) for x in elements.values())
    return elements if are_numbers and all(isinstance(key, str) for key in elements) else {}


def element_name(name: str, label: str) -> str:
    """What a study and a store call one element of a labelled parameter."""
    return f"{name}[{label!r}]"


@lru_cache(maxsize=4096)
def split_element(key: str) -> tuple[str, str] | None:
    """The parameter and the label in a name such as theta['auto'], with any quotes or none."""
    match = _ELEMENT.fullmatch(key)
    return (match[1], match[3]) if match else None


@runtime_checkable
class JsonFile(Protocol):
    """A file that has been read. It is hashable, so that it is parsed only once."""

    @property
    def name(self) -> str: ...

    def json(self) -> dict[str, Any]: ...

    def __hash__(self) -> int: ...


class FileParameter(Parameter[T]):
    """A JSON file that has been read, its content, or the stem of a file in `shipped`.

    The model sees `parse(content)`, or None if there is no default and no file is given.
    """

    def __init__(
        self,
        default: str | None,
        meaning: str,
        *,
        parse: Callable[[Mapping[str, Any]], T],
        shipped: Path | None = None,
    ) -> None:
        super().__init__(default, meaning)  # type: ignore[arg-type]
        self.kind = "file"
        self.parse = parse
        self.shipped = {p.stem: p for p in sorted(shipped.glob("*.json"))} if shipped else {}

    @overload
    def __get__(self, instance: None, owner: type) -> Self: ...
    @overload
    def __get__(self, instance: object, owner: type) -> T: ...
    def __get__(self, instance: object, owner: type) -> Self | T:
        if instance is None:
            return self
        value = instance.__dict__[self.name] = self.accept(self.default)
        return value

    @property
    def valid(self) -> str:
        return " | ".join([*self.shipped, "a JSON file"])

    def accept(self, value: Any) -> Any:
        if value is None and self.default is None:
            return None
        if isinstance(value, Mapping):
            text = json.dumps(dict(value), default=lambda array: array.tolist())
            value = _Json(self.name, text)
        elif isinstance(value, str) and self.shipped:
            if value not in self.shipped:
                raise InputError(unknown(self.name, value, self.shipped))
            value = _read_shipped(value, self.shipped[value])
        if not isinstance(value, JsonFile):
            raise InputError(f"{self.name} must be {self.valid}, not {value!r}")
        return _parse(self.parse, value)


@dataclass(frozen=True)
class _Json:
    name: str
    text: str

    def json(self) -> dict[str, Any]:
        return json.loads(self.text)


@lru_cache
def _read_shipped(name: str, path: Path) -> _Json:
    return _Json(name, path.read_text(encoding="utf-8"))


@lru_cache(maxsize=32)
def _parse(parse: Callable[[Mapping[str, Any]], Any], file: JsonFile) -> Any:
    data = file.json()
    try:
        return parse(data)
    except InputError as error:
        raise InputError(f"{file.name}: {error}") from None


def normalise_name(names: Container[str], name: str) -> str:
    """Normalise a name as Python does identifiers (U+03D5 to phi), unless it is in `names`."""
    if name in names:
        return name
    if element := split_element(name):
        return element_name(normalise_name(names, element[0]), element[1])
    return unicodedata.normalize("NFKC", name)


def members(cls: type) -> dict[str, Any]:
    """A class's attributes, inherited ones too, in the order of their definition."""
    return {name: v for base in reversed(cls.__mro__) for name, v in vars(base).items()}


class Parametrised:
    """Anything that can be swept: it has `Parameter` attributes, set by keyword."""

    parameters: ClassVar[Mapping[str, Parameter[Any]]] = {}

    def __init_subclass__(cls) -> None:
        cls.parameters = {name: v for name, v in members(cls).items() if isinstance(v, Parameter)}

    def __init__(self, /, **given: Any) -> None:
        self.given = {normalise_name(self.parameters, name): value for name, value in given.items()}
        for name, value in self.given.items():
            if name not in self.parameters:
                raise InputError(unknown("parameter", name, self.parameters))
            setattr(self, name, self.parameters[name].accept(value))
        self.check()

    def _value(self, name: str) -> Any:
        return getattr(self, name)

    def _default(self, name: str) -> Any:
        return self.parameters[name].default

    def check(self) -> None:
        """Raise `InputError` if parameters that are each valid conflict."""

    def replace(self, /, **changes: Any) -> Self:
        """The same model with some parameters changed."""
        return type(self)(**self.given | changes)


def value_of(model: Parametrised, name: str) -> Any:
    """A parameter's value in a model."""
    return model._value(name)


def default_in(model: Parametrised, name: str) -> Any:
    """A parameter's value if it were not given, which may depend on the other parameters."""
    return model._default(name)
