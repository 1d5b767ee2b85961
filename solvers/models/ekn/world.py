"""The countries: their weights, and the means of technology, labour and trade costs."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

import solvers.models.worlds as worlds
from solvers.interface.arrays import Array
from solvers.interface.errors import InputError

MAX_COUNTRIES = 70  # the innovations to trade costs have a covariance of N**4 numbers


@dataclass(frozen=True, eq=False)
class EKNWorld:
    """The exogenous means. `log_d` is [importer, exporter], and infinite for no trade."""

    countries: tuple[str, ...]
    omega: Array
    log_T: Array
    log_chi: Array
    log_L: Array
    log_d: Array
    K0_over_steady: Array | None = None
    parameters: Mapping[str, Any] = field(default_factory=dict)

    @classmethod
    def on_a_line(cls, n: int, d_bar: float, d_distance: float) -> "EKNWorld":
        """Identical countries on a line, with log d = d_bar + d_distance log(distance)."""
        steps = np.abs(np.arange(n)[:, None] - np.arange(n))
        log_d = (steps > 0) * (d_bar + d_distance * np.log(np.maximum(steps, 1)))
        zero = np.zeros(n)
        return cls(tuple(f"c{i}" for i in range(n)), np.full(n, 1 / n), zero, zero, zero, log_d)

    @classmethod
    def from_json(cls, data: Mapping[str, Any]) -> "EKNWorld":
        """Check and convert a world file's content; a trade cost of null means no trade."""
        worlds.check_keys(data, cls.__dataclass_fields__)
        countries = worlds.names(data, "countries")
        n = len(countries)
        if n > MAX_COUNTRIES:
            raise InputError(f"{n} countries are over the limit of {MAX_COUNTRIES}")
        omega = worlds.positive(data, "omega", countries=n)
        if abs(omega.sum() - 1) > 1e-6:
            raise InputError(f"omega must sum to 1, not {omega.sum():.7g}")
        parameters = data.get("parameters", {})
        if not isinstance(parameters, Mapping):
            raise InputError("parameters must hold names and values, in braces")
        start = None
        if "K0_over_steady" in data:
            start = worlds.positive(data, "K0_over_steady", countries=n)
        log_T, log_chi, log_L = (_finite(data, key, n) for key in ("log_T", "log_chi", "log_L"))
        log_d = _log_d(data, n)
        return cls(countries, omega / omega.sum(), log_T, log_chi, log_L, log_d, start, parameters)

    def first(self, n: int) -> "EKNWorld":
        """The world of the first `n` countries alone."""
        return EKNWorld(
            self.countries[:n],
            self.omega[:n] / self.omega[:n].sum(),
            self.log_T[:n],
            self.log_chi[:n],
            self.log_L[:n],
            self.log_d[:n, :n],
            None if self.K0_over_steady is None else self.K0_over_steady[:n],
        )

    @cached_property
    def buys_from(self) -> Array:
        """A mask [importer, exporter] of the routes that are open."""
        return np.isfinite(self.log_d)

    @cached_property
    def finite_log_d(self) -> Array:
        """`log_d` with zero for no trade, since complex arithmetic turns infinity into NaN."""
        return np.where(self.buys_from, self.log_d, 0.0)


def _finite(data: Mapping[str, Any], key: str, n: int) -> Array:
    array = worlds.numbers(data, key, countries=n)
    worlds.require(np.isfinite(array), key, "a finite number")
    return array


def _log_d(data: Mapping[str, Any], n: int) -> Array:
    log_d = worlds.numbers(data, "log_d", importers=n, exporters=n)
    log_d[np.isnan(log_d)] = np.inf
    worlds.require(log_d > -np.inf, "log_d", "a number, or null for no trade")
    worlds.require(~np.eye(n, dtype=bool) | (log_d == 0), "log_d", "0, since it is domestic")
    return log_d
