"""The steady state, in which the countries are alike and the final good costs one."""

import numpy as np

from solvers.interface.arrays import Array
from solvers.models.two_sector.parameters import TwoSectorParams
from solvers.models.two_sector.prices import bundle_price

_NEWTON_STEPS = 10


def steady_state(m: TwoSectorParams) -> dict[str, Array]:
    """One country's levels: in closed form, given the wage."""
    alpha, own = m.alpha, m.investment == "own"
    R = 1 / m.beta - 1 + m.delta

    def prices(log_wage: Array) -> Array:
        unit_cost = (R / alpha) ** alpha * (np.exp(log_wage) / (1 - alpha)) ** (1 - alpha)
        return unit_cost ** (1 / (1 - alpha)) if own else unit_cost

    # The log price level is convex or concave in the log wage, and its slope is bounded, so
    # Newton's method converges. A fixed number of steps lets many draws take them together.
    log_wage = np.zeros(())
    for _ in range(_NEWTON_STEPS):
        p = prices(log_wage)
        level = bundle_price(m.gamma, p[0], p[1], m.theta)
        share = m.weights * (p / level) ** (1 - m.theta)
        log_wage = log_wage - np.log(level) / (1.0 if own else share @ (1 - alpha))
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
