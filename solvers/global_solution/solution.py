"""A model's global solution, its simulation and its accuracy."""

from collections.abc import Iterator

import numpy as np

from solvers.equations.system import System
from solvers.global_solution.grids import degree_five, grid_size
from solvers.global_solution.time_iteration import Collocation, lagged_unknowns
from solvers.interface.arrays import Array
from solvers.interface.errors import InputError, SolveFailure
from solvers.paths.ends import ExpansionPoint
from solvers.solution import Solution

MAX_LEVEL = 5
MAX_STATES = 40
MAX_POINTS = 2500
BURN_IN = 200  # periods
_BLOCK = 40_000  # periods x replications simulated at once
_ERROR_SAMPLE = (100, 10)  # periods and replications over which Euler errors are measured


def check_size(model: System | Solution, level: int) -> None:
    """Raise `InputError`, at little cost, if a global solution is out of reach."""
    system = model.system if isinstance(model, Solution) else model
    if level not in range(1, MAX_LEVEL + 1):
        raise InputError(f"the grid's level must be from 1 to {MAX_LEVEL}, not {level}")
    states = 0
    for name, shock in system.shocks.items():
        count = int(np.count_nonzero(shock.deviations(system.shapes[name])))
        if count and (shock.is_vector or shock.correlated_with):
            raise InputError(
                f"a global solution needs the shock {name} to have one persistence and to be "
                "independent of other shocks; or make it a variable of the model"
            )
        if count and abs(shock.persistence) >= 1:
            raise InputError(
                f"the shock {name} has persistence {shock.persistence:g}, so no grid can cover it"
            )
        states += count
    states += len(lagged_unknowns(system)) if states <= MAX_STATES else 0
    advice = "use fewer countries, set some shocks' s.d. to 0"
    if states > MAX_STATES:
        raise InputError(
            f"the model has at least {states} states, and a global solution takes {MAX_STATES}; "
            f"{advice}, or solve to first order"
        )
    if (points := grid_size(states, int(level))) > MAX_POINTS:
        raise InputError(
            f"a grid of level {level} in {states} states has {points:,} points, and the limit is "
            f"{MAX_POINTS:,}; {advice}, or lower the level"
        )


class GlobalSolution:
    """A nonlinear stochastic solution, in which every unknown is a polynomial in the states.

    It is found by time iteration on a Smolyak grid, and takes risk into account.

    Parameters
    ----------
    solution : solvers.solution.Solution
        The first-order solution, from which the iteration starts.
    level : int
        The grid's level, from 1 to 5. A higher one is more accurate, and much slower.

    Attributes
    ----------
    iterations : int
        How many time iterations it took.

    Examples
    --------
    >>> import montecarlo
    >>> from solvers.global_solution import GlobalSolution
    >>> from solvers.solution import Solution
    >>> solved = GlobalSolution(Solution(montecarlo.solve("ekn", n_countries=1).model))
    >>> next(solved.samples(periods=40, replications=3, seed=1))["GDP"].shape
    (40, 3, 1)
    >>> mean, largest = solved.euler_errors(seed=1)
    >>> largest < 1e-5
    True
    """

    @np.errstate(all="ignore")  # whatever is not finite is caught by a check
    def __init__(self, solution: Solution, level: int = 2) -> None:
        check_size(solution, level)
        origin = ExpansionPoint(solution.linearised)
        if origin.has_unit_root[0]:
            raise SolveFailure("nonstationary", "no grid can cover a state with a unit root")
        self._system = system = solution.system.around(solution.steady)
        self._problem = Collocation(origin, lagged_unknowns(system), int(level))
        self._policy = self._problem.solve()
        self.iterations = self._problem.iterations

    def samples(self, periods: int, replications: int, seed: int) -> Iterator[dict[str, Array]]:
        """Simulate `replications` samples of `periods` periods each, after a burn-in.

        Yields blocks of replications, with each observable as an array [period, replication,
        country] of deviations from the deterministic steady state. With risk, their mean need not
        be zero.
        """
        size = max(1, _BLOCK // (BURN_IN + periods))
        for first in range(0, replications, size):
            block = range(first, min(first + size, replications))
            observed = self._observe(*self._simulate(periods, block, seed))
            yield {name: v.reshape(periods, len(block), -1) for name, v in observed.items()}

    @np.errstate(all="ignore")
    def euler_errors(self, seed: int) -> tuple[float, float]:
        """Return the mean and the largest error over 1,000 periods simulated from `seed`.

        A period's error is that of its worst equation, with or without leads, measured as the
        relative change in one unknown that would remove it. Expectations use the quadrature of
        degree five, so the error of solving with a coarser one counts too.
        """
        problem = self._problem
        periods, replications = _ERROR_SAMPLE
        states, y = self._simulate(periods, range(replications), seed)
        rule = degree_five(problem.factors.size)
        residuals = problem.expected_residuals(self._policy, states, y, rule)
        errors = np.abs(residuals / problem.equation_scale()).max(axis=1)
        if not np.isfinite(errors).all():
            raise SolveFailure("global_not_found", "the policy leaves the equations' domain")
        return float(errors.mean()), float(errors.max())

    @np.errstate(all="ignore")
    def _simulate(self, periods: int, replications: range, seed: int) -> tuple[Array, Array]:
        """States and unknowns, stacked by period and then by replication."""
        problem = self._problem
        factors = self._problem.factors
        e = np.stack([factors.innovations(seed, r, BURN_IN + periods) for r in replications], 1)
        x = np.zeros((len(replications), len(problem.lagged)))
        u = e[0]
        visited = []
        chosen = []
        for t in range(BURN_IN + periods):
            u = factors.advance(u, e[t]) if t else u
            visited.append(np.hstack([x, u]))
            chosen.append(problem.evaluate_policy(self._policy, visited[-1]))
            x = chosen[-1][:, problem.lagged]
        states, y = np.concatenate(visited[BURN_IN:]), np.concatenate(chosen[BURN_IN:])
        if not np.isfinite(y).all():
            raise SolveFailure("global_not_found", "a simulation leaves the grid and explodes")
        self._check_constraints(states, y, periods)
        return states, y

    def _check_constraints(self, states: Array, y: Array, periods: int) -> None:
        """Hold each replication to the constraints that the model's equations omit."""
        system = self._system
        replications = len(y) // periods
        for r in range(replications):
            last, now, shocks = self._problem.arguments(states[r::replications], y[r::replications])
            system.model.check_path(system.period(last), system.period(now, shocks))

    @np.errstate(all="ignore")
    def _observe(self, states: Array, y: Array) -> dict[str, Array]:
        steady = self._problem.steady[None]
        at_steady_state = self._system.observe_scaled(steady, steady, {})
        simulated = self._system.observe_scaled(*self._problem.arguments(states, y))
        for name, values in simulated.items():
            if not np.isfinite(values).all():
                raise SolveFailure("not_finite", f"{name} is not finite in a simulation")
        return {name: values - at_steady_state[name] for name, values in simulated.items()}
