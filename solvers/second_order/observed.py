"""The means, moments, responses and samples of some observables, in the pruned solution."""

from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np

from solvers.equations.system import System, stack_rows
from solvers.first_order.solution import FirstOrderSolution
from solvers.first_order.state_space import Process, StateSpace
from solvers.interface.arrays import Array
from solvers.interface.variables import Exogenous
from solvers.moments.exact import Covariances, IntegratedStateSpace, filtered_covariances
from solvers.moments.filters import Filter
from solvers.moments.observed import ObservedMoments
from solvers.moments.simulation import simulate
from solvers.numerics.linear_algebra import diagonal, plus_identity, solve
from solvers.numerics.transition import Transition
from solvers.second_order.autocovariances import Forcing, quadratic_autocovariances
from solvers.second_order.expansion import expand
from solvers.second_order.forms import substituted, values_at
from solvers.second_order.means import LongRun, block_diagonal
from solvers.second_order.solution import PrunedSeries, SecondOrderSolution

BURN_IN = 200  # periods, in which a sample's second-order terms spread out from their mean
_NO_LOADING = 1e-8  # of a series' scale
_ROUNDING = 1e-13
_MAX_CELLS = 2**21  # forms x arguments x periods, in a sample


def scaled_observables(
    system: System, last: Array, now: Array, _: Array, shocks: Exogenous, *__: Any
) -> Array:
    """The observables on the scale of their deviations, as a `PeriodFunction`."""
    return stack_rows(system.observe_scaled(last, now, shocks), len(now)).T


