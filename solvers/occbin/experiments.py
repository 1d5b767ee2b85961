"""A scenario's piecewise-linear paths for a batch of draws, and one draw's samples."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from solvers.equations.constraints import NOT_SETTLED, Constraints
from solvers.first_order.solution import FirstOrderSolution
from solvers.interface.arrays import Array
from solvers.interface.errors import SolveFailure
from solvers.moments.simulation import normals
from solvers.numerics.linear_algebra import semidefinite_cholesky
from solvers.occbin.piecewise import FAILURES, Economies, Regimes
from solvers.paths.scenarios import ScenarioArrays

BURN_IN = 100  # periods from the steady state to a sample's first
_IN_BLOCK = 50  # replications that share their streams. Changing this would change the samples.
_MAX_CELLS = 2**22  # in the paths of the replications that are simulated at once


@dataclass(frozen=True)
class PiecewisePaths:
    """Paths [draw or replication, period] by name: of the unknowns, and of which constraints bind.

    `values` are levels in a scenario and deviations in a sample. `linear` ignores the constraints.
    """

    values: Mapping[str, Array]
    binding: Mapping[str, Array]
    linear: Mapping[str, Array]


def scenario_paths(solved: FirstOrderSolution, scenario: ScenarioArrays) -> PiecewisePaths:
    """Take each of the scenario's jumps as a surprise. Failures go to the batch's status."""
    regimes = Regimes.of(solved)
    constraints, status = regimes.constraints, solved.status
    count = len(solved.steady)
    shocks = np.zeros((scenario.periods, count, len(constraints.shocks)))
    dates = {0}
    for key, sizes in scenario.jumps.items():
        if key.start < scenario.periods:
            shocks[key.start, :, constraints.shocks.index(key.name)] += sizes[:, 0, 0]
            dates.add(key.start)
    economies = Economies(regimes, np.arange(count))
    economies.failures[~status.ok] = 1
    spans = pairwise([*sorted(dates), scenario.periods])
    parts = [economies.advance(shocks[first], last - first) for first, last in spans]
    status.fail(economies.failures > 0, NOT_SETTLED, lambda k: FAILURES[economies.failures[k]])
    deviations, codes = (np.concatenate(each, axis=-1) for each in zip(*parts, strict=True))
    steady = solved.steady[..., None]
    return PiecewisePaths(
        _by_unknown(constraints, steady + deviations),
        _by_constraint(constraints, codes),
        _by_unknown(constraints, steady + _linear_path(regimes, shocks)),
    )


def _linear_path(regimes: Regimes, shocks: Array) -> Array:
    states = regimes.constraints.states
    terms = np.zeros((len(regimes.rule), regimes.rule.shape[2], 1))
    x = np.empty((*regimes.steady.shape, len(shocks)))
    for t, now in enumerate(shocks):
        terms[:, len(states) + 1 :, 0] = now
        x[..., t] = (regimes.rule @ terms)[..., 0]
        terms[:, : len(states), 0] = x[:, states, t]
    return x * regimes.scale[..., None]


def samples(
    solved: FirstOrderSolution, periods: int, replications: int, seed: int
) -> Iterator[PiecewisePaths]:
    """Yield blocks of samples of a batch of one, in which every period brings a surprise."""
    regimes = Regimes.of(solved)
    constraints = regimes.constraints
    names = [*solved.system.random_shocks]
    columns = [constraints.shocks.index(name) for name in names]
    root = semidefinite_cholesky(solved.models.shock_processes.covariance(names))[0]
    length = BURN_IN + periods
    at_once = _IN_BLOCK * max(1, _MAX_CELLS // (_IN_BLOCK * length * len(constraints.unknowns)))
    for first in range(0, replications, at_once):
        count = min(at_once, replications - first)
        blocks = range(first // _IN_BLOCK, -(-(first + count) // _IN_BLOCK))
        streams = [[normals(seed, b, name, (length, _IN_BLOCK)) for b in blocks] for name in names]
        shocks = np.zeros((length, count, len(constraints.shocks)))
        shocks[..., columns] = np.stack([np.hstack(e)[:, :count] for e in streams], -1) @ root.T
        economies = Economies(regimes, np.zeros(count, dtype=int))
        parts = []
        for now in shocks:
            parts.append(economies.advance(now, 1))
            if failure := economies.failures.max():
                raise SolveFailure(NOT_SETTLED, f"in a sample, {FAILURES[failure]}")
        x, codes = (np.concatenate(each, axis=-1) for each in zip(*parts[BURN_IN:], strict=True))
        yield PiecewisePaths(_by_unknown(constraints, x), _by_constraint(constraints, codes), {})


def _by_unknown(constraints: Constraints, x: Array) -> dict[str, Array]:
    return dict(zip(constraints.unknowns, x.swapaxes(0, 1), strict=True))


def _by_constraint(constraints: Constraints, regimes: Array) -> dict[str, Array]:
    return {name: (regimes >> k) & 1 > 0 for k, name in enumerate(constraints.names)}


def spell_counts(binding: Array) -> tuple[Array, Array]:
    """In how many periods of each row a constraint binds, and in how many unbroken spells."""
    return binding.sum(axis=1), (np.diff(binding.astype(int), prepend=0) > 0).sum(axis=1)
