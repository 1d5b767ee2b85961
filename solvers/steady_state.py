"""The steady state f(y, y, y) = 0: checking a model's own, or searching by Newton's method."""

from dataclasses import dataclass, replace

import numpy as np

from solvers.equations.derivatives import Derivatives
from solvers.equations.identities import HeldBatch, held_names, held_unknowns
from solvers.equations.model_batch import ModelBatch
from solvers.equations.system import System
from solvers.interface.arrays import Array
from solvers.interface.errors import SolveFailure, listed
from solvers.numerics.batch import ActiveDraws, DrawStatus, Mask, finite
from solvers.numerics.linear_algebra import solve
from solvers.numerics.newton import NewtonStep, StoppingRule, forward_differences, newton
from solvers.numerics.trust_region import trust_region
from solvers.numerics.units import Units

StaticBatch = ModelBatch | HeldBatch

TOLERANCE = 1e-10  # of an equation's terms
ROUNDS_TO_ZERO = 1e-13  # of an unknown's unit
_RESTARTS = 12
_MAX_RELATIVE = 50  # unknowns, since a relative residual takes a Jacobian
_DIFFERENCE = 2.0**-26
_MAX_CELLS = 2**19  # in the Jacobians of all the points that are tried at once
_MAX_RESCALINGS = 3
_STOP = StoppingRule(TOLERANCE, max_iterations=100, noise=1e-6)
_STOP_IN_FALLBACK = replace(_STOP, max_equal_steps=20)  # a level has then grown a millionfold
_STOP_IN_HOMOTOPY = replace(_STOP, max_iterations=12, min_damping=0.1)
_MAX_LOG_STEP = 2.0  # a rough guess must not leap out of range
_MAX_CONDITION = 1e11  # in natural units; a Jacobian beyond it is singular
_MAX_PROJECTIONS = 50


@dataclass(frozen=True)
class Candidate:
    """Candidate steady states [draw, unknown], and how far each equation is from holding."""

    y: Array
    derivatives: Derivatives
    units: Units
    residuals: Array
    scaled_residuals: Array  # over what rounding error allows, so at most one at a steady state
    smooth: Mask  # the derivatives are finite, unlike at the spurious solution of all zeros

    @classmethod
    def at(cls, models: StaticBatch, y: Array) -> "Candidate":
        """Evaluate the points y, judging each residual against its equation's terms."""
        derivatives = models.derivatives(y)
        residuals = models.residuals(y)
        units = models.units(y, derivatives)
        # A level that is all but zero has no size of its own. And around exact zeros, terms such
        # as exp(z) - 1 round like numbers near one, though their derivatives do not show it.
        size = np.where(np.abs(y) > 1e-3 * units.unknowns, np.abs(y), units.unknowns)
        size = np.where(models.system.in_logs, 1.0, size)
        slack = TOLERANCE * size + 1e-15 * (y == 0)
        magnitudes = derivatives.static_jacobian(np.abs)
        smooth = finite(magnitudes)
        if not smooth.all():
            np.nan_to_num(magnitudes, copy=False, posinf=0)
        scaled_residuals = np.abs(residuals) / ((magnitudes @ slack[..., None])[..., 0] + 1e-300)
        scaled_residuals[_at_a_pole(models, y, size, residuals * (scaled_residuals <= 1))] = np.inf
        return cls(
            y,
            derivatives,
            units,
            residuals,
            np.where(np.isnan(scaled_residuals), np.inf, scaled_residuals),
            smooth,
        )

    @property
    def not_converged(self) -> Array:
        """Which draws are not at a steady state."""
        return (self.scaled_residuals > 1).any(axis=1) | ~finite(self.y)

    @property
    def is_unsolved(self) -> Array:
        """Which draws are not at a steady state, or at one without derivatives."""
        return self.not_converged | ~self.smooth

    def is_near(self, tolerance: float) -> Array:
        """Which draws' residuals are below this share of their equations' terms."""
        return self.scaled_residuals.max(axis=1) * TOLERANCE < tolerance

    def describe_worst(self, system: System, draw: int) -> str:
        """Name a draw's worst equation and its residual."""
        worst = int(self.scaled_residuals[draw].argmax())
        residual = self.residuals[draw, worst]
        return f"the equation {system.equation_name(worst)!r} has residual {residual:.3g}"


