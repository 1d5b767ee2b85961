"""The economy in changes (sections 1.3 and 2.3), where x_hat[t] = x[t + 1] / x[t].

Changes do not depend on units. So capital and labour are counted in units that make each equal
to GDP in period 0, and capital goods in units that cost one then. Observed trade shares then give
technology and trade costs, and the equations in levels become the equations in changes. What is
left to find is K_hat[0], or equally the level of chi: the paper's search, over the shared path
solver where the paper shoots.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from solvers.interface.arrays import Array
from solvers.interface.errors import InputError, SolveFailure, unknown
from solvers.interface.parameters import Parametrised
from solvers.interface.scenario import Scenario
from solvers.interface.variables import Period
from solvers.models.ekn.economy import Economy
from solvers.models.ekn.equations import installation, trade_shares
from solvers.models.ekn.model import EKN
from solvers.numerics import roots
from solvers.solution import Solution

SHOCKS = ("T", "phi", "chi", "L", "d")
TOLERANCE = 1e-9  # on the log of gross investment over capital in period 0


@dataclass(frozen=True, eq=False)
class ChangesPath(Economy):
    """A path from `Changes.solve`: an `Economy` whose leading axis is the period, from 0.

    Attributes
    ----------
    countries, Y, XD, trade_shares
        As in `Economy`.
    K_hat, pD_hat : ndarray, shape (period, country)
        Gross changes in capital and in the price of capital goods; row t leads from t to t + 1.

    Examples
    --------
    >>> from montecarlo.accounting import Changes, Economy
    >>> path = Changes().solve(Economy.from_spending([100], [18], [[1]]), periods=3)
    >>> path.K_hat[:, 0].round(3)
    array([1.011, 1.01 , 1.009, 1.009])
    """

    K_hat: Array
    pD_hat: Array


class _UncheckedEKN(EKN):
    """Skips the checks of a path, which a wrong guess of K_hat[0] may fail."""

    def check_path(self, last: Period, now: Period) -> None:
        pass


class Changes(Parametrised):
    """The Eaton-Kortum-Neiman model in changes ("exact hat algebra").

    It needs no levels of capital, technology or trade costs: one period's data stand in for them.

    Parameters
    ----------
    **given
        Any of `theta` (trade elasticity, 2), `beta_L` (labour share, 2/3), `delta` (depreciation
        rate, 0.1), `alpha` (investment's share in new capital, 0.55) and `rho` (discount factor,
        0.95).

    Examples
    --------
    >>> from montecarlo.accounting import Changes
    >>> Changes(theta=4.0, delta=0.06).alpha
    0.55
    """

    theta, beta_L, delta, alpha, rho = EKN.theta, EKN.beta_L, EKN.delta, EKN.alpha, EKN.rho

    def check(self) -> None:
        if self.delta == 1:
            raise InputError("delta must be below 1, or spending reveals nothing about capital")

    def solve(
        self,
        start: Economy,
        changes: Mapping[str, ArrayLike] | None = None,
        periods: int = 60,
        *,
        K_hat: ArrayLike | None = None,
    ) -> ChangesPath:
        """Solve for the perfect-foresight path from an observed period.

        Parameters
        ----------
        start : Economy
            The economy in period 0.
        changes : dict, optional
            Gross changes x[t + 1] / x[t] by shock: [period, country] for "T" (technology), "phi"
            (demand for services), "chi" (investment efficiency) and "L" (labour), and [period,
            importer, exporter] for "d" (trade costs). A shock is constant after its last row.
        periods : int
            The last period to return.
        K_hat : array_like, optional
            Capital growth out of period 0, if it was chosen before `changes` became known. By
            default they are foreseen, and it is solved for.

        Returns
        -------
        ChangesPath

        Raises
        ------
        SolveFailure
            If no return to capital justifies the investment in `start`.

        Examples
        --------
        >>> from montecarlo.accounting import Changes, Economy
        >>> start = Economy.from_spending([100, 50], [18, 9], [[16, 4], [4, 6]])
        >>> cheaper = [[[1, 0.9], [0.9, 1]]]  # trade costs fall by 10% in period 1
        >>> Changes().solve(start, {"d": cheaper}, periods=2).trade_gdp.round(3)
        array([0.048, 0.056, 0.056])
        """
        if start.Y.ndim != 1:
            raise InputError("start must be one period; pick it with .at(period)")
        if periods < 1:
            raise InputError("periods must be at least 1")
        paths = {name: _exogenous_path(start, name, hats) for name, hats in (changes or {}).items()}
        growth = self._find_growth(start, paths) if K_hat is None else self._growth(start, K_hat)
        model = self._in_levels(EKN, start, growth)
        last, now = _path(model, start.Y * (growth + 1 - self.delta), paths, periods)
        K = np.vstack([start.Y, last.K[0], now.K])
        pi = trade_shares(model, last, now)
        log_pD = np.vstack([np.zeros_like(start.Y), now.log.pD])
        return ChangesPath(
            start.countries,
            Y=np.vstack([start.Y, now.Y]),
            XD=np.vstack([start.XD, now.XD]),
            trade_shares=np.concatenate([start.trade_shares[None], pi]),
            K_hat=K[1:] / K[:-1],
            pD_hat=np.exp(np.diff(log_pD, axis=0)),
        )

    def value_of_capital(self, XD: Array, growth: Array) -> Array:
        """The value of capital V = q K(+1), where `growth` = K_hat - (1 - delta)."""
        return XD / self.alpha * (1 + (1 - self.delta) / growth)

    def discounted(self, Y: Array, XD: Array, V: Array) -> Array:
        """The previous period's V by the Euler equation, V(-1) = rho (beta_K Y - XD + V)."""
        return self.rho * ((1 - self.beta_L) * Y - XD + V)

    def _growth(self, start: Economy, K_hat: ArrayLike) -> Array:
        growth = np.atleast_1d(K_hat) - (1 - self.delta)
        if growth.shape != start.Y.shape or not (np.isfinite(growth) & (growth > 0)).all():
            raise InputError("K_hat must be one number a country, each above 1 - delta")
        return growth

    @np.errstate(all="ignore")
    def _find_growth(self, start: Economy, paths: Mapping[str, Array]) -> Array:
        """Solve period 0's Euler equation for the growth of capital, by Anderson acceleration."""

        def step(log_growth: Array) -> Array:
            growth = np.exp(log_growth)
            if not (np.abs(log_growth) < 30).all():
                return np.full_like(growth, np.nan)
            K_hat = growth + 1 - self.delta
            model = self._in_levels(_UncheckedEKN, start, growth)
            try:
                last, now = _path(model, start.Y * K_hat, paths, 1)
            except SolveFailure:
                return np.full_like(growth, np.nan)
            V = installation(model, last, now)[1] * now.K
            gap = self.value_of_capital(start.XD, growth) / self.discounted(now.Y, now.XD, V)[0]
            # Newton's step if the future did not depend on the guess.
            return np.log(gap) * K_hat / (1 - self.delta)

        guess = np.full((1, len(start.Y)), np.log(self.delta))
        (root,) = roots.anderson(lambda _, x: step(x[0]), guess, TOLERANCE)
        if np.isnan(root).any():
            country = start.countries[(start.XD / start.Y).argmax()]
            raise SolveFailure(
                "path_not_found",
                "found no growth of capital that justifies the investment observed, which is "
                f"highest in {country}; a higher alpha or rho, or a lower beta_L, justifies more",
            )
        return np.exp(root)

    def _in_levels(self, model_class: type[EKN], start: Economy, growth: Array) -> EKN:
        """The model in levels whose period 0 is `start`, in the units described above."""
        with np.errstate(divide="ignore"):
            log_pi = np.log(start.trade_shares)
        at_home = log_pi.diagonal()
        beta_K = 1 - self.beta_L
        log_b = self.beta_L * np.log(self.beta_L) + beta_K * np.log(beta_K)
        world = {
            "countries": start.countries,
            "omega": start.YS,
            "log_L": np.log(start.Y),
            "log_T": at_home + self.theta * (log_b + EKN(theta=self.theta, sigma=1).log_gamma),
            "log_d": (at_home - log_pi) / self.theta,
            "log_chi": np.log(growth) - self.alpha * np.log(start.XD / start.Y),
        }
        no_risk = {f"sd_{name}": 0 for name in SHOCKS}
        return model_class(world=world, sigma=1, **no_risk, **self.given)


