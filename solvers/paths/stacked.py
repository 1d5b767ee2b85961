"""The equations of all periods, f(y[t-1], y[t], y[t+1], z[t], z[t+1]) = 0, as one system.

After the last period the economy either stands at a given point, or follows the first-order rule
of the final steady state. With the rule, the error of a finite horizon is of second order, and
`PathRule.solve_linearised` is the exact inverse of the stacked Jacobian at that steady state.
Arrays are [draw, unknown, period].
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache

import numpy as np

from solvers.equations.bounds import Bound
from solvers.equations.complex_step import jvp
from solvers.equations.dated import DatedFunction, Shocks
from solvers.first_order.path_rule import PathRule
from solvers.interface.arrays import Array
from solvers.numerics.batch import select_draws
from solvers.paths.shock_paths import ShockPaths

_BY_DRAW = ("end", "held", "before", "scale", "limits", "shock_paths", "impacts", "shocks", "tail")


@dataclass(frozen=True)
class StackedProblem:
    """One scenario on one horizon, for some `draws` of a batch. Unknowns are deviations from `end`.

    Attributes
    ----------
    end, held
        The final steady state or the given end point, and the shocks that hold there.
    rule
        The first-order rule at `end`. With a given end it only guides the search, and may be None.
    bounds, limits
        The complementarity conditions that `equations` has, and their `limits_of`.
    before
        The deviations in period -1.
    scale
        The size [draw, unknown] against which each unknown's error counts.
    impacts
        By shock, the impact [draw, unknown, k] of its `ShockPaths.decay` after the horizon. Under
        the name "" is that of the shocks that stay for ever without being `held`.
    shocks, tail
        The shocks from period 0 to the one after the horizon, and what they add to that period.
    """

    draws: Array
    equations: DatedFunction
    in_logs: Array
    end: Array
    held: Shocks
    rule: PathRule | None
    has_given_end: bool
    bounds: Sequence[Bound]
    limits: Array
    before: Array
    scale: Array
    shock_paths: ShockPaths
    impacts: dict[str, Array] = field(default_factory=dict)
    horizon: int = 0
    shocks: Shocks = field(default_factory=dict)
    tail: Array = field(default_factory=lambda: np.zeros((0, 0)))

    def __len__(self) -> int:
        return len(self.draws)

    def with_horizon(self, horizon: int) -> "StackedProblem":
        """The problem on a horizon within which the shocks have settled."""
        tail = self._impacts_in(horizon, horizon + 1)[..., 0]
        return replace(self, horizon=horizon, shocks=self.shock_paths.over(horizon + 1), tail=tail)

    def _impacts_in(self, first: int, stop: int) -> Array:
        """What the shocks add to the first-order rule, in periods after they have settled."""
        total = np.zeros((*self.before.shape, stop - first))
        settled = self.shock_paths.settled
        for name, impact in self.impacts.items():
            if name:
                left = self.shock_paths.decay(name, stop - settled)[..., first - settled :]
                total += impact @ left.copy()
            else:
                total += impact.sum(axis=-1, keepdims=True)
        return total

    def subset(self, k: Array) -> "StackedProblem":
        """The problem of the draws at these increasing positions."""
        if len(k) == len(self):
            return self
        names = _BY_DRAW if self.horizon else _BY_DRAW[:-1]
        arrays = select_draws({name: getattr(self, name) for name in names}, k)
        rule = self.rule and self.rule.subset(k)
        equations = self.equations.subset(k)
        return replace(self, draws=self.draws[k], equations=equations, rule=rule, **arrays)

    def subsets(self) -> Callable[[Array], "StackedProblem"]:
        """`subset` for an iteration, which asks for the same draws again and again."""
        cached = lru_cache(2)(lambda key: self.subset(np.frombuffer(key, dtype=int)))
        return lambda k: cached(k.tobytes())

    def parts(self, cells: int, horizon: int) -> list[Array]:
        """Split the draws' positions so that a part's paths on `horizon` have about `cells`."""
        size = max(1, cells // (self.end.shape[1] * horizon))
        return np.array_split(np.arange(len(self)), -(-len(self) // size)) if len(self) else []

    def scaled(self, t: Array) -> "StackedProblem":
        """The problem whose departures from `end` are `t` [draw] times this one's."""
        held = {name: z[..., None] for name, z in self.held.items()}
        shocks = {
            name: held.get(name, 0) + t[:, None, None] * (z - held.get(name, 0))
            for name, z in self.shocks.items()
        }
        before, tail = t[:, None] * self.before, t[:, None] * self.tail
        return replace(self, before=before, shocks=shocks, tail=tail)

    def levels(self, y: Array) -> Array:
        """The unknowns from period -1 to the one after the horizon."""
        full = np.empty((*y.shape[:2], self.horizon + 2), dtype=np.result_type(y, self.before))
        np.add(y, self.end[..., None], out=full[..., 1:-1])
        full[..., 0] = self.end + self.before
        full[..., -1] = self.end
        if self.rule and not self.has_given_end:
            full[..., -1] += self.rule.advance(y[..., -1:].copy())[..., 0] + self.tail
        return full

    def shocks_in(self, first: int, stop: int | None = None) -> dict[str, Array]:
        """The shocks of some periods."""
        return {k: z if z.shape[-1] == 1 else z[..., first:stop] for k, z in self.shocks.items()}

    def residuals(self, y: Array) -> Array:
        """The residuals [draw, equation, period]."""
        return self.equations(self.levels(y), self.shocks)

    def solve_linearised(self, forcing: Array, *, approximate: bool = False) -> Array:
        """Newton's step for the residuals `forcing`, with the Jacobian at `end` in every period."""
        assert self.rule
        return self.rule.solve_linearised(forcing, approximate=approximate)

    def first_order(self) -> Array:
        """The solution of the linearised problem."""
        zero = np.zeros((*self.end.shape, self.horizon))
        forcing = jvp(lambda t: self.scaled(np.full(len(self), t)).residuals(zero))
        return self.solve_linearised(forcing)

    def unforced_path(self) -> Array:
        """The first-order path without shocks; a jump to the steady state may not be feasible."""
        if self.rule is None or not self.before.any():
            return np.zeros((*self.end.shape, self.horizon))
        return self.rule.simulate(self.before, self.horizon)

    def terminal_jacobian(self) -> Array:
        """How the period after the horizon moves with the last one [draw, unknown, unknown]."""
        count, n = self.end.shape
        if self.rule is None or self.has_given_end:
            return np.zeros((count, n, n))
        return self.rule.advance(np.tile(np.eye(n), (count, 1, 1)))

    def continued(self, y: Array, horizon: int) -> tuple["StackedProblem", Array]:
        """The periods that a longer `horizon` adds to the path `y`, and their first-order path."""
        longer = self.with_horizon(horizon)
        shocks = longer.shocks_in(self.horizon)
        rest = replace(longer, before=y[..., -1], shocks=shocks, horizon=horizon - self.horizon)
        if not (self.rule and self.impacts):
            return rest, rest.unforced_path()
        impacts = self._impacts_in(self.horizon, horizon)
        return rest, self.rule.simulate(rest.before, rest.horizon, impacts)
