"""The first-order decision rule x = X x(-1) + Q z.

Equations without leads first eliminate unknowns without lags. What is left of the model reads
A x(-1) + B x + C E x(+1) + f = 0, where f holds the shocks. X solves A + B X + C X X = 0, and Q
follows by undetermined coefficients (Uhlig, 1999).
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import maximum_bipartite_matching

from solvers.equations.derivatives import Derivatives, JacobianBlocks
from solvers.first_order.quadratic import QuadraticSolution, solve_quadratic
from solvers.interface.arrays import Array
from solvers.numerics.batch import ActiveDraws, DrawStatus, Index, as_index, pick
from solvers.numerics.linear_algebra import inverse, norms, solve

_MAX_CONDITION = 1e8
_MAX_DOUBLINGS = 40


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
    rows, unknowns = (np.delete(np.arange(size), index) for index in (d.forward, d.states))
    if 0 < len(rows) == len(unknowns) < size:
        yield rows, unknowns
    if len(rows) and len(unknowns) and max(len(d.states), len(d.forward)):
        pattern = status.common_value(d.equations.now != 0) if d.pattern is None else d.pattern
        graph = csr_array(pattern[np.ix_(rows, unknowns)])
        match = maximum_bipartite_matching(graph, perm_type="column")
        yield rows[match >= 0], np.sort(unknowns[match[match >= 0]])


def _block(d: Derivatives, rows: Array, unknowns: Array) -> StaticBlock:
    size = d.equations.now.shape[-1]
    dynamic, kept = (np.delete(np.arange(size), index) for index in (rows, unknowns))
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


@dataclass(frozen=True)
class DecisionRule:
    """The rules of a batch. `via_now` and `via_ahead` carry the static block's shocks into f."""

    static: StaticBlock
    via_now: Array
    via_ahead: Array
    C: Array
    quadratic: QuadraticSolution

    @classmethod
    def of(cls, d: Derivatives, status: DrawStatus) -> "DecisionRule":
        """Solve for X. A draw fails unless it has exactly one solution that does not explode."""
        static = eliminate(d, status)
        size = static.on_now.shape[-1]
        now = pick(d.equations.now, static.dynamic, -2)
        last = zero_padded(pick(d.equations.last, static.dynamic, -2), static.lagged, size)
        ahead = zero_padded(d.ahead, static.leading, size, -2)
        via_now = pick(now, static.unknowns) @ static.inverse
        via_ahead = pick(ahead, static.unknowns) @ static.inverse
        A = last - via_now @ static.on_last
        B = pick(now, static.kept) - via_now @ static.on_now - via_ahead @ static.on_last
        C = pick(ahead, static.kept) - via_ahead @ static.on_now
        quadratic = solve_quadratic(A, B, C, static.lagged, static.leading, status)
        return cls(static, via_now, via_ahead, C, quadratic)

    def impact(self, persistence: Array, now: Array, ahead: Array) -> Array:
        """Solve (B + C X) Q + C Q P + f = 0 for Q, where z = P z(-1) + innovations.

        The `persistence` P is [draw], or the matrices [draw, component, component] of a VAR. `now`
        and `ahead` are the equations' derivatives with respect to z and z(+1).
        """
        static = self.static
        M = self.quadratic.M
        static_rows = pick(now, static.rows, -2)
        dynamic_rows = pick(now, static.dynamic, -2)
        ahead = zero_padded(ahead, static.leading, M.shape[-1], -2)
        if persistence.ndim == 1:
            rho = persistence[:, None, None]
            f = (self.via_now + rho * self.via_ahead) @ static_rows - dynamic_rows - rho * ahead
            return solve(M + rho * self.C, f)
        f = self.via_now @ static_rows - dynamic_rows
        f = f + (self.via_ahead @ static_rows - ahead) @ persistence
        M_inverse = inverse(M)
        return _solve_sylvester(-M_inverse @ self.C, M_inverse @ f, persistence)

    def observed(self, rows: JacobianBlocks) -> tuple[Array, Array, Array]:
        """Substitute out the static block: `rows` in terms of x(-1), x and that block's shocks."""
        static = self.static
        via = pick(rows.now, static.unknowns) @ static.inverse
        on_last = zero_padded(rows.last, static.lagged, self.C.shape[-1]) - via @ static.on_last
        return on_last, pick(rows.now, static.kept) - via @ static.on_now, -via


def _solve_sylvester(F: Array, G: Array, P: Array) -> Array:
    """Solve Q = F Q P + G by doubling the terms of G + F G P + ...; NaN if that diverges."""
    solution = np.full(G.shape, np.nan)
    active = ActiveDraws(len(G), _MAX_DOUBLINGS)
    for draws in active:
        G = G + F @ G @ P
        F, P = F @ F, P @ P
        size = norms(F) * norms(P)
        solution[draws[size < 1e-18]] = G[size < 1e-18]
        G, F, P = active.keep(size >= 1e-18, G, F, P)
    return solution
