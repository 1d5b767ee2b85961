"""Finding and checking steady states."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.optimize import least_squares

from solvers.equations.derivatives import Derivatives
from solvers.equations.model_batch import LoopedBatch, ModelBatch
from solvers.equations.system import System
from solvers.interface.arrays import Array
from solvers.interface.periods import Exogenous
from solvers.numerics import roots
from solvers.numerics.batch import DrawStatus, Mask, finite
from solvers.numerics.linear_algebra import inverse
from solvers.numerics.units import Units
from solvers.steady_state.newton import Limits, newton

TOLERANCE = 1e-10  # of an equation's terms
ROUNDS_TO_ZERO = 1e-13  # of an unknown's unit
_RESTARTS = 12
_MAX_RELATIVE = 50  # unknowns, since a relative residual takes a Jacobian
_ROUNDS = 3
_STAGE, _ROUGH_STAGE = Limits(TOLERANCE, 12, 0.1), Limits(1e-2, 12, 0.1)


@dataclass(frozen=True)
class Candidate:
    """Candidate steady states [draw, unknown], and how far each equation is from holding."""

    y: Array
    derivatives: Derivatives
    units: Units
    residuals: Array
    excess: Array  # residuals over what rounding allows
    smooth: Mask  # not so where all levels are zero, which solves many a model

    @classmethod
    def at(cls, models: ModelBatch, y: Array) -> "Candidate":
        """Each residual is judged against the size of its equation's terms."""
        derivatives, residuals = models.derivatives(y), models.residuals(y)
        units = models.units(y, derivatives)
        # A level that is all but zero has no size of its own. And around exact zeros, terms such
        # as exp(z) - 1 round like numbers near one, though their derivatives do not show it.
        size = np.where(np.abs(y) > 1e-3 * units.unknowns, np.abs(y), units.unknowns)
        size = np.where(models.system.in_logs, 1.0, size)
        slack = TOLERANCE * size + 1e-15 * (y == 0)
        slopes = derivatives.static_jacobian(np.abs)
        if not (smooth := finite(slopes)).all():
            np.nan_to_num(slopes, copy=False, posinf=0)
        excess = np.abs(residuals) / ((slopes @ slack[..., None])[..., 0] + 1e-300)
        excess[_at_a_pole(models, y, size, residuals * (excess <= 1))] = np.inf
        return cls(
            y, derivatives, units, residuals, np.where(np.isnan(excess), np.inf, excess), smooth
        )

    @property
    def not_converged(self) -> Array:
        """Which draws are not at a steady state."""
        return (self.excess > 1).any(axis=1) | ~finite(self.y)

    def flaw(self, system: System, draw: int) -> str:
        """The worst equation, in words."""
        worst = int(self.excess[draw].argmax())
        residual = self.residuals[draw, worst]
        return f"the equation {system.equation_name(worst)!r} has residual {residual:.3g}"


def _at_a_pole(models: ModelBatch, y: Array, size: Array, residuals: Array) -> Array:
    """Beside a pole, any residual is small against the slopes. But a nudge then shrinks it."""
    nudge = 1e-6 * size * (1.5 + np.cos(np.arange(y.shape[1])))
    shrinks = np.abs(models.residuals(y + nudge)) < 0.1 * np.abs(residuals)
    if (draws := np.flatnonzero(shrinks.any(axis=1))).size:
        expected = (models.part(draws).slopes(y[draws]) @ nudge[draws, :, None])[..., 0]
        shrinks[draws] &= np.abs(expected) > 100 * np.abs(residuals[draws])
    return shrinks


def steady_states(models: ModelBatch, status: DrawStatus) -> Candidate:
    """The steady states without shocks: the model's own, checked, or ones searched for."""
    start, exact = models.start()
    point, system = Candidate.at(models, start), models.system
    if exact:
        status.fail(
            point.not_converged,
            "no_steady_state",
            lambda draw: f"at the model's steady state, {point.flaw(system, draw)}",
        )
        return point
    scale = point.units.unknowns
    point = _search(models, point, status.ok)
    if not (lost := (point.not_converged | ~point.smooth) & status.ok).any():
        return point
    y, reasons = point.y.copy(), {}
    for draw in np.flatnonzero(lost).tolist():
        found, reasons[draw] = _persevere(models.part(np.array([draw])), scale[draw])
        y[draw] = y[draw] if found is None else found
    point = Candidate.at(models, y)
    status.fail(point.not_converged, "no_steady_state", lambda draw: f"none found; {reasons[draw]}")
    return point


