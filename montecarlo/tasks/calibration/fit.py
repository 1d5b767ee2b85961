"""How well a world's steady state matches the data that it came from."""

from typing import Any

import numpy as np

from montecarlo.data.panel import Panel
from solvers.interface.arrays import Array
from solvers.interface.errors import listed
from solvers.models.ishise.steady_state import world_flows
from solvers.models.ishise.world import IshiseWorld
from solvers.moments.comovement import pairs, trade_intensity

POOR_FIT = 1.5  # a typical ratio between world and data that calls for a warning


def measure_fit(world: IshiseWorld, panel: Panel, theta: float, rho: float) -> dict[str, Any]:
    """Compare the world's sizes, openness and intensities with the data's yearly means."""
    order = [panel.countries.index(country) for country in world.countries]
    trade = panel.trade.sum(axis=3)[:, order][:, :, order]
    flows = world_flows(world, theta, rho).sum(axis=2)
    sides = {
        "data": _ratios(trade, panel.gdp[:, order]),
        "world": _ratios((flows - np.diag(np.diag(flows)))[None], flows.sum(axis=1)[None]),
    }
    core = np.flatnonzero(np.isin(world.countries, world.core))

    def by_country(name: str) -> dict[str, dict[str, float]]:
        return {
            country: {side: float(ratios[name][i]) for side, ratios in sides.items()}
            for i, country in enumerate(world.countries)
        }

    def error(name: str) -> dict[str, float]:
        data = sides["data"][name]
        model = sides["world"][name]
        ratio = model[data > 0] / data[data > 0]
        factor = np.maximum(ratio, 1 / ratio)
        return {"median": float(np.median(factor)), "worst": float(factor.max())}

    return {
        "size": by_country("size"),
        "openness": by_country("openness"),
        "mean_intensity": {
            side: float(pairs(ratios["intensity"][np.ix_(core, core)]).mean())
            for side, ratios in sides.items()
        },
        "error_factor": {name: error(name) for name in ("size", "openness", "intensity")},
    }


def fit_notes(fit: dict[str, Any]) -> list[str]:
    """A warning if the world is far from the data."""
    poor = [
        f"{name} by a factor of {factor['median']:.1f}"
        for name, factor in fit["error_factor"].items()
        if factor["median"] > POOR_FIT
    ]
    if not poor:
        return []
    return [
        f"Warning: this world fits poorly. It typically misses {listed(poor)}. "
        "The closest fit comes from --method shares."
    ]


def _ratios(trade: Array, gdp: Array) -> dict[str, Array]:
    """Mean ratios from trade[year, origin, destination], zero at home, and gdp[year, country]."""
    return {
        "size": (gdp / gdp.sum(axis=1, keepdims=True)).mean(axis=0),
        "openness": ((trade.sum(axis=1) + trade.sum(axis=2)) / 2 / gdp).mean(axis=0),
        "intensity": trade_intensity(trade, gdp).mean(axis=0),
    }
