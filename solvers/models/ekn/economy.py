"""What can be observed of the economy: GDP, investment spending and trade shares."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from solvers.interface.arrays import Array
from solvers.interface.errors import InputError
from solvers.models.ekn.equations import sales

_ROUNDING = 1e-6  # that a sum of shares may show
_MAX_CONDITION = 1e8


@dataclass(frozen=True, eq=False)
class Economy:
    """GDP, investment and trade shares in one period or, along a leading axis, in several.

    Values are in units of world spending on services. Build one with `from_spending` or `from_gdp`,
    which check and normalise the data.

    Attributes
    ----------
    countries : tuple of str
    Y, XD : ndarray, shape (..., country)
        GDP and investment spending.
    trade_shares : ndarray, shape (..., importer, exporter)
        Each importer's shares of spending on capital goods, which sum to one.

    Examples
    --------
    >>> from montecarlo.accounting import Economy
    >>> economy = Economy.from_spending([100, 50], [20, 10], [[16, 4], [4, 6]])
    >>> print(round(economy.trade_gdp, 4))  # world trade over world GDP
    0.0533
    """

    countries: tuple[str, ...]
    Y: Array
    XD: Array
    trade_shares: Array

    @classmethod
    def from_gdp(cls, Y: ArrayLike, trade_shares: ArrayLike, omega: ArrayLike) -> Self:
        """Build one period from GDP, inferring the investment that clears the market for goods.

        Parameters
        ----------
        Y : array_like, shape (country,)
            GDP, in units of world spending on services.
        trade_shares : array_like, shape (importer, exporter)
            Each row sums to one.
        omega : array_like, shape (country,)
            Each country's share of world spending on services.

        Returns
        -------
        Economy
            With the XD that solves Y_i = omega_i + sum_n pi_ni XD_n.

        Examples
        --------
        >>> from montecarlo.accounting import Economy
        >>> Economy.from_gdp([0.72, 0.49], [[0.8, 0.2], [0.3, 0.7]], omega=[0.6, 0.4]).XD
        array([0.114, 0.096])
        """
        Y = np.atleast_1d(Y)
        pi = np.atleast_2d(trade_shares)
        omega = np.atleast_1d(omega)
        _check_shapes(Y, omega, pi)
        if Y.ndim > 1:
            raise InputError("Y must be one period's GDP: one number a country")
        if not np.allclose([omega.sum(), *pi.sum(axis=1)], 1, rtol=0, atol=_ROUNDING):
            raise InputError("omega and each importer's row of trade_shares must sum to 1")
        if np.linalg.cond(pi) > _MAX_CONDITION:
            raise InputError(
                "countries' trade shares are too alike to tell who invests; use from_spending"
            )
        return cls.from_spending(Y, np.linalg.solve(pi.T, Y - omega), pi)

    @classmethod
    def from_spending(
        cls,
        gdp: ArrayLike,
        investment: ArrayLike,
        purchases: ArrayLike,
        countries: Sequence[str] | None = None,
    ) -> Self:
        """Build one period, or several, from values in any one currency.

        Parameters
        ----------
        gdp, investment : array_like, shape (..., country)
        purchases : array_like, shape (..., importer, exporter)
            Including purchases at home. Only each importer's shares matter.
        countries : sequence of str, optional
            Their names; by default c0, c1, ...

        Returns
        -------
        Economy
            With values divided by world GDP less world investment.

        Examples
        --------
        >>> from montecarlo.accounting import Economy
        >>> Economy.from_spending([80, 45], [16, 9], [[12, 4], [3, 6]], ["USA", "CAN"]).Y
        array([0.8 , 0.45])
        """
        Y, XD, flows = (np.asarray(v, dtype=float) for v in (gdp, investment, purchases))
        _check_shapes(Y, XD, flows)
        labels = tuple(countries or (f"c{i}" for i in range(Y.shape[-1])))
        if len(labels) != Y.shape[-1]:
            raise InputError(f"there are {len(labels)} names for {Y.shape[-1]} countries")
        _require(labels, np.isfinite(Y) & (Y > 0), "GDP must be positive")
        _require(labels, np.isfinite(XD) & (XD > 0), "investment must be positive")
        usable = (np.isfinite(flows) & (flows >= 0)).all(axis=-1)
        _require(labels, usable, "purchases must be numbers, and not negative")
        _require(labels, flows.diagonal(0, -2, -1) > 0, "purchases at home must be positive")
        pi = flows / flows.sum(axis=-1, keepdims=True)
        _require(labels, sales(pi, XD) < Y, "sales of capital goods must be less than GDP")
        numeraire = (Y - XD).sum(axis=-1, keepdims=True)
        return cls(labels, Y / numeraire, XD / numeraire, pi)

    def at(self, period: int) -> "Economy":
        """Select one of several periods."""
        return Economy(self.countries, self.Y[period], self.XD[period], self.trade_shares[period])

    @property
    def YS(self) -> Array:
        """Spending on services, omega phi: the part of GDP that is not capital goods."""
        return self.Y - sales(self.trade_shares, self.XD)

    @property
    def trade(self) -> Array:
        """International sales [..., importer, exporter]."""
        return self.trade_shares * self.XD[..., None] * (1 - np.eye(len(self.countries)))

    @property
    def trade_gdp(self) -> Array:
        """World trade over world GDP."""
        return self.trade.sum(axis=(-2, -1)) / self.Y.sum(axis=-1)


def _check_shapes(first: Array, second: Array, bilateral: Array) -> None:
    shape = first.shape
    if len(shape) not in (1, 2) or (second.shape, bilateral.shape) != (shape, shape + shape[-1:]):
        raise InputError(
            "give arrays [country], and [importer, exporter] for trade, all with or all without a "
            f"leading period; the shapes are {shape}, {second.shape} and {bilateral.shape}"
        )


def _require(countries: Sequence[str], is_valid: Array, rule: str) -> None:
    if not is_valid.all():
        raise InputError(f"{countries[np.argwhere(~is_valid)[0][-1]]}: {rule}")
