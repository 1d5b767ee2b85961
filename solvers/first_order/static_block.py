"""Eliminating the unknowns that have no lag, by means of the equations that have no lead."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import maximum_bipartite_matching

from solvers.equations.derivatives import Derivatives
from solvers.interface.arrays import Array
from solvers.numerics.batch import DrawStatus, Index, as_index, pick
from solvers.numerics.linear_algebra import inverse, norms

_MAX_CONDITION = 1e8


@dataclass(frozen=True)
class StaticBlock:
    """S u + on_last x(-1) + on_now x + forcing = 0, in some `rows` and `unknowns` u.

    The other unknowns x are `kept`, and the other equations are `dynamic`. Every unknown with a
    lag is kept, at the positions `lagged`; every equation with a lead is dynamic, at `leading`.
    """

    rows: Index
    unknowns: Index
    dynamic: Index
    kept: Index
    lagged: Index
    leading: Index
    on_last: Array
    on_now: Array
    inverse: Array  # of S

    def complete(self, last: Array, kept: Array, forcing: Array) -> Array:
        """Solve for u, and return all of one draw's unknowns, given x(-1), x and the `forcing`."""
        known = self.on_last @ last + self.on_now @ kept
        known += forcing[self.rows]
        y = np.empty(forcing.shape, dtype=np.result_type(known, np.float64))
        y[self.kept] = kept
        y[self.unknowns] = -(self.inverse @ known)
        return y


def zero_padded(array: Array, places: Index, size: int, axis: int = -1) -> Array:
    """Pad an array's last or last but one axis to `size` with zeros, putting it at `places`."""
    if array.shape[axis] == size:
        return array
    shape = list(array.shape)
    shape[axis] = size
    wide = np.zeros(shape)
    wide[(..., places, slice(None)) if axis == -2 else (..., places)] = array
    return wide


def eliminate(d: Derivatives, status: DrawStatus) -> StaticBlock:
    """Find the largest static block that is well conditioned; it may be empty."""
    for rows, unknowns in _candidates(d, status):
        block = _block(d, rows, unknowns)
        S = pick(pick(d.equations.now, block.rows, -2), block.unknowns)
        if status.common_value(norms(S) * norms(block.inverse) < _MAX_CONDITION):
            return block
    return _block(d, np.zeros(0, dtype=int), np.zeros(0, dtype=int))


def _candidates(d: Derivatives, status: DrawStatus) -> Iterator[tuple[Array, Array]]:
    """Yield all static equations and unknowns if they are as many, then a maximum matching."""
    size = d.equations.now.shape[-1]
    rows = _complement(d.forward, size)
    unknowns = _complement(d.states, size)
    if 0 < len(rows) == len(unknowns) < size:
        yield rows, unknowns
    if len(rows) and len(unknowns) and max(len(d.states), len(d.forward)):
        pattern = status.common_value(d.equations.now != 0) if d.pattern is None else d.pattern
        graph = csr_array(pattern[np.ix_(rows, unknowns)])
        match = maximum_bipartite_matching(graph, perm_type="column")
        yield rows[match >= 0], np.sort(unknowns[match[match >= 0]])


def _block(d: Derivatives, rows: Array, unknowns: Array) -> StaticBlock:
    size = d.equations.now.shape[-1]
    dynamic = _complement(rows, size)
    kept = _complement(unknowns, size)
    lagged = np.searchsorted(kept, d.states)
    leading = np.searchsorted(dynamic, d.forward)
    now, last = (pick(part, as_index(rows), -2) for part in (d.equations.now, d.equations.last))
    return StaticBlock(
        as_index(rows),
        as_index(unknowns),
        as_index(dynamic),
        as_index(kept),
        as_index(lagged),
        as_index(leading),
        on_last=zero_padded(last, lagged, len(kept)),
        on_now=pick(now, as_index(kept)),
        inverse=inverse(pick(now, as_index(unknowns))),
    )


def _complement(chosen: Array, size: int) -> Array:
    left = np.ones(size, dtype=bool)
    left[chosen] = False
    return np.flatnonzero(left)
