"""Lifetime utility to second order, for a model that marks its `utility`."""

import numpy as np

from solvers.first_order.solution import FirstOrderSolution
from solvers.interface.arrays import Array
from solvers.paths.welfare import SCALE, utility_and_discount
from solvers.second_order.expansion import expand
from solvers.second_order.means import LongRun, discounted
from solvers.second_order.solution import SecondOrderSolution


def lifetime_utility(first: FirstOrderSolution, scale: Array) -> tuple[Array, Array]:
    """Conditional and expected welfare [draw, country], with consumption times `scale`.

    The first is the expected sum of discounted utility from the deterministic steady state, and the
    second its unconditional mean.
    """
    expansion = expand(first.models, utility_and_discount, first.steady, {SCALE: scale})
    beta = expansion.value[:, -1]
    is_valid = (beta > 0) & (beta < 1)
    first.status.fail(~is_valid, "invalid_parameters", "welfare needs a discount factor below one")
    beta = np.where(is_valid, beta, 0.5)
    solution = SecondOrderSolution.of(first, expansion)
    utility = solution.series(expansion.take(np.arange(expansion.value.shape[1] - 1)))
    conditional = discounted(solution, beta).of(utility)
    expected = LongRun(solution).mean(utility)
    periods = 1 / (1 - beta[:, None])
    return periods * (utility.level + conditional), periods * (utility.level + expected)
