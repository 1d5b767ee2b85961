"""What the outcomes say about world trade, for the printed summary and the figure."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from montecarlo.tasks.accounting.experiments import ALL, GridResult, log_change
from montecarlo.tasks.accounting.observations import Observations
from solvers.interface.arrays import Array

_MEANINGS = {
    "T": "technology",
    "phi": "demand for services",
    "chi": "investment efficiency",
    "L": "labour",
    "d": "trade costs",
    ALL: "all shocks",
}


class Findings:
    """Changes in world trade over GDP since the first year, in log points (100 x log)."""

    def __init__(self, data: Observations, results: Sequence[GridResult]) -> None:
        """Raises the first outcome's failure if none has shocks."""
        self.data, self.results = data, results
        solved = [result for result in results if result.shocks]
        if not solved and results[0].failure:
            raise results[0].failure
        self.solved, self.baseline = solved, solved[0]
        self.observed = 100 * log_change(data.economy.trade_gdp)

    @cached_property
    def labels(self) -> dict[str, str]:
        """What can be switched off, in words. A star marks a shock not identified on its own."""
        joint = {"chi", "d"} if self.data.prices is None else set()
        joint |= {"T"} if self.data.employment is None else set()
        names = [name for name in _MEANINGS if name in self.baseline.counterfactuals]
        return {name: _MEANINGS[name] + "*" * (name in joint) for name in names}

    @cached_property
    def identification(self) -> str:
        """What the stars mean; empty if there are none."""
        no_employment = self.data.employment is None
        if self.data.prices is None:
            A = "T^(1/theta) L^beta_L" if no_employment else "T^(1/theta)"
            return f"* Without prices, these are chi A^alpha and d_ni A_n / A_i, where A = {A}."
        return "* Without employment, this is T L^(theta beta_L)." if no_employment else ""

    @cached_property
    def focus(self) -> int:
        """The position of the year in which trade is furthest from where it began."""
        return 1 + int(np.abs(self.observed[1:]).argmax())

    def effect(self, result: GridResult, off: str) -> Array:
        """[year]: the data less the counterfactual; NaN if that was not solved."""
        trade = result.trade(off)
        return self.observed - (np.nan if trade is None else 100 * trade)
