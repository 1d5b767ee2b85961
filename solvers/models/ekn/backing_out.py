"""Backing capital growth and shocks out of yearly data: section 1.3.4, for many countries."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from solvers.interface.arrays import Array
from solvers.interface.errors import InputError, SolveFailure, unknown
from solvers.models.ekn.changes import SHOCKS, Changes, ChangesPath
from solvers.models.ekn.economy import Economy


@dataclass(frozen=True, eq=False)
class Shocks:
    """The shocks that `back_out` recovers. Row t of each array leads from period t to t + 1.

    Attributes
    ----------
    model : Changes
    data : Economy
        What `model` reproduces with these shocks.
    K_hat : ndarray, shape (period, country)
        Capital growth; its last row leads beyond the data.
    changes : dict of ndarray
        Gross changes by shock, as `Changes.solve` takes them. Without prices there is no T: chi is
        then chi A**alpha, and d[n, i] is d[n, i] A[n] / A[i]. Without employment there is no L, and
        A is A L**beta_L.

    Examples
    --------
    >>> from montecarlo.accounting import Changes, Economy, back_out
    >>> purchases = [[[16, 4], [4, 6]], [[17, 3], [3, 7]]]
    >>> data = Economy.from_spending([[100, 50]] * 2, [[18, 9]] * 2, purchases)
    >>> back_out(Changes(), data).without("d").trade_gdp.round(3)  # had trade costs not moved
    array([0.048, 0.049])
    """

    model: Changes
    data: Economy
    K_hat: Array
    changes: Mapping[str, Array]

    def without(self, names: str | Collection[str] = ()) -> ChangesPath:
        """The counterfactual path if, as a surprise in period 1, these shocks stay constant."""
        names = [names] if isinstance(names, str) else names
        for name in names:
            if name not in self.changes:
                raise InputError(unknown("recovered shock", name, self.changes))
        kept = {name: hats for name, hats in self.changes.items() if name not in names}
        return self.model.solve(self.data.at(0), kept, len(self.data.Y) - 1, K_hat=self.K_hat[0])


def back_out(
    model: Changes,
    data: Economy,
    *,
    employment: ArrayLike | None = None,
    prices: ArrayLike | None = None,
) -> Shocks:
    """Recover the shocks with which the model reproduces the data exactly.

    They are taken to be foreseen, and to be constant after the last period.

    Parameters
    ----------
    model : Changes
    data : Economy
        Two or more consecutive periods.
    employment, prices : array_like, shape (period, country), optional
        Each country's index, with any base. Prices are those of capital goods in the units of
        `data`: in a currency, divided by world GDP less world investment.

    Returns
    -------
    Shocks

    Raises
    ------
    SolveFailure
        If a country invests more than later returns to capital can justify.

    Examples
    --------
    >>> from montecarlo.accounting import Changes, Economy, back_out
    >>> purchases = [[[16, 4], [4, 6]], [[17, 3], [3, 7]]]  # [year, importer, exporter]
    >>> data = Economy.from_spending([[100, 50]] * 2, [[18, 9]] * 2, purchases)
    >>> back_out(Changes(), data).changes["d"].round(2)
    array([[[1.  , 1.19],
            [1.25, 1.  ]]])
    """
    if data.Y.ndim != 2 or len(data.Y) < 2:
        raise InputError("backing out shocks takes at least two periods")
    pi_hat = _share_changes(data)
    K_hat = _capital_growth(model, data)
    hats = {"phi": _hat(data.YS)}
    if employment is not None:
        hats["L"] = _hat(_index(data, "employment", employment))

    b_hat = _hat(data.Y) / (hats.get("L", 1) ** model.beta_L * K_hat[:-1] ** (1 - model.beta_L))
    home_hat = pi_hat.diagonal(0, 1, 2)
    pD_A_hat = b_hat * home_hat ** (1 / model.theta)  # as pi_nn = (b / (pD A))**-theta
    pD_hat = pD_A_hat
    if prices is not None:
        pD_hat = _hat(_index(data, "prices", prices))
        hats["T"] = (pD_A_hat / pD_hat) ** model.theta

    rate_hat = _hat(data.XD) / (pD_hat * K_hat[:-1])
    hats["chi"] = _hat(K_hat - (1 - model.delta)) / rate_hat**model.alpha
    d_hat = (home_hat[:, None] / pi_hat) ** (1 / model.theta) * pD_hat[..., None] / pD_hat[:, None]
    hats["d"] = np.where(data.trade[0] > 0, d_hat, 1.0)
    return Shocks(model, data, K_hat, {name: hats[name] for name in SHOCKS if name in hats})


def _capital_growth(model: Changes, data: Economy) -> Array:
    """K_hat in each period, from the Euler equation V(-1) = rho (beta_K Y - XD + V).

    It has no shock in it, so it can be run backward from a solution for the last period.
    """
    last_growth = model.solve(data.at(-1), periods=1).K_hat[0] - (1 - model.delta)
    V = np.empty_like(data.Y)
    V[-1] = model.value_of_capital(data.XD[-1], last_growth)
    for t in range(len(V) - 1, 0, -1):
        V[t - 1] = model.discounted(data.Y[t], data.XD[t], V[t])
    of_old_capital = V - data.XD / model.alpha
    if not (of_old_capital > 0).all():
        period, country = np.argwhere(~(of_old_capital > 0))[-1]
        raise SolveFailure(
            "path_not_found",
            f"{data.countries[country]} invests more in period {period} than later returns to "
            "capital can justify; a higher alpha or rho, or a lower beta_L, would justify more",
        )
    return (1 - model.delta) * V / of_old_capital


def _share_changes(data: Economy) -> Array:
    """The gross changes in trade shares, pi_hat, with one for a pair that never trades."""
    trades = data.trade_shares > 0
    switches = trades.any(axis=0) & ~trades.all(axis=0)
    if switches.any():
        importer, exporter = (data.countries[k] for k in np.argwhere(switches)[0])
        worst = data.countries[(switches.sum(axis=0) + switches.sum(axis=1)).argmax()]
        raise InputError(
            f"sales from {exporter} to {importer} are zero in some periods only, which no finite "
            f"change in trade costs explains (such pairs: {switches.sum()}, most often with "
            f"{worst}); leave a country out, or merge it with another"
        )
    return _hat(np.where(trades, data.trade_shares, 1.0))


def _index(data: Economy, name: str, values: ArrayLike) -> Array:
    index = np.asarray(values, dtype=float)
    if index.shape != data.Y.shape or not (np.isfinite(index) & (index > 0)).all():
        raise InputError(f"{name} must be positive numbers [period, country], as GDP is")
    return index


def _hat(x: Array) -> Array:
    return x[1:] / x[:-1]
