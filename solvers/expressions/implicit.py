"""Numerical methods inside a model's code, as symbols that a trace computes in every draw."""

from collections.abc import Callable, Hashable, Sequence
from functools import partial

import numpy as np

from solvers.expressions.graph import ZERO, Node, gradients, symbol, symbols_in
from solvers.expressions.program import Program
from solvers.expressions.symbolic import Symbolic, Untraceable, current_tape, nodes_of, traced
from solvers.interface.arrays import Array
from solvers.numerics.linear_algebra import solve
from solvers.numerics.newton import NewtonStep, Residuals, StoppingRule, newton

Search = Callable[[Residuals, Array], Array]  # from starts [draw, ...] to roots [draw, unknown]

_STOP = StoppingRule(tolerance=1e-8, max_iterations=30)  # the error left is the last step's square


def symbolic_root(residual: Callable[[Array], Array], start: Array) -> Array:
    """While tracing, return symbols for the vector x, of order one, that solves residual(x) = 0.

    A draw in which Newton's method fails gets NaN. If the model's code then raises, that draw is
    solved again without the trace, by the model's own code.
    """
    x, names = _new_symbols(len(start))
    nodes = nodes_of(residual(x))
    known = [*current_tape().values]
    entries = [row.get(name, ZERO) for row in gradients(nodes, names) for name in names]
    starts = Program(nodes_of(start), known)
    residuals, jacobian = (Program(part, [*known, *names]) for part in (nodes, entries))

    @np.errstate(all="ignore")
    def root(inputs: Array) -> Array:
        def direction(draws: Array, x: Array, r: Array) -> NewtonStep:
            J = _at(jacobian, inputs, draws, x).reshape(*r.shape, -1)
            step = -solve(J, r[..., None])[..., 0]
            size = np.abs(step).max(axis=1)
            return NewtonStep(step / np.maximum(1.0, size)[:, None], size, np.ones((len(x), 1)))

        return newton(partial(_at, residuals, inputs), direction, starts(inputs), _STOP)

    return _results(root, known, len(names))


def searched_root(
    search: Search, residual: Callable[[Array], Array], start: Array, size: int
) -> Array:
    """Compile `residual`, and `search` for its root: now or, if symbols enter it, in every draw."""
    x, names = _new_symbols(size)
    nodes = nodes_of(residual(x))
    known = _inputs([*nodes, *nodes_of(start)], names)
    starts, residuals = Program(nodes_of(start), known), Program(nodes, [*known, *names])
    return _results(lambda z: search(partial(_at, residuals, z), starts(z)), known, size)


def computed(method: Callable[[Array], Array], arguments: Array, size: int) -> Array:
    """Apply a `method` from [draw, argument] to [draw, size]: now or, to symbols, in every draw."""
    nodes = nodes_of(arguments)
    known = _inputs(nodes, ())
    program = Program(nodes, known)
    return _results(lambda inputs: method(program(inputs)), known, size)


def _new_symbols(count: int) -> tuple[Array, list[Hashable]]:
    names: list[Hashable] = [object() for _ in range(count)]
    return traced(np.array([Symbolic(symbol(name)) for name in names], dtype=object)), names


def _inputs(nodes: Sequence[Node], unknowns: Sequence[Hashable]) -> list[Hashable]:
    """The tape's symbols, or none if the nodes need none."""
    if not (needed := symbols_in(nodes) - {*unknowns}):
        return []
    if needed - current_tape().values.keys():
        raise Untraceable("one numerical search runs inside another")
    return [*current_tape().values]


def _at(program: Program, inputs: Array, draws: Array, x: Array) -> Array:
    return program(np.vstack([inputs[:, draws], x.T]))


def _results(method: Callable[[Array], Array], known: Sequence[Hashable], size: int) -> Array:
    """The results [draw, size] of a method of the inputs [input, draw], as numbers or symbols."""
    if not known:
        return method(np.zeros((0, 1)))[0]
    tape = current_tape()
    results, names = _new_symbols(size)
    values = method(np.array([*tape.values.values()])[:, None])[0]
    tape.values.update(zip(names, values.tolist(), strict=True))
    tape.roots.append(lambda inputs: method(inputs).T)
    return results
