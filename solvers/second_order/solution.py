"""The second-order decision rule (Schmitt-Grohe and Uribe, 2004), pruned as in Kim et al. (2008).

The states s are the lagged unknowns and the persistent shocks, and e are the innovations. With
v = (s(-1), e), the first order is s = A s(-1) + B e and y = g v. The second order adds

    y2 = g_x x2(-1) + v' U v + c,

where x2 are the rows of y2 that are states. In Dynare's terms, U is half of ghxx, ghxu and ghuu,
and c is half of ghs2.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from solvers.equations.derivatives import HasLongLeads, JacobianBlocks
from solvers.equations.system import System
from solvers.first_order.solution import FirstOrderSolution
from solvers.first_order.state_space import Process, StateSpace, state_space
from solvers.interface.arrays import Array
from solvers.interface.errors import InputError
from solvers.moments.exact import IntegratedStateSpace
from solvers.numerics.batch import finite
from solvers.numerics.linear_algebra import inverse, solve
from solvers.second_order.expansion import Expansion, argument_slices, expand
from solvers.second_order.forms import combined, mean_of, solve_sylvester, substituted

MAX_UNKNOWNS = 500
MAX_ARGUMENTS = 150  # the size of v


@dataclass(frozen=True)
class PrunedSeries:
    """Series [draw, row] that are level + linear v + on_states x2(-1) + v' forms v + constant.

    `scale` is how far each moves if the unknowns that it depends on move by their units.
    """

    level: Array
    linear: Array
    on_states: Array
    forms: Array
    constant: Array
    scale: Array

    def take(self, rows: Array) -> "PrunedSeries":
        """Some of the series."""
        return PrunedSeries(*(part.take(rows, 1) for part in vars(self).values()))


@dataclass(frozen=True)
class SecondOrderSolution:
    """A solved batch, with the unknowns in their natural units.

    Attributes
    ----------
    states
        The first-order law of motion of s, whose observables are v.
    lagged
        The unknowns that have a lag, and their `places` in s.
    W
        Gives the arguments of the model's functions [draw, argument, v], in the model's units.
    """

    first: FirstOrderSolution
    states: StateSpace
    lagged: Array
    places: Array
    W: Array
    unknowns: PrunedSeries

    @classmethod
    def of(cls, first: FirstOrderSolution, observed: Expansion) -> "SecondOrderSolution":
        """Solve for U and c, with every state that `observed` needs; they must be finite."""
        system, unit = first.system, first.scale
        count, n = unit.shape
        f = expand(first.models, System.residuals, first.steady)
        used = np.union1d(f.used, observed.used)
        states, lagged, places, now = _first_order(first, used[used < n])
        size, (innovations,) = states.X.shape[-1], states.processes
        h = np.concatenate([states.X, innovations.Q], axis=-1)
        _check_size(n, h.shape[-1])
        last, y, y_ahead, z, z_ahead = argument_slices(n, now.shape[1] - n)
        g = now[:, :n]

        # The arguments' loadings on v, and on next period's innovations.
        W = np.zeros((count, z_ahead.stop, h.shape[-1]))
        surprises = np.zeros((count, z_ahead.stop, innovations.S.shape[-1]))
        W[:, lagged, places] = 1
        W[:, y], W[:, z] = g, now[:, n:]
        for ahead, rows in ((y_ahead, g), (z_ahead, now[:, n:])):
            W[:, ahead], surprises[:, ahead] = rows[..., :size] @ h, rows[..., size:]
        for each in (W, surprises):
            each[:, last.start : y_ahead.stop] *= np.tile(unit, 3)[..., None]

        weights = 1 / first.units.equations if first.units else np.ones(unit.shape)
        f_now, f_ahead = (
            f.gradient[..., k] * weights[..., None] * unit[:, None] for k in (y, y_ahead)
        )
        g_x = g.take(places, -1)
        M = f_now
        M[..., lagged] += f_ahead @ g_x
        M_inverse = inverse(M)
        led = f.used[(y_ahead.start <= f.used) & (f.used < y_ahead.stop)] - y_ahead.start
        F = -M_inverse @ f_ahead.take(led, -1)

        # U = F (h' U h) + own, of which only the led unknowns' terms in s need iterating.
        U = combined(-M_inverse * weights[:, None], f.forms(W))
        ahead_forms = solve_sylvester(F.take(led, 1), U[..., :size, :size].take(led, 1), states.X)
        U += combined(F, substituted(ahead_forms, h))

        risk = f.mean_of_squares(_forecast_errors(system, surprises, innovations.S))
        expected = mean_of(U[..., size:, size:], innovations.S)
        c = -solve(M + f_ahead, (risk * weights)[..., None] + f_ahead @ expected[..., None])[..., 0]
        first.status.fail(
            ~(finite(U) & finite(c)), "not_finite", "a second-order term is not finite"
        )
        unknowns = PrunedSeries(first.steady / unit, g, g_x, U, c, np.ones(c.shape))
        return cls(first, states, lagged, places, W, unknowns)

    @property
    def innovations(self) -> Process:
        """The innovations e of all shocks."""
        return self.states.processes[0]

    @property
    def largest_impact(self) -> Array:
        """The largest impact [draw, 1] of an innovation on an unknown."""
        impacts = self.unknowns.linear[..., self.states.X.shape[-1] :] * self.innovations.sd
        return np.abs(impacts).max(axis=(1, 2))[:, None]

    @cached_property
    def integrated(self) -> IntegratedStateSpace:
        """`states`, with their unit roots."""
        return IntegratedStateSpace.of(self.states, self.first.status)

    @cached_property
    def x2(self) -> PrunedSeries:
        """The unknowns that have a lag."""
        return self.unknowns.take(self.lagged)

    def series(self, f: Expansion) -> PrunedSeries:
        """The pruned solution of a function of y(-1), y and z."""
        y2, unit = self.unknowns, self.first.scale[:, None]
        last, now = (f.gradient[..., k] * unit for k in argument_slices(unit.shape[-1], 0)[:2])
        return PrunedSeries(
            f.value,
            f.gradient @ self.W,
            last.take(self.lagged, -1) + now @ y2.on_states,
            combined(now, y2.forms) + f.forms(self.W),
            (now @ y2.constant[..., None])[..., 0],
            np.abs(last).sum(axis=-1) + np.abs(now).sum(axis=-1),
        )


def _check_size(unknowns: int, arguments: int) -> None:
    if unknowns > MAX_UNKNOWNS or arguments > MAX_ARGUMENTS:
        raise InputError(
            f"a second-order solution takes at most {MAX_UNKNOWNS} unknowns and {MAX_ARGUMENTS} "
            f"states and shocks, and this model has {unknowns} and {arguments}"
        )


def _first_order(first: FirstOrderSolution, lags: Array) -> tuple[StateSpace, Array, Array, Array]:
    """The law of motion of s, the `lagged` unknowns and their `places` in it, and (y, z) given v.

    `lags` adds unknowns whose lag matters only at second order, as in y = x(-1) z.
    """
    d, (count, n) = first.derivatives, first.steady.shape
    k = d.equations.shocks.shape[-1]
    identity = np.tile(np.eye(n + k), (count, 1, 1))
    rows = JacobianBlocks(
        np.zeros((count, n + k, len(d.states))), identity[..., :n], identity[..., n:]
    )
    scale = np.ones((count, n + k))
    space = state_space(first.system, d, first.models.shock_processes, first.rule, rows, scale)
    space = space.with_white_shocks(first.models.shock_processes)
    (e,) = space.processes

    added = np.setdiff1d(lags, d.states)
    old = space.X.shape[-1]
    size = old + len(added)
    A, H = np.zeros((count, size, size)), np.zeros((count, n + k, size))
    A[:, :old, :old], A[:, old:, :old], H[..., :old] = space.X, space.H[:, added], space.H
    v = np.tile(np.eye(size + e.S.shape[-1]), (count, 1, 1))
    process = replace(e, Q=np.concatenate([e.Q, e.G[:, added]], axis=1), G=v[..., size:])
    states = StateSpace(A, v[..., :size], [process], space.centre, np.ones(v.shape[:2]))
    places = np.r_[: len(d.states), old:size].astype(int)
    return states, np.append(d.states, added), places, np.concatenate([H, e.G], axis=-1)


def _forecast_errors(system: System, surprises: Array, S: Array) -> Array:
    """The covariance of the arguments, given this period.

    An unknown that is the expectation of x(+1) stands, when it has a lead, for x(+2) itself. That
    also moves with the innovations of the period after next.
    """
    nearer = system.model.nearer_leads() if isinstance(system.model, HasLongLeads) else {}
    covariance = surprises @ S @ surprises.mT
    columns = system.shock_columns
    _, _, y, _, z = argument_slices(system.size, sum(k.stop - k.start for k in columns.values()))
    ahead = {name: y.start + place.start for name, place in system.places.items()}
    ahead |= {name: z.start + place.start for name, place in columns.items()}
    pairs = [(ahead[far], ahead[near]) for far, near in nearer.items() if near in ahead]
    far, near = np.array(pairs, dtype=int).reshape(-1, 2).T
    while pairs:
        later = np.zeros_like(surprises)
        later[:, far] = surprises[:, near]
        if not (surprises := later).any():
            break
        covariance += surprises @ S @ surprises.mT
    return covariance
