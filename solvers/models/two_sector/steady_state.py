"""The steady state, in which the countries are alike and the final good costs one."""

import numpy as np

from solvers.interface.arrays import Array
from solvers.interface.errors import SolveFailure
from solvers.models.two_sector.parameters import Parameters
from solvers.models.two_sector.prices import bundle_price
from solvers.numerics import roots

_LOG_WAGE_RANGE = 50.0


def steady_state(m: Parameters) -> dict[str, Array]:
    """One country's levels: in closed form, given the wage."""
    alpha, own = m.alpha, m.investment == "own"
    R = 1 / m.beta - 1 + m.delta

    def prices(log_wage: float) -> Array:
        unit_cost = (R / alpha) ** alpha * (np.exp(log_wage) / (1 - alpha)) ** (1 - alpha)
        return unit_cost ** (1 / (1 - alpha)) if own else unit_cost

    def log_price_level(log_wage: float) -> float:
        p = prices(log_wage)
        return float(np.log(bundle_price(m.gamma, p[0], p[1], m.theta)))

    log_wage = roots.bisect(log_price_level, -_LOG_WAGE_RANGE, _LOG_WAGE_RANGE)
    if log_wage is None:
        raise SolveFailure("no_steady_state", "no wage makes the final good cost one")
    W, p = np.exp(log_wage), prices(log_wage)
    invested = m.delta * alpha / R  # of each sector's revenue
    share = m.weights * p ** (1 - m.theta) / (1 - invested if own else 1)
    revenue = share * W * m.L / (share @ (1 - alpha))
    return {
        "K": alpha * revenue / (R * p if own else R),
        "L": (1 - alpha) * revenue / W,
        "p": p,
        "C": revenue @ (1 - invested),
        "W": W,
    }