def undetermined(models: ModelBatch, y: Array, units: Units) -> Array:
    """Mark the unknowns [draw, unknown] that the static equations do not fix at the points y."""
    scaled = models.jacobian(y) * units.unknowns[:, None] / units.equations[..., None]
    _, singular_values, directions = np.linalg.svd(np.nan_to_num(scaled, posinf=0, neginf=0))
    return (np.abs(directions) * (singular_values[..., None] < 1e-11)).max(axis=1) > 1e-7


def _at_a_pole(models: StaticBatch, y: Array, size: Array, residuals: Array) -> Array:
    """Find residuals that look small only beside a pole's derivatives: a move shrinks them."""
    offset = 1e-6 * size * (1.5 + np.cos(np.arange(y.shape[1])))
    shrinks = np.abs(models.residuals(y + offset)) < 0.1 * np.abs(residuals)
    if (draws := np.flatnonzero(shrinks.any(axis=1))).size:
        expected = (models.subset(draws).jacobian(y[draws]) @ offset[draws, :, None])[..., 0]
        shrinks[draws] &= np.abs(expected) > 100 * np.abs(residuals[draws])
    return shrinks


def steady_states(models: ModelBatch, status: DrawStatus, guess: Array | None = None) -> Candidate:
    """Check the model's own steady states, or search from its guesses; failures go to `status`.

    With a `guess` [draw, unknown] the search starts there, whatever the model supplies.
    The search is Newton's method. A draw in which that fails is tried again from other starts.
    An unknown whose static equation is an identity stays where the search starts.
    """
    start, exact = models.start() if guess is None else (guess, False)
    candidate = Candidate.at(models, start)
    system = models.system
    if exact:
        status.fail(
            candidate.not_converged,
            "no_steady_state",
            lambda draw: f"at the model's steady state, {candidate.describe_worst(system, draw)}",
        )
        return candidate
    first = candidate
    held, found = _solved_with_identities_held(models, first, status.ok)
    candidate = refine(models, _updated(models, first, held, found), status.ok)
    if (draws := np.flatnonzero(candidate.is_unsolved & status.ok)).size:
        scale = first.units.unknowns[draws]
        found, reasons = _fallback_search(models.subset(draws), start[draws], scale)
        candidate = _updated(models, candidate, draws[finite(found)], found[finite(found)])
        why = dict(zip(draws.tolist(), reasons, strict=True))
        status.fail(candidate.not_converged, "no_steady_state", lambda k: f"none found; {why[k]}")
    moved = (candidate.y != start).any(axis=1) & status.ok
    moved[held] = False
    return _back_to_guesses(models, status, candidate, first, moved)


def _updated(models: ModelBatch, candidate: Candidate, draws: Array, found: Array) -> Candidate:
    if not draws.size:
        return candidate
    y = candidate.y.copy()
    y[draws] = found
    return Candidate.at(models, y)


def _with_identities_held(
    models: ModelBatch, candidate: Candidate, guess: Array, wanted: Mask
) -> tuple[Array, HeldBatch]:
    """The draws in which identities at `candidate` leave unknowns open, and a batch of them."""
    jacobian = models.jacobian(candidate.y)
    held = held_unknowns(jacobian, candidate.derivatives, candidate.units, wanted)
    draws = np.flatnonzero((held >= 0).any(axis=1))
    batch = HeldBatch.of(models, held, guess, candidate.units)
    return draws, batch.subset(draws) if draws.size else batch


def _solved_with_identities_held(
    models: ModelBatch, first: Candidate, wanted: Mask
) -> tuple[Array, Array]:
    """The draws that solve once the identities that show at the guess are held, and their y."""
    nothing = np.zeros(0, dtype=int), first.y[:0]
    if not (wanted := wanted & first.not_converged).any():
        return nothing
    draws, held = _with_identities_held(models, first, first.y, wanted)
    # A poor guess can be singular too, but there the equations that seem redundant do not hold.
    if not draws.size:
        return nothing
    are_off = (held.held >= 0) & (first.scaled_residuals[draws] > 1)
    if not (k := np.flatnonzero(~are_off.any(axis=1))).size:
        return nothing
    draws, held = draws[k], held.subset(k)
    y = refine(held, Candidate.at(held, first.y[draws]), True).y
    is_solved = ~Candidate.at(held.models, y).is_unsolved
    return draws[is_solved], y[is_solved]


