"""Nodes, the operations on them, and their exact sparse derivatives."""

from collections.abc import Callable, Collection, Hashable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from scipy import special

from solvers.interface.arrays import Array


def _select(condition: Array, yes: Array, no: Array, out: Array | None = None) -> Array:
    if out is None:
        return np.where(condition, yes, no)
    out[...] = np.where(condition, yes, no)
    return out


# These are piecewise constant, so their derivative is zero.
STEP_FUNCTIONS = (
    *("less", "less_equal", "greater", "greater_equal", "equal", "not_equal"),
    *("logical_and", "logical_or", "logical_not", "isfinite", "isnan", "sign", "floor", "ceil"),
)
_SMOOTH = (
    *("add", "subtract", "multiply", "divide", "power", "negative", "absolute", "sqrt", "cbrt"),
    *("exp", "expm1", "log", "log1p", "logaddexp", "maximum", "minimum"),
    *("sin", "cos", "tan", "arcsin", "arccos", "arctan", "sinh", "cosh", "tanh"),
    *("arcsinh", "arccosh", "arctanh"),
)
OPERATIONS: dict[str, Callable[..., Any]] = {
    **{name: getattr(np, name) for name in (*STEP_FUNCTIONS, *_SMOOTH)},
    **{name: getattr(special, name) for name in ("erf", "erfc", "ndtr", "ndtri", "gammaln", "psi")},
    "select": _select,
}


class NoDerivative(ArithmeticError):
    """An unknown is the argument of an operation whose derivative is not implemented."""


class Node:
    """An immutable node of a graph: a constant, a named symbol, or an operation on other nodes."""

    __slots__ = ("arguments", "operation", "value")

    def __init__(self, operation: str, arguments: tuple["Node", ...] = (), value: Any = None):
        self.operation = operation
        self.arguments = arguments
        self.value = value

    def is_(self, number: float) -> bool:
        """Whether the node is the constant `number`."""
        return self.operation == "constant" and self.value == number


def constant(value: float) -> Node:
    """The node of a number."""
    return Node("constant", value=float(value))


def symbol(name: Hashable) -> Node:
    """The node of an input. Symbols with equal names stand for the same input."""
    return Node("symbol", value=name)


ZERO, ONE = constant(0), constant(1)


def apply(operation: str, *given: Node | float) -> Node:
    """The node of an operation, after constant folding and simplifications such as x + 0 = x."""
    arguments = tuple(a if isinstance(a, Node) else constant(a) for a in given)
    constants = sum(a.operation == "constant" for a in arguments)
    if constants == len(arguments):
        with np.errstate(all="ignore"):
            return constant(OPERATIONS[operation](*(a.value for a in arguments)))
    return (constants and _simplified(operation, *arguments)) or Node(operation, arguments)


def _simplified(operation: str, a: Node, b: Node, c: Node = ZERO) -> Node | None:
    match operation:
        case "add":
            return b if a.is_(0) else a if b.is_(0) else None
        case "subtract":
            return a if b.is_(0) else Node("negative", (b,)) if a.is_(0) else None
        case "multiply":
            return ZERO if a.is_(0) or b.is_(0) else b if a.is_(1) else a if b.is_(1) else None
        case "divide":
            return a if a.is_(0) or b.is_(1) else None
        case "power" if b.is_(2):
            return Node("multiply", (a, a))
        case "power":
            return a if b.is_(1) else ONE if b.is_(0) else None
        case "select" if a.operation == "constant":
            return b if a.value else c
    return None


def topological_order(outputs: Iterable[Node]) -> list[Node]:
    """The nodes that the outputs depend on, each after its arguments, found without recursion."""
    order = []
    seen = set()
    stack = [(node, False) for node in outputs][::-1]
    while stack:
        node, ready = stack.pop()
        if ready:
            order.append(node)
        elif node not in seen:
            seen.add(node)
            stack.append((node, True))
            stack += [(a, False) for a in node.arguments if a not in seen]
    return order


def symbols_in(outputs: Iterable[Node]) -> set[Any]:
    """The names of the symbols that the outputs depend on."""
    return {node.value for node in topological_order(outputs) if node.operation == "symbol"}


def substitute(outputs: Sequence[Node], values: Mapping[Any, Node]) -> list[Node]:
    """Rebuild the outputs with the symbols named in `values` replaced."""
    new: dict[Node, Node] = {}
    for node in topological_order(outputs):
        if node.operation == "symbol":
            new[node] = values.get(node.value, node)
        else:
            arguments = tuple(new[a] for a in node.arguments)
            new[node] = node if arguments == node.arguments else apply(node.operation, *arguments)
    return [new[node] for node in outputs]


def cancelled(outputs: Sequence[Node]) -> list[Node]:
    """Simplify x - x to zero and x / x to one, even where x would be NaN."""
    new: dict[Node, Node] = {}
    distinct: dict[Hashable, Node] = {}
    for node in topological_order(outputs):
        arguments = tuple(new[a] for a in node.arguments)
        if node.operation in ("subtract", "divide") and arguments[0] is arguments[1]:
            simplified = ZERO if node.operation == "subtract" else ONE
        else:
            simplified = apply(node.operation, *arguments) if arguments else node
        key = simplified.operation, simplified.value, simplified.arguments
        new[node] = distinct.setdefault(key, simplified)
    return [new[node] for node in outputs]


