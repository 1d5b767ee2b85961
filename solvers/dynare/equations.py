"""The model block as a graph, with one lag and one lead."""

import re
from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from solvers.dynare.declarations import Contents, expression
from solvers.dynare.functions import FUNCTIONS, OPERATORS
from solvers.dynare.grammar import Tree
from solvers.dynare.scanner import Entry, options_and_rest
from solvers.dynare.source import MAX_UNKNOWNS, Budget, Place
from solvers.expressions.function import Function
from solvers.expressions.graph import Node, cancelled, substitute, symbol, symbols_in
from solvers.expressions.symbolic import Symbolic, node_of
from solvers.interface.errors import InputError, unknown

REST = "rest"  # the date of a steady-state value
_SHOCKS = ("varexo", "varexo_det")


@dataclass(frozen=True)
class Carrier:
    """An added unknown: the value of `source`, `shift` periods away, or else an expectation."""

    source: str | None
    shift: int


class Equations:
    """Residuals in the symbols (name, date) and, for parameters, name. A shock has no lag.

    Attributes
    ----------
    unknowns
        The declared variables, then the `carriers` of long leads and lags.
    """

    def __init__(self, contents: Contents) -> None:
        self._contents, self._budget = contents, Budget("the model block")
        self._locals: dict[str, Tree] = {}
        self._known: dict[Hashable, Any] = {}
        self.carriers: dict[str, Carrier] = {}
        self._carried: dict[str, Node] = {}
        self.shocks = contents.named(*_SHOCKS)
        self.dynamic: dict[str, Node] = {}
        self.static: list[Node] = []
        self.tags: set[str] = set()
        with np.errstate(all="ignore"):
            for entry in (entry for block in contents.blocks["model"] for entry in block.entries):
                self._read(entry)
        variables, place = contents.named("var"), contents.blocks["model"][0].place
        if not len(variables) == len(self.dynamic) == len(self.static) > 0:
            count = len(self.dynamic) if len(self.dynamic) != len(variables) else len(self.static)
            raise place.refusal(f"the model has {len(variables)} variables but {count} equations")
        self.unknowns = [*variables, *self.carriers]
        if len(self.unknowns) > MAX_UNKNOWNS:
            raise place.refusal(f"the unknowns are over the limit of {MAX_UNKNOWNS:,}")
        self.dynamic |= self._carried
        self.static += self._carried.values()
        used = symbols_in([*self.dynamic.values(), *self.static])
        self.parameters = [name for name in contents.named("parameters") if name in used]

    @cached_property
    def in_motion(self) -> Function:
        """Of the unknowns last, now, ahead and at rest, then of the shocks but for last."""
        dated = [(name, date) for date in (-1, 0, 1, REST) for name in self.unknowns]
        dated += [(name, date) for date in (0, 1, REST) for name in self.shocks]
        return Function([*self.dynamic.values()], dated, self.parameters)

    @cached_property
    def at_rest(self) -> Function:
        """Of the unknowns and the shocks."""
        names = [*self.unknowns, *self.shocks]
        alike = {(name, date): symbol((name, 0)) for name in names for date in (-1, 1, REST)}
        return Function(
            cancelled(substitute(self.static, alike)), [(k, 0) for k in names], self.parameters
        )

    def of_steady_state(self, place: Place, text: str) -> Node:
        """A user's expression in steady-state values, parameters and the model's local names."""
        self._place = place
        with np.errstate(all="ignore"):
            return node_of(self._value(expression(place, text), REST))

    def _read(self, entry: Entry) -> None:
        self._place = place = entry.place
        tags, text = options_and_rest(entry.text, "[]")
        _, left, right = expression(place, text.removeprefix("#"), "assignment")
        if text.startswith("#"):
            if left[0] != "name" or right is None or left[1] in self._locals:
                raise place.refusal("a # line gives a value to a new name")
            if left[1] in self._contents.declared:
                raise place.refusal(f"{left[1]} is declared, so it cannot be a local name too")
            self._value(right, REST)  # so that it can only use the names before it
            self._locals[left[1]] = right
            return
        self.tags |= tags.keys()
        residual = node_of(self._value(left, 0) - (0 if right is None else self._value(right, 0)))
        if "dynamic" not in tags:
            self.static.append(residual)
        if "static" not in tags:
            title = re.sub(r"\s+", " ", tags.get("name", ""))
            self.dynamic[f"{len(self.dynamic) + 1}: {title}{', ' * bool(title)}{place}"] = residual

    def _value(self, tree: Tree, shift: Any) -> Any:
        """With every date moved by `shift`, or at rest."""
        self._budget.spend(self._place, 0.3)
        match tree:
            case ("number", value):
                return np.float64(value)
            case ("group", inner) | ("unary", "+", inner):
                return self._value(inner, shift)
            case ("unary", "-", inner):
                return -self._value(inner, shift)
            case ("chain", first, rest) if all(sign in OPERATORS for sign, _ in rest):
                value = self._value(first, shift)
                for sign, operand in rest:
                    value = _operate(sign, value, self._value(operand, shift))
                return value
            case ("name", name):
                return self._named(name, shift)
            case ("call", ("name", name), (date,)) if name in self._contents.declared:
                return self._named(name, _moved(shift, self._whole(date)))
            case ("call", ("call", ("name", name), (date,)), (inner,)) if (
                name.lower() == "expectation"
            ):
                return self._expectation(inner, self._whole(date), shift)
            case ("call", ("name", name), arguments):
                return self._call(name, arguments, shift)
        raise self._place.refusal("this is not an expression that a model block can hold")

    def _call(self, name: str, arguments: tuple[Tree, ...], shift: Any) -> Any:
        if name.lower() == "steady_state" and len(arguments) == 1:
            return self._value(arguments[0], REST)
        if name.lower() == "diff" and len(arguments) == 1:
            return self._value(arguments[0], shift) - self._value(arguments[0], _moved(shift, -1))
        if name.lower() not in FUNCTIONS:
            raise self._place.refusal(
                f"{name} is neither a declared name nor one of Dynare's own functions; write an "
                "external function out in the equation"
            )
        values = [self._value(argument, shift) for argument in arguments]
        try:
            return FUNCTIONS[name.lower()](*values)
        except TypeError:
            raise self._place.refusal(f"{name} does not take {len(values)} argument(s)") from None

    def _whole(self, tree: Tree) -> int:
        match tree:
            case ("number", value) if value % 1 == 0 and value <= MAX_UNKNOWNS:
                return int(value)
            case ("unary", "+" | "-" as sign, inner):
                return self._whole(inner) * (-1 if sign == "-" else 1)
        raise self._place.refusal(f"a lead or lag must be a whole number up to {MAX_UNKNOWNS:,}")

    def _named(self, name: str, shift: Any) -> Any:
        if (name, shift) not in self._known:
            self._known[name, shift] = self._look_up(name, shift)
        return self._known[name, shift]

    def _look_up(self, name: str, shift: Any) -> Any:
        contents = self._contents
        if name in self._locals:
            return self._value(self._locals[name], shift)
        if name not in contents.declared:
            if name.lower() in ("inf", "nan"):
                return np.float64(name)
            raise self._place.refusal(unknown("name", name, [*contents.declared, *self._locals]))
        kind, trend = contents.declared[name].kind, contents.declared[name].trend
        if kind == "parameters":
            return Symbolic(symbol(name))
        if kind == "trend_var" and trend:
            # Equations are scaled so that each trend is one now.
            if shift in (0, REST):
                return np.float64(1)
            if shift > 0:
                return self._named(name, shift - 1) * self._value(trend, shift)
            return self._named(name, shift + 1) / self._value(trend, shift + 1)
        value = self._dated(name, _moved(shift, -(name in contents.predetermined)))
        return value * self._value(trend, shift) if trend else value

    def _dated(self, name: str, shift: Any) -> Symbolic:
        """Beyond one period, a chain of added unknowns hands the value on."""
        is_shock = name in self.shocks
        if shift in (REST, 0, 1) or (shift == -1 and not is_shock):
            return Symbolic(symbol((name, shift)))
        step, holder = (1 if shift > 0 else -1), name
        for reach in range(0 if is_shock and shift < 0 else step, shift, step):
            carrier = f"{name}({reach:+d})"
            if carrier not in self.carriers:
                self._carry(
                    carrier, Carrier(name, reach), Symbolic(symbol((holder, step if reach else 0)))
                )
            holder = carrier
        return Symbolic(symbol((holder, step)))

    def _expectation(self, inner: Tree, date: int, shift: Any) -> Any:
        if shift == REST:
            return self._value(inner, REST)
        if (key := ("expectation", inner, date)) not in self._known:
            value = self._value(inner, -date)
            self._known[key] = name = f"expectation {len(self.carriers) + 1}"
            self._carry(name, Carrier(None, 0), value)
        return self._dated(self._known[key], shift + date)

    def _carry(self, name: str, carrier: Carrier, value: Any) -> None:
        if len(self.carriers) >= MAX_UNKNOWNS:
            raise InputError(f"{self._place}: leads and lags need over {MAX_UNKNOWNS:,} unknowns")
        self.carriers[name] = carrier
        self._carried[name] = node_of(Symbolic(symbol((name, 0))) - value)


def _operate(sign: str, left: Any, right: Any) -> Any:
    """In MATLAB, log(x) - log(parameter) is a real number also when both are negative."""
    a, b = node_of(left), node_of(right)
    if (
        sign == "-"
        and a.operation == b.operation == "log"
        and isinstance(b.arguments[0].value, str)
    ):
        return np.log(Symbolic(a.arguments[0]) / Symbolic(b.arguments[0]))
    return OPERATORS[sign](left, right)


def _moved(shift: Any, periods: int) -> Any:
    return REST if shift == REST else shift + periods