def _back_to_guesses(
    models: ModelBatch, status: DrawStatus, candidate: Candidate, first: Candidate, moved: Mask
) -> Candidate:
    """Solve again where the search has moved an unknown that an identity leaves at its guess."""
    if not moved.any():
        return candidate
    draws, held = _with_identities_held(models, candidate, first.y, moved)
    if not (draws.size and (has_moved := held.has_moved(candidate.y[draws])).any()):
        return candidate
    draws, held = draws[has_moved], held.subset(np.flatnonzero(has_moved))
    start = first.y[draws]
    at_start = Candidate.at(held, start)
    found = refine(held, at_start, True)
    y = found.y.copy()
    if (k := np.flatnonzero(found.is_unsolved)).size:
        y[k] = _fallback_search(held.subset(k), start[k], at_start.units.unknowns[k])[0]
    is_off = Candidate.at(held.models, y).is_unsolved
    # A guess at which the equations are not even defined, such as zero, was not meant as a level.
    for j in np.flatnonzero(is_off & at_start.smooth & finite(at_start.residuals)):
        names = listed(held_names(models.system, held.held[j]), 8)
        detail = f"none found with {names}, which the equations leave open, at the initial value"
        status.record(int(draws[j]), SolveFailure("no_steady_state", detail))
    status.raise_if_all_failed()
    return _updated(models, candidate, draws[~is_off], y[~is_off])


def refine(
    models: StaticBatch, candidate: Candidate, wanted: Mask, rule: StoppingRule = _STOP
) -> Candidate:
    """Run Newton's method, and again in the units of its result while that fails the check."""
    y = candidate.y.copy()
    scale = candidate.units.unknowns
    in_levels = ~models.system.in_logs
    for round_ in range(_MAX_RESCALINGS):
        if not (draws := np.flatnonzero(candidate.not_converged & finite(y) & wanted)).size:
            break
        subset = models.subset(draws)
        unit = scale[draws]
        if round_:
            unit = subset.units(y[draws], subset.derivatives(y[draws])).unknowns
        y[draws] = solve_static(subset, y[draws], unit, rule)
        rounded = candidate.y.copy()
        is_zero = in_levels & (np.abs(y[draws]) < ROUNDS_TO_ZERO * unit)
        rounded[draws] = np.where(is_zero, 0, y[draws])
        candidate = Candidate.at(models, rounded)
    return candidate


