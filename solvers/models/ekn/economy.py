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
    """One period or, with a leading axis, several. World spending on services is one.

    Attributes
    ----------
    Y, XD
        GDP and investment spending, [..., country].
    trade_shares
        [..., importer, exporter], each row summing to one.
    """

    countries: tuple[str, ...]
    Y: Array
    XD: Array
    trade_shares: Array

    @classmethod
    def from_gdp(cls, Y: ArrayLike, trade_shares: ArrayLike, omega: ArrayLike) -> Self:
        """One period, from GDP and each country's share `omega` of world spending on services."""
        Y, pi, omega = np.atleast_1d(Y), np.atleast_2d(trade_shares), np.atleast_1d(omega)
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
        """From values in any one currency. Of `purchases` [..., importer, exporter], which include
        those at home, only each importer's shares matter.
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
        """One of several periods."""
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