class PrunedMoments(ObservedMoments):
    """`ObservedMoments` with the second-order terms added. Variance shares stay at first order."""

    def __init__(
        self,
        solution: FirstOrderSolution,
        observables: Sequence[str] | None = None,
        countries: Sequence[str] | None = None,
    ) -> None:
        super().__init__(solution, observables, countries)
        self._expansion = expand(solution.models, scaled_observables, solution.steady)

    @cached_property
    def _rule(self) -> SecondOrderSolution:
        """The solution for all the unknowns."""
        return SecondOrderSolution.of(self._solution, self._expansion)

    @cached_property
    def _series(self) -> PrunedSeries:
        system = self._solution.system
        rows = [
            np.array(system.observable_rows([k]))[self.index if system.observable_dims[k] else [0]]
            for k in self.observables
        ]
        return self._rule.series(self._expansion.take(np.concatenate(rows)))

    def levels(self) -> tuple[dict[str, Array], dict[str, Array]]:
        """The observables' `conditional` and `expected` levels [draw, country]."""
        series, system = self._series, self._solution.system
        in_logs = np.repeat([system.legend(k).log for k in self.rows], [*self._sizes.values()])
        mean = LongRun(self._rule).mean(series, in_logs)
        conditional, expected = (
            np.where(in_logs, np.exp(series.level) * (1 + deviation), series.level + deviation)
            for deviation in (series.constant, mean)
        )
        return (
            {name: conditional[:, rows] for name, rows in self.rows.items()},
            {name: expected[:, rows] for name, rows in self.rows.items()},
        )

    @property
    def _has_unit_roots(self) -> bool:
        return self._rule.integrated.projector is not None

    def covariances(self, filter: Filter, lags: int = 1) -> Covariances:
        """The exact covariances; NaN also where a unit root enters the second-order terms."""
        linear = super().covariances(filter, lags)
        model, forcing = self._quadratic_part
        source = partial(quadratic_autocovariances, forcing)
        added, _ = filtered_covariances(model, filter, self._solution.status, lags, source)
        undefined = self._depends_on_unit_roots()
        undefined = undefined[:, :, None] | undefined[:, None]
        pairs = zip(linear.by_lag, added.by_lag, strict=True)
        by_lag = [np.where(undefined, np.nan, first + second) for first, second in pairs]
        return Covariances(by_lag, np.hypot(linear.gross_sd, added.gross_sd))

    @cached_property
    def _forms(self) -> Array:
        """The forms that drive x2, and then those of the observables."""
        return np.concatenate([self._rule.x2.forms, self._series.forms], axis=1)

    @cached_property
    def _quadratic_part(self) -> tuple[IntegratedStateSpace, Forcing]:
        states = self._rule.integrated.stationary_part
        (e,) = states.processes
        variance = Transition(states.X, states.centre).solve_lyapunov(e.Q @ e.S @ e.Q.mT)
        weighted = 2 * substituted(self._forms, block_diagonal(variance, e.S))
        forcing = Forcing(states.X, e.Q, self._forms, weighted)
        X, S = self._rule.x2.on_states, forcing.covariance
        n = X.shape[-1]
        if self._has_unit_roots:  # rounding error must not seem to drive one
            scale = np.concatenate([np.ones(X.shape[:2]), self.space.scale], axis=1)
            varies = diagonal(S) > (_ROUNDING * scale * self._rule.largest_impact**2) ** 2
            S = S * varies[:, None] * varies[..., None]
        identity = np.tile(np.eye(S.shape[-1]), (len(S), 1, 1))
        u = Process({}, None, S, identity[:, :n], identity[:, n:])
        space = StateSpace(X, self._series.on_states, [u], states.centre, self.space.scale)
        if not self._has_unit_roots:
            return IntegratedStateSpace(space, None), forcing
        return IntegratedStateSpace.of(space, self._solution.status), forcing

    def _depends_on_unit_roots(self) -> Array:
        """Which series' forms, or those of the states that they read, see a drifting state."""
        series, x2, space = self._series, self._rule.x2, self._rule.states
        if (projector := self._rule.integrated.projector) is None:
            return np.zeros(series.level.shape, dtype=bool)
        e, size = self._rule.innovations, space.X.shape[-1]
        random = np.random.default_rng(0)
        impulse = (e.S / np.where(e.sd > 0, e.sd, 1)) @ random.standard_normal((e.S.shape[-1], 1))
        impact = np.where(self._rule.largest_impact > 0, self._rule.largest_impact, 1)[..., None]
        drift = projector @ solve(plus_identity(-space.X / 2), e.Q @ impulse / impact)
        other = np.concatenate([np.ones((len(drift), size, 1)), e.sd.mT / impact], axis=1)
        other *= random.standard_normal(other.shape[1:])
        crossed = (self._forms[..., :size] @ drift[:, None])[..., 0] @ other
        n = x2.level.shape[1]
        felt = crossed[:, n:] + series.on_states @ solve(
            plus_identity(-x2.on_states / 2), crossed[:, :n]
        )
        return np.abs(felt[..., 0]) > _NO_LOADING * self.space.scale

    def response(self, impulses: Mapping[str, Array], periods: int) -> dict[str, Array]:
        """The mean effect of adding these innovations in period 0, over the ergodic distribution.

        In a pruned solution that is also their effect when there are no others.
        """
        linear = super().response(impulses, periods)
        space, e = self._rule.states, self._rule.innovations
        count = len(space.X)
        given = {name: impulses.get(name, np.zeros((count, k))) for name, k in e.shocks.items()}
        v = space.impulse_response(given, periods)
        added = self._second_order_terms(values_at(self._forms, v), 0.0)
        return {name: linear[name] + added[:, rows] for name, rows in self.rows.items()}

    def _second_order_terms(self, u: Array, start: Array | float) -> Array:
        """The observables' terms [path, row, period], given those of `_forms` and x2(-1)."""
        X = self._rule.x2.on_states
        n = X.shape[-1]
        x = np.empty((u.shape[-1], len(u), n, 1))
        x[0, ..., 0] = start
        for t in range(1, len(x)):
            x[t] = X @ x[t - 1] + u[:, :n, t - 1, None]
        return (
            self._series.on_states @ np.ascontiguousarray(x[..., 0].transpose(1, 2, 0)) + u[:, n:]
        )

    def samples(self, periods: int, replications: int, seed: int) -> Iterator[dict[str, Array]]:
        """Yield blocks of one draw's samples, as deviations from the deterministic steady state."""
        series, x2, length = self._series, self._rule.x2, BURN_IN + periods
        constant = np.concatenate([x2.constant, series.constant], axis=1)[..., None]
        start = LongRun(self._rule).x2 if not self._has_unit_roots else 0.0
        units = np.ones(self._rule.integrated.space.X.shape[-1])
        step = max(1, _MAX_CELLS // (length * self._forms.shape[1] * self._forms.shape[2]))
        for block in simulate(self._rule.integrated, units, length, replications, seed):
            v = np.ascontiguousarray(block.transpose(1, 2, 0))
            u = np.concatenate(
                [values_at(self._forms, v[k : k + step]) for k in range(0, len(v), step)]
            )
            sample = series.linear @ v + self._second_order_terms(u + constant, start)
            kept = sample[..., BURN_IN:].transpose(2, 0, 1)
            yield {name: kept[..., rows] for name, rows in self.rows.items()}
