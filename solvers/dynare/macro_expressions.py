"""Expressions of Dynare's macro language. Arrays are lists, and all numbers are real."""

import math
import operator
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from itertools import product
from statistics import NormalDist
from typing import Any

from solvers.dynare.grammar import Tree
from solvers.dynare.source import MAX_ELEMENTS, MAX_NESTING, Place, StepBudget
from solvers.interface.errors import unknown

_FUNCTIONS: dict[str, Callable[..., Any]] = {
    **{name: getattr(math, name) for name in ("exp", "log", "log10", "sqrt", "cbrt", "gamma")},
    **{name: getattr(math, name) for name in ("sin", "cos", "tan", "asin", "acos", "atan")},
    **{name: getattr(math, name) for name in ("erf", "erfc", "lgamma", "floor", "ceil", "trunc")},
    "ln": math.log,
    "mod": math.fmod,
    "abs": abs,
    "min": min,
    "max": max,
    "sum": math.fsum,
    "length": len,
    "round": lambda x: math.copysign(math.floor(abs(x) + 0.5), x),
    "sign": lambda x: (x > 0) - (x < 0),
    "normcdf": lambda x, *moments: NormalDist(*moments).cdf(x),
    "normpdf": lambda x, *moments: NormalDist(*moments).pdf(x),
    "isempty": lambda x: not len(x),
    "isboolean": lambda x: isinstance(x, bool),
    "isreal": lambda x: isinstance(x, float),
    "isinteger": lambda x: isinstance(x, float) and x.is_integer(),
    "isstring": lambda x: isinstance(x, str),
    "istuple": lambda x: isinstance(x, tuple),
    "isarray": lambda x: isinstance(x, list),
}
_OPERATORS: dict[str, Callable[[Any, Any], Any]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "==": operator.eq,
    "!=": operator.ne,
    "<": operator.lt,
    ">": operator.gt,
    "<=": operator.le,
    ">=": operator.ge,
    "^": math.pow,
}


@dataclass(frozen=True)
class MacroFunction:
    """A function defined by `@#define`."""

    arguments: tuple[str, ...]
    body: Tree


def to_text(value: Any) -> str:
    """Format a value as `@{...}` inserts it."""
    if isinstance(value, list | tuple):
        inside = ", ".join(map(to_text, value))
        return f"[{inside}]" if isinstance(value, list) else f"({inside})"
    if isinstance(value, bool):
        return str(value).lower()
    return value if isinstance(value, str) else f"{value:.15g}"


def is_true(value: Any) -> bool:
    """The truth value of a condition."""
    if not isinstance(value, bool | float):
        raise TypeError("a condition must be true, false or a number")
    return bool(value)


