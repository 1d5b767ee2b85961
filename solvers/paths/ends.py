"""Where paths start and end: steady states with their first-order rules, or given points."""

from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from solvers.equations.complex_step import jvp
from solvers.equations.dated import DatedFunction, Shocks
from solvers.equations.model_batch import ModelBatch
from solvers.first_order.path_rule import PathRule
from solvers.first_order.solution import FirstOrderSolution
from solvers.interface.arrays import Array
from solvers.interface.errors import InputError, SolveFailure
from solvers.numerics import roots
from solvers.numerics.batch import DrawStatus, finite, pick
from solvers.numerics.linear_algebra import inverse
from solvers.paths.scenarios import End, ScenarioArrays
from solvers.steady_state import (
    ROUNDS_TO_ZERO,
    TOLERANCE,
    Candidate,
    homotopy_step,
    refine,
    steady_states,
    undetermined,
)

_ROUGHLY_STEADY = 1e-3  # further off, as on a growth path, the end's rule is a poor guide
_NEARLY_STEADY = 1e-4  # of an equation's terms, since a file may give rounded values
_SETTLED = 1e-6  # of an unknown's unit


@dataclass(frozen=True)
class ExpansionPoint:
    """A batch's steady states and rules, with the `shocks` [draw, component] that hold there."""

    linearised: FirstOrderSolution
    shocks: Shocks = field(default_factory=dict)

    @property
    def steady(self) -> Array:
        """The steady states [draw, unknown]."""
        return self.linearised.steady

    @property
    def scale(self) -> Array:
        """The size [draw, unknown] against which each unknown's error counts."""
        return np.where(self.linearised.system.in_logs, 1.0, self.linearised.scale)

    @property
    def has_unit_root(self) -> Array:
        """Which draws' rules have a root on the unit circle."""
        return self.linearised.rule.quadratic.unit_roots > 0

    @cached_property
    def rule(self) -> PathRule:
        """The rules, ready for many periods."""
        return PathRule.of(self.linearised.rule, self.linearised.units)

    def response(
        self, equations: DatedFunction, name: str, values: Array, persistence: Array
    ) -> Array:
        """The first-order impact [draw, unknown, k] of a shock that is now `values`, and decays.

        `values` are [draw, component, k]. `persistence` is [draw], or the matrices of a VAR, whose
        `values` must be the identity.
        """
        # The shock moves in every other period, so the period before shows the effect of its lead.
        moves = np.zeros((*values.shape[:2], 2 * values.shape[2] + 1))
        moves[..., 1::2] = values
        levels = np.repeat(self.steady[..., None], moves.shape[-1] + 1, axis=-1)
        held = {k: z[..., None] for k, z in self.shocks.items()}
        terms = jvp(lambda t: equations(levels, held | {name: held.get(name, 0) + t * moves}))
        ahead, now = (self.rule.in_units(terms[..., k::2].copy()) for k in (0, 1))
        forward = self.linearised.derivatives.forward
        x = self.linearised.rule.impact(persistence, now, pick(ahead, forward, -2))
        return self.rule.complete(np.zeros_like(x), x, pick(now, self.rule.static.rows, -2))


def initial_deviations(origin: ExpansionPoint, scenario: ScenarioArrays) -> Array:
    """How far the period before the path lies from the steady state [draw, unknown]."""
    system = origin.linearised.system
    lagged = np.isin(np.arange(system.size), origin.linearised.derivatives.states)
    shift = np.zeros(origin.steady.shape)
    for (name, as_level), values in scenario.initial.items():
        place = system.places[name]
        steady = origin.steady[:, place]
        moved = ~np.isnan(values)
        if system.variables[name].log:
            change = np.log(values) - as_level * steady
        elif as_level:
            change = values - steady
        else:
            size = np.maximum(origin.scale[:, place], np.abs(system.guess[place]))
            is_zero = ((np.abs(steady) <= 10 * ROUNDS_TO_ZERO * size) | ~moved).all(axis=1)
            if (is_zero & origin.linearised.status.ok).any():
                raise InputError(
                    f"initial: {name} is zero in the steady state, so it has no multiples; "
                    f"give its level, as in {name} = {{ level = 0.1 }}"
                )
            change = (values - 1) * steady
        if not lagged[place].any():
            states = [state for state, part in system.places.items() if lagged[part].any()]
            raise InputError(f"initial: {name} is not a state; the states are {states}")
        shift[:, place] = np.where(moved, change, 0.0)
    return shift


