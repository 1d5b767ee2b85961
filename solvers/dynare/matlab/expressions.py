"""Evaluating MATLAB's expressions, and Dynare's outside the model block."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any, Protocol

import numpy as np

import solvers.dynare.matlab.values as values
from solvers.dynare.grammar import ParseError, Tree
from solvers.dynare.matlab.values import (
    ALL,
    FunctionHandle,
    UnknownValue,
    UnknownValueError,
    is_true,
    known,
)
from solvers.dynare.matlab.workspace import VarScope
from solvers.dynare.source import Place, StepBudget
from solvers.interface.errors import InputError

Lookup = Callable[[str], Any]  # a variable's value, or None if there is no such variable

_PYTHON_ERRORS = (TypeError, ValueError, LookupError, AttributeError, ArithmeticError)


@contextmanager
def errors_as_unknown(place: Place, what: str) -> Iterator[None]:
    """Turn an error that MATLAB would raise, or unsupported syntax, into an unknown value."""
    try:
        yield
    except InputError:
        raise
    except ParseError as error:
        raise UnknownValueError(UnknownValue(place, str(error))) from None
    except _PYTHON_ERRORS:
        raise UnknownValueError(UnknownValue(place, f"{what} cannot be worked out")) from None


class Functions(Protocol):
    """What an expression needs of the interpreter."""

    budget: StepBudget

    def call(self, name: str, arguments: list[Any], evaluator: "MatlabEvaluator") -> list[Any]:
        """The results of the function `name`."""


def value_or_unknown(place: Place, what: str, evaluate: Callable[[], Any]) -> Any:
    """The result of `evaluate()`, or an `UnknownValue` that says why there is none."""
    try:
        with errors_as_unknown(place, what):
            return evaluate()
    except UnknownValueError as error:
        return error.unknown


class MatlabEvaluator:
    """Evaluates the expressions at one place, and charges the budget for the work."""

    def __init__(self, place: Place, scope: VarScope, lookup: Lookup, functions: Functions) -> None:
        self.place = place
        self.scope = scope
        self._lookup = lookup
        self._functions = functions
        self._ends: list[int] = []

    def number(self, tree: Tree) -> Any:
        """Evaluate `tree` to a value with no unknown part."""
        return known(self.value(tree))

    def value(self, tree: Tree) -> Any:
        """Evaluate `tree`; parts of an array or a structure may be unknown."""
        result = self._value(tree)
        if isinstance(result, UnknownValue):
            raise UnknownValueError(result)
        self._charge(result)
        return result

    def arguments(self, trees: Sequence[Tree]) -> list[Any]:
        """Evaluate a call's arguments, keeping unknown ones as `UnknownValue`."""
        arguments = []
        for tree in trees:
            is_spread = tree[0] == "content" and tree[2] == (("colon",),)  # as in varargin{:}
            evaluate = partial(self.value, tree[1] if is_spread else tree)
            value = value_or_unknown(self.place, "an argument", evaluate)
            arguments += value if is_spread and isinstance(value, list) else [value]
        return arguments

    def results(self, tree: Tree) -> list[Any]:
        """Evaluate `tree` to all the results of the function that it calls, or else to one."""
        match tree:
            case ("name", name) if self._lookup(name) is None:
                return self._functions.call(name, [], self)
            case ("call", ("name", name), arguments) if self._lookup(name) is None:
                return self._functions.call(name, self.arguments(arguments), self)
            case ("call", inner, arguments):
                target = self.value(inner)
                if isinstance(target, FunctionHandle):
                    return target.call(self.arguments(arguments))
                return [values.indexed(target, self.indices(target, arguments))]
        return [self.value(tree)]

    def handle(self, function: Any) -> FunctionHandle:
        """The handle of a function that is given by its name, or by a handle."""
        if isinstance(known(function), FunctionHandle):
            return function
        name = str.strip(function)
        return FunctionHandle(lambda arguments: self._functions.call(name, arguments, self))

    def _anonymous(self, inputs: Sequence[str], body: Tree) -> FunctionHandle:
        """As in MATLAB, other variables keep the values that they have when it is defined."""
        captured = {name: self._lookup(name) for name in _names_in(body) - {*inputs}}

        def call(arguments: list[Any]) -> list[Any]:
            variables = captured | dict(zip(inputs, arguments, strict=False))
            inner = MatlabEvaluator(self.place, self.scope, variables.get, self._functions)
            return inner.results(body)

        return FunctionHandle(call)

    def _charge(self, value: Any) -> None:
        size = len(value) if isinstance(value, str | list) else getattr(value, "size", 1)
        self._functions.budget.spend(self.place, 0.1 + size / 300)

    def _value(self, tree: Tree) -> Any:
        match tree:
            case ("number", value):
                return np.float64(value)
            case ("string", text):
                return text
            case ("group", inner):
                return self.value(inner)
            case ("name", "end") if self._ends:
                return np.float64(self._ends[-1])
            case ("name", name):
                result = self._lookup(name)
                return self.results(tree)[0] if result is None else result
            case ("handle", name):
                return self.handle(name)
            case ("anonymous", inputs, body):
                return self._anonymous(inputs, body)
            case ("unary", sign, inner):
                value = self.number(inner)
                if sign in "!~":
                    return values.apply_operator("==", value, 0)
                return value * (-1.0 if sign == "-" else 1.0)
            case ("chain", first, rest):
                return self._chain(self.value(first), rest)
            case ("range", *parts):
                return values.colon(*(float(self.number(part)) for part in parts))
            case ("transpose", inner):
                value = self.value(inner)
                if isinstance(value, list):
                    return value
                if np.iscomplexobj(value):  # the tree does not tell ' from .'
                    raise TypeError("a real matrix is needed")
                return values.matrix(value).T
            case ("matrix", *rows):
                return values.concatenate([[*map(self.value, row)] for row in rows if row])
            case ("cell", *rows):
                filled = [row for row in rows if row]
                if len(filled) > 1 and len(filled[0]) > 1:
                    raise ValueError("only cells of one row or one column are kept")
                return [self.value(item) for row in filled for item in row]
            case ("call", _, _):
                return self.results(tree)[0]
            case ("content", inner, arguments):
                cell = self.value(inner)
                (item,) = values.indexed(list(cell), self.indices(cell, arguments)[:1])
                if not isinstance(cell, list) or {*arguments[1:]} - {("number", 1), ("colon",)}:
                    raise TypeError("only cells have contents")
                return item
            case ("field" | "named_field", inner, key):
                return self.value(inner)[self.key(key)]
        raise ValueError("this is no value")

    def key(self, field: str | Tree) -> str:
        """The name of a structure's field, written as s.name or s.(expression)."""
        return field if isinstance(field, str) else str.__str__(self.value(field))

    def indices(self, target: Any, arguments: Sequence[Tree]) -> list[Any]:
        """Evaluate the subscripts of `target`, with `end` as its last position."""
        shape = values.shape_of(target)
        result = []
        for axis, tree in enumerate(arguments):
            self._ends.append(shape[axis] if len(arguments) > 1 else shape[0] * shape[1])
            index = ALL if tree == ("colon",) else self.value(tree)
            if _is_logical(tree):
                index = values.matrix(known(index)).view(values.LogicalArray)
            result.append(index)
            self._ends.pop()
        return result

    def _chain(self, left: Any, rest: Sequence[tuple[str, Tree]]) -> Any:
        for sign, tree in rest:
            if sign in ("&&", "||"):
                short_circuits = is_true(left) == (sign == "||")
                left = np.float64(is_true(left if short_circuits else self.value(tree)))
            else:
                left = values.apply_operator(sign, left, self.value(tree))
                self._charge(left)
        return left


def _names_in(tree: Any) -> set[str]:
    match tree:
        case ("name", str(name)):
            return {name}
        case tuple(parts):
            return set().union(*map(_names_in, parts))
    return set()


def _is_logical(tree: Tree) -> bool:
    match tree:
        case ("chain", _, ((sign, _), *_)) | ("unary", sign, _):
            return sign[0] in "=!~<>&|"
        case ("group", inner):
            return _is_logical(inner)
    return False