def _path(model: EKN, K: Array, paths: Mapping[str, Array], periods: int) -> tuple[Period, Period]:
    """Solve the path from period 1, which inherits the capital `K`; return (last, now)."""
    solution = Solution(model)
    system = solution.system
    initial = {"K": K / solution.steady_observables()["K"]}
    now = solution.path(Scenario(periods, initial=initial, exogenous_paths=paths)).periods
    lags = np.full((periods, system.size), np.nan)  # the equations read no lag but capital's
    lags[:, system.places["K"]] = np.vstack([np.log(K), now.log.K[:-1]])
    return system.period(lags), now


def _exogenous_path(start: Economy, name: str, changes: ArrayLike) -> Array:
    """Check a shock's gross changes, and cumulate them into log deviations from period 0."""
    if name not in SHOCKS:
        raise InputError(unknown("shock", name, SHOCKS))
    hats = np.asarray(changes, dtype=float)
    shape = start.trade_shares.shape if name == "d" else start.Y.shape
    if hats.shape[1:] != shape or not len(hats):
        sizes = ", ".join(map(str, shape))
        raise InputError(f"changes in {name} must be [period, {sizes}], not {list(hats.shape)}")
    if not (np.isfinite(hats) & (hats > 0)).all():
        raise InputError(f"changes in {name} must be positive ratios, with 1 for no change")
    exogenous_path = np.cumsum(np.log(hats), axis=0)
    if name == "d" and not np.allclose(exogenous_path.diagonal(0, 1, 2), 0, atol=1e-12):
        raise InputError("changes in d must be 1 on the diagonal: trade at home has no cost")
    if name == "phi" and not np.allclose(np.exp(exogenous_path) @ start.YS, 1, rtol=0, atol=1e-8):
        raise InputError("changes in phi must keep world spending on services at 1")
    return exogenous_path