class MacroEvaluator:
    """Evaluates macro expressions at one place, and charges `budget` for the work."""

    def __init__(self, budget: StepBudget, place: Place) -> None:
        self._budget = budget
        self._place = place
        self._depth = 0

    def value(self, tree: Tree, names: Mapping[str, Any]) -> Any:
        """Evaluate `tree` with the variables `names`. Errors are built-in exceptions."""
        result = self._value(tree, names)
        size = _size(result)
        self._budget.spend(self._place, 0.2 + size / 20)
        if size > MAX_ELEMENTS:
            raise ValueError(f"a value is over the limit of {MAX_ELEMENTS:,} elements")
        return float(result) if type(result) is int else result

    def _value(self, tree: Tree, names: Mapping[str, Any]) -> Any:
        def values(trees: Any) -> list[Any]:
            return [self.value(part, names) for part in trees]

        match tree:
            case ("number" | "string", value):
                return value
            case ("name", name) if name.lower() in ("true", "false"):
                return name.lower() == "true"
            case ("name", name):
                if name not in names or isinstance(names[name], MacroFunction):
                    raise ValueError(unknown("macro variable", name, names))
                return names[name]
            case ("group", inner) | ("array", (("range", *_) as inner,)):
                return self.value(inner, names)  # older files write a range as [1:16]
            case ("array", items):
                return values(items)
            case ("tuple", first, rest):
                return tuple(values((first, *rest)))
            case ("unary", sign, inner):
                value = self.value(inner, names)
                if sign == "!":
                    return not is_true(value)
                return -value if sign == "-" else +value
            case ("chain", first, rest):
                return self._chain(self.value(first, names), rest, names)
            case ("range", *parts):
                return _range(*values(parts))
            case ("member", item, container):
                return self.value(item, names) in self.value(container, names)
            case ("content", sequence, indices):
                return _indexed(self.value(sequence, names), values(indices))
            case ("cast", kind, inner):
                return _cast(kind.strip("() "), self.value(inner, names))
            case ("function", "defined", (("name", name),)):
                return name in names
            case ("function", name, arguments):
                return self._call(name, values(arguments), names)
            case ("filtered", ("member", target, container), condition):
                loop = ("loop", target, container, condition)
                return self._value(("comprehension", target, loop), names)
            case ("comprehension", item, loop):
                scopes = ({**names, **bound} for bound in self.iterations(loop, names))
                return [self.value(item, scope) for scope in scopes]
        raise ValueError("this is no expression of the macro language")

    def iterations(self, loop: Tree, names: Mapping[str, Any]) -> Iterator[dict[str, Any]]:
        """Yield the values of a loop's variables for each iteration that passes its filter."""
        _, target, iterable, condition = loop
        items = self.value(iterable, names)
        if not isinstance(items, list):
            raise TypeError("a loop runs over an array")
        targets = (target[1], *target[2]) if target[0] == "tuple" else (target,)
        if any(part[0] != "name" for part in targets):
            raise TypeError("a loop's variable must be a name")
        for item in items:
            self._budget.spend(self._place, 1 + len(names) / 100)
            parts = item if target[0] == "tuple" else (item,)
            bound = {part[1]: value for part, value in zip(targets, parts, strict=True)}
            if condition is None or is_true(self.value(condition, {**names, **bound})):
                yield bound

    def _chain(self, left: Any, rest: Any, names: Mapping[str, Any]) -> Any:
        for sign, tree in rest:
            if sign in ("&&", "||"):
                short_circuits = is_true(left) == (sign == "||")
                left = is_true(left if short_circuits else self.value(tree, names))
            elif isinstance(left, list) and sign in "-*^|&":
                right = self.value(tree, names)
                work = len(left) ** min(right, 20) if sign == "^" else len(left) * len(right)
                self._budget.spend(self._place, work + (right if sign == "^" else 0))
                left = _set_operation(sign, left, right)
            else:
                left = _OPERATORS[sign](left, self.value(tree, names))
                self._budget.spend(self._place, _size(left) / 20)
        return left

    def _call(self, name: str, arguments: list[Any], names: Mapping[str, Any]) -> Any:
        function = names.get(name)
        if isinstance(function, MacroFunction):
            if self._depth >= MAX_NESTING:
                raise ValueError(f"macro functions call each other more than {MAX_NESTING} deep")
            self._depth += 1
            bound = dict(zip(function.arguments, arguments, strict=True))
            result = self.value(function.body, {**names, **bound})
            self._depth -= 1
            return result
        if name.lower() not in _FUNCTIONS:
            raise ValueError(unknown("macro function", name, _FUNCTIONS))
        return _FUNCTIONS[name.lower()](*arguments)


def _size(value: Any) -> int:
    if isinstance(value, list | tuple):
        return 1 + sum(map(_size, value))
    return len(value) if isinstance(value, str) else 1


def _range(first: float, *rest: float) -> list[float]:
    step, last = rest if len(rest) > 1 else (1.0, *rest)
    count = math.floor((last - first) / step + 1e-10) + 1
    if count > MAX_ELEMENTS:
        raise ValueError(f"a range is over the limit of {MAX_ELEMENTS:,} elements")
    return [first + k * step for k in range(count)]


def _indexed(sequence: Any, indices: list[Any]) -> Any:
    flat = [k for index in indices for k in (index if isinstance(index, list) else [index])]
    if not all(k == int(k) and 1 <= k <= len(sequence) for k in flat):
        raise IndexError(f"an index is not a whole number from 1 to {len(sequence)}")
    items = [sequence[int(k) - 1] for k in flat]
    if isinstance(sequence, str):
        return "".join(items)
    return items[0] if len(items) == 1 else items


def _cast(kind: str, value: Any) -> Any:
    if kind in ("array", "tuple"):
        items = value if isinstance(value, list | tuple) else [value]
        return list(items) if kind == "array" else tuple(items)
    if kind == "string":
        return to_text(value)
    (value,) = value if isinstance(value, list | tuple) else [value]
    number = {"true": 1.0, "false": 0.0}.get(str(value).lower())
    number = float(value) if number is None else number
    return bool(number) if kind == "bool" else number


def _set_operation(sign: str, left: list[Any], right: Any) -> list[Any]:
    if sign in "-&":
        return [item for item in left if (item in right) == (sign == "&")]
    if sign == "|":
        return left + [item for item in right if item not in left]
    factors = [left, right] if sign == "*" else [left] * int(right)
    as_tuples = ([item if isinstance(item, tuple) else (item,) for item in f] for f in factors)
    return [sum(parts, ()) for parts in product(*as_tuples)]
