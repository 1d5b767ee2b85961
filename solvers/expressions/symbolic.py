"""Tracing: numbers and arrays that record operations, so that NumPy code builds a graph.

Python's `if` needs a truth value. Inside `recording`, a condition on symbols is evaluated at
given values and kept on the tape. The graph is then valid wherever all conditions come out alike.
"""

from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from functools import cache, partial
from numbers import Real
from typing import Any, NoReturn

import numpy as np

from solvers.expressions.graph import OPERATIONS, Node, apply, constant, symbol, symbols_in
from solvers.expressions.program import Program
from solvers.interface.arrays import Array
from solvers.interface.parameters import Placeholder


class Untraceable(BaseException):
    """The code needs a plain number. This is no `Exception`, so that models do not catch it."""


@dataclass
class Tape:
    """The state of a trace: the symbols' values, and the conditions met, with their truth values.

    Each of the `roots` computes further symbols' values [value, draw] from all those before them.
    """

    values: dict[Hashable, float]
    max_conditions: int
    operations_left: int
    conditions: dict[Node, bool] = field(default_factory=dict)
    roots: list[Callable[[Array], Array]] = field(default_factory=list)

    def decide(self, condition: Node) -> bool:
        """Evaluate a condition at the symbols' values, and record it."""
        if condition not in self.conditions:
            if symbols_in([condition]) - self.values.keys():
                raise Untraceable("a Python condition depends on a variable")
            if len(self.conditions) >= self.max_conditions:
                raise Untraceable("too many Python conditions depend on the varied parameters")
            point = np.array([*self.values.values()])[:, None]
            self.conditions[condition] = bool(Program([condition], [*self.values])(point)[0, 0])
        return self.conditions[condition]


_TAPE: ContextVar[Tape | None] = ContextVar("recording", default=None)


@contextmanager
def recording(tape: Tape) -> Iterator[None]:
    """Let Python's conditions on symbols be decided, and keep them in `tape`."""
    token = _TAPE.set(tape)
    try:
        yield
    finally:
        _TAPE.reset(token)


def current_tape() -> Tape:
    """The tape that is being recorded."""
    if (tape := _TAPE.get()) is None:
        raise Untraceable("a plain number is needed")
    return tape


def is_symbolic(*values: Any) -> bool:
    """Whether any of these numbers or arrays is symbolic."""
    return any(isinstance(value, Symbolic | Traced) for value in values)


def node_of(value: Any) -> Node:
    """The node of a number, plain or symbolic."""
    return value.node if isinstance(value, Symbolic) else constant(value)


def nodes_of(array: Any) -> list[Node]:
    """The nodes of an array's entries, flattened."""
    return [node_of(value) for value in np.asarray(array, dtype=object).flat]


def number(node: Node) -> Any:
    """A node as a number: plain if it is a constant, and else symbolic."""
    return np.float64(node.value) if node.operation == "constant" else Symbolic(node)


def operate(operation: str, *arguments: Any) -> Any:
    """Apply an operation to numbers, plain or symbolic."""
    if (tape := _TAPE.get()) is not None:
        tape.operations_left -= 1
        if tape.operations_left < 0:
            raise Untraceable("the model is so large that its own array code is the quicker")
    return number(apply(operation, *map(node_of, arguments)))


_COMPOSED: dict[str, Callable[..., Any]] = {
    "positive": lambda x: x,
    "conjugate": lambda x: x,
    "square": lambda x: x * x,
    "reciprocal": lambda x: 1 / x,
    "log10": lambda x: np.log(x) / np.log(10),
    "log2": lambda x: np.log(x) / np.log(2),
    "float_power": partial(operate, "power"),
    "fabs": partial(operate, "absolute"),
    "bitwise_and": partial(operate, "logical_and"),
    "bitwise_or": partial(operate, "logical_or"),
    "invert": partial(operate, "logical_not"),
}


@cache
def _elementwise(name: str, count: int) -> np.ufunc:
    if name not in OPERATIONS and name not in _COMPOSED:
        raise Untraceable(f"{name} cannot be traced")
    return np.frompyfunc(_COMPOSED.get(name) or partial(operate, name), count, 1)


def traced(value: Any) -> Any:
    """View an array of objects as `Traced`; return anything else as it is."""
    return value.view(Traced) if isinstance(value, np.ndarray) and value.dtype == object else value


