"""Count the floating-point operations in a draw's matrix products and factorisations.

Run as a program: the solvers are imported afresh, with each `a @ b` rewritten to count itself.
"""

import ast
import builtins
import json
import sys
from collections.abc import Callable
from importlib.machinery import SourceFileLoader
from types import CodeType
from typing import Any

import numpy as np
from scipy.linalg import lapack

_matmul = np.matmul
_get_code = SourceFileLoader.get_code
_total = [0.0]
_LAPACK: dict[str, Callable[..., float]] = {
    "dgetrf": lambda a: 2 / 3 * len(a) ** 3,
    "dgetri": lambda a, *_: 4 / 3 * len(a) ** 3,
    "dgesv": lambda a, b: 2 / 3 * len(a) ** 3 + 2 * len(a) * b.size,
    "zgetrf": lambda a: 8 / 3 * len(a) ** 3,
    "zgetrs": lambda a, _, b: 8 * len(a) * b.size,
}


def _counted(routine: Callable[..., Any], operations: Callable[..., float]) -> Callable[..., Any]:
    def call(*arguments: Any, **options: Any) -> Any:
        _total[0] += operations(*arguments)
        return routine(*arguments, **options)

    return call


def _counted_product(a: Any, b: Any, **options: Any) -> Any:
    product = _matmul(a, b, **options)
    _total[0] += 2 * np.size(product) * np.shape(a)[-1] * (4 if np.iscomplexobj(product) else 1)
    return product


class _CountProducts(ast.NodeTransformer):
    def visit_BinOp(self, node: ast.BinOp) -> ast.AST:
        self.generic_visit(node)
        if not isinstance(node.op, ast.MatMult):
            return node
        return ast.Call(ast.Name("_counted_product", ast.Load()), [node.left, node.right], [])


def _rewritten(loader: SourceFileLoader, name: str) -> CodeType | None:
    if not name.startswith("solvers."):
        return _get_code(loader, name)
    tree = _CountProducts().visit(ast.parse(loader.get_source(name) or ""))
    return compile(ast.fix_missing_locations(tree), loader.path, "exec")


def main(size: str, task: str) -> None:
    """Print the count for one draw."""
    vars(builtins)["_counted_product"] = vars(np)["matmul"] = _counted_product
    SourceFileLoader.get_code = _rewritten  # type: ignore[assignment, method-assign]
    for name, operations in _LAPACK.items():
        setattr(lapack, name, _counted(getattr(lapack, name), operations))
    from benchmarks.speed.cases import Case

    getattr(Case(size), task)(0)
    print(json.dumps(_total[0]))


if __name__ == "__main__":
    main(*sys.argv[1:])
