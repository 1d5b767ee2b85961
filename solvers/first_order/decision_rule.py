"""The decision rule of a linearised model.

Once the static block is eliminated, what is left is A x(-1) + B x + C E x(+1) + f = 0, solved by
x = X x(-1) + ...
"""

from dataclasses import dataclass

import numpy as np

from solvers.equations.derivatives import Derivatives, JacobianBlocks
from solvers.first_order.quadratic import QuadraticSolution, solve_quadratic
from solvers.first_order.static_block import StaticBlock, eliminate, widened
from solvers.interface.arrays import Array
from solvers.numerics.batch import ActiveDraws, DrawStatus, pick
from solvers.numerics.linear_algebra import inverse, norms, solve

_MAX_DOUBLINGS = 40


@dataclass(frozen=True)
class DecisionRule:
    """For a stack of draws. `via_now` and `via_ahead` carry the static block's forcing into f."""

    static: StaticBlock
    via_now: Array
    via_ahead: Array
    C: Array
    solved: QuadraticSolution

    @classmethod
    def of(cls, d: Derivatives, status: DrawStatus) -> "DecisionRule":
        """Draws without exactly one solution that does not explode fail."""
        static = eliminate(d, status)
        size = static.on_now.shape[-1]
        now = pick(d.equations.now, static.dynamic, -2)
        last = widened(pick(d.equations.last, static.dynamic, -2), static.lagged, size)
        ahead = widened(d.ahead, static.leading, size, -2)
        via_now = pick(now, static.unknowns) @ static.inverse
        via_ahead = pick(ahead, static.unknowns) @ static.inverse
        A = last - via_now @ static.on_last
        B = pick(now, static.kept) - via_now @ static.on_now - via_ahead @ static.on_last
        C = pick(ahead, static.kept) - via_ahead @ static.on_now
        solved = solve_quadratic(A, B, C, static.lagged, static.leading, status)
        return cls(static, via_now, via_ahead, C, solved)

    def impact(self, persistence: Array, now: Array, ahead: Array) -> Array:
        """Q in x = X x(-1) + Q z, for processes z that enter the equations by `now` and `ahead`.

        `persistence` is [draw], or the matrices [draw, component, component] of a VAR.
        """
        static, M = self.static, self.solved.M
        static_rows, dynamic_rows = pick(now, static.rows, -2), pick(now, static.dynamic, -2)
        ahead = widened(ahead, static.leading, M.shape[-1], -2)
        if persistence.ndim == 1:
            rho = persistence[:, None, None]
            f = (self.via_now + rho * self.via_ahead) @ static_rows - dynamic_rows - rho * ahead
            return solve(M + rho * self.C, f)
        f = (
            self.via_now @ static_rows
            - dynamic_rows
            + (self.via_ahead @ static_rows - ahead) @ persistence
        )
        M_inverse = inverse(M)
        return _solve_sylvester(-M_inverse @ self.C, M_inverse @ f, persistence)

    def observed(self, rows: JacobianBlocks) -> tuple[Array, Array, Array]:
        """Write `rows` in x: coefficients on x(-1), on x, and on the static block's forcing."""
        static = self.static
        via = pick(rows.now, static.unknowns) @ static.inverse
        on_last = widened(rows.last, static.lagged, self.C.shape[-1]) - via @ static.on_last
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
