"""The world before any change: trade, production and tariffs."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from solvers.interface.arrays import Array
from solvers.models.caliendo_parro.equilibrium import Economy, Technology


@dataclass(frozen=True, eq=False)
class World:
    """Its `flows` [sector, importer, exporter] are before tariffs, and include domestic sales.

    Attributes
    ----------
    tariff
        One plus the rate, along the same axes.
    value_added, inputs
        Shares of gross output [sector, country] and [country, sector, input].
    theta
        The trade elasticities that are known, by sector.
    goods
        The sectors that a rule covers unless it names some.
    repairs
        What was changed so that the tables add up.
    """

    countries: list[str]
    sectors: list[str]
    flows: Array
    tariff: Array
    value_added: Array
    inputs: Array
    theta: Mapping[str, float]
    goods: Sequence[str]
    repairs: Sequence[str] = ()

    @classmethod
    def from_json(cls, data: Mapping[str, Any]) -> "World":
        """Read a world that has no tariffs, and whose arrays are shares."""
        flows = np.array(data["trade_shares"]) * np.array(data["spending"])[..., None]
        value_added, inputs = np.array(data["value_added"]), np.array(data["input_shares"])
        total = inputs.sum(axis=-1, keepdims=True)
        inputs *= (1 - value_added.T)[..., None] / np.where(total > 0, total, 1)
        labels, tariff = (data["countries"], data["sectors"]), np.ones(flows.shape)
        return cls(*labels, flows, tariff, value_added, inputs, data["theta"], data["goods"])

    @cached_property
    def traded(self) -> list[str]:
        """The sectors that cross a border, and so need an elasticity."""
        abroad = self.flows * (1 - np.eye(len(self.countries)))
        return [sector for sector, flows in zip(self.sectors, abroad, strict=True) if flows.any()]

    @cached_property
    def final_spending(self) -> Array:
        """What inputs leave of spending [sector, country]; the tables may make it negative."""
        as_inputs = np.einsum("njk,jn->kn", self.inputs, self.flows.sum(axis=1))
        return (self.flows * self.tariff).sum(axis=2) - as_inputs

    @cached_property
    def technology(self) -> Technology:
        """The shares of production and of final spending."""
        final = np.maximum(self.final_spending, 0)
        return Technology(self.value_added, self.inputs, final / final.sum(axis=0))

    @cached_property
    def economy(self) -> Economy:
        """The world as a batch of one."""
        wage_bill = (self.value_added * self.flows.sum(axis=1)).sum(axis=0)
        flows = self.flows / wage_bill.sum()
        X = (flows * self.tariff).sum(axis=2)
        # A country that buys nothing of a sector is taken to price it at its own cost.
        pi = np.broadcast_to(np.eye(len(self.countries)), flows.shape).copy()
        np.divide(flows * self.tariff, X[..., None], out=pi, where=X[..., None] > 0)
        deficit = flows.sum(axis=(0, 2)) - flows.sum(axis=(0, 1))
        parts = pi, self.tariff, X, wage_bill / wage_bill.sum(), deficit
        return Economy(*(part[None] for part in parts))