def terminal_steady_state(origin: ExpansionPoint, shocks: Shocks) -> ExpansionPoint:
    """The steady state after permanent shocks. With a unit root there may be none to reach."""
    models, status = origin.linearised.models, origin.linearised.status
    if not (shocks and status.common_value(np.hstack([*shocks.values()]).any(axis=1))):
        return origin
    after = models.with_shocks(shocks)
    y = np.full(origin.steady.shape, np.nan)
    missing = status.ok.copy()
    for search in (_chord_method, _homotopy):
        if (draws := np.flatnonzero(missing)).size:
            y[draws] = search(origin, shocks, draws)
            candidate = refine(after, Candidate.at(after, y.copy()), missing)
            y, missing = candidate.y.copy(), candidate.not_converged & status.ok
    if status.common_value(missing & origin.has_unit_root):
        return origin
    status.fail(missing, "no_steady_state", "none found after the permanent shocks")
    return ExpansionPoint(FirstOrderSolution.at(after, status, candidate), shocks)


def _chord_method(origin: ExpansionPoint, shocks: Shocks, draws: Array) -> Array:
    """Newton's method with the initial steady state's Jacobian, and Anderson acceleration."""
    linearised = origin.linearised
    after = linearised.models.with_shocks(shocks).subset(draws)
    scale = origin.scale[draws]
    jacobian = linearised.derivatives.static_jacobian()[draws]
    if (units := linearised.units) is not None:
        jacobian *= units.equations[draws, :, None] * (scale / units.unknowns[draws])[:, None]
    size = np.abs(jacobian).max(axis=2)
    chord = -inverse(jacobian / size[..., None]) / size[:, None]

    def step(k: Array, x: Array) -> Array:
        return (chord[k] @ after.subset(k).residuals(x * scale[k])[..., None])[..., 0]

    return roots.anderson(step, origin.steady[draws] / scale, TOLERANCE / 100) * scale


def _homotopy(origin: ExpansionPoint, shocks: Shocks, draws: Array) -> Array:
    """Follow the steady state as the shocks grow from zero."""

    def part_way(k: Array, t: Array, guess: Array) -> Array:
        smaller = {name: t[:, None] * z[draws[k]] for name, z in shocks.items()}
        models = origin.linearised.models.subset(draws[k]).with_shocks(smaller)
        return homotopy_step(models, guess, origin.scale[draws[k]], t)

    return roots.continuation(part_way, origin.steady[draws])


def given_levels(models: ModelBatch, end: End, status: DrawStatus) -> Array:
    """The unknowns [draw, unknown] at a given end, with the steady state's where they are free."""
    if not any(end.free):
        return end.levels
    steady = steady_states(models.with_shocks(end.shocks), status, end.guess).y
    return np.where(end.free, steady, end.levels)


def is_steady(models: ModelBatch, y: Array) -> Array:
    """Which draws' given ends are steady states."""
    return Candidate.at(models, y).is_near(_NEARLY_STEADY)


def long_run_at_given_end(models: ModelBatch, end: Array, last: Array | None) -> Array:
    """The given `end` [draw, unknown] where it is a steady state, and NaN elsewhere.

    If there may be unit roots, `last` has the path's last two periods. An unknown that the static
    equations leave free, such as a price level, is then read there, if it has settled.
    """
    candidate = Candidate.at(models, end)
    if last is not None:
        settled = np.abs(last[..., -1] - last[..., 0]) < _SETTLED * candidate.units.unknowns
        free = undetermined(models, end, candidate.units)
        end = np.where(free, np.where(settled, last[..., -1], np.nan), end)
    return np.where(candidate.is_near(_NEARLY_STEADY)[:, None], end, np.nan)


def linearised_at(models: ModelBatch, y: Array, status: DrawStatus) -> ExpansionPoint | None:
    """The rules at a given end that is roughly a steady state; they only speed up the search.

    The result has a status of its own, since a draw that has no such rule may yet have a path.
    """
    has_rule = DrawStatus(len(y))
    for draw, failure in status.failures.items():
        has_rule.record(draw, failure)
    with suppress(SolveFailure):
        candidate = Candidate.at(models, y)
        has_rule.fail(~(candidate.smooth & finite(y)), "not_finite", "")
        has_rule.fail(~candidate.is_near(_ROUGHLY_STEADY), "no_steady_state", "")
        point = ExpansionPoint(FirstOrderSolution.at(models, has_rule, candidate))
        has_rule.fail(point.has_unit_root, "singular", "")
        return point
    return None
