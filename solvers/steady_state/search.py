"""Finding and checking steady states."""

from collections.abc import Iterator, Mapping

import numpy as np
from numpy.typing import ArrayLike

from solvers.equations.derivatives import Derivatives, jacobian
from solvers.equations.system import System
from solvers.interface.arrays import Array
from solvers.interface.errors import SolveFailure
from solvers.interface.periods import Exogenous
from solvers.numerics import roots

TOLERANCE = 1e-10
_RESTARTS = 12
_MOST_RELATIVE = 50  # unknowns, since a relative residual takes a Jacobian
_LONGEST_STEP = 2.0  # in logs: a rough guess must not leap out of range
_NEAR_LIMITS, _FAR_LIMITS = (12, 0.1), (100, 1e-4)  # iterations, and the smallest damping
_ROUGHLY = 1e-2


def initial_steady_state(system: System, exact: Mapping[str, ArrayLike] | None) -> Array:
    """The steady state without shocks: the model's `exact` one, checked, or one searched for."""
    if exact is not None:
        steady = system.flatten(exact)
        if flaw := _flaw(system, steady, {}):
            raise SolveFailure("no_steady_state", f"at the model's steady state, {flaw}")
        return steady
    for guess in _guesses(system):
        if (found := search(system, guess)) is not None:
            return found
    flaw = _flaw(system, _least_squares(system, system.guess), {})
    raise SolveFailure(
        "no_steady_state",
        "none found; "
        + (
            f"at the closest point, {flaw}" if flaw else "the variables run off to zero or infinity"
        ),
    )


def _guesses(system: System) -> Iterator[Array]:
    """The model's guess, then points reached from it in ever bolder ways."""
    yield system.guess
    yield _least_squares(system, system.guess, relative=True)
    yield _least_squares(system, system.guess)
    random = np.random.default_rng(0)
    for spread in np.linspace(0.5, 3, _RESTARTS):
        yield system.guess + spread * random.standard_normal(system.size)


def search(
    system: System, guess: Array, shocks: Exogenous | None = None, *, stage: float | None = None
) -> Array | None:
    """Newton's method from `guess`.

    At a `stage` of a continuation, slow progress counts as failure, since a shorter stride is
    quicker; and until stage 1 the result is rough, since it only gives the next stage its start.
    """
    scale = system.scale(guess)

    def stacked(y: Array) -> Array:
        return system.steady_residuals(y * scale, shocks)

    def direction(y: Array, r: Array) -> Array:
        slope = jacobian(stacked, y)
        size = np.abs(slope).max(axis=1) + 1e-300
        if not np.isfinite(size).all():
            raise np.linalg.LinAlgError
        # Least squares, so that a singular model gets as far as the check that explains it.
        step = np.linalg.lstsq(slope / size[:, None], -r / size)[0]
        return step / max(1.0, np.abs(step[system.in_logs]).max(initial=0) / _LONGEST_STEP)

    def residual(y: Array) -> Array:
        return stacked(y[None])[0]

    limits = _FAR_LIMITS if stage is None else _NEAR_LIMITS
    rough = stage is not None and stage < 1
    tolerance = _ROUGHLY if rough else TOLERANCE
    found = roots.newton(residual, direction, guess / scale, tolerance, *limits)
    if found is None or (not rough and _flaw(system, found * scale, shocks or {})):
        return None
    return found * scale


def shifted_steady_state(
    system: System, steady: Array, derivatives: Derivatives, shocks: Exogenous
) -> Array:
    """The steady state after permanent `shocks`, reached from the one without."""

    def part_way(share: float, guess: Array) -> Array | None:
        return search(system, guess, {k: share * z for k, z in shocks.items()}, stage=share)

    try:
        inverse = np.linalg.inv(derivatives.static())
    except np.linalg.LinAlgError:
        raise SolveFailure("singular", "the steady state is not unique") from None
    found = roots.anderson(
        lambda y: -inverse @ system.steady_residuals(y[None], shocks)[0], steady, TOLERANCE / 100
    )
    if found is None or _flaw(system, found, shocks):
        found = roots.continuation(part_way, steady)
    if found is None:
        raise SolveFailure("no_steady_state", "none found after the permanent shocks")
    return found


def _least_squares(system: System, guess: Array, *, relative: bool = False) -> Array:
    """The best fit near `guess`.

    Residuals in levels vanish if all variables shrink to zero. `relative` ones, divided by the
    size of their derivatives, do not.
    """
    from scipy.optimize import least_squares  # slow to import, and seldom needed

    def residual(y: Array) -> Array:
        size = np.linalg.norm(jacobian(system.steady_residuals, y), axis=1) if relative else 1.0
        return system.steady_residuals(y[None])[0] / size

    if relative and system.size > _MOST_RELATIVE:
        return guess
    try:
        return least_squares(residual, guess, max_nfev=300).x
    except ValueError:  # the residuals are not finite
        return guess


def _flaw(system: System, point: Array, shocks: Exogenous) -> str | None:
    """The worst equation, if its residual is more than rounding error."""
    residual = system.steady_residuals(point[None], shocks)[0]
    size = np.abs(residual)
    if size.max() < TOLERANCE:
        return None
    if np.isfinite(size).all():
        slope = jacobian(lambda y: system.steady_residuals(y, shocks), point)
        size = size / np.fmax(1.0, np.abs(slope) @ np.maximum(1.0, np.abs(point)))
    worst = int(size.argmax())
    if size[worst] < TOLERANCE:
        return None
    return f"the equation {system.equation_name(worst)!r} has residual {residual[worst]:.3g}"