def _search(models: ModelBatch, point: Candidate, wanted: Array) -> Candidate:
    """Newton's method, and again in the units of what it finds if those are much smaller."""
    y, scale, in_levels = point.y.copy(), point.units.unknowns, ~models.system.in_logs
    for round_ in range(_ROUNDS):
        if not (draws := np.flatnonzero(point.not_converged & finite(y) & wanted)).size:
            break
        part = models.part(draws)
        unit = part.units(y[draws], part.derivatives(y[draws])).unknowns if round_ else scale[draws]
        y[draws] = newton(part, y[draws], unit, Limits())
        tidy = point.y.copy()
        tidy[draws] = np.where(in_levels & (np.abs(y[draws]) < ROUNDS_TO_ZERO * unit), 0, y[draws])
        point = Candidate.at(models, tidy)
    return point


def _persevere(one: ModelBatch, scale: Array) -> tuple[Array | None, str]:
    """Search from points reached in ever bolder ways; else say what is wrong at the closest."""
    guess = one.start()[0][0]
    unit = np.where(one.system.in_logs, 1.0, scale)
    closest = _least_squares(one, guess, unit)
    for start in _starts(one, guess, closest, unit):
        point = _search(one, Candidate.at(one, start[None]), np.ones(1, dtype=bool))
        if point.smooth[0] and not point.not_converged[0]:
            return point.y[0], ""
    point = Candidate.at(one, closest[None])
    reason = f"at the closest point, {point.flaw(one.system, 0)}"
    return None, reason if point.not_converged[0] else "the variables run off to zero or infinity"


def _starts(one: ModelBatch, guess: Array, closest: Array, unit: Array) -> Iterator[Array]:
    # A level's sign is often all that keeps its equations defined, so some moves keep it.
    by_factor = ~one.system.in_logs & (guess != 0)
    if len(guess) <= _MAX_RELATIVE:
        yield _least_squares(one, guess, unit, by_factor, relative=True)
    yield closest
    if by_factor.any():
        yield _least_squares(one, guess, unit, by_factor)
    random = np.random.default_rng(0)
    for spread in np.linspace(0.5, 3, _RESTARTS):
        move = spread * random.standard_normal(len(guess))
        yield np.where(by_factor, guess * np.exp(move / 2), guess + unit * move)


def _least_squares(
    one: ModelBatch, guess: Array, unit: Array, by_factor: Mask = False, *, relative: bool = False
) -> Array:
    """The best fit near `guess`.

    Residuals in fixed units vanish if all variables shrink to zero. `relative` ones, divided by
    the size of their derivatives, do not.
    """

    def point(x: Array) -> Array:
        return np.where(by_factor, guess * np.exp(x), guess + unit * x)

    def slopes(x: Array) -> Array:
        return one.slopes(point(x)[None])[0] * np.where(by_factor, point(x), unit)

    def size(x: Array) -> Array:
        length = np.linalg.norm(slopes(x), axis=1)
        return np.where(length > 0, length, 1.0)

    start = np.zeros(len(guess))
    fixed = size(start)

    def residuals(x: Array) -> Array:
        return one.residuals(point(x)[None])[0] / (size(x) if relative else fixed)

    try:
        jacobian = "2-point" if relative else lambda x: slopes(x) / fixed[:, None]
        return point(least_squares(residuals, start, jacobian, max_nfev=300).x)
    except (ValueError, np.linalg.LinAlgError):  # the residuals are not finite
        return guess


def homotopy_step(one: ModelBatch, guess: Array, scale: Array, stage: float) -> Array | None:
    """Newton's method at a `stage` of a continuation, for a stack of one.

    Slow progress counts as failure, since a shorter stride is quicker; and until stage 1 the
    result is rough, since it only gives the next stage its start.
    """
    found = newton(one, guess[None], scale[None], _ROUGH_STAGE if stage < 1 else _STAGE)
    return found[0] if finite(found)[0] else None


def shifted_steady_state(
    system: System, steady: Array, scale: Array, shocks: Exogenous, slopes: Array
) -> Candidate | None:
    """The steady state after permanent `shocks`, from the one with the Jacobian `slopes`."""
    after = LoopedBatch([system], shocks=shocks)

    def part_way(share: float, guess: Array) -> Array | None:
        some = LoopedBatch([system], shocks={name: share * z for name, z in shocks.items()})
        return homotopy_step(some, guess, scale, share)

    def attempts() -> Iterator[Array | None]:
        size = np.abs(slopes * scale).max(axis=1)
        step = -inverse(slopes * scale / size[:, None]) / size
        found = roots.anderson(
            lambda x: step @ after.residuals((x * scale)[None])[0], steady / scale, TOLERANCE / 100
        )
        yield None if found is None else found * scale
        yield roots.continuation(part_way, steady)

    for found in attempts():
        if found is not None:
            point = _search(after, Candidate.at(after, found[None]), np.ones(1, dtype=bool))
            if not point.not_converged[0]:
                return point
    return None