def gradients(outputs: Sequence[Node], by: Collection[Any]) -> list[dict[Any, Node]]:
    """Each output's nonzero partial derivatives with respect to the symbols named in `by`."""
    return differentials(outputs, {name: {name: ONE} for name in by})


def differentials(
    outputs: Sequence[Node], seeds: Mapping[Any, dict[Any, Node]]
) -> list[dict[Any, Node]]:
    """Each output's nonzero derivatives along some directions, by forward-mode differentiation.

    `seeds` says how far each symbol moves along each direction (Griewank and Walther, 2008).
    """
    derivatives: dict[Node, dict[Any, Node]] = {}
    for node in topological_order(outputs):
        if node.operation == "symbol":
            derivatives[node] = seeds.get(node.value, {})
        else:
            derivatives[node] = _chain_rule(node, [derivatives[a] for a in node.arguments])
    return [derivatives[node] for node in outputs]


def _chain_rule(node: Node, inner: list[dict[Any, Node]]) -> dict[Any, Node]:
    operation = node.operation
    if operation in STEP_FUNCTIONS or not any(inner):
        return {}
    if operation in ("select", "maximum", "minimum"):
        # Multiplying by zero would let in a NaN from the branch that is not taken.
        test = "greater" if operation == "maximum" else "less"
        condition = node.arguments[0] if operation == "select" else apply(test, *node.arguments)
        yes, no = inner[-2:]
        return {k: apply("select", condition, yes.get(k, 0), no.get(k, 0)) for k in yes | no}
    total: dict[Any, Node] = {}
    for position, derivatives in enumerate(inner):
        if not derivatives or (outer := _partial(node, position)).is_(0):
            continue
        if not total and outer.is_(1):
            total = dict(derivatives)
            continue
        for key, derivative in derivatives.items():
            term = apply("multiply", outer, derivative)
            total[key] = apply("add", total[key], term) if key in total else term
    return {key: derivative for key, derivative in total.items() if not derivative.is_(0)}


def _partial(f: Node, position: int) -> Node:
    """The derivative of an operation by one of its arguments."""
    x, y = f.arguments[0], f.arguments[-1]

    def one_over(divisor: Node) -> Node:
        return apply("divide", 1, divisor)

    def quadratic(c: float, a: float, of: Node = x) -> Node:
        return apply("add", c, apply("multiply", a, apply("power", of, 2)))

    def bell(height: float, rate: float, of: Node = x) -> Node:
        return apply("multiply", height, apply("exp", quadratic(0, rate, of)))

    match f.operation, position:
        case ("add", _) | ("subtract", 0):
            return ONE
        case ("subtract", 1) | ("negative", _):
            return constant(-1)
        case "multiply", _:
            return x if position else y
        case "divide", _:
            return apply("negative", apply("divide", f, y)) if position else one_over(y)
        case "power", 0:
            return apply("multiply", y, apply("power", x, apply("subtract", y, 1)))
        case "power", 1:
            return apply("multiply", f, apply("log", x))
        case "logaddexp", _:
            return apply("exp", apply("subtract", f.arguments[position], f))
    rules: dict[str, Callable[[], Node]] = {
        "exp": lambda: f,
        "expm1": lambda: apply("exp", x),
        "log": lambda: one_over(x),
        "log1p": lambda: one_over(apply("add", 1, x)),
        "sqrt": lambda: apply("divide", 0.5, f),
        "cbrt": lambda: one_over(quadratic(0, 3, f)),
        "absolute": lambda: apply("sign", x),
        "sin": lambda: apply("cos", x),
        "cos": lambda: apply("negative", apply("sin", x)),
        "tan": lambda: quadratic(1, 1, f),
        "arcsin": lambda: apply("power", quadratic(1, -1), -0.5),
        "arccos": lambda: apply("negative", apply("power", quadratic(1, -1), -0.5)),
        "arctan": lambda: one_over(quadratic(1, 1)),
        "sinh": lambda: apply("cosh", x),
        "cosh": lambda: apply("sinh", x),
        "tanh": lambda: quadratic(1, -1, f),
        "arcsinh": lambda: apply("power", quadratic(1, 1), -0.5),
        "arccosh": lambda: apply("power", quadratic(-1, 1), -0.5),
        "arctanh": lambda: one_over(quadratic(1, -1)),
        "erf": lambda: bell(2 / np.pi**0.5, -1),
        "erfc": lambda: bell(-2 / np.pi**0.5, -1),
        "ndtr": lambda: bell((2 * np.pi) ** -0.5, -0.5),
        "ndtri": lambda: bell((2 * np.pi) ** 0.5, 0.5, f),
        "gammaln": lambda: apply("psi", x),
    }
    if f.operation not in rules:
        raise NoDerivative(f"{f.operation} has no derivative")
    return rules[f.operation]()
