"""Symbols for numbers that no formula gives: the roots of equations, found for many draws."""

from collections.abc import Callable, Hashable, Sequence

import numpy as np

from solvers.expressions.graph import ZERO, gradients, symbol
from solvers.expressions.program import Program
from solvers.expressions.symbolic import Symbolic, current_tape, nodes_of, traced
from solvers.interface.arrays import Array
from solvers.numerics.linear_algebra import solve

_TOLERANCE = 1e-8  # on Newton's last step, which then leaves its square
_ITERATIONS = 30


def symbolic_root(residual: Callable[[Array], Array], start: Array) -> Array:
    """While tracing: a vector, of order one, at which `residual` is zero.

    The search is a plain one, and gives NaN where it fails. Code that then raises has those draws
    solved one at a time, by its own sturdier means.
    """
    tape = current_tape()
    known = [*tape.values]
    names = [("root", len(known) + k) for k in range(len(start))]
    x = traced(np.array([Symbolic(symbol(name)) for name in names], dtype=object))
    root = _Root(residual(x), start, known, names)
    found = root(np.array([*tape.values.values()])[:, None])
    tape.values.update(zip(names, found[:, 0].tolist(), strict=True))
    tape.roots.append(root)
    return x


class _Root:
    def __init__(
        self, residual: Array, start: Array, known: Sequence[Hashable], names: Sequence[Hashable]
    ) -> None:
        nodes = nodes_of(residual)
        jacobian = [row.get(name, ZERO) for row in gradients(nodes, names) for name in names]
        self._start = Program(nodes_of(start), known)
        self._both = Program([*nodes, *jacobian], [*known, *names])

    @np.errstate(all="ignore")
    def __call__(self, known: Array) -> Array:
        """[unknown, draw] from [input, draw]."""
        x = self._start(known)
        found, draws, n = np.full(x.shape, np.nan), np.arange(len(x)), x.shape[1]
        for _ in range(_ITERATIONS):
            both = self._both(np.vstack([known[:, draws], x.T]))
            step = -solve(both[:, n:].reshape(-1, n, n), both[:, :n, None])[..., 0]
            size = np.abs(step).max(axis=1)
            x = x + step / np.maximum(1.0, size)[:, None]
            found[draws[size < _TOLERANCE]] = x[size < _TOLERANCE]
            draws, x = draws[size >= _TOLERANCE], x[size >= _TOLERANCE]
            if not len(draws):
                break
        return found.T
