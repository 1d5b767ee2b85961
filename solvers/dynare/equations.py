"""The model block as an expression graph with at most one lag and one lead."""

import re
from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property
from itertools import chain
from typing import Any

import numpy as np

from solvers.dynare.declarations import ModFile, expression
from solvers.dynare.functions import FUNCTIONS, OPERATORS
from solvers.dynare.grammar import Tree
from solvers.dynare.matlab.statements import Code
from solvers.dynare.occbin import FileConstraints, Variant
from solvers.dynare.scanner import split_options
from solvers.dynare.source import MAX_UNKNOWNS, Place, StepBudget, excerpt
from solvers.equations.bounds import Bound
from solvers.equations.constraints import STEADY
from solvers.expressions.function import Function
from solvers.expressions.graph import Node, cancelled, substitute, symbol, symbols_in
from solvers.expressions.symbolic import Symbolic, node_of
from solvers.interface.errors import unknown

_SHOCKS = ("varexo", "varexo_det")


@dataclass(frozen=True)
class AuxiliaryVariable:
    """An added unknown equal to `source`, `shift` periods away; an expectation if it has none."""

    source: str | None
    shift: int


@dataclass(frozen=True)
class Complementarity:
    """The text of a bound, such as ``i > 0``, to which the equation in `row` gives way."""

    place: Place
    row: int
    condition: str


