"""Arrays of symbolic and plain numbers, compiled for many draws."""

import math
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np

from solvers.expressions.graph import Node
from solvers.expressions.program import Program
from solvers.expressions.symbolic import nodes_of
from solvers.interface.arrays import Array
from solvers.numerics.batch import consecutive_slices


class SparseArrays:
    """Evaluates some sparse arrays [draw, ...] from the nodes of their nonzero entries."""

    def __init__(
        self,
        shapes: Sequence[tuple[int, ...]],
        entries: Sequence[Mapping[Any, Node]],
        inputs: Sequence[Hashable],
    ) -> None:
        """`entries` has each array's nodes by their flat positions."""
        self._shapes = shapes
        self._places = [np.fromiter(part, int, len(part)) for part in entries]
        self._outputs = consecutive_slices({k: len(part) for k, part in enumerate(entries)})
        self._program = Program([node for part in entries for node in part.values()], inputs)

    @classmethod
    def of(cls, arrays: Sequence[Any], inputs: Sequence[Hashable]) -> "SparseArrays":
        """Compile arrays of symbolic and plain numbers."""
        entries = [{k: n for k, n in enumerate(nodes_of(a)) if not n.is_(0)} for a in arrays]
        return cls([np.shape(array) for array in arrays], entries, inputs)

    def __call__(self, inputs: Array) -> list[Array]:
        """Evaluate the arrays at inputs [input, draw]."""
        values = self._program(inputs)
        arrays = []
        for k, shape in enumerate(self._shapes):
            flat = np.zeros((len(values), math.prod(shape)))
            flat[:, self._places[k]] = values[:, self._outputs[k]]
            arrays.append(flat.reshape(len(values), *shape))
        return arrays
