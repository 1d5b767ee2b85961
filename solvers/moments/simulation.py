"""Finite samples of the first-order solution, started from its stationary distribution."""

import zlib
from collections.abc import Iterator

import numpy as np

from solvers.first_order.state_space import StateSpace
from solvers.interface.arrays import Array
from solvers.numerics.linear_algebra import square_root

_BLOCK = 9000  # periods x replications simulated at once
_MOST_AT_ONCE = 50  # replications


def simulate(space: StateSpace, periods: int, replications: int, seed: int) -> Iterator[Array]:
    """Yield blocks of samples [period, replication, observable].

    Each shock has its own stream of random numbers, so the same seed gives common random
    numbers across parameter values. A shock of persistence 1 starts at zero, since only its
    changes are stationary.
    """
    X, n = space.transition.X, len(space.transition.X)
    # Time reversed, z(-1) = rho z + e with e independent of z. So, given z, x(-1) has mean
    # rho (I - rho X)^-1 Q z, and a variance to which each e adds through the same matrix.
    loadings, past = {}, {}
    for name, z in space.processes.items():
        loadings[name] = np.concatenate([z.Q, z.G]) @ square_root(z.S)
        past[name] = space.transition.resolvent(z.rho) @ loadings[name][:n]
    spread = square_root(space.transition.variance(sum((m @ m.T for m in past.values()), 0 * X)))

    size, moves = min(_MOST_AT_ONCE, max(1, _BLOCK // periods)), np.concatenate([X, space.H])
    for block, first in enumerate(range(0, replications, size)):
        count = min(size, replications - first)
        x = (spread @ _normals(seed, block, "", (n, size))[:, :count]).T
        path = np.zeros((periods, count, len(moves)))  # the states, then the observables
        for name, z in space.processes.items():
            e = _normals(seed, block, name, (len(z.S), periods, size))[:, :, :count]
            e[:, 0] *= 0 if z.rho == 1 else (1 - z.rho**2) ** -0.5
            x += z.rho * (past[name] @ e[:, 0]).T
            effect = (e.reshape(len(e), -1).T @ loadings[name].T).reshape(path.shape)
            if z.rho:
                for t in range(1, periods):
                    effect[t] += z.rho * effect[t - 1]
            path += effect
        for t in range(periods):
            path[t] += x @ moves.T
            x = path[t, :, :n]
        yield path[:, :, n:]


def _normals(seed: int, block: int, stream: str, shape: tuple[int, ...]) -> Array:
    """Components lead, so that the first countries' draws do not depend on how many follow."""
    bits = np.random.SFC64([seed, block, zlib.crc32(stream.encode())])
    return np.random.Generator(bits).standard_normal(shape)
