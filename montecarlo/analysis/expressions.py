"""Quantities and claims, written as expressions over a store's variables.

An expression is parsed into a tree, and only the few kinds of node below are given a meaning.
Nothing is passed to `eval`. A truth value is 1 or 0, or NaN where an operand is undefined.
"""

import ast
import operator
from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import cached_property, reduce
from itertools import pairwise
from typing import Any

import numpy as np
import xarray as xr

from montecarlo.analysis.missing import unknown_label, unknown_name
from montecarlo.store.description import Description
from montecarlo.store.layout import OK
from solvers.interface.errors import InputError, unknown
from solvers.interface.parameters import element_name
from sweeps.reading import at
from sweeps.schema.claims import Claim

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
_ELEMENTWISE = ("abs", "log", "sqrt")
# Each reduction's method in xarray, and its name in a title.
_REDUCTIONS = {
    "all": ("min", ""),
    "any": ("max", ""),
    "min": ("min", "Lowest value"),
    "max": ("max", "Highest value"),
    "sum": ("sum", "Sum"),
    "mean": ("mean", "Mean"),
}
_FUNCTIONS = (*_ELEMENTWISE, *_REDUCTIONS, "impact", "peak", "long_run")
_COUNTRY_AXES = ("country", "partner")


def quantity(store: xr.Dataset, expression: str, *, over: str | None = None) -> xr.DataArray:
    """Evaluate an expression over the stored results, giving one number for each draw.

    Parameters
    ----------
    store : xarray.Dataset
        The results, from `montecarlo.run` or `montecarlo.open`.
    expression : str
        Results, parameters and the study's [quantities] by name, with labels or ranges of periods
        in brackets, as in ``corr_Y["USA", "CAN"]`` or ``irf_y["e", 0:4]``. It may use arithmetic,
        comparisons, `abs`, `log` and `sqrt`; `all`, `any`, `min`, `max`, `sum` and `mean`; and a
        path's `impact`, `peak` or `long_run`. Numbers are fractions, not per cent.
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
    return _by_draw(store, expression, _Evaluator(store, expression).result(), over)


def _by_draw(
    store: xr.Dataset, expression: str, value: xr.DataArray, over: str | None, advice: str = ""
) -> xr.DataArray:
    """Check that only `over` is left beside the draws, and blank those that are not solved."""
    if not _is_numeric(value):
        raise InputError(f"{expression} is text, not a number")
    single = [dim for dim, size in value.sizes.items() if size == 1 and dim not in ("draw", over)]
    value = value.squeeze(single, drop=True)
    if left := [str(dim) for dim in value.dims if dim not in ("draw", over)]:
        labels = ", ".join(repr(value[dim].values.tolist()[0]) for dim in left)
        raise InputError(
            f"{expression} has a value for each {' and '.join(left)}; pick one, as in [{labels}]"
            + advice
        )
    if "draw" not in value.dims:
        raise InputError(f"{expression} uses no stored result")
    value = value.transpose("draw", ...).rename(expression)
    # An interrupted batch may have left numbers in draws that are still pending.
    solved = np.where(store["status"].values == OK, value.values.T.astype(float), np.nan).T
    return value.copy(deep=False, data=np.ascontiguousarray(solved)).drop_encoding()


def check_expression(store: xr.Dataset, expression: str) -> None:
    """Raise `InputError` if an expression cannot be evaluated, whatever axes it leaves."""
    _Evaluator(store, expression).result()


def only_axis(store: xr.Dataset, expression: str) -> str:
    """Name the axis along which an expression has several values in each draw."""
    sizes = _Evaluator(store, expression).result().sizes
    axes = [str(dim) for dim, size in sizes.items() if dim != "draw" and size > 1]
    if len(axes) != 1:
        has = f"a value for each {' and '.join(axes)}" if axes else "one value a draw"
        raise InputError(f"{expression} has {has}, but must have exactly one axis left")
    return axes[0]


def evaluate_condition(store: xr.Dataset, condition: str) -> xr.DataArray:
    """Return 1 in each draw where a comparison is true, 0 where it is false, and otherwise NaN."""
    evaluator = _Evaluator(store, condition)
    value = evaluator.result()
    if not evaluator.is_condition(evaluator.tree):
        raise InputError(f'a claim is a comparison, such as "slope > 0.035", not {condition!r}')
    return _by_draw(store, condition, value, None, "; or put the comparison in all() or any()")


def evaluate_claim(store: xr.Dataset, claim: Claim) -> xr.DataArray:
    """Return 1 in each draw where a claim holds, 0 where it fails, and NaN if it is not judged."""
    holds = evaluate_condition(store, claim.holds)
    if not claim.given:
        return holds
    with at("given"):
        return holds.where(evaluate_condition(store, claim.given) == 1)


def slack(claim: str) -> str | None:
    """Return the quantity that is positive where a claim holds, if it is one inequality."""
    match ast.parse(claim.strip(), mode="eval").body:
        case ast.Call(func=ast.Name(id="all" | "any" as name), args=[comparison]):
            inner = slack(ast.unparse(comparison))
            return inner and f"{_REDUCTIONS[name][0]}({inner})"
        case ast.Compare(left=left, ops=[ast.Gt() | ast.GtE()], comparators=[right]):
            return ast.unparse(ast.BinOp(left, ast.Sub(), right))
        case ast.Compare(left=left, ops=[ast.Lt() | ast.LtE()], comparators=[right]):
            return ast.unparse(ast.BinOp(right, ast.Sub(), left))
    return None


def compared_in(claim: str) -> list[str]:
    """Return the expressions that a claim compares, other than constants, in order."""
    nodes = [node for node in ast.walk(_parse(claim)) if isinstance(node, ast.Compare)]
    sides = [side for node in nodes for side in (node.left, *node.comparators)]
    return [ast.unparse(side) for side in sides if _constant(side) is None]


def threshold_of(claim: str) -> tuple[str, float] | None:
    """Return the expression and the number, if a claim is one inequality between such."""
    match _parse(claim):
        case ast.Compare(left, [ast.Gt() | ast.GtE() | ast.Lt() | ast.LtE()], [right]):
            for side, other in ((left, right), (right, left)):
                if isinstance(bound := _constant(other), int | float):
                    return ast.unparse(side), float(bound)
    return None


def same_expression(first: str, second: str) -> bool:
    """Return whether two expressions differ at most in spaces and quotation marks."""
    with suppress(InputError):
        return ast.unparse(_parse(first)) == ast.unparse(_parse(second))
    return first == second


def _constant(node: ast.expr) -> object:
    with suppress(ValueError, TypeError):
        return ast.literal_eval(node)
    return None


def _is_numeric(value: xr.DataArray) -> bool:
    return value.dtype.kind in "fiub"


def _parse(expression: str) -> ast.expr:
    if len(expression) > _MAX_LENGTH:
        raise InputError(f"an expression has at most {_MAX_LENGTH:,} characters")
    try:
        return ast.parse(expression.strip(), mode="eval").body
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        raise InputError(f"{expression!r} is not a valid expression") from None


class _Evaluator:
    def __init__(self, store: xr.Dataset, expression: str) -> None:
        self.store = store
        # A function's results need not be named as identifiers.
        self.tree = ast.Name(expression) if expression in store else _parse(expression)
        self._named: dict[tuple[str, bool], xr.DataArray | None] = {}  # None while it is evaluated
        self._in_reduction = False

    @cached_property
    def description(self) -> Description:
        return Description.from_attrs(self.store.attrs)

    def result(self) -> xr.DataArray:
        try:
            with np.errstate(all="ignore"):
                return self.visit(self.tree)
        except RecursionError:
            raise InputError("the expression is nested too deeply") from None

    def is_condition(self, node: ast.expr) -> bool:
        """Return whether a node, which has been evaluated without error, is true or false."""
        match node:
            case ast.BoolOp(values=values):
                return all(map(self.is_condition, values))
            case ast.UnaryOp(op=ast.Not(), operand=inner) | ast.Subscript(value=inner):
                return self.is_condition(inner)
            case ast.Call(func=ast.Name(id=name)):
                return name in ("all", "any")
            case ast.Name(id=name) if name not in self.store.variables:
                text = self.description.study.quantities.get(name)
                return text is not None and self.is_condition(_parse(text))
        return isinstance(node, ast.Compare)

    def visit(self, node: ast.expr) -> xr.DataArray:
        match node:
            case ast.Constant(value=int() | float() as number):
                return xr.DataArray(np.float64(min(number, 1e308)))
            case ast.Constant(value=str() as text):
                return xr.DataArray(np.array(text, dtype=object))
            case ast.Name(id=name):
                return self.variable(name)
            case ast.Subscript(ast.Name(name), ast.Constant(str(label)) | ast.Name(label)) if (
                name not in self.store.variables and self.is_parameter(element_name(name, label))
            ):
                return self.variable(element_name(name, label))
            case ast.Subscript(value=array, slice=labels):
                return self.select(self.visit(array), labels)
            case ast.BinOp(left=left, op=op, right=right) if type(op) in _ARITHMETIC:
                return _ARITHMETIC[type(op)](*self.numbers([left, right])).drop_attrs()
            case ast.UnaryOp(op=ast.Not(), operand=operand):
                return 1 - self.number(operand)
            case ast.UnaryOp(op=op, operand=operand) if type(op) in _ARITHMETIC:
                return _ARITHMETIC[type(op)](self.number(operand)).drop_attrs()
            case ast.BoolOp(op=op, values=values):
                join: Any = np.minimum if isinstance(op, ast.And) else np.maximum
                return reduce(join, self.numbers(values))
            case ast.Compare(left, ops, rest) if all(type(op) in _COMPARISONS for op in ops):
                sides = pairwise(_lined_up(map(self.visit, [left, *rest])))
                links = (_compare(op, *pair) for op, pair in zip(ops, sides, strict=True))
                return reduce(operator.mul, links)
            case ast.Call(func=ast.Name(id=name), args=[argument], keywords=[]):
                return self.call(name, argument)
            case ast.Call(ast.Name(id="min" | "max" as name), [_, _, *_] as arguments, []):
                return reduce(getattr(np, f"{name}imum"), self.numbers(arguments)).drop_attrs()
        raise InputError(
            f"{ast.unparse(node)!r} is not allowed: use stored names, [labels], numbers, "
            f"+ - * / **, comparisons, and, or, not, and {', '.join(_FUNCTIONS)}"
        )

    def number(self, node: ast.expr) -> xr.DataArray:
        value = self.visit(node)
        if not _is_numeric(value):
            raise InputError(f"{ast.unparse(node)} is text, not a number")
        return value.astype(float)

    def numbers(self, nodes: Iterable[ast.expr]) -> list[xr.DataArray]:
        return _lined_up(map(self.number, nodes))

    def is_parameter(self, name: str) -> bool:
        return name in self.store.variables or name in self.description.parameters

    def variable(self, name: str) -> xr.DataArray:
        if name in self.store.variables:
            # xarray would read and compare `case` and the like again in every operation.
            return self.store[name].reset_coords(drop=True)
        if name in self.description.study.quantities:
            return self.named_quantity(name)
        value = self.description.parameters.get(name)
        if value is None:
            raise unknown_name(name, self.store, self.description)
        return self.visit(ast.Constant(value))

    def named_quantity(self, name: str) -> xr.DataArray:
        key = name, self._in_reduction
        if key not in self._named:
            self._named[key] = None
            with at(f"quantities.{name}"):
                self._named[key] = self.visit(_parse(self.description.study.quantities[name]))
        if (value := self._named[key]) is None:
            raise InputError(f"{name} is defined by itself")
        return value

    def select(self, array: xr.DataArray, labels: ast.expr) -> xr.DataArray:
        """Select each label, or range of them, along the first remaining axis that has it."""
        nodes = labels.elts if isinstance(labels, ast.Tuple) else [labels]
        by_period = self._in_reduction or any(isinstance(node, ast.Slice) for node in nodes)
        words = []
        for node in nodes:
            axes = {dim: array[dim].values.tolist() for dim in array.dims if dim != "draw"}
            if isinstance(node, ast.Slice):
                dim, kept = _range(node, axes)
                array = array.sel({dim: list(kept)})
                words.append(f"{dim}s {kept[0]} to {kept[-1]}")
                continue
            label = _label(node)
            dim = next((dim for dim, known in axes.items() if label in known), None)
            if dim is None:
                raise unknown_label(label, axes, self.description)
            array = array.isel({dim: axes[dim].index(label)}, drop=True)
            if dim == "country" and "partner" in array.dims:
                others = array["partner"].astype(object) != label
                array = array.where(others).assign_attrs(array.attrs)
            if by_period and dim in ("scenario", "response") and "period" in array.dims:
                array = self.without_padding(array, dim, label)
            words.append(f"period {label}" if dim == "period" else str(label))
        name = array.attrs.get("long_name")
        return array.assign_attrs(long_name=f"{name} ({', '.join(words)})") if name else array

    def without_padding(self, path: xr.DataArray, dim: object, name: str) -> xr.DataArray:
        """Drop the NaN that follow an experiment which is shorter than the study's longest."""
        study = self.description.study
        experiment = (study.paths if dim == "scenario" else study.responses).get(name)
        return path.isel(period=path["period"].values < experiment.periods) if experiment else path

    def call(self, function: str, argument: ast.expr) -> xr.DataArray:
        if function not in _FUNCTIONS:
            raise InputError(unknown("function", function, _FUNCTIONS))
        if function == "long_run":
            return self.visit(_long_run(argument))
        if function in _REDUCTIONS:
            return self.reduction(function, argument)
        value = self.number(argument)
        if function in _ELEMENTWISE:
            return getattr(np, function)(value).drop_attrs()
        if "period" not in value.dims:
            raise InputError(f"{function} needs a path, and {ast.unparse(argument)} is not one")
        position: Any = 0 if function == "impact" else abs(value).fillna(-1).argmax("period")
        name = value.attrs.get("long_name", ast.unparse(argument))
        words = f"{function.capitalize()} response of {name.removeprefix('Path of ')}"
        return value.isel(period=position).drop_vars("period").assign_attrs(long_name=words)

    def reduction(self, function: str, argument: ast.expr) -> xr.DataArray:
        """Reduce over the axes that are left. A missing period leaves the result undefined."""
        text = ast.unparse(argument)
        has_range = any(isinstance(node, ast.Slice) for node in ast.walk(argument))
        if function == "mean" and not has_range:
            value = self.number(argument)
            if countries := [dim for dim in _COUNTRY_AXES if dim in value.dims]:
                return self.among_core(value, function).mean(countries, keep_attrs=True)
        outer, self._in_reduction = self._in_reduction, True
        value = self.number(argument)
        self._in_reduction = outer
        if function in ("all", "any") and not self.is_condition(argument):
            raise InputError(f"{function} needs a comparison, as in {function}({text} > 0)")
        if not set(value.dims) - {"draw"}:
            raise InputError(f"{function} needs several values a draw, and {text} has one")
        method, title = _REDUCTIONS[function]
        others = [dim for dim in value.dims if dim not in ("draw", *_COUNTRY_AXES)]
        result = getattr(value, method)(others, skipna=False) if others else value
        if countries := [dim for dim in _COUNTRY_AXES if dim in value.dims]:
            result = self.among_core(result, function)  # a draw need not have every country
            result = getattr(result, method)(countries).where(result.notnull().any(countries))
        attrs = dict(value.attrs)
        if name := attrs.get("long_name"):
            attrs["long_name"] = f"{title} of the {name[0].lower()}{name[1:]}"
        return result.drop_attrs().assign_attrs(attrs)

    def among_core(self, value: xr.DataArray, function: str) -> xr.DataArray:
        """Keep the core countries; a country is not its own partner."""
        core = self.description.model.core
        for dim in (dim for dim in _COUNTRY_AXES if core and dim in value.dims):
            stored = value[dim].values.tolist()
            if not set(core) <= set(stored):
                raise InputError(
                    f"{function} covers the core countries, and the store does not keep them all"
                )
            value = value.isel({dim: [stored.index(country) for country in core]})
        if set(_COUNTRY_AXES) <= set(value.dims):
            abroad = value["country"].astype(object) != value["partner"].astype(object)
            value = value.where(abroad).assign_attrs(value.attrs)
        return value


