"""A graph as a function of real, complex or symbolic arrays, for use in a model's equations."""

from collections.abc import Hashable, Sequence
from functools import cached_property

import numpy as np

from solvers.expressions.graph import ZERO, Node, differentials, substitute, symbol
from solvers.expressions.program import Program
from solvers.expressions.symbolic import nodes_of, number, traced
from solvers.interface.arrays import Array


class Function:
    """Evaluates the nodes `outputs`, given the symbols named in `unknowns` and `parameters`."""

    def __init__(
        self, outputs: Sequence[Node], unknowns: Sequence[Hashable], parameters: Sequence[Hashable]
    ) -> None:
        self.outputs = outputs
        self._unknowns = unknowns
        self._inputs = [*unknowns, *parameters]

    def __call__(self, unknowns: Array, parameters: Array) -> Array:
        """Map unknowns [stack, unknown] and parameters [parameter] to outputs [stack, output].

        An imaginary part is a complex step. It is propagated as a forward-mode tangent, so that it
        also passes through operations that complex numbers do not have.
        """
        if object in (unknowns.dtype, parameters.dtype):
            return traced(np.array([self._substitute(row, parameters) for row in unknowns], object))
        fixed = np.broadcast_to(parameters[:, None], (len(parameters), len(unknowns)))
        if not np.iscomplexobj(unknowns):
            return self._values(np.vstack([unknowns.T, fixed]))
        both = self._values_and_tangents(np.vstack([unknowns.real.T, fixed, unknowns.imag.T]))
        return both.view(complex)

    def _substitute(self, unknowns: Array, parameters: Array) -> list[object]:
        values = zip(self._inputs, [*nodes_of(unknowns), *nodes_of(parameters)], strict=True)
        return [number(node) for node in substitute(self.outputs, dict(values))]

    @cached_property
    def _values(self) -> Program:
        return Program(self.outputs, self._inputs)

    @cached_property
    def _values_and_tangents(self) -> Program:
        seeds = {name: {"step": symbol(("step", name))} for name in self._unknowns}
        tangents = (row.get("step", ZERO) for row in differentials(self.outputs, seeds))
        pairs = [node for pair in zip(self.outputs, tangents, strict=True) for node in pair]
        return Program(pairs, [*self._inputs, *(("step", name) for name in self._unknowns)])
