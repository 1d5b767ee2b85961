"""Newton's method on the steady-state equations of many draws."""

from dataclasses import dataclass

import numpy as np

from solvers.equations.model_batch import ModelBatch
from solvers.interface.arrays import Array
from solvers.numerics.batch import finite
from solvers.numerics.linear_algebra import solve

_LONGEST_STEP = 2.0  # in logs: a rough guess must not leap out of range
_SINGULAR = 1e11  # a condition number, in natural units
_NOISE = 1e-6  # a step that is this small, and helps no more, is lost in rounding
_MAX_PROJECTIONS = 50


@dataclass(frozen=True)
class StoppingRule:
    """When to stop."""

    tolerance: float = 1e-10
    iterations: int = 100
    smallest_damping: float = 1e-4


def newton(models: ModelBatch, start: Array, scale: Array, limits: StoppingRule) -> Array:
    """The roots reached from `start`, or NaN. Where they form a line, the one nearest `start`."""
    y, singular = _descend(models, start, scale, limits)
    if (draws := np.flatnonzero(singular & finite(y))).size:
        y[draws] = _nearest(models.subset(draws), y[draws], start[draws], scale[draws], limits)
    return y


def _descend(
    models: ModelBatch, y: Array, scale: Array, limits: StoppingRule
) -> tuple[Array, Array]:
    found, was_singular = np.full(y.shape, np.nan), np.zeros(len(y), dtype=bool)
    draws, in_logs, r = np.arange(len(y)), models.system.in_logs, models.residuals(y)
    for _ in range(limits.iterations):
        unit = np.where(in_logs, 1.0, np.maximum(scale, np.abs(y)))
        jacobian, weight = _balanced(models, y, unit)
        step, was_singular[draws] = _step(jacobian, -r * weight)
        size = np.abs(step).max(axis=1)
        step *= unit / np.maximum(1.0, np.abs(step * in_logs).max(axis=1) / _LONGEST_STEP)[:, None]
        going = size >= limits.tolerance
        y, r, stalled = _backtrack(models, y, r, step, weight, going, limits)
        done = (size < limits.tolerance) | (stalled & (size < _NOISE))
        going &= ~stalled
        if not going.all():
            found[draws[done]] = y[done] + step[done] * ~stalled[done, None]
            if not going.any():
                break
            models = models.subset(np.flatnonzero(going))
            draws, y, r, scale = draws[going], y[going], r[going], scale[going]
    return found, was_singular


def _balanced(models: ModelBatch, y: Array, unit: Array) -> tuple[Array, Array]:
    """The Jacobian in these units, with rows of length one, and the rows' weights."""
    jacobian = models.jacobian(y) * unit[:, None]
    length = np.sqrt(np.vecdot(jacobian, jacobian))
    # A law such as p = p(-1) + x, or an Euler equation that holds for any level, has no slope.
    weight = np.divide(1, length, out=np.zeros(length.shape), where=length != 0)
    return jacobian * weight[..., None], weight


def _step(jacobian: Array, right: Array) -> tuple[Array, Array]:
    """The solution of the linear equations; the shortest best fit where they are singular."""
    probe = np.broadcast_to(np.cos(np.arange(right.shape[1])), right.shape)
    both = solve(jacobian, np.stack([right, probe], axis=-1))
    step = both[..., 0].copy()
    singular = ~(np.abs(both[..., 1]).max(axis=1) < _SINGULAR) & finite(jacobian) & finite(right)
    if singular.any():
        step[singular] = _shortest(jacobian[singular], right[singular])
    return step, singular


def _shortest(jacobian: Array, right: Array) -> Array:
    return (np.linalg.pinv(jacobian, 1 / _SINGULAR) @ right[..., None])[..., 0]


def _backtrack(
    models: ModelBatch,
    y: Array,
    r: Array,
    step: Array,
    weight: Array,
    going: Array,
    limits: StoppingRule,
) -> tuple[Array, Array, Array]:
    """Points and residuals after the longest part of each step that helps, and where none does."""
    y, r, waiting, damping = y.copy(), r.copy(), going.copy(), 1.0
    before = np.vecdot(r * weight, r * weight)
    while damping >= limits.smallest_damping and (draws := np.flatnonzero(waiting)).size:
        trial = y[draws] + damping * step[draws]
        left = (models if len(draws) == len(y) else models.subset(draws)).residuals(trial)
        weighted = left * weight[draws]
        better = np.vecdot(weighted, weighted) < (1 - 1e-4 * damping) * before[draws]
        y[draws[better]], r[draws[better]] = trial[better], left[better]
        waiting[draws[better]] = False
        damping /= 2
    return y, r, waiting


def _nearest(
    models: ModelBatch, y: Array, start: Array, scale: Array, limits: StoppingRule
) -> Array:
    """Slide along the steady states towards `start`, for as long as that brings them nearer."""
    unit = np.where(models.system.in_logs, 1.0, scale)
    draws, y = np.arange(len(y)), y.copy()
    for _ in range(_MAX_PROJECTIONS):
        part, gap = models.subset(draws), (start[draws] - y[draws]) / unit[draws]
        jacobian = np.nan_to_num(_balanced(part, y[draws], unit[draws])[0], posinf=0, neginf=0)
        along = gap - _shortest(jacobian, (jacobian @ gap[..., None])[..., 0])
        if not (np.abs(along) > 1e-9).any():
            break
        moved = _descend(part, y[draws] + along * unit[draws], scale[draws], limits)[0]
        left = (start[draws] - moved) / unit[draws]
        nearer = (np.vecdot(left, left) <= np.vecdot(gap, gap)) & (np.abs(along).max(axis=1) > 1e-9)
        y[draws[nearer]] = moved[nearer]
        if not (draws := draws[nearer]).size:
            break
    return y
