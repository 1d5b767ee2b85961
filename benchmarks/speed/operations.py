"""Count the floating-point operations in a draw's matrix products and factorisations.

Run as a program: the solvers are imported afresh, with each `a @ b` rewritten to count itself.
"""

import ast
import builtins
import json
import sys
from importlib.machinery import SourceFileLoader
from types import CodeType
from typing import Any

import numpy as np

_matmul, _get_code = np.matmul, SourceFileLoader.get_code
_total = [0.0]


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
    from benchmarks.speed.cases import Case
    from solvers import linear_algebra

    pivoted = linear_algebra._pivoted

    def counted_inverse(matrix: Any) -> Any:
        _total[0] += 2 * len(matrix) ** 3 * (4 if np.iscomplexobj(matrix) else 1)
        return pivoted(matrix)

    linear_algebra._pivoted = counted_inverse
    getattr(Case(size), task)(0)
    print(json.dumps(_total[0]))


if __name__ == "__main__":
    main(*sys.argv[1:])