def _fallback_search(models: StaticBatch, guess: Array, scale: Array) -> tuple[Array, list[str]]:
    """Try Newton's method from least-squares fits, then from ever more distant random points.

    Returns what the first start that succeeds leads to, or NaN, and what to say of each failure.
    """
    n = guess.shape[1]
    unit = np.where(models.system.in_logs, 1.0, scale)
    # A level's sign is often all that keeps its equations defined, so some moves keep it.
    keeps_sign = ~models.system.in_logs & (guess != 0)
    found = np.full(guess.shape, np.nan)
    closest = guess.copy()

    def attempt(draws: Array, starts: Array) -> None:
        """A draw may be listed several times, each with another start."""
        subset = models.subset(draws)
        candidate = refine(subset, Candidate.at(subset, starts), True, _STOP_IN_FALLBACK)
        solved = np.flatnonzero(~candidate.is_unsolved)
        rescued, first = np.unique(draws[solved], return_index=True)
        found[rescued] = candidate.y[solved[first]]

    def fit(wanted: Mask, signs: Mask, *, relative: bool = False) -> None:
        if (k := np.flatnonzero(wanted & ~finite(found))).size:
            y = _least_squares(models.subset(k), guess[k], unit[k], signs[k], relative=relative)
            if signs is not keeps_sign:
                closest[k] = y
            attempt(k, y)

    fit(n <= _MAX_RELATIVE, keeps_sign, relative=True)
    fit(True, np.zeros_like(keeps_sign))
    fit(keeps_sign.any(axis=1), keeps_sign)
    moves = np.random.default_rng(0).standard_normal((_RESTARTS, n))
    moves *= np.linspace(0.5, 3, _RESTARTS)[:, None]
    while len(moves) and (k := np.flatnonzero(~finite(found))).size:
        at_once = max(1, _MAX_CELLS // (len(k) * n * n))
        move, moves = moves[:at_once, None], moves[at_once:]
        starts = np.where(keeps_sign[k], guess[k] * np.exp(move / 2), guess[k] + unit[k] * move)
        attempt(np.tile(k, len(move)), starts.reshape(-1, n))
    candidate = Candidate.at(models, closest)
    return found, [
        f"at the closest point, {candidate.describe_worst(models.system, draw)}"
        if is_off
        else "the variables run off to zero or infinity"
        for draw, is_off in enumerate(candidate.not_converged)
    ]


def _least_squares(
    models: StaticBatch, guess: Array, unit: Array, keeps_sign: Array, *, relative: bool
) -> Array:
    """Minimise the sum of squared residuals from `guess`.

    Residuals in fixed units vanish if all variables shrink to zero. `relative` ones, which are
    divided by the size of their derivatives, do not.
    """

    def to_unknowns(k: Array, x: Array) -> Array:
        return np.where(keeps_sign[k], guess[k] * np.exp(x), guess[k] + unit[k] * x)

    def unweighted_jacobian(k: Array, x: Array) -> Array:
        y = to_unknowns(k, x)
        return models.subset(k).jacobian(y) * np.where(keeps_sign[k], y, unit[k])[:, None]

    def row_norms(k: Array, x: Array) -> Array:
        J = unweighted_jacobian(k, x)
        length = np.sqrt(np.vecdot(J, J))
        return np.where(length > 0, length, 1.0)

    def residuals(k: Array, x: Array) -> Array:
        sizes = row_norms(k, x) if relative else fixed[k]
        return models.subset(k).residuals(to_unknowns(k, x)) / sizes

    def jacobian(k: Array, x: Array, r: Array) -> Array:
        if not relative:
            return unweighted_jacobian(k, x) / fixed[k, :, None]
        h = _DIFFERENCE * np.where(x < 0, -1, 1) * np.maximum(1, np.abs(x))
        size = max(1, _MAX_CELLS // x.shape[1] ** 3)
        parts = (slice(first, first + size) for first in range(0, len(k), size))
        return np.concatenate(
            [forward_differences(residuals, k[p], x[p], r[p], h[p]) for p in parts]
        )

    everyone, start = np.arange(len(guess)), np.zeros(guess.shape)
    fixed = row_norms(everyone, start)
    return to_unknowns(everyone, trust_region(residuals, jacobian, start))


def homotopy_step(models: ModelBatch, guess: Array, scale: Array, t: Array) -> Array:
    """Solve a batch at its points `t` of a homotopy; NaN where Newton's method is slow.

    A shorter step of the homotopy is then the quicker way on. Before t = 1 the tolerance is loose,
    since the result is only the next step's guess.
    """
    y = np.empty(guess.shape)
    for draws, tolerance in ((t < 1, 1e-2), (t >= 1, TOLERANCE)):
        if (k := np.flatnonzero(draws)).size:
            rule = replace(_STOP_IN_HOMOTOPY, tolerance=tolerance)
            y[k] = solve_static(models.subset(k), guess[k], scale[k], rule)
    return y


def solve_static(models: StaticBatch, start: Array, scale: Array, rule: StoppingRule) -> Array:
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
    models: StaticBatch, start: Array, scale: Array, rule: StoppingRule
) -> tuple[Array, Array]:
    """The roots, and which draws had a singular Jacobian in their last iteration."""
    singular = np.zeros(len(start), dtype=bool)

    def subset(draws: Array) -> StaticBatch:
        return models if len(draws) == len(models) else models.subset(draws)

    def direction(draws: Array, y: Array, r: Array) -> NewtonStep:
        unit = np.where(models.system.in_logs, 1.0, np.maximum(scale[draws], np.abs(y)))
        J, weights = _equilibrated_jacobian(subset(draws), y, unit)
        step, singular[draws] = _solve_linear(J, -r * weights)
        shrink = np.maximum(1.0, np.abs(step * models.system.in_logs).max(axis=1) / _MAX_LOG_STEP)
        return NewtonStep(step * (unit / shrink[:, None]), np.abs(step).max(axis=1), weights)

    return newton(lambda draws, y: subset(draws).residuals(y), direction, start, rule), singular


def _equilibrated_jacobian(models: StaticBatch, y: Array, unit: Array) -> tuple[Array, Array]:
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


def _nearest(
    models: StaticBatch, y: Array, start: Array, scale: Array, rule: StoppingRule
) -> Array:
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
