"""Newton's method on the static equations f(y, y, y) = 0, in units that suit any model."""

import numpy as np

from solvers.equations.model_batch import ModelBatch
from solvers.interface.arrays import Array
from solvers.numerics.batch import ActiveDraws, finite
from solvers.numerics.linear_algebra import solve
from solvers.numerics.newton import NewtonStep, StoppingRule, newton

_MAX_LOG_STEP = 2.0  # a rough guess must not leap out of range
_MAX_CONDITION = 1e11  # in natural units; a Jacobian beyond it is singular
_MAX_PROJECTIONS = 50


def solve_static(models: ModelBatch, start: Array, scale: Array, rule: StoppingRule) -> Array:
    """Find steady states [draw, unknown] from `start`; NaN where Newton's method fails.

    Where the steady states form a continuum, as with a unit root, the one nearest `start` is
    returned. `scale` is each unknown's unit.
    """
    y, singular = _newton(models, start, scale, rule)
    k = np.flatnonzero(singular & finite(y))
    if k.size:
        y[k] = _nearest(models.subset(k), y[k], start[k], scale[k], rule)
    return y


def _newton(
    models: ModelBatch, start: Array, scale: Array, rule: StoppingRule
) -> tuple[Array, Array]:
    """The roots, and which draws had a singular Jacobian in their last iteration."""
    singular = np.zeros(len(start), dtype=bool)
    in_logs = models.system.in_logs

    def subset(draws: Array) -> ModelBatch:
        return models if len(draws) == len(models) else models.subset(draws)

    def direction(draws: Array, y: Array, r: Array) -> NewtonStep:
        unit = np.where(in_logs, 1.0, np.maximum(scale[draws], np.abs(y)))
        J, weights = _equilibrated_jacobian(subset(draws), y, unit)
        step, singular[draws] = _solve_linear(J, -r * weights)
        shrink = np.maximum(1.0, np.abs(step * in_logs).max(axis=1) / _MAX_LOG_STEP)
        return NewtonStep(step * (unit / shrink[:, None]), np.abs(step).max(axis=1), weights)

    return newton(lambda draws, y: subset(draws).residuals(y), direction, start, rule), singular


def _equilibrated_jacobian(models: ModelBatch, y: Array, unit: Array) -> tuple[Array, Array]:
    """The Jacobian in these units, with rows scaled to length one, and the rows' weights."""
    J = models.jacobian(y) * unit[:, None]
    length = np.sqrt(np.vecdot(J, J))
    # A law such as p = p(-1) + x, or an Euler equation that holds at any level, gives a zero row.
    weights = np.divide(1, length, out=np.zeros(length.shape), where=length != 0)
    return J * weights[..., None], weights


def _solve_linear(J: Array, b: Array) -> tuple[Array, Array]:
    """Solve J s = b, by least squares where J is singular; also say which draws those are."""
    # Solving for a second, arbitrary vector estimates the condition number at little cost.
    probe = np.broadcast_to(np.cos(np.arange(b.shape[1])), b.shape)
    both = solve(J, np.stack([b, probe], axis=-1))
    step = both[..., 0].copy()
    singular = ~(np.abs(both[..., 1]).max(axis=1) < _MAX_CONDITION) & finite(J) & finite(b)
    if singular.any():
        step[singular] = _minimum_norm_solution(J[singular], b[singular])
    return step, singular


def _minimum_norm_solution(J: Array, b: Array) -> Array:
    return (np.linalg.pinv(J, 1 / _MAX_CONDITION) @ b[..., None])[..., 0]


def _nearest(models: ModelBatch, y: Array, start: Array, scale: Array, rule: StoppingRule) -> Array:
    """Minimise the distance to `start` along a continuum of steady states, by projected steps."""
    unit = np.where(models.system.in_logs, 1.0, scale)
    y = y.copy()
    active = ActiveDraws(len(y), _MAX_PROJECTIONS)
    for k in active:
        subset = models.subset(k)
        gap = (start[k] - y[k]) / unit[k]
        J = np.nan_to_num(_equilibrated_jacobian(subset, y[k], unit[k])[0], posinf=0, neginf=0)
        tangent = gap - _minimum_norm_solution(J, (J @ gap[..., None])[..., 0])
        moves = np.abs(tangent).max(axis=1) > 1e-9
        if not moves.any():
            break
        moved = _newton(subset, y[k] + tangent * unit[k], scale[k], rule)[0]
        new_gap = (start[k] - moved) / unit[k]
        nearer = moves & (np.vecdot(new_gap, new_gap) <= np.vecdot(gap, gap))
        y[k[nearer]] = moved[nearer]
        active.keep(nearer)
    return y
