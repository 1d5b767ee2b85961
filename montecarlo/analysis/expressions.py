"""Quantities and claims, written as expressions over a store's variables.

An expression is parsed into a tree, and only the few kinds of node below are given a meaning.
Nothing is passed to `eval`. A truth value is 1 or 0, or NaN where an operand is undefined.
"""

import ast
import operator
from collections.abc import Callable
from functools import reduce
from itertools import pairwise
from typing import Any

import numpy as np
import xarray as xr

from montecarlo.store.description import Description
from montecarlo.store.layout import OK
from solvers.interface.errors import InputError, unknown

_MAX_LENGTH = 2000  # characters
_ARITHMETIC: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: operator.pow,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
}
_COMPARISONS: dict[type, Callable[..., Any]] = {
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
}
_FUNCTIONS = ("abs", "log", "mean", "impact", "peak", "long_run")


def quantity(store: xr.Dataset, expression: str, *, over: str | None = None) -> xr.DataArray:
    """Evaluate an expression over the stored results, giving one number for each draw.

    Parameters
    ----------
    store : xarray.Dataset
        The results, from `montecarlo.run` or `montecarlo.open`.
    expression : str
        Results and parameters by name, with labels in brackets, as in ``corr_Y["USA", "CAN"]``. It
        may use arithmetic, comparisons, `abs`, `log`, `mean` over the core countries, and a path's
        `impact`, `peak` or `long_run`. Numbers are fractions, not per cent.
    over : str, optional
        An axis that may remain, such as "period".

    Returns
    -------
    xarray.DataArray
        The values along `draw`; NaN where a draw is not solved.

    Examples
    --------
    >>> import montecarlo
    >>> store = montecarlo.run({"model": "ishise"}, "quantity.zarr", workers=0)
    >>> montecarlo.analysis.quantity(store, "sd_C['USA'] < sd_Y['USA']").values
    array([1.])
    """
    value = _Evaluator(store, expression).result()
    if not _is_numeric(value):
        raise InputError(f"{expression} is text, not a number")
    single = [dim for dim, size in value.sizes.items() if size == 1 and dim not in ("draw", over)]
    value = value.squeeze(single, drop=True)
    if left := [str(dim) for dim in value.dims if dim not in ("draw", over)]:
        labels = ", ".join(repr(value[dim].values.tolist()[0]) for dim in left)
        raise InputError(
            f"{expression} has a value for each {' and '.join(left)}; pick one, as in [{labels}]"
        )
    if "draw" not in value.dims:
        raise InputError(f"{expression} uses no stored result")
    value = value.transpose("draw", ...).rename(expression)
    # An interrupted batch may have left numbers in draws that are still pending.
    solved = np.where(store["status"].values == OK, value.values.T.astype(float), np.nan).T
    return value.copy(deep=False, data=np.ascontiguousarray(solved)).drop_encoding()


def evaluate_claim(store: xr.Dataset, claim: str) -> xr.DataArray:
    """Return 1 in each draw where a claim holds, 0 where it fails, and otherwise NaN."""
    if not _is_condition(_Evaluator(store, claim).tree):
        raise InputError(f'a claim is a comparison, such as "slope > 0.035", not {claim!r}')
    return quantity(store, claim)


def slack(claim: str) -> str | None:
    """Return the quantity that is positive where a claim holds, if it is one inequality."""
    match ast.parse(claim.strip(), mode="eval").body:
        case ast.Compare(left=left, ops=[ast.Gt() | ast.GtE()], comparators=[right]):
            return ast.unparse(ast.BinOp(left, ast.Sub(), right))
        case ast.Compare(left=left, ops=[ast.Lt() | ast.LtE()], comparators=[right]):
            return ast.unparse(ast.BinOp(right, ast.Sub(), left))
    return None


def _is_numeric(value: xr.DataArray) -> bool:
    return value.dtype.kind in "fiub"


def _is_condition(node: ast.expr) -> bool:
    match node:
        case ast.BoolOp(values=values):
            return all(map(_is_condition, values))
        case ast.UnaryOp(op=ast.Not(), operand=operand):
            return _is_condition(operand)
    return isinstance(node, ast.Compare)


