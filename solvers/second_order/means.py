"""The means of a pruned solution: unconditional, and discounted from the steady state."""

from dataclasses import dataclass

import numpy as np

from solvers.interface.arrays import Array
from solvers.numerics.batch import ActiveDraws
from solvers.numerics.linear_algebra import norms, plus_identity, solve
from solvers.numerics.transition import Transition
from solvers.second_order.forms import combined, mean_of, substituted
from solvers.second_order.solution import PrunedSeries, SecondOrderSolution

_MAX_DOUBLINGS = 40
_FORGOTTEN = 1e-12  # what may be left of the start, along the stable roots
_SETTLED = 1e-6  # of a mean
_ROUNDING = 1e-8  # of the square of the innovations' impact


@dataclass(frozen=True)
class Averages:
    """The average of v v', and that of x2(-1). Any series' average follows from them."""

    moments: Array
    x2: Array

    def of(self, series: PrunedSeries) -> Array:
        """The series' average deviations [draw, row] from their steady state."""
        through_states = (series.on_states @ self.x2[..., None])[..., 0]
        return through_states + mean_of(series.forms, self.moments) + series.constant

    def of_square(self, series: PrunedSeries) -> Array:
        """The average square of their first-order terms."""
        return np.vecdot(series.linear @ self.moments, series.linear)


def block_diagonal(states: Array, innovations: Array) -> Array:
    """The second moments of v = (s(-1), e), given those of its parts."""
    size = states.shape[-1]
    moments = np.zeros((len(states), *2 * [size + innovations.shape[-1]]))
    moments[:, :size, :size], moments[:, size:, size:] = states, innovations
    return moments


def discounted(solution: SecondOrderSolution, beta: Array) -> Averages:
    """Average with the weights (1 - beta) beta**t, from the steady state without an innovation."""
    space, e, x2 = solution.states, solution.innovations, solution.x2
    b = beta[:, None, None]
    transition = Transition(np.sqrt(b) * space.X, space.centre)
    moments = block_diagonal(transition.solve_lyapunov(b * b * e.Q @ e.S @ e.Q.mT), b * e.S)
    forcing = mean_of(x2.forms, moments) + x2.constant
    return Averages(
        moments, solve(plus_identity(-b * x2.on_states), b * forcing[..., None])[..., 0]
    )


class LongRun:
    """The limits of the means, as ever more periods pass since the steady state.

    Without unit roots they follow from a Lyapunov equation. With them a series may have a mean
    although v v' has none, so the horizon is doubled until the stable roots have died out, and then
    once more to see which means still move.
    """

    def __init__(self, solution: SecondOrderSolution) -> None:
        self._solution, states = solution, solution.integrated
        space, e, x2 = solution.states, solution.innovations, solution.x2
        impact = e.Q @ e.S @ e.Q.mT
        if states.projector is None:
            variance = Transition(space.X, space.centre).solve_lyapunov(impact)
            moments = block_diagonal(variance, e.S)
            forcing = (mean_of(x2.forms, moments) + x2.constant)[..., None]
            mean = solve(plus_identity(-x2.on_states), forcing)[..., 0]
            self._earlier = self._later = Averages(moments, mean)
            return
        # After T periods, E s s' = Q and E x2 = mean; a start s s' = Z would add U Z to that.
        size = space.X.shape[-1]
        A, X, Q, stable = space.X, x2.on_states, impact, states.stationary_part.X
        U = np.ascontiguousarray(x2.forms[..., :size, :size])
        mean = mean_of(x2.forms[..., size:, size:], e.S) + x2.constant
        variances, means = np.full((2, *Q.shape), np.nan), np.full((2, *mean.shape), np.nan)
        active = ActiveDraws(len(A), _MAX_DOUBLINGS)
        for step, draws in enumerate(active):
            variances[0, draws], means[0, draws] = Q, mean
            mean = mean + (X @ mean[..., None])[..., 0] + mean_of(U, Q)
            U, Q = combined(X, U) + substituted(U, A), Q + A @ Q @ A.mT
            variances[1, draws], means[1, draws] = Q, mean
            going = (norms(stable) > _FORGOTTEN) | (2**step <= size)
            A, X, Q, U, mean, stable = active.keep(going, A @ A, X @ X, Q, U, mean, stable @ stable)
        self._earlier, self._later = (
            Averages(block_diagonal(variance, e.S), mean)
            for variance, mean in zip(variances, means, strict=True)
        )

    @property
    def x2(self) -> Array:
        """The mean of x2, if there are no unit roots."""
        return self._earlier.x2

    def mean(self, series: PrunedSeries, in_logs: Array | bool = False) -> Array:
        """The mean deviations, or NaN for a series that drifts.

        For a series `in_logs` it is the mean of its level's relative deviation.
        """
        earlier, later = self._earlier, self._later
        mean, variance = earlier.of(series), earlier.of_square(series)
        if later is not earlier:
            noise = _ROUNDING * series.scale * self._solution.largest_impact**2
            moves = np.abs(later.of(series) - mean) > _SETTLED * np.abs(mean) + noise
            spreads = (
                later.of_square(series) - variance > _SETTLED * variance + noise * series.scale
            )
            mean = np.where(moves | spreads, np.nan, mean)
        return mean + in_logs * variance / 2
