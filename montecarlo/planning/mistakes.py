"""Explaining mistakes in a user's model before the sweep starts."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np

from solvers.equations.complex_step import jvp
from solvers.equations.derivatives import OwnDerivatives
from solvers.equations.model_batch import LoopedBatch
from solvers.equations.system import System, stack_rows
from solvers.interface.arrays import Array
from solvers.interface.errors import InputError, SolveFailure
from solvers.interface.model import Model
from solvers.interface.parameters import Parametrised
from solvers.numerics.batch import DrawStatus
from solvers.steady_state import Candidate, steady_states
from sweeps.catalogue import describe_exception

_HINTS = {
    "truth value of an array": "use np.maximum, np.minimum or np.where in place of max, min or if",
    "converted to Python scalars": "use NumPy's functions, such as np.exp, in place of math's",
    "not supported for the input types": "this function cannot be differentiated automatically",
    "must be real number": "use NumPy's functions, such as np.exp, in place of math's",
}
_DIRECTIONS = 4
_WIDTH = 1e-6
_TOLERANCE = 1e-4


@contextmanager
def explained(model: type[Parametrised]) -> Iterator[None]:
    """Turn an exception from the user's own code into a message with its line."""
    try:
        yield
    except (InputError, SolveFailure):
        raise
    except Exception as error:
        place = describe_exception(error, *_sources(model))
        if place is None:
            raise
        hints = [f"\n{hint}" for sign, hint in _HINTS.items() if sign in str(error)]
        raise InputError(f"the model fails at {place}{''.join(hints)}") from None


def _sources(model: type[Parametrised]) -> set[str]:
    """The files that hold the model's code; none for a built-in model, whose errors are ours."""
    own = [base for base in model.__mro__ if not base.__module__.startswith("solvers.")]
    members: list[Any] = [getattr(model, name, None) for base in own for name in vars(base)]
    return {member.__code__.co_filename for member in members if hasattr(member, "__code__")}


@np.errstate(all="ignore")
def check_model(model: Parametrised) -> None:
    """Check the count of equations, the derivatives, and that logs can be taken."""
    if not isinstance(model, Model):
        return
    # Solving the baseline reports a failure, and the check below what loses an imaginary part.
    with suppress(SolveFailure), warnings.catch_warnings():
        warnings.simplefilter("ignore", np.exceptions.ComplexWarning)
        system = System(model)
        for name, variable in system.variables.items():
            if not np.isfinite(system.guess[system.places[name]]).all():
                fix = "; give it a positive guess, or log=False" if variable.log else ""
                raise InputError(f"the guess for {name} cannot be used{fix}")
        check_shapes(system)
        if not system.random_shocks and any(s.ends for s in model.scenarios().values()):
            return
        one = LoopedBatch.one(system)
        if isinstance(model, OwnDerivatives):
            return
        guess = Candidate.at(one, system.guess[None])
        check_derivatives(system, system.guess, guess.units.unknowns[0], at_steady_state=False)
        point = steady_states(one, DrawStatus(1))
        steady = point.y[0]
        check_derivatives(system, steady, point.units.unknowns[0], at_steady_state=True)
        for name, level in system.observe(steady[None], steady[None], {}).items():
            terms = np.abs(point.derivatives.observables([name]).now[0]) @ point.units.unknowns[0]
            legend = system.legend(name)
            if legend.log and not legend.levels and not ((level > 0) & (terms < 1e13)).all():
                raise InputError(
                    f"the observable {name} is not positive in the steady state, so it has no "
                    f"logarithm; set legend = {{{name!r}: Observable(..., log=False)}}"
                )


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
    size = np.where(np.abs(point) > 1e-3 * scale, np.abs(point), scale)
    size = np.where(system.in_logs, 1.0, size)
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
