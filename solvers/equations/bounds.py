"""Complementarity conditions: equations that give way to a bound on a variable along a path."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from solvers.equations.complex_step import AHEAD, LAST, NOW
from solvers.equations.dated import DatedFunction, Entry, Shocks, SparseJacobian
from solvers.equations.model_batch import ModelBatch
from solvers.equations.system import System
from solvers.interface.arrays import Array
from solvers.interface.variables import Exogenous
from solvers.numerics.batch import DrawStatus

_ROUNDING = 1e-9


class Bound(NamedTuple):
    """An unknown's limits. At `low` the residual may be positive; at `high`, negative."""

    equation: int
    unknown: int
    low: Any | None
    high: Any | None


class HasBounds:
    """A mixin for a model whose steady state and first order ignore bounds that its paths keep."""

    def bounds(self) -> Sequence[Bound]:
        """The bounds, on unknowns that are held in levels."""
        return ()


def bounded_residuals(
    system: System,
    last: Array,
    now: Array,
    ahead: Array,
    shocks: Exogenous,
    shocks_ahead: Exogenous,
) -> Array:
    """The residuals f, with max(min(f, x - low), x - high) in place of each that has a bound.

    That is zero just where the complementarity condition holds, and Newton's method on it is the
    semismooth method of Qi and Sun (1993).
    """
    residuals = system.residuals(last, now, ahead, shocks, shocks_ahead)
    for i, j, low, high in bounds_of(system):
        f = residuals[:, i]
        # At a tie the equation's own derivative is taken.
        f = f if low is None else np.where((now[:, j] - low).real < f.real, now[:, j] - low, f)
        f = f if high is None else np.where((now[:, j] - high).real > f.real, now[:, j] - high, f)
        residuals = residuals.astype(np.result_type(residuals, f), copy=False)
        residuals[:, i] = f
    return residuals


def check_bounds(
    system: System, equations: DatedFunction, steady: Array, shocks: Shocks, status: DrawStatus
) -> None:
    """Fail the draws whose steady state, which was found without the bounds, breaks one."""
    if not (bounds := bounds_of(system)):
        return
    held = {name: z[..., None] for name, z in shocks.items()}
    residuals = equations(np.repeat(steady[..., None], 3, axis=-1), held)[..., 0]
    names = [*system.variables]
    for i, j, _, _ in bounds:
        status.fail(
            np.abs(residuals[:, i]) > _ROUNDING * (1 + np.abs(steady[:, j])),
            "no_steady_state",
            f"the steady state breaks the bound on {names[j]}",
        )


def limits_of(models: ModelBatch, steady: Array) -> Array:
    """Each bound's lower limit, or else its upper one [draw, bound]."""
    if not bounds_of(models.system):
        return np.zeros((len(models), 0))
    return models.dated(_limits, {}, steady)(np.zeros((*steady.shape, 3)), {})[..., 0]


def _limits(system: System, last: Array, now: Array, *_: Any) -> Array:
    limits = [high if low is None else low for _, _, low, high in bounds_of(system)]
    return np.stack([0 * now[:, 0] + limit for limit in limits], axis=1)


def with_free_unknowns_on_bounds(
    bounds: Sequence[Bound], limits: Array, y: Array, jacobian: SparseJacobian, r: Array
) -> tuple[SparseJacobian, Array]:
    """Make a Newton step put a bounded unknown on its limit wherever no equation depends on it.

    Any value within the bounds would do there, so the Jacobian is singular. That happens if a
    model switches between two interest rates with an indicator.
    """
    entries, values, r = list(jacobian.entries), jacobian.values, r.copy()
    for (i, j, _, _), limit in zip(bounds, limits.T, strict=True):
        matters = np.zeros((len(y), y.shape[2] + 2), dtype=bool)
        for date in LAST, NOW, AHEAD:
            column = [k for k, entry in enumerate(entries) if entry[1:] == (date, j)]
            matters[:, date : date + y.shape[2]] |= values[column].any(axis=0)
        if (free := ~matters[:, 1:-1]).any():
            if (own := Entry(i, NOW, j)) not in entries:
                entries, values = (
                    [*entries, own],
                    np.concatenate([values, np.zeros_like(r[None, :, 0])]),
                )
            values[[k for k, entry in enumerate(entries) if entry.row == i]] *= ~free
            values[entries.index(own)] += free
            r[:, i] = np.where(free, y[:, j] - limit[:, None], r[:, i])
    return SparseJacobian(tuple(entries), values), r


def bounds_of(system: System) -> Sequence[Bound]:
    """The bounds that a model's paths keep."""
    return system.model.bounds() if isinstance(system.model, HasBounds) else ()
