"""The consumption-equivalent welfare gain of a path, over its whole future."""

import math

import numpy as np

from solvers.equations.system import System
from solvers.interface.arrays import Array
from solvers.interface.errors import InputError, SolveFailure
from solvers.interface.parameters import members
from solvers.paths.nonlinear import PathSolution, extend, is_longest, longest_horizon, solve_stacked
from solvers.paths.shock_paths import ShockPaths
from solvers.paths.stacked import ExpansionPoint, StackedProblem

_TOLERANCE = 1e-9  # on what doubling the horizon does to the gain
_TAIL_WEIGHT = 1e-8  # the weight of the periods in which utility is taken to stay as it is
_MAX_LOG_SCALE = 30.0  # in logs, of the factor on consumption


class Utility:
    """A model's utility, and its `dims`: none, or the country."""

    def __init__(self, system: System) -> None:
        model = system.model
        marked = [k for k, v in members(type(model)).items() if "discount" in _marks(v)]
        if len(marked) != 1:
            raise InputError("welfare needs a model that marks one method with @utility")
        self._system = system
        self._method = getattr(model, marked[0])
        name = _marks(members(type(model))[marked[0]])["discount"]
        if not (isinstance(name, str) and hasattr(model, name)):
            raise InputError(f"@utility takes the name of the discount factor, not {name!r}")
        self.discount = getattr(model, name)
        shape = np.shape(self.in_steady_state(system.guess, 1.0))
        if shape not in ((), (len(model.countries),)):
            raise InputError(f"{marked[0]} must give one number, or one a country")
        self.dims = ("country",) * len(shape)

    def in_steady_state(self, steady: Array, scale: Array | float) -> Array:
        """One period's utility in a steady state, with consumption multiplied by `scale`."""
        period = self._system.period(steady[None])
        return np.asarray(self._method(period, period, scale))[0]

    def mean_along(self, problem: StackedProblem, y: Array) -> Array:
        """The discounted mean of utility along a path, which stays at its last value for ever."""
        full = problem.levels(y)
        now = problem.system.period(full[1:-1], problem.shocks_in(slice(-1)))
        weights = self.discount ** np.arange(problem.horizon, dtype=float)
        weights[:-1] *= 1 - self.discount
        return weights @ self._method(problem.system.period(full[:-2]), now, 1.0)


def _marks(member: object) -> dict[str, object]:
    return vars(member) if callable(member) and hasattr(member, "__dict__") else {}


@np.errstate(all="ignore")
def welfare_gain(origin: ExpansionPoint, solved: PathSolution, shock_paths: ShockPaths) -> Array:
    """The share by which steady-state consumption must rise for ever to be as good as the path."""
    utility = Utility(origin.system)
    if not 0 < utility.discount < 1:
        raise SolveFailure("invalid_parameters", "welfare needs a discount factor below one")
    effective_horizon = math.ceil(math.log(_TAIL_WEIGHT) / math.log(utility.discount))

    def lengthened(horizon: int) -> tuple[StackedProblem, Array]:
        problem = solved.problem
        longer = StackedProblem.of(problem.expansion, problem.before, shock_paths, horizon)
        return longer, extend(solved, longer)

    before = np.array(np.inf)
    while True:
        horizon = solved.problem.horizon
        # Past the horizon the first-order rule takes over, with an error of second order.
        whole = lengthened(max(horizon + 1, min(effective_horizon, longest_horizon(len(solved.y)))))
        gain = _consumption_equivalent(utility, origin.steady, utility.mean_along(*whole))
        if (change := np.abs(gain - before).max()) < _TOLERANCE * max(1, np.abs(gain).max()):
            return gain
        if is_longest(solved.problem):
            raise SolveFailure("horizon_too_short", f"welfare still moves by {change:.1e}")
        solved = solve_stacked(*lengthened(2 * horizon))
        before = gain


def _consumption_equivalent(utility: Utility, steady: Array, wanted: Array) -> Array:
    """Solve utility(steady state, 1 + gain) = wanted for the gain, by bisection in logs."""
    low, high = np.full(np.shape(wanted), -1.0), np.full(np.shape(wanted), 1.0)

    def falls_short(x: Array) -> Array:
        return ~(utility.in_steady_state(steady, np.exp(x)) >= wanted)

    while not (inside := falls_short(low) & ~falls_short(high)).all():
        if high.max() > _MAX_LOG_SCALE:
            raise SolveFailure("not_finite", "no level of consumption gives the path's utility")
        low, high = np.where(inside, low, 2 * low), np.where(inside, high, 2 * high)
    for _ in range(60):
        middle = (low + high) / 2
        short = falls_short(middle)
        low, high = np.where(short, middle, low), np.where(short, high, middle)
    return np.expm1((low + high) / 2)