def symbols(*name: Any, count: int) -> Array:
    """An array [1, count] of the symbols (*name, 0), (*name, 1) and so on."""
    return traced(np.array([[Symbolic(symbol((*name, k))) for k in range(count)]], dtype=object))


def _as_objects(value: Any) -> Array:
    if isinstance(value, Symbolic):
        box = np.empty((), dtype=object)
        box[()] = value
        return box
    return np.asarray(value, dtype=object)


class _Dispatch:
    """Sends NumPy's functions to `operate`, element by element."""

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        out = options.pop("out", None)
        function = ufunc if ufunc.signature else _elementwise(ufunc.__name__, ufunc.nin)
        if method == "reduce" and ufunc.__name__ in ("add", "multiply"):
            function = ufunc  # these take several axes at once
        if method == "at" or options.get("where", True) is not True:
            raise Untraceable(f"this use of {ufunc.__name__} cannot be traced")
        result = getattr(function, method)(*map(_as_objects, inputs), **options)
        if out is None:
            return traced(result)
        out[0][...] = result
        return out[0]

    def __array_function__(self, function: Any, types: Any, args: Any, options: Any) -> Any:
        if function is np.where and len(args) == 3:
            return traced(_elementwise("select", 3)(*map(_as_objects, args)))
        if function is np.clip and len(args) == 3 and not any(b is None for b in args):
            return np.minimum(np.maximum(args[0], args[1]), args[2])
        if function in (np.all, np.any) and len(args) == 1 and not options:
            return (all if function is np.all else any)(_as_objects(args[0]).flat)
        return traced(np.empty(0).__array_function__(function, (np.ndarray,), args, options))


class Traced(_Dispatch, np.ndarray):  # type: ignore[misc]
    """An array of symbolic and plain numbers."""


def _operator(operation: str, *, reflected: bool = False) -> Callable[[Any, Any], Any]:
    def method(self: Any, other: Any) -> Any:
        pair = (other, self) if reflected else (self, other)
        if isinstance(other, Real | np.bool_):
            return operate(operation, *pair)
        if isinstance(other, np.ndarray):
            return OPERATIONS[operation](*pair)
        return NotImplemented

    return method


def _unary(operation: str) -> Callable[[Any], Any]:
    return lambda self: operate(operation, self)


@Real.register
class Symbolic(_Dispatch, Placeholder):
    """A number that stands for a node."""

    ndim, shape, size, imag = 0, (), 1, 0.0

    def __init__(self, node: Node) -> None:
        self.node = node

    __add__, __radd__ = _operator("add"), _operator("add", reflected=True)
    __sub__, __rsub__ = _operator("subtract"), _operator("subtract", reflected=True)
    __mul__, __rmul__ = _operator("multiply"), _operator("multiply", reflected=True)
    __truediv__, __rtruediv__ = _operator("divide"), _operator("divide", reflected=True)
    __pow__, __rpow__ = _operator("power"), _operator("power", reflected=True)
    __lt__, __le__ = _operator("less"), _operator("less_equal")
    __gt__, __ge__ = _operator("greater"), _operator("greater_equal")
    __eq__, __ne__ = _operator("equal"), _operator("not_equal")  # type: ignore[assignment]
    __and__ = __rand__ = _operator("logical_and")
    __or__ = __ror__ = _operator("logical_or")
    __neg__, __abs__, __invert__ = map(_unary, ("negative", "absolute", "logical_not"))
    # NumPy calls these on the elements of a plain array of objects.
    exp, expm1, log, log1p, sqrt = map(_unary, ("exp", "expm1", "log", "log1p", "sqrt"))

    @property
    def real(self) -> "Symbolic":
        """The number itself, which is real."""
        return self

    def __pos__(self) -> "Symbolic":
        return self

    def __getitem__(self, index: Any) -> Any:
        return traced(_as_objects(self)[index])

    def __bool__(self) -> bool:
        return current_tape().decide(self.node)

    def _needs_a_value(self, *_: Any) -> NoReturn:
        raise Untraceable("a plain number is needed, as by float() or the math module")

    __float__ = __int__ = __round__ = __hash__ = __format__ = __str__ = __repr__ = _needs_a_value
