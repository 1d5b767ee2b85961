"""The decision rule of a linearised model.

Equations without leads are used to eliminate the unknowns without lags, the static block u. What
is left is A x(-1) + B x + C E x(+1) + f = 0 in the states x alone, solved by x = X x(-1) + ...
If the static block cannot be eliminated, it is empty and every unknown counts as a state.
"""

from functools import cached_property

import numpy as np

from solvers.equations.derivatives import Derivatives, Linear
from solvers.first_order.quadratic import solve_quadratic
from solvers.first_order.stacked_inverse import Index, StackedInverse, StaticBlock
from solvers.interface.arrays import Array
from solvers.interface.errors import SolveFailure
from solvers.numerics.linear_algebra import Transition, inverse, norm, solve

_WORST_CONDITION = 1e8
_MANY_STATES = 64  # from which matrix products, not Python, take a sweep's time


class Rule:
    """Solves the linearised model; raises `SolveFailure` unless one stable solution exists."""

    def __init__(self, derivatives: Derivatives) -> None:
        self.derivatives = d = derivatives
        self.size = len(d.equations.now)
        reduced = _eliminate(d)
        self._reduced = reduced is not None
        self._rows, self._static = reduced or _keep_all(self.size)
        static, self.states = self._static, self._static.states

        last, now = self._by_state(d.equations.last)[self._rows], d.equations.now[self._rows]
        ahead = self._by_row(d.ahead)
        self._via_now = now[:, static.unknowns] @ static.inverse
        self._via_ahead = ahead[:, static.unknowns] @ static.inverse
        A = last - self._via_now @ static.on_last
        B = now[:, self.states] - self._via_now @ static.on_now - self._via_ahead @ static.on_last
        self._C = ahead[:, self.states] - self._via_ahead @ static.on_now
        self.transition, self._M, self.residual = solve_quadratic(A, B, self._C)

    def _by_state(self, last: Array) -> Array:
        """Columns for the lagged unknowns, widened to all that count as states."""
        if self._reduced:
            return last
        wide = np.zeros((len(last), self.size))
        wide[:, self.derivatives.states] = last
        return wide

    def _by_row(self, ahead: Array) -> Array:
        """Rows for the forward equations, widened to all that are not eliminated."""
        if self._reduced:
            return ahead
        tall = np.zeros((self.size, ahead.shape[1]))
        tall[self.derivatives.forward] = ahead
        return tall

    def impact(self, persistence: float, now: Array, ahead: Array | None = None) -> Array:
        """Q in x = X x(-1) + Q z, for processes z that enter the equations by `now` and `ahead`."""
        via = self._via_now + persistence * self._via_ahead
        f = via @ now[self._static.rows] - now[self._rows]
        if ahead is not None:
            f -= persistence * self._by_row(ahead)
        try:
            return solve(self._M + persistence * self._C, f)
        except np.linalg.LinAlgError:
            raise SolveFailure("singular", "a shock's persistence is a root of the model") from None

    def unknowns(self, last: Array, states: Array, forcing: Array) -> Array:
        """All unknowns [unknown, ...], given the states and the equations' exogenous terms."""
        return self._static.complete(last, states, forcing)

    def advance(self, y: Array) -> Array:
        """Next period's unknowns, without shocks, after a period with deviations `y`."""
        x = y[self.states]
        return self.unknowns(x, self.transition.X @ x, np.zeros(y.shape))

    def observed(self, rows: Linear) -> tuple[Array, Array, Array]:
        """Write `rows` in the states: coefficients on x(-1), on x, and on the exogenous terms."""
        static = self._static
        via = rows.now[:, static.unknowns] @ static.inverse
        on_forcing = np.zeros(rows.now.shape)
        on_forcing[:, static.rows] = -via
        on_last = self._by_state(rows.last) - via @ static.on_last
        return on_last, rows.now[:, self.states] - via @ static.on_now, on_forcing

    @cached_property
    def sweep(self) -> StackedInverse:
        """Solves the linearised equations of all periods at once."""
        impact = -inverse(self._M)
        backward = Transition(impact @ self._C)
        return StackedInverse(
            self._static,
            self._rows,
            self._via_now,
            self._via_ahead,
            impact,
            backward,
            self.transition,
        )

    @cached_property
    def rough_sweep(self) -> StackedInverse:
        """The same, for use within an iteration."""
        many = len(self._M) >= _MANY_STATES
        return self.sweep.in_single_precision() if many else self.sweep

    def roots(self) -> Array:
        """The moduli of the stable roots, largest first."""
        return np.sort(np.abs(np.linalg.eigvals(self.transition.X)))[::-1]


def _eliminate(d: Derivatives) -> tuple[Index, StaticBlock] | None:
    """The forward equations and the static block, if that can be solved on its own."""
    if len(d.states) != len(d.forward) or not len(d.states):
        return None
    size = len(d.equations.now)
    (states, unknowns), (forward, rows) = _partition(d.states, size), _partition(d.forward, size)
    now = d.equations.now[rows]
    try:
        S_inverse = inverse(now[:, unknowns])
    except np.linalg.LinAlgError:
        return None
    if not norm(now[:, unknowns]) * norm(S_inverse) < _WORST_CONDITION:
        return None
    return forward, StaticBlock(
        rows, states, unknowns, d.equations.last[rows], now[:, states], S_inverse
    )


def _keep_all(size: int) -> tuple[Index, StaticBlock]:
    everything, nothing, no_rows = slice(size), slice(0), np.zeros((0, size))
    return everything, StaticBlock(nothing, everything, nothing, no_rows, no_rows, np.zeros((0, 0)))


def _partition(chosen: Array, size: int) -> tuple[Index, Index]:
    """Sorted indices and the rest; as slices where possible, since those do not copy."""
    if chosen[-1] == len(chosen) - 1:
        return slice(0, len(chosen)), slice(len(chosen), size)
    return chosen, np.setdiff1d(np.arange(size), chosen)
