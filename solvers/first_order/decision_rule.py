"""The first-order decision rule x = X x(-1) + Q z.

Once the static block is eliminated, the model reads A x(-1) + B x + C E x(+1) + f = 0, where f
holds the shocks. X solves A + B X + C X X = 0, and Q follows by undetermined coefficients
(Uhlig, 1999).
"""

from dataclasses import dataclass

import numpy as np

from solvers.equations.derivatives import Derivatives, JacobianBlocks
from solvers.first_order.quadratic import QuadraticSolution, solve_quadratic
from solvers.first_order.static_block import StaticBlock, eliminate, zero_padded
from solvers.interface.arrays import Array
from solvers.numerics.batch import ActiveDraws, DrawStatus, pick
from solvers.numerics.linear_algebra import inverse, norms, solve

_MAX_DOUBLINGS = 40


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
