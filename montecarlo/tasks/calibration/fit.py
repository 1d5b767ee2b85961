"""How well a world's steady state matches its data: as numbers, and as the command prints it."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from montecarlo.data.panel import Panel
from montecarlo.display.terminal import columns, notes, sections
from solvers.interface.arrays import Array
from solvers.interface.errors import listed
from solvers.models.ishise.steady_state import world_flows
from solvers.models.ishise.world import IshiseWorld
from solvers.moments.comovement import pairs, trade_intensity

POOR_FIT = 1.5  # a typical ratio between world and data that calls for a warning
Summary = Mapping[str, Any]

_BY_COUNTRY = ("size", "openness")
_YES = {True: "yes", False: "no"}
_SIDES = ("data", "world")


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


def calibration_text(summary: Summary) -> str:
    """Format the regressions, if any, the fit and the notes."""
    fit = summary["fit"]
    countries = [
        [country, *(f"{fit[x][country][side]:.2%}" for x in _BY_COUNTRY for side in _SIDES)]
        for country in summary["countries"]
    ]
    errors = [
        [name, f"{factor['median']:.3f}", f"{factor['worst']:.3f}"]
        for name, factor in fit["error_factor"].items()
    ]
    return sections(
        summary["description"],
        *(_regressions(method, summary["regressions"]) for method in ("OLS", "PPML")),
        columns([["", "size", "", "openness", ""], ["", *_SIDES, *_SIDES], *countries]),
        "Mean intensity in the core: {data:.3%} in the data, {world:.3%} in the world".format(
            **fit["mean_intensity"]
        ),
        columns([["Off by a factor of", "median", "worst"], *errors]),
        notes(summary["notes"]),
    )


def _regressions(method: str, regressions: Sequence[Summary]) -> str:
    fits = [fit for fit in regressions if fit["method"] == method]
    if not fits:
        return ""

    def cell(fit: Summary, term: str) -> str:
        if term not in fit["coefficients"]:
            return ""
        return f"{fit['coefficients'][term]:.2f} ({fit['standard_errors'][term]:.2f})"

    terms = dict.fromkeys(term for fit in fits for term in fit["coefficients"])
    effects = dict.fromkeys(effect for fit in fits for effect in fit["fixed_effects"])
    rows = [
        [f"{method} (robust s.e.)", *(f"({fit['column']})" for fit in fits)],
        *([term, *(cell(fit, term) for fit in fits)] for term in terms),
        *([f"{e} FE", *(_YES[e in fit["fixed_effects"]] for fit in fits)] for e in effects),
        ["restricted", *(_YES[fit["restricted"]] for fit in fits)],
        ["observations", *(f"{fit['observations']:,}" for fit in fits)],
    ]
    if method == "OLS":
        rows.append(["R-squared", *(f"{fit['r_squared']:.3f}" for fit in fits)])
    return columns(rows)
