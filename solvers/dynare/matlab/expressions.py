"""Evaluating MATLAB's expressions, and Dynare's outside the model block."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np

import solvers.dynare.matlab.values as values
from solvers.dynare.grammar import ParseError, Tree
from solvers.dynare.matlab.values import ALL, UnknownValue, UnknownValueError, is_true, known
from solvers.dynare.matlab.workspace import VarScope
from solvers.dynare.source import Place, StepBudget
from solvers.interface.errors import InputError

Lookup = Callable[[str], Any]  # a variable's value, or None if there is no such variable
Call = Callable[[str, Sequence[Tree], "MatlabEvaluator"], list[Any]]  # a function's results

_PYTHON_ERRORS = (TypeError, ValueError, LookupError, AttributeError, ArithmeticError)


@contextmanager
def errors_as_unknown(place: Place, what: str) -> Iterator[None]:
    """Turn an error that MATLAB would raise, or unsupported syntax, into an unknown value."""
    try:
        yield
    except InputError:
        raise
    except ParseError as error:
        reason = "a function handle cannot be followed" if "with `@" in str(error) else str(error)
        raise UnknownValueError(UnknownValue(place, reason)) from None
    except _PYTHON_ERRORS:
        raise UnknownValueError(UnknownValue(place, f"{what} cannot be worked out")) from None


def value_or_unknown(place: Place, what: str, evaluate: Callable[[], Any]) -> Any:
    """The result of `evaluate()`, or an `UnknownValue` that says why there is none."""
    try:
        with errors_as_unknown(place, what):
            return evaluate()
    except UnknownValueError as error:
        return error.unknown


class MatlabEvaluator:
    """Evaluates the expressions at one place, and charges `budget` for the work."""

    def __init__(
        self, place: Place, scope: VarScope, lookup: Lookup, call: Call, budget: StepBudget
    ) -> None:
        self.place = place
        self.scope = scope
        self._lookup = lookup
        self._call = call
        self._budget = budget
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

    def _charge(self, value: Any) -> None:
        size = len(value) if isinstance(value, str | list) else getattr(value, "size", 1)
        self._budget.spend(self.place, 0.1 + size / 300)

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
                return self._call(name, (), self)[0] if result is None else result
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
                return value if isinstance(value, list) else values.matrix(value).T
            case ("matrix", *rows):
                return values.concatenate([[*map(self.value, row)] for row in rows if row])
            case ("cell", *rows):
                filled = [row for row in rows if row]
                if len(filled) > 1 and len(filled[0]) > 1:
                    raise ValueError("only cells of one row or one column are kept")
                return [self.value(item) for row in filled for item in row]
            case ("call", ("name", name), arguments) if self._lookup(name) is None:
                return self._call(name, arguments, self)[0]
            case ("call", inner, arguments):
                target = self.value(inner)
                return values.indexed(target, self.indices(target, arguments))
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


def _is_logical(tree: Tree) -> bool:
    match tree:
        case ("chain", _, ((sign, _), *_)) | ("unary", sign, _):
            return sign[0] in "=!~<>&|"
        case ("group", inner):
            return _is_logical(inner)
    return False
