"""A graph compiled for many draws: all operations of one kind and depth take one NumPy call."""

from collections import defaultdict
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from solvers.expressions.graph import OPERATIONS, Node, topological_order
from solvers.interface.arrays import Array
from solvers.numerics.batch import Index, as_index

_MAX_CELLS = 500_000  # nodes x draws at once, which stay in the processor's cache
_MIN_COLUMNS = 128


class Program:
    """Evaluates the nodes `outputs`, given the symbols named in `inputs`."""

    def __init__(self, outputs: Sequence[Node], inputs: Sequence[Hashable]) -> None:
        keys, depths, numbers = number_values(outputs, inputs)
        steps: dict[tuple[int, str], list[int]] = defaultdict(list)
        for number in range(len(inputs), len(keys)):
            steps[depths[number], keys[number][0]].append(number)
        ordered = sorted(steps.items())
        place = np.empty(len(keys), dtype=int)
        place[[*range(len(inputs)), *(k for _, step in ordered for k in step)]] = range(len(keys))

        constants = steps.get((0, "constant"), [])
        self._constants = np.array([float.fromhex(keys[k][1]) for k in constants])[:, None]
        self._inputs = len(inputs)
        self._size = len(keys)
        self._outputs = place[[numbers[node] for node in outputs]]
        self._steps: list[tuple[Any, Index, list[Index]]] = [
            (
                OPERATIONS[operation],
                as_index(place[step]),
                [as_index(place[list(a)]) for a in zip(*(keys[k][1:] for k in step), strict=True)],
            )
            for (depth, operation), step in ordered
            if depth
        ]

    @np.errstate(all="ignore")
    def __call__(self, inputs: Array) -> Array:
        """Map inputs [input, draw] to outputs [draw, output]."""
        count = inputs.shape[1]
        result = np.empty((count, len(self._outputs)))
        chunks = -(-count // max(_MIN_COLUMNS, _MAX_CELLS // max(1, self._size)))
        # With one column, NumPy would take shortcuts for scalars, which round differently.
        width = max(2, -(-count // max(1, chunks)))
        values = np.zeros((self._size, width))
        values[self._inputs : self._inputs + len(self._constants)] = self._constants
        for first in range(0, count, width):
            used = min(width, count - first)
            values[: self._inputs, :used] = inputs[:, first : first + used]
            for operation, target, sources in self._steps:
                arguments = (values[k] if type(k) is slice else values.take(k, 0) for k in sources)
                operation(*arguments, out=values[target])
            result[first : first + used] = values[self._outputs, :used].T
        return result


def number_values(
    outputs: Sequence[Node], inputs: Sequence[Hashable]
) -> tuple[list[tuple[Any, ...]], list[int], dict[Node, int]]:
    """Merge common subexpressions. Returns each value's key and depth, and each node's value."""
    known: dict[tuple[Any, ...], int] = {("symbol", name): k for k, name in enumerate(inputs)}
    depths = [0] * len(inputs)
    numbers = dict[Node, int]()
    for node in topological_order(outputs):
        if node.operation == "symbol":
            numbers[node] = known["symbol", node.value]
            continue
        sources = [numbers[a] for a in node.arguments]
        key = (node.operation, *sources) if sources else ("constant", node.value.hex())
        numbers[node] = known.setdefault(key, len(known))
        if len(known) > len(depths):
            depths.append(1 + max((depths[k] for k in sources), default=-1))
    return list(known), depths, numbers
