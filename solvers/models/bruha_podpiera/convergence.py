"""The paper's experiment: H catches up with F, and trade may become cheaper on the way."""

import math

import numpy as np

from solvers.interface.arrays import Array
from solvers.interface.scenario import Scenario
from solvers.models.bruha_podpiera.parameters import FIRST_YEAR, LAST_YEAR, BruhaParams
from solvers.models.common import first_crossing
from solvers.paths.path import Path

_FINAL_GAP = 1e-13  # what is left of the productivity gap where its path ends
_MIN_CHANGE = 1e-8  # a smaller change in the GDP ratio is within the solver's tolerance


def scenario(m: BruhaParams) -> Scenario:
    """The shocks, all known in the first year, as deviations from the initial steady state."""
    switched = np.arange(FIRST_YEAR, m.switch_year + 1) == m.switch_year
    exogenous_paths = {"productivity": _catch_up(m)[:, None] * [1, 0]}
    if m.tau != m.initial_tau:
        exogenous_paths["trade_cost"] = switched * (np.log1p(m.tau) - np.log1p(m.initial_tau))
    if m.c_e != m.initial_c_e:
        exogenous_paths["eligibility_cost"] = switched * (m.c_e - m.initial_c_e)
    if m.ownership != "none":
        exogenous_paths["foreign_entry"] = np.ones(1)
    return Scenario(LAST_YEAR - FIRST_YEAR + 1, exogenous_paths=exogenous_paths)


def _catch_up(m: BruhaParams) -> Array:
    """The rise in H's log productivity along A_H / A_F = (1 + m u) / (1 + n u), u = e^(-t/s)."""
    gap = max(abs(m.catch_up_n - m.catch_up_m), _FINAL_GAP)
    years = np.arange(math.ceil(m.catch_up_speed * math.log(gap / _FINAL_GAP)) + 1)
    u = np.exp(-years / m.catch_up_speed)
    log_ratio = np.log1p(m.catch_up_m * u) - np.log1p(m.catch_up_n * u)
    return log_ratio - log_ratio[0]


def appreciation(path: Path, rate: str) -> float:
    """The fall in a real exchange rate from the first steady state to the last, as a fraction."""
    return float(1 - path.final[rate] / path.initial[rate])


def half_life(path: Path, name: str) -> float:
    """Periods until a series is half way between the steady states; NaN if it never is."""
    first = path.initial[name]
    last = path.final[name]
    if abs(last - first) < _MIN_CHANGE:
        return math.nan
    return first_crossing((path.values[name] - first) / (last - first), 0.5)
