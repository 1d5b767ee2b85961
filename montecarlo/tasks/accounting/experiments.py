"""Shocks and counterfactuals at each point of a grid of parameters."""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from montecarlo.tasks.accounting.observations import Observations
from solvers.interface.arrays import Array
from solvers.interface.errors import InputError, SolveFailure
from solvers.models.ekn.backing_out import Shocks, back_out
from solvers.models.ekn.changes import Changes
from solvers.models.ekn.economy import Economy

MAX_POINTS = 1000
TOLERANCE = 1e-6  # the largest relative gap from the data that recovered shocks may leave
NONE, ALL = "none", "all"  # beside the shocks' names: what a counterfactual switches off


@dataclass(frozen=True, eq=False)
class GridResult:
    """One point of the grid. Without `shocks`, `failure` says why."""

    parameters: Mapping[str, float]
    shocks: Shocks | None = None
    failure: SolveFailure | None = None
    fit: float = math.nan
    counterfactuals: Mapping[str, Economy | SolveFailure] = field(default_factory=dict)

    def trade(self, off: str) -> Array | None:
        """World trade over GDP [year] in logs, from the first year; None if it was not solved."""
        path = self.counterfactuals.get(off)
        return log_change(path.trade_gdp) if isinstance(path, Economy) else None

    def failures(self) -> dict[str, SolveFailure]:
        """By what was switched off."""
        if self.failure:
            return {NONE: self.failure}
        return {k: v for k, v in self.counterfactuals.items() if isinstance(v, SolveFailure)}


def log_change(series: Array) -> Array:
    """Log change since the first year."""
    return np.log(series / series[0])


def parse_grid(lists: Mapping[str, str | None]) -> list[Changes]:
    """A model for each combination of values, such as theta "2,4"; the first values come first."""
    values = {name: _parse_numbers(name, text) for name, text in lists.items() if text is not None}
    if (points := math.prod(map(len, values.values()))) > MAX_POINTS:
        raise InputError(
            f"{points:,} combinations of parameters are over the limit, {MAX_POINTS:,}"
        )
    return [
        Changes(**dict(zip(values, point, strict=True)))
        for point in itertools.product(*values.values())
    ]


def account(model: Changes, data: Observations) -> GridResult:
    """Recover the shocks, check that they reproduce the data, and switch each off in turn."""
    parameters = {name: getattr(model, name) for name in model.parameters}
    try:
        shocks = back_out(model, data.economy, employment=data.employment, prices=data.prices)
        fed_back = shocks.without()
    except SolveFailure as failure:
        return GridResult(parameters, failure=failure)
    if not (fit := _max_error(fed_back, data.economy)) < TOLERANCE:
        missed = SolveFailure("path_not_found", f"the shocks miss the data by {fit:.1e}")
        return GridResult(parameters, failure=missed)
    paths: dict[str, Economy | SolveFailure] = {NONE: fed_back}
    for off in (*shocks.changes, ALL):
        try:
            paths[off] = shocks.without(list(shocks.changes) if off == ALL else off)
        except SolveFailure as failure:
            paths[off] = failure
    return GridResult(parameters, shocks, None, fit, paths)


def varied(results: Sequence[GridResult]) -> list[str]:
    """The parameters that take more than one value."""
    names = results[0].parameters
    return [name for name in names if len({o.parameters[name] for o in results}) > 1]


def _parse_numbers(name: str, text: str) -> list[float]:
    try:
        return list(dict.fromkeys(float(item) for item in text.split(",")))
    except ValueError:
        raise InputError(f"{name} must be numbers with commas between, not {text!r}") from None


def _max_error(path: Economy, data: Economy) -> float:
    trades = data.trade_shares > 0
    shares = path.trade_shares[trades] / data.trade_shares[trades]
    return max(np.abs(r - 1).max() for r in (path.Y / data.Y, path.XD / data.XD, shares))