class _Evaluator:
    def __init__(self, store: xr.Dataset, expression: str) -> None:
        self.store = store
        if len(expression) > _MAX_LENGTH:
            raise InputError(f"an expression has at most {_MAX_LENGTH:,} characters")
        self.tree: ast.expr = ast.Name(expression)
        try:
            if expression not in store:  # a function's results need not be named as identifiers
                self.tree = ast.parse(expression.strip(), mode="eval").body
        except (SyntaxError, ValueError, RecursionError, MemoryError):
            raise InputError(f"{expression!r} is not a valid expression") from None

    def result(self) -> xr.DataArray:
        try:
            with np.errstate(all="ignore"):
                return self.visit(self.tree)
        except RecursionError:
            raise InputError("the expression is nested too deeply") from None

    def visit(self, node: ast.expr) -> xr.DataArray:
        match node:
            case ast.Constant(value=int() | float() as number):
                return xr.DataArray(np.float64(min(number, 1e308)))
            case ast.Constant(value=str() as text):
                return xr.DataArray(np.array(text, dtype=object))
            case ast.Name(id=name):
                return self.variable(name)
            case ast.Subscript(value=array, slice=labels):
                return self.select(self.visit(array), labels)
            case ast.BinOp(left=left, op=op, right=right) if type(op) in _ARITHMETIC:
                return _ARITHMETIC[type(op)](self.number(left), self.number(right)).drop_attrs()
            case ast.UnaryOp(op=ast.Not(), operand=operand):
                return 1 - self.number(operand)
            case ast.UnaryOp(op=op, operand=operand) if type(op) in _ARITHMETIC:
                return _ARITHMETIC[type(op)](self.number(operand)).drop_attrs()
            case ast.BoolOp(op=op, values=values):
                join: Any = np.minimum if isinstance(op, ast.And) else np.maximum
                return reduce(join, map(self.number, values))
            case ast.Compare(left, ops, rest) if all(type(op) in _COMPARISONS for op in ops):
                sides = pairwise(map(self.visit, [left, *rest]))
                links = (_compare(op, *pair) for op, pair in zip(ops, sides, strict=True))
                return reduce(operator.mul, links)
            case ast.Call(func=ast.Name(id=name), args=[argument], keywords=[]):
                return self.call(name, argument)
        raise InputError(
            f"{ast.unparse(node)!r} is not allowed: use stored names, [labels], numbers, "
            f"+ - * / **, comparisons, and, or, not, and {', '.join(_FUNCTIONS)}"
        )

    def number(self, node: ast.expr) -> xr.DataArray:
        value = self.visit(node)
        if not _is_numeric(value):
            raise InputError(f"{ast.unparse(node)} is text, not a number")
        return value.astype(float)

    def variable(self, name: str) -> xr.DataArray:
        if name in self.store.variables:
            # xarray would read and compare `case` and the like again in every operation.
            return self.store[name].reset_coords(drop=True)
        fixed = Description.from_attrs(self.store.attrs).parameters
        if fixed.get(name) is None:
            raise InputError(unknown("name", name, [*self.store.data_vars, *fixed]))
        return self.visit(ast.Constant(fixed[name]))

    def select(self, array: xr.DataArray, labels: ast.expr) -> xr.DataArray:
        """Select each label along the first remaining axis that has it."""
        words = []
        for node in labels.elts if isinstance(labels, ast.Tuple) else [labels]:
            if not isinstance(node, ast.Constant | ast.Name):
                raise InputError(f"write the label {ast.unparse(node)} in quotes")
            label: Any = node.id if isinstance(node, ast.Name) else node.value
            axes = {dim: array[dim].values.tolist() for dim in array.dims if dim != "draw"}
            dim = next((dim for dim, known in axes.items() if label in known), None)
            if dim is None:
                valid = [k for known in axes.values() for k in known]
                raise InputError(unknown("label", label, valid))
            array = array.isel({dim: axes[dim].index(label)}, drop=True)
            if dim == "country" and "partner" in array.dims:
                others = array["partner"].astype(object) != label
                array = array.where(others).assign_attrs(array.attrs)
            words.append(f"period {label}" if dim == "period" else str(label))
        name = array.attrs.get("long_name")
        return array.assign_attrs(long_name=f"{name} ({', '.join(words)})") if name else array

    def call(self, function: str, argument: ast.expr) -> xr.DataArray:
        if function not in _FUNCTIONS:
            raise InputError(unknown("function", function, _FUNCTIONS))
        if function == "long_run":
            return self.visit(_long_run(argument))
        value = self.number(argument)
        if function in ("abs", "log"):
            return getattr(np, function)(value).drop_attrs()
        if function == "mean":
            return self.core_mean(value, ast.unparse(argument))
        if "period" not in value.dims:
            raise InputError(f"{function} needs a path, and {ast.unparse(argument)} is not one")
        position: Any = 0 if function == "impact" else abs(value).fillna(-1).argmax("period")
        name = value.attrs.get("long_name", ast.unparse(argument))
        words = f"{function.capitalize()} response of {name.removeprefix('Path of ')}"
        return value.isel(period=position).drop_vars("period").assign_attrs(long_name=words)

    def core_mean(self, value: xr.DataArray, text: str) -> xr.DataArray:
        """Average over the core countries; a country is not its own partner."""
        dims = [dim for dim in ("country", "partner") if dim in value.dims]
        if len(dims) != 1:
            raise InputError(f"mean needs one value a country, and {text} is not that")
        core = Description.from_attrs(self.store.attrs).model.core
        stored = value[dims[0]].values.tolist()
        if not set(core) <= set(stored):
            raise InputError("mean covers the core countries, and the store does not keep them all")
        return value.isel({dims[0]: [stored.index(c) for c in core]}).mean(dims[0], keep_attrs=True)


def _long_run(path: ast.expr) -> ast.expr:
    """Rewrite `path_X[...]` as `long_run_X[...]`, which holds the final steady state."""
    match path:
        case ast.Subscript(value=inner, slice=labels):
            return ast.Subscript(_long_run(inner), labels)
        case ast.Name(id=name) if name.startswith("path_"):
            return ast.Name(name.replace("path_", "long_run_", 1))
    raise InputError(f"long_run needs a stored path, and {ast.unparse(path)} is not one")


def _compare(op: ast.cmpop, left: xr.DataArray, right: xr.DataArray) -> xr.DataArray:
    texts = [not _is_numeric(side) for side in (left, right)]
    if any(texts) and not (all(texts) and isinstance(op, ast.Eq | ast.NotEq)):
        raise InputError("text can only be compared with text, by == or !=")
    if all(texts):
        left, right = left.astype(object), right.astype(object)
    holds = _COMPARISONS[type(op)](left, right).astype(float).drop_attrs()
    return holds.where(left.notnull() & right.notnull())
