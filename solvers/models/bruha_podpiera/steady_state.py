"""The steady state before convergence, by homotopy from a symmetric world that solves exactly."""

from collections.abc import Callable
from typing import TypeVar

import numpy as np

from solvers.equations.model_batch import LoopedBatch
from solvers.equations.system import System
from solvers.interface.arrays import Array
from solvers.interface.errors import SolveFailure
from solvers.models.bruha_podpiera.equations import Markets
from solvers.models.bruha_podpiera.parameters import BruhaParams
from solvers.numerics import roots
from solvers.steady_state import homotopy_step

_LOG_ENTRY_RANGE = 100.0

P = TypeVar("P", bound=BruhaParams)


def steady_state(m: P, system_of: Callable[[P], System]) -> dict[str, Array]:
    """The levels of all variables; `system_of` gives the equations at any parameters."""
    system = system_of(m)
    stocks = np.r_[system.places["Sn"], system.places["Se"]]

    def solve(t: float, guess: Array) -> Array | None:
        guess[stocks] = np.abs(guess[stocks])  # extrapolation can take a falling stock below zero
        scale = np.maximum(1.0, np.abs(guess))
        return homotopy_step(LoopedBatch([system_of(_part_way(m, t))]), guess, scale, t)

    found = roots.continuation(solve, system.flatten(_symmetric(m)))
    if found is None:
        raise SolveFailure("no_steady_state", "none found on the way from a symmetric world")
    if not Markets(m, system.period(found[None])).eligible[..., 0].all():
        raise SolveFailure("no_trade", "no firm pays to export, so nothing fixes the exchange rate")
    steady = system.period(found)
    # No foreign firms have entered yet. Exact zeros keep rounding error out of the accounts.
    exact = {"B": np.zeros(()), "Sn": steady.Sn * ~m.foreign, "Se": steady.Se * ~m.foreign}
    return {name: steady[name] for name in system.variables} | exact


def _part_way(m: P, t: float) -> P:
    """The model at t. At 0 both countries are like F and every firm exports; 1 is `m` itself."""
    changes = {
        "L_H": m.L_F * (m.L_H / m.L_F) ** t,
        "catch_up_m": (1 - t) * m.catch_up_n + t * m.catch_up_m,
        "c_e_before": m.c_n + t * (m.initial_c_e - m.c_n),
    }
    if m.p_H is not None and m.p_F is not None:
        changes |= {"p_H": 1 - t * (1 - m.p_H), "p_F": 1 - t * (1 - m.p_F)}
    return m.replace(**changes)


def _symmetric(m: BruhaParams) -> dict[str, Array]:
    """The steady state at t = 0, where it is one equation in the number of entrants."""
    D, theta = m.D, m.theta
    market = 1 + (1 + m.initial_tau) ** -m.iceberg_elasticity

    def firms(n: Array) -> tuple[Array, Array, Array]:
        """The value v that draws n entrants, their stock S, and the revenue Y that v implies."""
        v = (theta * D * (m.c_n + m.psi_d * n) / m.g) ** (1 / D)
        S = n * m.g * v ** (D - 1) / (theta * m.delta)
        return v, S, S * v * (1 - m.beta * (1 - m.delta)) / (1 - m.s)

    def excess_revenue(log_n: float) -> float:
        _, S, Y = firms(np.exp(log_n))
        variety = (D * np.log(S) + np.log(market)) / (theta - 1)
        return np.log(Y / (m.A_F * m.L_F ** (1 - m.alpha))) - variety

    log_n = roots.bisect(excess_revenue, -_LOG_ENTRY_RANGE, _LOG_ENTRY_RANGE)
    if log_n is None:
        raise SolveFailure("no_steady_state", "entry has no finite level in a symmetric world")
    n = np.exp(log_n)
    v, S, Y = firms(n)
    return {
        "Sn": np.zeros(()),
        "Se": S * ~m.foreign,
        "B": np.zeros(()),
        "r": np.array(1 / m.beta - 1),
        "vn": v / market ** (1 / D),
        "ve": v,
        "C": Y - n * (m.c_n + m.a * m.g * v**D / theta),
        "Q": Y,
        "w": m.s * Y / m.L_F,
        "eta": np.ones(()),
    }
