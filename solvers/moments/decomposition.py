"""A state space in which one shock alone is at work."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from solvers.first_order.state_space import StateSpace
from solvers.numerics.linear_algebra import semidefinite_cholesky


def driven_by(space: StateSpace, shock: str, order: Sequence[str]) -> StateSpace:
    """What correlated shocks have in common goes to the first of them in `order`, as in Dynare."""
    z = next(z for z in space.processes if shock in z.shocks)
    if len(z.shocks) == 1:
        return replace(space, processes=[z])
    rank = np.repeat([order.index(name) for name in z.shocks], [*z.shocks.values()])
    ordered = np.argsort(rank, kind="stable")
    root = semidefinite_cholesky(z.S.take(ordered, -1).take(ordered, -2))
    own = root.take(np.flatnonzero(rank[ordered] == order.index(shock)), -1)
    own = own.take(np.argsort(ordered), -2)
    return replace(space, processes=[replace(z, S=own @ own.mT)])
