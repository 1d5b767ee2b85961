"""Finite samples of one draw's first-order solution, started from its stationary distribution."""

import zlib
from collections.abc import Iterator

import numpy as np

from solvers.first_order.state_space import Process, StateSpace
from solvers.interface.arrays import Array
from solvers.moments.exact import IntegratedStateSpace
from solvers.numerics.batch import consecutive_slices
from solvers.numerics.linear_algebra import square_root
from solvers.numerics.transition import Transition

_BLOCK = 9000  # periods x replications simulated at once
_MAX_AT_ONCE = 50  # replications


def simulate(
    model: IntegratedStateSpace, units: Array, periods: int, replications: int, seed: int
) -> Iterator[Array]:
    """Yield blocks of samples [period, replication, observable] for a batch of one.

    Each shock has its own stream of random numbers, so the same seed gives common random numbers
    across parameter values. Whatever has a unit root starts at zero, since only its changes are
    stationary. `units` are those of the states.
    """
    space = model.space
    n = model.space.X.shape[-1]
    roots = [_innovation_root(z) for z in space.processes]
    initial_loadings, variance = _initial_distribution(model.stationary_part, roots)
    initial_root = square_root(variance, units)
    loadings = [
        np.concatenate([z.Q[0], z.G[0]]) @ R for z, R in zip(space.processes, roots, strict=True)
    ]

    size = min(_MAX_AT_ONCE, max(1, _BLOCK // periods))
    transition = np.concatenate([space.X[0], space.H[0]])
    for block, first in enumerate(range(0, replications, size)):
        count = min(size, replications - first)
        x = (initial_root @ _normals(seed, block, "", (n, size))[:, :count]).T
        path = np.zeros((periods, count, len(transition)))  # the states, then the observables
        for z, loading, on_states in zip(space.processes, loadings, initial_loadings, strict=True):
            streams = [_normals(seed, block, s, (k, periods, size)) for s, k in z.shocks.items()]
            e = (np.concatenate(streams) if streams[1:] else streams[0])[:, :, :count]
            rho = 0.0 if z.rho is None else z.rho[0]
            e[:, 0] *= 0 if rho == 1 else (1 - rho**2) ** -0.5
            x += rho * (on_states @ e[:, 0]).T
            effect = (e.reshape(len(e), -1).T @ loading.T).reshape(path.shape)
            if rho:
                for t in range(1, periods):
                    effect[t] += rho * effect[t - 1]
            path += effect
        for t in range(periods):
            path[t] += x @ transition.T
            x = path[t, :, :n]
        yield path[:, :, n:]


def _innovation_root(z: Process) -> Array:
    """A square root of the innovations' covariance, block by block unless shocks are correlated."""
    S = z.S[0]
    root = np.zeros(S.shape)
    for block in consecutive_slices(z.shocks).values():
        if S[block, block.stop :].any():
            return square_root(S)
        root[block, block] = square_root(S[block, block])
    return root


def _initial_distribution(space: StateSpace, roots: list[Array]) -> tuple[list[Array], Array]:
    """How each process's first value loads on x(-1), and the variance of x(-1) given those.

    Time reversed, z(-1) = rho z + e with e independent of z. So, given z, x(-1) has mean
    rho (I - rho X)^-1 Q z, and a variance to which each e adds through the same matrix.
    """
    transition = Transition(space.X, space.centre)
    loadings = [
        (z.Q if z.rho is None else transition.resolvent(z.rho) @ z.Q)[0] @ root
        for z, root in zip(space.processes, roots, strict=True)
    ]
    return loadings, transition.solve_lyapunov(sum((m @ m.T for m in loadings), 0 * space.X))[0]


def _normals(seed: int, block: int, stream: str, shape: tuple[int, ...]) -> Array:
    """Standard normal draws. Components lead, so adding countries leaves the first ones' draws."""
    bits = np.random.SFC64([seed, block, zlib.crc32(stream.encode())])
    return np.random.Generator(bits).standard_normal(shape)
