"""Piecewise-linear paths after surprises, for many draws or many samples at once.

In each regime, A x(-1) + c + D e + B x + C x(+1) = 0. Given a guess of the regimes to come, each
period's rule x = P x(-1) + q + Q e follows from the next one's, back from the first-order rule that
holds once no constraint binds. The path that these rules give leads to the next guess.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from solvers.equations.constraints import Constraints, constraints_of
from solvers.equations.derivatives import JacobianBlocks
from solvers.equations.system import System
from solvers.first_order.solution import FirstOrderSolution
from solvers.interface.arrays import Array
from solvers.numerics.batch import ActiveDraws, finite, pick
from solvers.numerics.linear_algebra import solve

_BOLD_GUESSES = 30  # after which constraints are relaxed one period at a time
_MAX_GUESSES = 130
FAILURES = (
    "",
    f"the guesses of when the constraints bind do not settle in {_MAX_GUESSES} rounds; if they "
    "alternate over one period, the option simul_periodic_solution accepts that",
    "a constraint binds to the end of the periods that are checked; if it should stop later, raise "
    "simul_check_ahead_periods",
    "the equations of a regime that is reached are not independent",
)
_UNSETTLED, _ENDLESS, _SINGULAR = 1, 2, 3


def _constraint_inputs(system: System) -> Array:
    model: Any = system.model
    return model.constraint_inputs()


@dataclass(frozen=True)
class Regimes:
    """The linearised regimes of a batch, in natural units.

    Attributes
    ----------
    equations
        As `Constraints.linearised` gives them.
    rule
        [P, q, Q] of regime 0, as [draw, unknown, term].
    outlook
        [draw, state, watched * period]: the watched unknowns under that rule, from the states.
    coefficients
        Those of the constraints' conditions.
    """

    constraints: Constraints
    steady: Array
    scale: Array
    equations: Array
    rule: Array
    outlook: Array
    coefficients: Array

    @classmethod
    def of(cls, solved: FirstOrderSolution) -> "Regimes":
        """Linearise each regime around the steady states."""
        models, scale = solved.models, solved.scale
        constraints = constraints_of(solved.system.model)
        assert constraints
        own = models.traced_arrays(_constraint_inputs)
        if own is None:
            own = np.array([_constraint_inputs(models.system_of(k)) for k in range(len(models))])
        inputs = np.hstack([own, solved.steady]).T
        states, count = constraints.states, len(scale)
        ones = np.ones((count, 1 + len(constraints.shocks)))
        equations = constraints.linearised(inputs)
        equations *= np.hstack([scale.take(states, 1), ones, scale, scale])[:, None, None]
        size = np.abs(equations[..., -2 * scale.shape[1] :]).max(axis=-1, keepdims=True)
        equations /= np.where(size > 0, size, 1.0)

        following = np.zeros((*scale.shape, len(states) + ones.shape[1]))
        following[..., np.searchsorted(states, solved.derivatives.states)] = _first_order(solved)
        rule = _rule_before(following, equations[:, 0], states)
        P = np.ascontiguousarray(rule[..., : len(states)])
        outlook = [P.take(constraints.watched, 1)]
        transition = P.take(states, 1)
        for _ in range(constraints.check_ahead - 1):
            outlook.append(outlook[-1] @ transition)
        by_state = np.stack(outlook, axis=-1).swapaxes(1, 2)
        by_state = by_state.reshape(count, len(states), len(outlook) * len(constraints.watched))
        coefficients = constraints.conditions.coefficients(inputs)
        return cls(constraints, solved.steady, scale, equations, rule, by_state, coefficients)


def _first_order(solved: FirstOrderSolution) -> Array:
    """The first-order rule [draw, unknown, state] of every unknown."""
    count, n = solved.steady.shape
    blank = np.zeros((count, n, len(solved.derivatives.states)))
    unknowns = JacobianBlocks(blank, np.broadcast_to(np.eye(n), (count, n, n)), blank)
    on_last, on_now, _ = solved.rule.observed(unknowns)
    return pick(on_last + on_now @ solved.rule.quadratic.X, solved.rule.static.lagged)


def _rule_before(following: Array, equations: Array, states: Array) -> Array:
    """The rule of a period with these `equations`, given that of the period after it."""
    _, n, width = following.shape
    expected = equations[..., -n:] @ following[..., : len(states) + 1]
    M, forcing = equations[..., width:-n].copy(), -equations[..., :width]
    M[..., states] += expected[..., :-1]
    forcing[..., len(states)] -= expected[..., -1]
    return solve(M, forcing)


class Economies:
    """Economies that start at rest and meet surprises. Each has the regimes of one of the `draws`.

    Attributes
    ----------
    failures
        For each economy, a position in `FAILURES`. Once that is not zero, its path is NaN.
    """

    def __init__(self, regimes: Regimes, draws: Array) -> None:
        self._regimes = regimes
        self._constraints = constraints = regimes.constraints
        self._draws = draws
        count, horizon = len(draws), constraints.check_ahead
        self.failures = np.zeros(count, dtype=int)
        self._state = np.zeros((count, len(constraints.states)))
        self._expected = np.zeros((count, horizon), dtype=np.int8)  # the regimes from now on
        # The rules, by the number of periods to go until no constraint binds again. The guesses
        # mostly end alike, so a rule is kept for as long as the regimes after it stay the same.
        self._rules = regimes.rule[None, draws]
        self._regimes_of_rules = np.full((count, horizon), -1, dtype=np.int8)

    def advance(self, shocks: Array, periods: int) -> tuple[Array, Array]:
        """Meet the `shocks` [economy, shock] now, and none in the next `periods` - 1.

        Returns the unknowns' deviations [economy, unknown, period], and the regimes.
        """
        self._settle(shocks)
        everyone = np.arange(len(shocks))
        x = self._forward(everyone, shocks, _length(self._expected), periods)
        x[self.failures > 0] = np.nan
        self._state = x[:, self._constraints.states, -1]
        regimes = np.pad(self._expected, ((0, 0), (0, periods)))
        self._expected = regimes[:, periods:]
        return x * self._regimes.scale[self._draws, :, None], regimes[:, :periods]

    def _settle(self, shocks: Array) -> None:
        active = ActiveDraws(len(shocks), _MAX_GUESSES)
        active.keep(self.failures == 0)
        earlier = np.full_like(self._expected, -1)
        for guesses, k in enumerate(active):
            guess = self._expected[k]
            length = _length(guess)
            self._update_rules(k, guess, length)
            levels = self._watched_levels(k, shocks[k], length)
            slowly = self._constraints.relaxes_slowly or guesses >= _BOLD_GUESSES
            revised = self._revised(k, guess, levels, slowly=slowly)
            if self._constraints.accepts_cycles:
                cycles = (revised == earlier[k]).all(axis=1) & ((revised != guess).sum(axis=1) == 1)
                revised[cycles] |= guess[cycles]
            self._expected[k], earlier[k] = revised, guess
            is_settled = (revised == guess).all(axis=1)
            self.failures[k[is_settled & (guess[:, -1] > 0)]] = _ENDLESS
            self.failures[k[~finite(levels)]] = _SINGULAR
            active.keep(~is_settled & (self.failures[k] == 0))
        self.failures[active.draws] = _UNSETTLED
        self._expected[self.failures > 0] = 0

    def _update_rules(self, k: Array, guess: Array, length: Array) -> None:
        """Compute the rules that these economies' guesses need and that are not at hand."""
        if not (longest := length.max()):
            return
        if longest >= len(self._rules):
            more = np.empty((longest + 8 - len(self._rules), *self._rules.shape[1:]))
            self._rules = np.concatenate([self._rules, more])
        periods = length[:, None] - 1 - np.arange(longest)
        backwards = np.take_along_axis(guess, np.maximum(periods, 0), axis=1)
        differs = (backwards != self._regimes_of_rules[k, :longest]) & (periods >= 0)
        is_stale = np.logical_or.accumulate(differs, axis=1) & (periods >= 0)
        self._regimes_of_rules[k[is_stale.any(axis=1)], longest:] = -1
        kept = np.where(differs.any(axis=1)[:, None], -1, self._regimes_of_rules[k, :longest])
        self._regimes_of_rules[k, :longest] = np.where(periods >= 0, backwards, kept)
        for step in np.flatnonzero(is_stale.any(axis=0)):
            j = k[is_stale[:, step]]
            equations = self._regimes.equations[self._draws[j], backwards[is_stale[:, step], step]]
            following = self._rules[step, j]
            self._rules[step + 1, j] = _rule_before(following, equations, self._constraints.states)

    def _forward(self, k: Array, shocks: Array, length: Array, periods: int) -> Array:
        """The unknowns [economy, unknown, period] under the rules, in natural units."""
        states = self._constraints.states
        terms = np.hstack([self._state[k], np.ones((len(k), 1)), shocks])[..., None]
        x = np.empty((periods, len(k), self._rules.shape[2], 1))
        to_go = np.maximum(length - np.arange(periods)[:, None], 0)
        for t in range(periods):
            np.matmul(self._rules[to_go[t], k], terms, out=x[t])
            terms[:, : len(states)] = x[t].take(states, 1)
            terms[:, len(states) + 1 :] = 0
        return x[..., 0].transpose(1, 2, 0)

    def _watched_levels(self, k: Array, shocks: Array, length: Array) -> Array:
        """The levels [economy, watched, period] that the conditions read, under the guess."""
        regimes, draws = self._regimes, self._draws[k]
        states, watched = self._constraints.states, self._constraints.watched
        horizon = self._constraints.check_ahead
        first = np.maximum(length, 1)  # the period from which the first-order rule holds
        x = self._forward(k, shocks, length, first.max())
        state = x[np.arange(len(k)), :, first - 1].take(states, 1)
        outlook = regimes.outlook if len(regimes.outlook) == 1 else regimes.outlook[draws]
        later = (state[:, None] @ outlook).reshape(len(k), len(watched), horizon)
        levels = np.empty(later.shape)
        for start in np.unique(first):
            j = np.flatnonzero(first == start)
            levels[j, :, :start] = x[j[:, None], watched, :start]
            levels[j, :, start:] = later[j, :, : horizon - start]
        levels *= regimes.scale[draws[:, None], watched, None]
        levels += regimes.steady[draws[:, None], watched, None]
        return levels

    def _revised(self, k: Array, guess: Array, levels: Array, *, slowly: bool) -> Array:
        """The next guess: each constraint starts or stops binding where its conditions say so."""
        count = len(self._constraints.names)
        holds = np.empty((len(k), 2 * count, guess.shape[1]))
        self._constraints.conditions([levels], self._regimes.coefficients[self._draws[k]], holds)
        revised = guess.copy()
        for c in range(count):
            binds = (guess >> c) & 1 > 0
            stops = binds & (holds[:, count + c] > 0)
            if slowly:
                stops &= np.arange(guess.shape[1]) == _length(stops)[:, None] - 1
            revised ^= (stops | (~binds & (holds[:, c] > 0))).astype(np.int8) << c
        return revised


def _length(regimes: Array) -> Array:
    """How many periods pass, in each row, until all the rest are zero."""
    from_the_end = (regimes[:, ::-1] != 0).argmax(axis=1)
    return (regimes.shape[1] - from_the_end) * regimes.any(axis=1)
