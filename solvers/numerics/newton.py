"""Newton's method with a line search, for a batch of nonlinear systems."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from solvers.interface.arrays import Array
from solvers.numerics.batch import ActiveDraws, finite

Residuals = Callable[[Array, Array], Array]  # f(x) [draw, equation], given the draws' indices and x


class NewtonStep(NamedTuple):
    """A step [draw, unknown], its `size` [draw], and the equations' `weights` in line searches."""

    step: Array
    size: Array
    weights: Array


@dataclass(frozen=True)
class StoppingRule:
    """A draw converges when its step is below `tolerance`, or below `noise` and no longer helps."""

    tolerance: float
    max_iterations: int
    min_damping: float = 1e-4
    noise: float = 0.0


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
    for draws in active:
        move = direction(draws, x, r)
        unfinished = move.size >= rule.tolerance
        x, r, stalled = _line_search(residuals, draws, x, r, move, unfinished, rule.min_damping)
        done = (move.size < rule.tolerance) | (stalled & (move.size < rule.noise))
        roots[draws[done]] = x[done] + move.step[done] * ~stalled[done, None]
        x, r = active.keep(unfinished & ~stalled, x, r)
    return roots


def _line_search(
    residuals: Residuals,
    draws: Array,
    x: Array,
    r: Array,
    move: NewtonStep,
    pending: Array,
    min_damping: float,
) -> tuple[Array, Array, Array]:
    """The new points and their residuals, and which `pending` draws no share of the step helps."""
    x, r, pending = x.copy(), r.copy(), pending.copy()
    before = np.vecdot(r * move.weights, r * move.weights)
    damping = 1.0
    while damping >= min_damping and pending.any():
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
