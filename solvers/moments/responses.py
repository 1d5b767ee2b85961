"""Responses to surprises in period 0, for a stack of draws."""

from collections.abc import Mapping

import numpy as np

from solvers.first_order.state_space import StateSpace
from solvers.interface.arrays import Array


def impulse_response(space: StateSpace, impulses: Mapping[str, Array], periods: int) -> Array:
    """[draw, observable, period] after innovations [draw, component], by shock."""
    count, p, n = space.H.shape
    direct = np.zeros((count, n + p, periods))
    for z in space.processes:
        if z.shocks.keys() & impulses.keys():
            parts = [impulses.get(name, np.zeros((count, k))) for name, k in z.shocks.items()]
            decay = np.ones((count, 1, periods))
            decay[:, 0, 1:] = 0 if z.rho is None else z.rho[:, None]
            impact = np.concatenate([z.Q, z.G], axis=1) @ np.hstack(parts)[..., None]
            direct += impact * decay.cumprod(axis=-1)
    x = np.zeros((periods + 1, count, n, 1))
    x[1:, ..., 0] = direct[:, :n].transpose(2, 0, 1)
    for t in range(1, periods):
        x[t + 1] += space.X @ x[t]
    return space.H @ np.ascontiguousarray(x[:-1, ..., 0].transpose(1, 2, 0)) + direct[:, n:]
