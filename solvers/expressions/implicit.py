"""Roots of equations inside a model's code, as symbols that a trace solves for in every draw."""

from collections.abc import Callable, Hashable, Sequence

import numpy as np

from solvers.expressions.graph import ZERO, gradients, symbol
from solvers.expressions.program import Program
from solvers.expressions.symbolic import Symbolic, current_tape, nodes_of, traced
from solvers.interface.arrays import Array
from solvers.numerics.linear_algebra import solve
from solvers.numerics.newton import NewtonStep, StoppingRule, newton

_STOP = StoppingRule(tolerance=1e-8, max_iterations=30)  # the error left is the last step's square


def symbolic_root(residual: Callable[[Array], Array], start: Array) -> Array:
    """While tracing, return symbols for the vector x, of order one, that solves residual(x) = 0.

    A draw in which Newton's method fails gets NaN. If the model's code then raises, that draw is
    solved again without the trace, by the model's own code.
    """
    tape = current_tape()
    known = [*tape.values]
    names = [("root", len(known) + k) for k in range(len(start))]
    x = traced(np.array([Symbolic(symbol(name)) for name in names], dtype=object))
    root = _CompiledRoot(residual(x), start, known, names)
    values = root(np.array([*tape.values.values()])[:, None])
    tape.values.update(zip(names, values[:, 0].tolist(), strict=True))
    tape.roots.append(root)
    return x


class _CompiledRoot:
    """Maps the `known` symbols' values [input, draw] to the roots [unknown, draw]."""

    def __init__(
        self, residual: Array, start: Array, known: Sequence[Hashable], names: Sequence[Hashable]
    ) -> None:
        nodes = nodes_of(residual)
        jacobian = [row.get(name, ZERO) for row in gradients(nodes, names) for name in names]
        self._start = Program(nodes_of(start), known)
        self._residuals = Program(nodes, [*known, *names])
        self._jacobian = Program(jacobian, [*known, *names])

    @np.errstate(all="ignore")
    def __call__(self, known: Array) -> Array:
        def residuals(draws: Array, x: Array) -> Array:
            return self._residuals(np.vstack([known[:, draws], x.T]))

        def direction(draws: Array, x: Array, r: Array) -> NewtonStep:
            J = self._jacobian(np.vstack([known[:, draws], x.T])).reshape(*r.shape, -1)
            step = -solve(J, r[..., None])[..., 0]
            size = np.abs(step).max(axis=1)
            return NewtonStep(step / np.maximum(1.0, size)[:, None], size, np.ones((len(x), 1)))

        return newton(residuals, direction, self._start(known), _STOP).T
