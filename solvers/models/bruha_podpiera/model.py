"""The model's unknowns, steady state, shocks and statistics, and the paper's experiment.

In that experiment H catches up with F, and trade may become cheaper on the way.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import ClassVar

import numpy as np

from solvers.equations.model_batch import LoopedBatch
from solvers.equations.system import System
from solvers.interface.arrays import Array
from solvers.interface.errors import SolveFailure
from solvers.interface.model import Model, statistic
from solvers.interface.scenario import Scenario
from solvers.interface.shocks import Shock
from solvers.interface.variables import Period, Variable
from solvers.models.bruha_podpiera.equations import Markets, equations
from solvers.models.bruha_podpiera.parameters import FIRST_YEAR, LAST_YEAR, BruhaParams
from solvers.models.bruha_podpiera.series import LEGEND, accounts, entrant_quality, exchange_rates
from solvers.models.common import first_crossing
from solvers.numerics import roots
from solvers.paths.path import Path
from solvers.steady_state import homotopy_step

_DRAWS = np.linspace(0, 1, 101)
_DRAW_LABELS = tuple(f"{z:.2f}" for z in _DRAWS)
_ROUNDING = 1e-12
_path_statistic = partial(statistic, scenario="convergence")
_FINAL_GAP = 1e-13  # what is left of the productivity gap where its path ends
_MIN_CHANGE = 1e-8  # a smaller change in the GDP ratio is within the solver's tolerance
_LOG_ENTRY_RANGE = 100.0


def _appreciation(rate: str, meaning: str) -> Callable[[Model, Path], float]:
    """A statistic: the fall in a real exchange rate from the first steady state to the last."""

    @_path_statistic(f"Appreciation of {meaning}", "fraction")
    def appreciation(model: Model, path: Path) -> float:
        return float(1 - path.final[rate] / path.initial[rate])

    return appreciation


class BruhaPodpiera(BruhaParams, Model):
    """Convergence with firm entry, quality and export selection (Bruha and Podpiera, 2007)."""

    period = "year"
    first_period = FIRST_YEAR
    legend: ClassVar = LEGEND
    failures = ("no_trade", "invalid_costs")

    @property
    def countries(self) -> Sequence[str]:
        return ("H", "F")

    def axes(self) -> Mapping[str, Sequence[str]]:
        return {"owner": self.owners, "z": _DRAW_LABELS}

    def variables(self) -> dict[str, Variable]:
        """The unknowns.

        Sn and Se are the total size of living firms, vn and ve the present value of profits per
        unit of size. B is H's end-of-year bonds in F's good and r what they earn. Q is absorption,
        and eta the price of F's good in H's.
        """
        by_firm = ("country", "owner")
        return {
            **dict.fromkeys(["Sn", "Se"], Variable(1.0, by_firm, log=False)),
            **dict.fromkeys(["B", "r"], Variable(0.0, log=False)),
            **dict.fromkeys(["vn", "ve"], Variable(1.0, by_firm)),
            **dict.fromkeys(["C", "Q", "w"], Variable(1.0, ("country",))),
            "eta": Variable(),
        }

    def steady_state(self) -> dict[str, Array]:
        """The one before convergence, by homotopy from a symmetric world that solves exactly."""
        system = System(self)
        stocks = np.r_[system.places["Sn"], system.places["Se"]]

        def solve(_: Array, t: Array, guess: Array) -> Array:
            guess[:, stocks] = np.abs(guess[:, stocks])  # extrapolation can take a stock below zero
            scale = np.maximum(1.0, np.abs(guess))
            return homotopy_step(LoopedBatch([System(_part_way(self, t.item()))]), guess, scale, t)

        (found,) = roots.continuation(solve, system.flatten(_symmetric(self))[None])
        if np.isnan(found).any():
            raise SolveFailure("no_steady_state", "none found on the way from a symmetric world")
        if not Markets(self, system.period(found[None])).eligible[..., 0].all():
            raise SolveFailure(
                "no_trade", "no firm pays to export, so nothing fixes the exchange rate"
            )
        steady = system.period(found)
        # No foreign firms have entered yet. Exact zeros keep rounding error out of the accounts.
        local = ~self.foreign
        exact = {"B": np.zeros(()), "Sn": steady.Sn * local, "Se": steady.Se * local}
        return {name: steady[name] for name in system.variables} | exact

    def shocks(self) -> dict[str, Shock]:
        return {
            "productivity": Shock(self.rho, dims=("country",), meaning="log A"),
            "trade_cost": Shock(self.rho, meaning="log(1 + tau)"),
            "eligibility_cost": Shock(self.rho, meaning="c_e, in final goods"),
            "foreign_entry": Shock(self.rho, meaning="the share of 1 / psi_f that is open"),
        }

    def equations(self, last: Period, now: Period, ahead: Period) -> dict[str, Array]:
        return equations(self, last, now, ahead)

    def observables(self, last: Period, now: Period) -> dict[str, Array]:
        return accounts(self, now)

    def path_series(self, periods: Period) -> dict[str, Array]:
        return exchange_rates(self, periods)

    def scenarios(self) -> dict[str, Scenario]:
        """The shocks, all known in the first year, as deviations from the initial steady state."""
        switched = np.arange(FIRST_YEAR, self.switch_year + 1) == self.switch_year
        paths = {"productivity": _catch_up(self)[:, None] * [1, 0]}
        if self.tau != self.initial_tau:
            paths["trade_cost"] = switched * (np.log1p(self.tau) - np.log1p(self.initial_tau))
        if self.c_e != self.initial_c_e:
            paths["eligibility_cost"] = switched * (self.c_e - self.initial_c_e)
        if self.ownership != "none":
            paths["foreign_entry"] = np.ones(1)
        return {"convergence": Scenario(LAST_YEAR - FIRST_YEAR + 1, exogenous_paths=paths)}

    def check_path(self, last: Period, now: Period) -> None:
        if (self.initial_c_e + now.eligibility_cost).min() < self.c_n - _ROUNDING:
            raise SolveFailure("invalid_costs", "the shock eligibility_cost takes c_e below c_n")
        if now.foreign_entry.min() < -_ROUNDING:
            raise SolveFailure("invalid_costs", "the shock foreign_entry is negative")

    @_path_statistic("Half-life of the gap in GDP per head", "years")
    def years_to_halve_gap(self, path: Path) -> float:
        """Years until the ratio is half way between the steady states; NaN if it never is."""
        first, last = path.initial["gdp_ratio"], path.final["gdp_ratio"]
        if abs(last - first) < _MIN_CHANGE:
            return math.nan
        return first_crossing((path.values["gdp_ratio"] - first) / (last - first), 0.5)

    appreciation_empirical = _appreciation("rer_empirical", "the empirical rate")
    appreciation_empirical_alt = _appreciation(
        "rer_empirical_alt", "the empirical rate by mean quality"
    )
    appreciation_welfare = _appreciation("rer_welfare", "the welfare-based rate")
    appreciation_cpi = _appreciation("rer_cpi", "the rate blind to variety")
    appreciation_unadjusted = _appreciation("rer_unadjusted", "the rate blind to quality")
    appreciation_unadjusted_alt = _appreciation(
        "rer_unadjusted_alt", "the rate blind to mean quality"
    )

    @_path_statistic("Peak debt of H over GDP", "fraction")
    def peak_debt(self, path: Path) -> float:
        return max(0.0, -path.values["bonds_gdp"].min())

    @_path_statistic("Lowest trade balance of H over GDP", "fraction")
    def min_tb_gdp(self, path: Path) -> float:
        return path.values["tb_gdp"].min()

    @_path_statistic("Highest trade balance of H over GDP", "fraction")
    def max_tb_gdp(self, path: Path) -> float:
        return path.values["tb_gdp"].max()

    @statistic("Quality of a locally owned entrant in H", "level", dims=("z",))
    def quality_local(self, steady: Period) -> Array:
        return entrant_quality(self, steady, _DRAWS)[0]

    @statistic("Quality of a foreign-owned entrant in H", "level", dims=("z",))
    def quality_foreign(self, steady: Period) -> Array:
        return entrant_quality(self, steady, _DRAWS)[-1]


def _catch_up(m: BruhaParams) -> Array:
    """The rise in H's log productivity along A_H / A_F = (1 + m u) / (1 + n u), u = e^(-t/s)."""
    gap = max(abs(m.catch_up_n - m.catch_up_m), _FINAL_GAP)
    years = np.arange(math.ceil(m.catch_up_speed * math.log(gap / _FINAL_GAP)) + 1)
    u = np.exp(-years / m.catch_up_speed)
    log_ratio = np.log1p(m.catch_up_m * u) - np.log1p(m.catch_up_n * u)
    return log_ratio - log_ratio[0]


def _part_way(m: BruhaPodpiera, t: float) -> BruhaPodpiera:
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
