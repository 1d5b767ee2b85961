"""Finite samples of one draw's first-order solution, started from its stationary distribution."""

import math
import zlib
from collections.abc import Iterator
from functools import lru_cache

import numpy as np

from solvers.first_order.state_space import Process, StateSpace
from solvers.interface.arrays import Array
from solvers.moments.exact import IntegratedStateSpace
from solvers.numerics.batch import consecutive_slices, submatrix
from solvers.numerics.linear_algebra import square_root
from solvers.numerics.transition import Transition

# Replications come in blocks, each with its own streams. Changing these would change the samples.
_BLOCK = 9000  # periods x replications
_MAX_IN_BLOCK = 50  # replications
_MAX_CELLS = 2_000_000  # in the blocks that are simulated at once
_MAX_CACHED_CELLS = 20_000  # in one stream


def simulate(
    model: IntegratedStateSpace, units: Array, periods: int, replications: int, seed: int
) -> Iterator[Array]:
    """Yield blocks of samples [period, replication, observable] for a batch of one.

    Each shock has its own stream of random numbers, so the same seed gives common random numbers
    across parameter values. Whatever has a unit root starts at zero, since only its changes are
    stationary. `units` are those of the states.
    """
    space = model.space
    roots = [_innovation_root(z) for z in space.processes]
    initial_loadings, variance = _initial_distribution(model.stationary_part, roots)
    states = np.flatnonzero(space.X[0].any(axis=0) | space.H[0].any(axis=0))
    initial_root = square_root(variance, units)[states]
    on_first = np.hstack(initial_loadings)[states]
    # Both map (x(-1), u), where u holds the processes in units of their orthogonal innovations.
    impacts = [
        (z.Q[0, states] @ R, z.G[0] @ R) for z, R in zip(space.processes, roots, strict=True)
    ]
    transition = np.hstack([submatrix(space.X[0], states), *(Q for Q, _ in impacts)])
    observation = np.hstack([space.H[0][:, states], *(G for _, G in impacts)])
    shocks = {name: k for z in space.processes for name, k in z.shocks.items()}
    rho = np.repeat(
        [0.0 if z.rho is None else z.rho[0] for z in space.processes], [len(R) for R in roots]
    )[:, None]
    first_sd = np.divide(1, np.sqrt(1 - rho**2), out=np.zeros(rho.shape), where=rho != 1)

    size = min(_MAX_IN_BLOCK, max(1, _BLOCK // periods))
    at_once = size * max(1, _MAX_CELLS // (periods * size * sum(observation.shape)))
    for first in range(0, replications, at_once):
        path = np.empty((periods, transition.shape[1], min(at_once, replications - first)))
        x, u = path[:, : len(states)], path[:, len(states) :]
        for start in range(0, path.shape[-1], size):
            block, part = (first + start) // size, slice(start, start + size)
            count = min(size, path.shape[-1] - start)
            x[0, :, part] = initial_root @ normals(seed, block, "", (len(units), size))[:, :count]
            for name, rows in consecutive_slices(shocks).items():
                e = normals(seed, block, name, (shocks[name], periods, size))
                u[:, rows, part] = e[..., :count].swapaxes(0, 1)
        u[0] *= first_sd
        x[0] += on_first @ (rho * u[0])
        if rho.any():
            for t in range(1, periods):
                u[t] += rho * u[t - 1]
        for t in range(1, periods):
            np.matmul(transition, path[t - 1], out=x[t])
        yield (observation @ path).swapaxes(1, 2)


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


def normals(seed: int, block: int, stream: str, shape: tuple[int, ...]) -> Array:
    """Standard normal draws. Components lead, so adding countries leaves the first ones' draws."""
    is_small = math.prod(shape) <= _MAX_CACHED_CELLS
    return (_stream if is_small else _stream.__wrapped__)(seed, block, stream, shape)


@lru_cache(maxsize=256)  # with common random numbers, every draw asks for the same
def _stream(seed: int, block: int, stream: str, shape: tuple[int, ...]) -> Array:
    bits = np.random.SFC64([seed, block, zlib.crc32(stream.encode())])
    return np.random.Generator(bits).standard_normal(shape)
