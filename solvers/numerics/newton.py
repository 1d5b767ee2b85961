"""Newton's method, for batches of nonlinear systems and of bounded least-squares problems."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from solvers.interface.arrays import Array
from solvers.numerics.batch import ActiveDraws, finite
from solvers.numerics.linear_algebra import diagonal, plus_identity, solve

Residuals = Callable[[Array, Array], Array]  # f(x) [draw, equation], given the draws' indices and x
_RESIDUAL_TOLERANCE = 1e-5
_STEP_TOLERANCE = 1e-9
_DIFFERENCE = 1e-6
_MAX_ITERATIONS = 60


class NewtonStep(NamedTuple):
    """A step [draw, unknown], its `size` [draw], and the equations' `weights` in line searches."""

    step: Array
    size: Array
    weights: Array


@dataclass(frozen=True)
class StoppingRule:
    """A draw converges when its step is below `tolerance`, or below `noise` and no longer helps.

    It fails after `max_equal_steps` in a row of the same size, the mark of running off to infinity.
    A step may multiply the sum of squared residuals by up to `max_growth`.
    """

    tolerance: float
    max_iterations: int
    min_damping: float = 1e-4
    noise: float = 0.0
    max_equal_steps: float = np.inf
    max_growth: float = 1.0


def newton(
    residuals: Residuals,
    direction: Callable[[Array, Array, Array], NewtonStep],
    start: Array,
    rule: StoppingRule,
) -> Array:
    """Solve f(x) = 0 from `start` [draw, unknown]; a draw that does not converge gets NaN.

    Each iteration moves x by a share of the step s that solves J(x) s = -f(x), which the caller
    computes in `direction(draws, x, f(x))`. The share is halved until the weighted sum of squared
    residuals falls, by Armijo's rule (Nocedal and Wright, 2006, chapter 11).
    """
    roots = np.full(start.shape, np.nan)
    active = ActiveDraws(len(start), rule.max_iterations)
    x, r = start, residuals(active.draws, start)
    last_size, equal_steps = np.zeros((2, len(start)))
    for draws in active:
        move = direction(draws, x, r)
        equal_steps = (equal_steps + 1) * (np.abs(move.size - last_size) < move.size / 100)
        unfinished = move.size >= rule.tolerance
        x, r, stalled = _line_search(residuals, draws, x, r, move, unfinished, rule)
        done = (move.size < rule.tolerance) | (stalled & (move.size < rule.noise))
        roots[draws[done]] = x[done] + move.step[done] * ~stalled[done, None]
        unfinished &= ~stalled & (equal_steps < rule.max_equal_steps)
        x, r, last_size, equal_steps = active.keep(unfinished, x, r, move.size, equal_steps)
    return roots


def _line_search(
    residuals: Residuals,
    draws: Array,
    x: Array,
    r: Array,
    move: NewtonStep,
    pending: Array,
    rule: StoppingRule,
) -> tuple[Array, Array, Array]:
    """The new points and their residuals, and which `pending` draws no share of the step helps."""
    x, r, pending = x.copy(), r.copy(), pending.copy()
    before = rule.max_growth * np.vecdot(r * move.weights, r * move.weights)
    damping = 1.0
    while damping >= rule.min_damping and pending.any():
        k = np.flatnonzero(pending)
        trial = x[k] + damping * move.step[k]
        trial_residuals = residuals(draws[k], trial)
        weighted = trial_residuals * move.weights[k]
        better = np.vecdot(weighted, weighted) < (1 - 1e-4 * damping) * before[k]
        x[k[better]], r[k[better]] = trial[better], trial_residuals[better]
        pending[k[better]] = False
        damping /= 2
    return x, r, pending


