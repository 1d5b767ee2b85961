"""The decision rule of a linearised model.

Equations without leads are used to eliminate the unknowns without lags, the static block u. What
is left is A x(-1) + B x + C E x(+1) + f = 0 in the states x alone, solved by x = X x(-1) + ...
If the static block cannot be eliminated, it is empty and every unknown counts as a state.
"""

from functools import cached_property

import numpy as np

from solvers.arrays import Array
from solvers.derivatives import Derivatives, Linear
from solvers.errors import SolveFailure
from solvers.first_order.quadratic import solve_quadratic
from solvers.linear_algebra import Transition, inverse, norm

_WORST_CONDITION = 1e8

Index = Array | slice


class Rule:
    """Solves the linearised model; raises `SolveFailure` unless one stable solution exists."""

    def __init__(self, derivatives: Derivatives) -> None:
        d = derivatives
        self.derivatives = d
        self.size = len(d.equations.now)
        self._forward = d.forward
        self._lagged = d.states
        last, now, ahead = d.equations.last, d.equations.now, d.ahead
        if not self._split(now, d.states, d.forward):
            everything = np.arange(self.size)
            self._split(now, everything, everything)
            last, ahead = self._all_states(last), self._all_rows(ahead)

        x, u = self.states, self._static
        self._static_last, self._static_now = last[self._static_rows], now[self._static_rows][:, x]
        self._via_now = now[self._rows][:, u] @ self._static_inverse
        self._via_ahead = ahead[:, u] @ self._static_inverse
        A = last[self._rows] - self._via_now @ self._static_last
        B = now[self._rows][:, x] - self._via_now @ self._static_now
        B -= self._via_ahead @ self._static_last
        self._C = ahead[:, x] - self._via_ahead @ self._static_now
        self.transition, self._M, self.residual = solve_quadratic(A, B, self._C)

    def _split(self, now: Array, states: Array, forward: Array) -> bool:
        """Set the static block apart, if it can be solved on its own."""
        if len(states) != len(forward) or not len(states):
            return False
        self.states, self._static = _partition(states, self.size)
        self._rows, self._static_rows = _partition(forward, self.size)
        block = now[self._static_rows][:, self._static]
        try:
            self._static_inverse = inverse(block)
        except np.linalg.LinAlgError:
            return False
        return norm(block) * norm(self._static_inverse) < _WORST_CONDITION

    def _all_states(self, last: Array) -> Array:
        """Columns for the lagged unknowns, widened to all that count as states."""
        if isinstance(self.states, slice) and self.states == slice(0, self.size):
            wide = np.zeros((len(last), self.size))
            wide[:, self._lagged] = last
            return wide
        return last

    def _all_rows(self, ahead: Array) -> Array:
        """Rows for the forward equations, widened to all that are not eliminated."""
        if isinstance(self._rows, slice) and self._rows == slice(0, self.size):
            tall = np.zeros((self.size, ahead.shape[1]))
            tall[self._forward] = ahead
            return tall
        return ahead

    def impact(self, persistence: float, now: Array, ahead: Array | None = None) -> Array:
        """Q in x = X x(-1) + Q z, for processes z that enter the equations by `now` and `ahead`."""
        f = (
            now[self._rows]
            - (self._via_now + persistence * self._via_ahead) @ now[self._static_rows]
        )
        if ahead is not None:
            f += persistence * self._all_rows(ahead)
        try:
            return inverse(-persistence * self._C - self._M) @ f
        except np.linalg.LinAlgError:
            raise SolveFailure("singular", "a shock's persistence is a root of the model") from None

    def unknowns(self, last: Array, states: Array, forcing: Array) -> Array:
        """All unknowns [unknown, ...], given the states and the equations' exogenous terms."""
        static = self._static_last @ last + self._static_now @ states
        static += forcing[self._static_rows]
        y = np.empty((self.size, *states.shape[1:]), dtype=static.dtype)
        y[self.states], y[self._static] = states, -(self._static_inverse @ static)
        return y

    def advance(self, y: Array) -> Array:
        """Next period's unknowns, without shocks, after a period with deviations `y`."""
        x = y[self.states]
        return self.unknowns(x, self.transition.X @ x, np.zeros_like(y))

    def observed(self, rows: Linear) -> tuple[Array, Array, Array]:
        """Write `rows` in the states: coefficients on x(-1), on x, and on the exogenous terms."""
        via = rows.now[:, self._static] @ self._static_inverse
        on_forcing = np.zeros_like(rows.now)
        on_forcing[:, self._static_rows] = -via
        on_last = self._all_states(rows.last) - via @ self._static_last
        return on_last, rows.now[:, self.states] - via @ self._static_now, on_forcing

    @cached_property
    def _backward(self) -> tuple[Array, Transition]:
        minus_inverse = -inverse(self._M)
        return minus_inverse, Transition(minus_inverse @ self._C)

    def sweep(self, forcing: Array) -> Array:
        """The path [unknown, period] that offsets known exogenous terms [equation, period].

        It starts from the steady state and follows the rule after the last period. One backward
        pass gathers the future's effect on each period, and one forward pass carries the states.
        """
        static = forcing[self._static_rows]
        f = forcing[self._rows] - self._via_now @ static
        f[:, :-1] -= self._via_ahead @ static[:, 1:]
        minus_inverse, anticipation = self._backward
        v = anticipation.accumulate((f.T @ minus_inverse.T)[::-1].copy())
        x = np.zeros((len(v) + 1, v.shape[1]))
        x[1:] = v[::-1]
        self.transition.accumulate(x[1:])
        return self.unknowns(x[:-1].T, x[1:].T, forcing)

    def roots(self) -> Array:
        """The moduli of the stable roots, largest first."""
        return np.sort(np.abs(np.linalg.eigvals(self.transition.X)))[::-1]


def _partition(chosen: Array, size: int) -> tuple[Index, Index]:
    """Sorted indices and the rest; as slices where possible, since those do not copy."""
    if chosen[-1] == len(chosen) - 1:
        return slice(0, len(chosen)), slice(len(chosen), size)
    return chosen, np.setdiff1d(np.arange(size), chosen)
