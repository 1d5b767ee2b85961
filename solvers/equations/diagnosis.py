"""Checks that a model's equations have the right shapes, and can be differentiated."""

import warnings

import numpy as np

from solvers.equations.complex_step import jvp
from solvers.equations.system import System, stack_rows
from solvers.interface.arrays import Array
from solvers.interface.errors import InputError

_DIRECTIONS = 4
_WIDTH = 1e-6
_TOLERANCE = 1e-4


def check_shapes(system: System) -> None:
    """Refuse equations that are too many or too few, or that lose their leading axis."""
    point = np.tile(system.guess, (_DIRECTIONS, 1))
    system.around(system.guess).residuals(point, point, point, {}, {})
    stack_rows(system.observe(point, point, {}), _DIRECTIONS)


@np.errstate(all="ignore")
def check_derivatives(system: System, point: Array, scale: Array, *, at_steady_state: bool) -> None:
    """Refuse kinks, and code that breaks the complex step, by comparing with finite differences.

    The differences are one-sided and of second order, along random directions from both sides. They
    are taken at the steady state `point` or, if that is only a guess, near it.
    """
    random = np.random.default_rng(0)
    size = np.where(
        system.in_logs, 1.0, np.where(np.abs(point) > 1e-3 * scale, np.abs(point), scale)
    )
    system = system.around(point)
    if not at_steady_state:
        point = point + 1e-4 * size * random.uniform(size=system.size)
    directions = size * random.uniform(-1, 1, (3, _DIRECTIONS, system.size))
    innovations = {
        name: random.uniform(-1, 1, (_DIRECTIONS, *system.shapes[name]))
        * shock.deviations(system.shapes[name]).reshape(system.shapes[name])
        for name, shock in system.random_shocks.items()
    }

    def evaluate(width: complex) -> Array:
        """The equations, then the observables [row, direction], at a distance `width`."""
        last, now, ahead = point + width * directions
        shocks = {name: width * innovation for name, innovation in innovations.items()}
        observed = stack_rows(system.observe(last, now, shocks), _DIRECTIONS)
        return np.vstack([system.residuals(last, now, ahead, shocks, shocks).T, observed])

    def one_sided(width: float) -> Array:
        return (4 * evaluate(width) - 3 * middle - evaluate(2 * width)) / (2 * width)

    middle = evaluate(0.0)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", np.exceptions.ComplexWarning)
        complex_step = jvp(evaluate)
    left, right = ([one_sided(sign * k * _WIDTH) for k in (1, 1.7, 2.9)] for sign in (-1, 1))
    allowed = _TOLERANCE * (np.abs(right[0]) + np.abs(middle)).max(axis=1, keepdims=True)

    def differ(gaps: Array) -> Array:
        """Which rows have a true gap: unlike rounding error, it does not vary with the width."""
        stable = np.ptp(gaps, axis=0) < 0.01 * np.abs(gaps[0])
        return (stable & (np.abs(gaps[0]) > allowed) & (allowed > 0)).any(axis=1)

    kinked = differ(np.subtract(left, right))
    if at_steady_state and kinked.any():
        raise InputError(
            f"the {_row_name(system, int(kinked.argmax()))} has a kink at the steady state, from "
            "abs, max or the like, so it has no derivative there"
        )
    if (wrong := differ(complex_step - np.array(right)) & ~kinked).any():
        raise InputError(
            f"the {_row_name(system, int(wrong.argmax()))} uses an operation that breaks "
            "automatic derivatives, such as abs, float or .real; write abs(x) as "
            "np.where(x.real < 0, -x, x)"
        )


def _row_name(system: System, row: int) -> str:
    if row < system.size:
        return f"equation {system.equation_name(row)!r}"
    names = (k for k in system.observable_dims if row - system.size in system.observable_rows([k]))
    return f"observable {next(names)!r}"
