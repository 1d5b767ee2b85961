"""The consumption-equivalent welfare gain of a path, over its whole future."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from solvers.equations.model_batch import ModelBatch
from solvers.equations.system import System, stack_rows
from solvers.interface.arrays import Array
from solvers.interface.errors import InputError
from solvers.interface.model import Model
from solvers.interface.parameters import members
from solvers.interface.shocks import Shape
from solvers.interface.variables import Exogenous
from solvers.numerics.batch import DrawStatus, finite
from solvers.paths.horizon import CELLS_AT_ONCE, doubling, extended, longest_horizon
from solvers.paths.nonlinear import PathSolution

_TOLERANCE = 1e-9  # on what doubling the horizon does to the gain
_TAIL_WEIGHT = 1e-8  # the weight of the periods in which utility is taken to stay as it is
_MAX_DOUBLINGS = 5  # of the bracket around the log of the factor on consumption
SCALE = "factor on consumption"  # it reaches the model beside the shocks


def _marks(model: Model) -> dict[str, Any]:
    """The discount factor's name, by each method that is marked as utility."""
    marks = {k: getattr(v, "__dict__", {}) for k, v in members(type(model)).items() if callable(v)}
    return {name: mark["discount"] for name, mark in marks.items() if "discount" in mark}


def has_utility(model: Model) -> bool:
    """Whether a model marks a method as its utility."""
    return bool(_marks(model))


def _marked(model: Model) -> tuple[Callable[..., Any], Any]:
    """The method that a model marks as its utility, and the discount factor."""
    if len(marks := _marks(model)) != 1:
        raise InputError("welfare needs a model that marks one method with @utility")
    ((method, name),) = marks.items()
    if not (isinstance(name, str) and hasattr(model, name)):
        raise InputError(f"@utility takes the name of the discount factor, not {name!r}")
    return getattr(model, method), getattr(model, name)


@np.errstate(all="ignore")
def utility_dims(system: System) -> tuple[str, ...]:
    """The axes of a model's utility: none, or the country."""
    method, _ = _marked(system.model)
    period = system.period(system.guess[None])
    shape = np.shape(method(period, period, 1.0))[1:]
    if shape not in ((), (len(system.model.countries),)):
        raise InputError(f"{method.__name__} must give one number, or one a country")
    return ("country",) * len(shape)


def utility_and_discount(
    system: System, last: Array, now: Array, ahead: Array, shocks: Exogenous, _: Exogenous
) -> Array:
    """Each country's utility, and then the discount factor, as a `PeriodFunction`."""
    method, discount = _marked(system.model)
    utility = method(system.period(last), system.period(now, shocks), shocks[SCALE])
    return stack_rows({"utility": utility, "discount": np.zeros(len(now)) + discount}, len(now)).T


class Welfare:
    """The gains of a batch's paths over staying in the initial `steady` states."""

    def __init__(
        self, models: ModelBatch, shocks: Mapping[str, Shape], steady: Array, status: DrawStatus
    ) -> None:
        self._shape = (len(models.system.model.countries),) * len(utility_dims(models.system))
        self._function = models.dated(utility_and_discount, {**shocks, SCALE: self._shape}, steady)
        self._steady = np.repeat(steady[..., None], 3, axis=-1)
        self._status = status
        self._ones = np.ones((len(steady), math.prod(self._shape), 1))
        self._discount = self._function(self._steady, {SCALE: self._ones})[:, -1, 0]
        valid = (self._discount > 0) & (self._discount < 1)
        status.fail(~valid, "invalid_parameters", "welfare needs a discount factor below one")

    def gain(self, solved: PathSolution) -> Array:
        """The share by which steady-state consumption must rise for ever to match each path."""
        status = self._status
        gains = np.full(self._ones.shape[:2], np.inf)

        def is_finished(longer: PathSolution) -> Array:
            draws = longer.problem.draws
            longer.check(status)
            gain = self._consumption_equivalent(draws, self._mean_utility(longer))
            detail = "no level of consumption gives the path's utility"
            status.fail_among(draws, ~finite(gain), "not_finite", lambda _: detail)
            change = np.abs(gain - gains[draws]).max(axis=1)
            gains[draws] = gain
            settled = change < _TOLERANCE * np.maximum(1, np.abs(gain).max(axis=1))
            if longer.problem.horizon > longest_horizon(longer.problem):
                status.fail_among(
                    draws,
                    ~settled,
                    "horizon_too_short",
                    lambda k: f"welfare still moves by {change[k]:.1e}",
                )
            return settled | ~status.ok[draws]

        for _ in doubling(solved, is_finished):
            pass
        return gains[solved.problem.draws].reshape(-1, *self._shape)

    def _mean_utility(self, solved: PathSolution) -> Array:
        """The discounted mean of utility [draw, country], which stays at its last value for ever.

        Past the horizon the first-order rule takes over, with an error of second order.
        """
        problem = solved.problem
        discount = np.where(self._status.ok, self._discount, 0.5)[problem.draws]
        needed = np.array([math.log(_TAIL_WEIGHT, beta) for beta in discount.tolist()])
        # Rounding up to a power of two lets draws with different discount factors go together.
        lengths = np.minimum(2 ** np.frexp(needed)[1].astype(int), longest_horizon(problem))
        lengths = np.maximum(lengths, problem.horizon + 1)
        means = np.empty((len(problem), self._ones.shape[1]))
        for length in np.unique(lengths).tolist():
            alike = np.flatnonzero(lengths == length)
            for part in problem.subset(alike).parts(CELLS_AT_ONCE, length):
                k = alike[part]
                whole, y = extended(solved.subset(k), length)
                shocks = {**whole.shocks, SCALE: self._ones[whole.draws]}
                utility = self._function.subset(whole.draws)(whole.levels(y), shocks)[:, :-1]
                weights = np.repeat(discount[k, None], length, axis=1)
                weights[:, 0] = 1
                weights = weights.cumprod(axis=1)
                weights[:, :-1] *= 1 - discount[k, None]
                means[k] = np.vecdot(utility, weights[:, None])
        return means

    def _consumption_equivalent(self, draws: Array, wanted: Array) -> Array:
        """Solve utility(steady state, 1 + gain) = wanted for the gain, by bisection in logs."""
        function, steady = self._function.subset(draws), self._steady[draws]

        def falls_short(x: Array) -> Array:
            return ~(function(steady, {SCALE: np.exp(x)[..., None]})[:, :-1, 0] >= wanted)

        high = np.ones(wanted.shape)
        for _ in range(_MAX_DOUBLINGS + 1):
            if (inside := falls_short(-high) & ~falls_short(high)).all():
                break
            high = np.where(inside, high, 2 * high)
        low = -high
        for _ in range(60):
            middle = (low + high) / 2
            short = falls_short(middle)
            low, high = np.where(short, middle, low), np.where(short, high, middle)
        return np.where(inside, np.expm1((low + high) / 2), np.nan)