def _label(node: ast.expr) -> Any:
    match node:
        case ast.Name(id=label) | ast.Constant(value=label):
            return label
        case ast.UnaryOp(op=ast.USub(), operand=ast.Constant(value=int() as number)):
            return -number
    raise InputError(f"write the label {ast.unparse(node)} in quotes")


def _range(node: ast.Slice, axes: dict[Any, list[Any]]) -> tuple[Any, range]:
    """Return the axis that a range such as 0:4 runs along, and its labels there."""
    text = ast.unparse(node)
    numbered = [dim for dim, labels in axes.items() if all(type(k) is int for k in labels)]
    if not numbered:
        raise InputError(f"the range {text} needs periods, and there are none left to choose from")
    dim = numbered[0]
    first, last = min(axes[dim]), max(axes[dim])
    start = first if node.lower is None else _label(node.lower)
    stop = last + 1 if node.upper is None else _label(node.upper)
    if node.step or type(start) is not int or type(stop) is not int:
        raise InputError(f"write the range {text} as two whole numbers, as in 0:4")
    if not first <= start <= last or stop > last + 1 or not {*range(start, stop)} <= {*axes[dim]}:
        more = f"; set periods = {stop} to keep more" if dim == "period" and stop > last + 1 else ""
        raise InputError(f"the range {text} goes beyond the {dim}s, {first} to {last}{more}")
    if stop <= start:
        raise InputError(f"the range {text} is empty, since its end is left out")
    return dim, range(start, stop)


def _lined_up(values: Iterable[xr.DataArray]) -> list[xr.DataArray]:
    """Pair ranges by position, as Python does; xarray would keep only the periods they share."""
    axes: dict[Any, xr.DataArray] = {}
    result = []
    for value in values:
        for dim in value.dims:
            if dim == "draw" or value[dim].dtype.kind != "i":
                continue
            labels = axes.setdefault(dim, value[dim])
            if len(labels) != value.sizes[dim]:
                raise InputError(
                    f"{len(labels)} {dim}s cannot be set against {value.sizes[dim]}; "
                    "give both sides ranges of one length"
                )
            value = value.assign_coords({dim: labels.values})
        result.append(value)
    return result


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