def newton_single(
    residuals: Callable[[Array], Array],
    direction: Callable[[Array, Array], Array],
    start: Array,
    rule: StoppingRule,
) -> Array | None:
    """Run `newton` on one system, whose arrays may have any shape; None if it does not converge."""

    def flat_direction(_: Array, x: Array, r: Array) -> NewtonStep:
        step: Array = np.full(x.shape, np.nan)
        if finite(r)[0]:
            with suppress(np.linalg.LinAlgError):
                step = direction(x.reshape(start.shape), r.reshape(start.shape)).reshape(1, -1)
        return NewtonStep(step, np.abs(step).max(axis=1), np.ones((1, 1)))

    def flat_residuals(_: Array, x: Array) -> Array:
        return residuals(x.reshape(start.shape)).reshape(1, -1)

    root = newton(flat_residuals, flat_direction, start.reshape(1, -1), rule)
    return root.reshape(start.shape) if finite(root)[0] else None


def least_squares(residuals: Residuals, start: Array) -> tuple[Array, Array]:
    """Minimise |r(x)|**2 over 0 <= x <= 1. Returns x [draw, unknown] and r(x), which may be NaN.

    The method is that of Levenberg (1944) and Marquardt (1963). Broyden's (1965) update stands in
    for a new Jacobian as long as each step halves the residuals.
    """
    count, size = start.shape
    active = ActiveDraws(count, _MAX_ITERATIONS)
    x = start.copy()
    r = residuals(active.draws, x)
    J = np.zeros((*r.shape, size))
    damping = np.full(count, 1e-9)
    stale = np.ones(count, dtype=bool)  # J must be computed again
    exact = np.zeros(count, dtype=bool)  # J was computed at this x, not updated
    active.keep(finite(r) & (np.abs(r).max(axis=1) > _RESIDUAL_TOLERANCE))
    for k in active:
        if stale[k].any():
            j = k[stale[k]]
            inwards = np.where(x[j] < 0.5, _DIFFERENCE, -_DIFFERENCE)
            J[j] = np.nan_to_num(forward_differences(residuals, j, x[j], r[j], inwards))
            exact[j] = True
        step = _damped_step(J[k], r[k], x[k], damping[k])
        trial = residuals(k, x[k] + step)
        before, after = np.vecdot(r[k], r[k]), np.vecdot(trial, trial)
        better = after < before
        tiny = np.abs(step).max(axis=1) < _STEP_TOLERANCE
        stalled = exact[k] & (tiny | (better & (after > (1 - 1e-9) * before)))
        damping[k] = np.where(exact[k] & ~better, np.maximum(10 * damping[k], 0.1), damping[k] / 5)
        stale[k] = np.where(better, after > before / 4, ~exact[k])

        j, step, trial = k[better], step[better], trial[better]
        error = trial - r[j] - np.vecdot(J[j], step[:, None])
        J[j] += error[..., None] * (step / np.vecdot(step, step)[:, None])[:, None]
        x[j] += step
        r[j] = trial
        exact[j] = False
        active.keep(~stalled & (np.abs(r[k]).max(axis=1) > _RESIDUAL_TOLERANCE))
    return x, r


def forward_differences(residuals: Residuals, draws: Array, x: Array, r: Array, h: Array) -> Array:
    """The Jacobian [draw, residual, unknown] at x, where the residuals are r, by steps h."""
    count, size = x.shape
    points = x[:, None] + h[:, None] * np.eye(size)
    moved = residuals(np.repeat(draws, size), points.reshape(-1, size)).reshape(count, size, -1)
    return ((moved - r[:, None]) / h[..., None]).mT


def _damped_step(J: Array, r: Array, x: Array, damping: Array) -> Array:
    """Solve (J'J + damping diag(J'J)) s = -J'r in the unknowns that no bound holds back."""
    downhill = -(J.mT @ r[..., None])[..., 0]
    free = ~((x <= 0) & (downhill < 0)) & ~((x >= 1) & (downhill > 0))
    gram = (J.mT @ J) * free[:, None] * free[..., None]
    ridge = (damping[:, None] + 1e-12) * diagonal(gram) + 1e-12
    step = solve(plus_identity(gram, ridge), (downhill * free)[..., None])[..., 0]
    return np.clip(x + np.nan_to_num(step), 0, 1) - x