class ModelEquations:
    """The residuals, in the symbols (name, date) for variables and name for parameters.

    As in Dynare, auxiliary variables replace longer leads and lags, and all lags of shocks.
    `unknowns` lists them after the declared variables.
    """

    def __init__(self, mod_file: ModFile) -> None:
        self._mod_file = mod_file
        self._budget = StepBudget("the model block")
        self._locals: dict[str, Tree] = {}
        self._cache: dict[Hashable, Any] = {}
        self.auxiliaries: dict[str, AuxiliaryVariable] = {}
        self._auxiliary_residuals: dict[str, Node] = {}
        self.shocks = mod_file.names_of(*_SHOCKS)
        self.dynamic_residuals: dict[str, Node] = {}
        self.static_residuals: list[Node] = []
        self.complementarities: list[Complementarity] = []
        self._variants: dict[str, list[Variant]] = {}  # OccBin's forms of each named equation
        with np.errstate(all="ignore"):
            for entry in (entry for block in mod_file.blocks["model"] for entry in block.entries):
                self._read(entry)
            self.constraints = FileConstraints(mod_file, self._evaluate_at)
        by_regime = [self.constraints.by_regime(*named) for named in self._variants.items()]
        variables = mod_file.names_of("var")
        place = mod_file.blocks["model"][0].place
        for count in (len(self.dynamic_residuals), len(self.static_residuals)):
            if count != len(variables) or not count:
                raise place.error(f"the model has {len(variables)} variables but {count} equations")
        self.unknowns = [*variables, *self.auxiliaries]
        if len(self.unknowns) > MAX_UNKNOWNS:
            raise place.error(f"the unknowns are over the limit of {MAX_UNKNOWNS:,}")
        self.dynamic_residuals |= self._auxiliary_residuals
        self.static_residuals += self._auxiliary_residuals.values()
        self.regimes = self._residuals_by_regime(by_regime)
        conditions = [*self.constraints.binds, *self.constraints.relaxes]
        used = symbols_in([*chain(*self.regimes), *self.static_residuals, *conditions])
        self.parameters = [name for name in mod_file.names_of("parameters") if name in used]

    def _residuals_by_regime(self, by_regime: list[list[Node]]) -> list[list[Node]]:
        forms = {residuals[0]: residuals for residuals in by_regime}
        return [
            [forms[node][k] if node in forms else node for node in self.dynamic_residuals.values()]
            for k in range(2 ** len(self.constraints.names))
        ]

    @cached_property
    def dynamic(self) -> Function:
        """The residuals, of unknowns at t-1, t, t+1 and steady, then shocks at t, t+1, steady."""
        dated = [(name, date) for date in (-1, 0, 1, STEADY) for name in self.unknowns]
        dated += [(name, date) for date in (0, 1, STEADY) for name in self.shocks]
        return Function([*self.dynamic_residuals.values()], dated, self.parameters)

    @cached_property
    def static(self) -> Function:
        """The residuals of the static model, as a function of the unknowns and the shocks."""
        names = [*self.unknowns, *self.shocks]
        undated = {(name, date): symbol((name, 0)) for name in names for date in (-1, 1, STEADY)}
        residuals = cancelled(substitute(self.static_residuals, undated))
        return Function(residuals, [(name, 0) for name in names], self.parameters)

    def steady_expression(self, place: Place, text: str) -> Node:
        """The graph of an expression in steady-state values, parameters and `#` variables."""
        with np.errstate(all="ignore"):
            return node_of(self._evaluate_at(place, expression(place, text), STEADY))

    def _evaluate_at(self, place: Place, tree: Tree, shift: Any) -> Any:
        self._place = place
        return self._evaluate(tree, shift)

    @cached_property
    def bounds(self) -> list[Bound]:
        """The complementarity conditions, whose limits are graphs in the parameters."""
        return [*map(self._bound, self.complementarities)]

    @cached_property
    def nearer_leads(self) -> dict[str, str]:
        """For each auxiliary that holds a lead, the name of what has one period less."""
        return {
            name: f"{each.source}({each.shift - 1:+d})" if each.shift > 1 else str(each.source)
            for name, each in self.auxiliaries.items()
            if each.shift > 0
        }

    def _bound(self, given: Complementarity) -> Bound:
        sides = [side.strip() for side in re.split(r"[<>]=?", given.condition)]
        signs = set(re.findall(r"[<>]", given.condition))
        sides = sides[::-1] if signs == {">"} else sides
        variables = [k for k, side in enumerate(sides) if self._mod_file.kind_of(side) == "var"]
        if len(signs) == len(variables) == 1:
            (k,) = variables
            limits = [
                [self.steady_expression(given.place, side) for side in part]
                for part in (sides[:k], sides[k + 1 :])
            ]
            names = symbols_in([node for part in limits for node in part])
            if max(map(len, limits)) == 1 and all(isinstance(name, str) for name in names):
                low, high = (part[0] if part else None for part in limits)
                return Bound(given.row, self.unknowns.index(sides[k]), low, high)
        raise given.place.error(
            f"the condition {excerpt(given.condition)} must bound one variable by numbers or "
            "parameters, as in i > 0 or 0 < share < cap"
        )

    def _read(self, entry: Code) -> None:
        self._place = place = entry.place
        tags, text = split_options(entry.text, "[]")
        text, *conditions = re.split(r"⟂|_\|_", text, maxsplit=1)
        _, left, right = expression(place, text.removeprefix("#"), "assignment")
        if text.startswith("#"):
            if left[0] != "name" or right is None or left[1] in self._locals:
                raise place.error("a # line gives a value to a new name")
            if left[1] in self._mod_file.declared:
                raise place.error(f"{left[1]} is declared, so it cannot be a local name too")
            self._evaluate(right, STEADY)  # checks that it uses only names defined above it
            self._locals[left[1]] = right
            return
        value = self._evaluate(left, 0)
        residual = node_of(value - (0 if right is None else self._evaluate(right, 0)))
        if tags.keys() & {"bind", "relax"}:
            variant = Variant.of(place, tags, residual)
            self._variants.setdefault(tags["name"], []).append(variant)
            if variant.bind:
                return
        if "dynamic" not in tags:
            self.static_residuals.append(residual)
        if "static" not in tags:
            if condition := tags.get("mcp") or "".join(conditions):
                row = len(self.dynamic_residuals)
                self.complementarities.append(Complementarity(place, row, condition))
            title = re.sub(r"\s+", " ", tags.get("name", ""))
            label = f"{title}, {place}" if title else str(place)
            self.dynamic_residuals[f"{len(self.dynamic_residuals) + 1}: {label}"] = residual

    def _evaluate(self, tree: Tree, shift: Any) -> Any:
        """Evaluate `tree` symbolically, with every date moved by `shift`, which may be `STEADY`."""
        self._budget.spend(self._place, 0.3)
        match tree:
            case ("number", value):
                return np.float64(value)
            case ("group", inner) | ("unary", "+", inner):
                return self._evaluate(inner, shift)
            case ("unary", "-", inner):
                return -self._evaluate(inner, shift)
            case ("chain", first, rest) if all(sign in OPERATORS for sign, _ in rest):
                value = self._evaluate(first, shift)
                for sign, operand in rest:
                    value = _operate(sign, value, self._evaluate(operand, shift))
                return value
            case ("name", name):
                return self._name_value(name, shift)
            case ("call", ("name", name), (date,)) if name in self._mod_file.declared:
                return self._name_value(name, _shifted(shift, self._integer(date)))
            case ("call", ("call", ("name", name), (date,)), (inner,)) if (
                name.lower() == "expectation"
            ):
                return self._expectation(inner, self._integer(date), shift)
            case ("call", ("name", name), arguments):
                return self._call(name, arguments, shift)
        raise self._place.error("this is not an expression that a model block can hold")

    def _call(self, name: str, arguments: tuple[Tree, ...], shift: Any) -> Any:
        if name.lower() == "steady_state" and len(arguments) == 1:
            return self._evaluate(arguments[0], STEADY)
        if name.lower() == "diff" and len(arguments) == 1:
            (inner,) = arguments
            return self._evaluate(inner, shift) - self._evaluate(inner, _shifted(shift, -1))
        if name.lower() not in FUNCTIONS:
            raise self._place.error(
                f"{name} is neither a declared name nor one of Dynare's own functions; write an "
                "external function out in the equation"
            )
        values = [self._evaluate(argument, shift) for argument in arguments]
        try:
            return FUNCTIONS[name.lower()](*values)
        except TypeError:
            raise self._place.error(f"{name} does not take {len(values)} argument(s)") from None

    def _integer(self, tree: Tree) -> int:
        match tree:
            case ("number", value) if value % 1 == 0 and value <= MAX_UNKNOWNS:
                return int(value)
            case ("unary", "+" | "-" as sign, inner):
                return self._integer(inner) * (-1 if sign == "-" else 1)
        raise self._place.error(f"a lead or lag must be a whole number up to {MAX_UNKNOWNS:,}")

    def _name_value(self, name: str, shift: Any) -> Any:
        if (name, shift) not in self._cache:
            self._cache[name, shift] = self._look_up(name, shift)
        return self._cache[name, shift]

    def _look_up(self, name: str, shift: Any) -> Any:
        mod_file = self._mod_file
        if name in self._locals:
            return self._evaluate(self._locals[name], shift)
        if name not in mod_file.declared:
            if name.lower() in ("inf", "nan"):
                return np.float64(name)
            raise self._place.error(unknown("name", name, [*mod_file.declared, *self._locals]))
        kind, trend = mod_file.declared[name].kind, mod_file.declared[name].trend
        if kind == "parameters":
            return Symbolic(symbol(name))
        if kind == "trend_var" and trend:
            # Equations are scaled so that each trend is one now.
            if shift in (0, STEADY):
                return np.float64(1)
            if shift > 0:
                return self._name_value(name, shift - 1) * self._evaluate(trend, shift)
            return self._name_value(name, shift + 1) / self._evaluate(trend, shift + 1)
        value = self._dated(name, _shifted(shift, -1) if name in mod_file.predetermined else shift)
        return value * self._evaluate(trend, shift) if trend else value

    def _dated(self, name: str, shift: Any) -> Symbolic:
        """The symbol of `name` at `shift`; beyond one period, through a chain of auxiliaries."""
        is_shock = name in self.shocks
        if shift in (STEADY, 0, 1) or (shift == -1 and not is_shock):
            return Symbolic(symbol((name, shift)))
        step = 1 if shift > 0 else -1
        first = 0 if is_shock and shift < 0 else step  # a lagged shock first becomes a variable
        previous = name
        for offset in range(first, shift, step):
            auxiliary = f"{name}({offset:+d})"
            if auxiliary not in self.auxiliaries:
                value = Symbolic(symbol((previous, step if offset else 0)))
                self._add_auxiliary(auxiliary, AuxiliaryVariable(name, offset), value)
            previous = auxiliary
        return Symbolic(symbol((previous, step)))

    def _expectation(self, inner: Tree, date: int, shift: Any) -> Any:
        if shift == STEADY:
            return self._evaluate(inner, STEADY)
        key = ("expectation", inner, date)
        if key not in self._cache:
            value = self._evaluate(inner, -date)
            self._cache[key] = name = f"expectation {len(self.auxiliaries) + 1}"
            self._add_auxiliary(name, AuxiliaryVariable(None, 0), value)
        return self._dated(self._cache[key], shift + date)

    def _add_auxiliary(self, name: str, auxiliary: AuxiliaryVariable, value: Any) -> None:
        if len(self.auxiliaries) >= MAX_UNKNOWNS:
            raise self._place.error(f"leads and lags need over {MAX_UNKNOWNS:,} unknowns")
        self.auxiliaries[name] = auxiliary
        self._auxiliary_residuals[name] = node_of(Symbolic(symbol((name, 0))) - value)


def _operate(sign: str, left: Any, right: Any) -> Any:
    """Apply an operator. As in MATLAB, log(x) - log(parameter) is real if both are negative."""
    a, b = node_of(left), node_of(right)
    is_log_ratio = sign == "-" and a.operation == b.operation == "log"
    if is_log_ratio and isinstance(b.arguments[0].value, str):
        return np.log(Symbolic(a.arguments[0]) / Symbolic(b.arguments[0]))
    return OPERATORS[sign](left, right)


def _shifted(shift: Any, periods: int) -> Any:
    return STEADY if shift == STEADY else shift + periods
