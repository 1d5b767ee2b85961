"""A model's functions to second order at the steady state, from the traced graph.

Their argument w stacks y(-1), y and y(+1), and then the random shocks z and z(+1).
"""

import math
from collections import defaultdict
from collections.abc import Collection, Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from solvers.equations.dated import PeriodFunction
from solvers.equations.model_batch import ModelBatch
from solvers.equations.system import System
from solvers.equations.tracing import TracedBatch
from solvers.expressions.graph import ZERO, Node, gradients, substitute, symbol
from solvers.expressions.sparse_arrays import SparseArrays
from solvers.expressions.symbolic import nodes_of, symbols
from solvers.interface.arrays import Array
from solvers.interface.errors import InputError
from solvers.interface.shocks import Shape
from solvers.numerics.batch import consecutive_slices


@dataclass(frozen=True)
class HessianBlocks:
    """The Hessians [draw, row, i, j] of some `rows`, each in as many `arguments` [row, i]."""

    rows: Array
    arguments: Array
    values: Array


@dataclass(frozen=True)
class Expansion:
    """f(w) = value + gradient w + w' hessian w / 2, for some outputs [draw, row, ...].

    `used` are the positions in w of the arguments that have a derivative of either order.
    """

    value: Array
    gradient: Array
    hessians: Sequence[HessianBlocks]
    used: Array

    def take(self, rows: Array) -> "Expansion":
        """Some of the outputs."""
        blocks = []
        for block in self.hessians:
            new, old = np.nonzero(rows[:, None] == block.rows)
            if len(new):
                blocks.append(HessianBlocks(new, block.arguments[old], block.values.take(old, 1)))
        return Expansion(self.value.take(rows, 1), self.gradient.take(rows, 1), blocks, self.used)

    def forms(self, W: Array) -> Array:
        """The second-order terms as forms [draw, row, i, j] in v, where w = W v."""
        forms = np.zeros((*self.value.shape, W.shape[-1], W.shape[-1]))
        for block in self.hessians:
            loadings = W.take(block.arguments, 1)
            forms[:, block.rows] = loadings.mT @ (block.values / 2 @ loadings)
        return forms

    def mean_of_squares(self, moments: Array) -> Array:
        """The mean [draw, row] of the second-order terms, given the second `moments` of w."""
        means = np.zeros(self.value.shape)
        for block in self.hessians:
            k = block.arguments
            products = np.ascontiguousarray(block.values * moments[:, k[..., None], k[:, None]])
            means[:, block.rows] = products.reshape(len(means), len(k), -1).sum(axis=-1) / 2
        return means


class CompiledExpansion:
    """Programs for an `Expansion`. They take the `parameters`, the steady state and any `given`."""

    def __init__(
        self,
        function: PeriodFunction,
        given: Mapping[str, Shape],
        system: System,
        parameters: Collection[Hashable],
    ) -> None:
        n, columns = system.size, system.shock_columns
        k = sum(part.stop - part.start for part in columns.values())
        w = symbols("w", count=3 * n + 2 * k)
        last, now, ahead, z, z_ahead = (w[:, part] for part in argument_slices(n, k))
        shocks, shocks_ahead = (
            {name: each[:, part].reshape(1, *system.shapes[name]) for name, part in columns.items()}
            for each in (z, z_ahead)
        )
        inputs: list[Hashable] = [("y", j) for j in range(n)]
        for name, shape in given.items():
            values = symbols("given", name, count=math.prod(shape))
            shocks[name] = values.reshape(1, *shape)
            inputs += [node.value for node in nodes_of(values)]
        around = system.around(symbols("y", count=n)[0])
        outputs = nodes_of(function(around, last, now, ahead, shocks, shocks_ahead))

        size = w.shape[1]
        steady = {("w", j): symbol(("y", j % n)) if j < 3 * n else ZERO for j in range(size)}
        first = {
            (i, j): node
            for i, row in enumerate(gradients(outputs, steady))
            for (_, j), node in row.items()
        }
        second = {
            (i, j, other): node
            for (i, j), row in zip(first, gradients([*first.values()], steady), strict=True)
            for (_, other), node in row.items()
            if other >= j
        }
        nodes = iter(substitute([*outputs, *first.values(), *second.values()], steady))
        value = {i: next(nodes) for i in range(len(outputs))}
        gradient = {i * size + j: node for i, j in first if not (node := next(nodes)).is_(0)}
        by_row: dict[int, dict[tuple[int, int], Node]] = defaultdict(dict)
        for i, j, other in second:
            if not (node := next(nodes)).is_(0):
                by_row[i][j, other] = by_row[i][other, j] = node
        self._blocks, entries = _dense_blocks(by_row)
        shapes = [(len(outputs),), (len(outputs), size)]
        shapes += [(*arguments.shape, arguments.shape[1]) for _, arguments in self._blocks]
        self._arrays = SparseArrays(shapes, [value, gradient, *entries], [*parameters, *inputs])
        used = {place % size for place in gradient} | {j for row in by_row.values() for j, _ in row}
        self._used = np.array(sorted(used), dtype=int)

    def __call__(self, inputs: Array) -> Expansion:
        value, gradient, *hessians = self._arrays(inputs)
        blocks = [HessianBlocks(*place, h) for place, h in zip(self._blocks, hessians, strict=True)]
        return Expansion(value, gradient, blocks, self._used)


def _dense_blocks(
    by_row: Mapping[int, Mapping[tuple[int, int], Node]],
) -> tuple[list[tuple[Array, Array]], list[dict[int, Node]]]:
    """Group the rows by their number of nonlinear arguments, so that a group is one product."""
    arguments = {i: sorted({j for j, _ in entries}) for i, entries in by_row.items()}
    blocks, nodes = [], []
    for size in sorted({*map(len, arguments.values())}):
        rows = [i for i, each in arguments.items() if len(each) == size]
        blocks.append((np.array(rows), np.array([arguments[i] for i in rows])))
        nodes.append(
            {
                (place * size + arguments[i].index(j)) * size + arguments[i].index(other): node
                for place, i in enumerate(rows)
                for (j, other), node in by_row[i].items()
            }
        )
    return blocks, nodes


def argument_slices(unknowns: int, shocks: int) -> list[slice]:
    """Where y(-1), y, y(+1), z and z(+1) lie in w."""
    return [*consecutive_slices(dict(enumerate(3 * [unknowns] + 2 * [shocks]))).values()]


def expand(
    models: ModelBatch,
    function: PeriodFunction,
    steady: Array,
    given: Mapping[str, Array] | None = None,
) -> Expansion:
    """Expand a function, which gets the values `given` [draw, ...] beside its shocks."""
    given = given or {}
    shapes = {name: values.shape[1:] for name, values in given.items()}
    compiled, obstacle = None, "it cannot be traced"
    if isinstance(models, TracedBatch):
        compile_ = partial(CompiledExpansion, function, shapes)
        trace, inputs = models.compiled_on_symbols((CompiledExpansion, function), compile_)
        compiled, obstacle = trace.compiled, trace.obstacle
    if compiled is None:
        raise InputError(f"the model has no second derivatives: {obstacle}")
    further = [values.reshape(len(values), -1).T for values in given.values()]
    return compiled(np.vstack([inputs, steady.T, *further]))
