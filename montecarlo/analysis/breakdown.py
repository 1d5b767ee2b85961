"""Where things break: the draws that fail to solve, and those in which a claim does not hold."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from montecarlo.analysis.boxes import Box, find_box
from montecarlo.analysis.descriptive import distance
from montecarlo.analysis.estimators import Z_95
from montecarlo.analysis.expressions import evaluate_claim, evaluate_condition, quantity, slack
from montecarlo.analysis.sweep import Sweep, by_case
from solvers.interface.arrays import Array
from sweeps.reading import at, validate
from sweeps.schema.claims import Claim

_NO_BOX = {"box": "", "box_draws": 0, "box_rate": np.nan, "box_coverage": np.nan}


def failures(store: xr.Dataset) -> xr.Dataset:
    """Count the draws that did not solve, by cause, and find where in parameter space they lie.

    Parameters
    ----------
    store : xarray.Dataset
        The results, from `montecarlo.run` or `montecarlo.open`.

    Returns
    -------
    xarray.Dataset
        Along `cause`: `count`, `share` of the draws tried, `first_draw`, and the region where it is
        most common (`box` and so on, as in `claims`). `separation` is the Kolmogorov-Smirnov
        distance between a factor's values in failed and solved draws: 1 if it tells them apart.

    Examples
    --------
    >>> import montecarlo
    >>> def price(growth):
    ...     if growth >= 0.05:
    ...         raise montecarlo.SolveFailure("explosive", "dividends outgrow the interest rate")
    ...     return {"price": 1 / (0.05 - growth)}
    >>> vary = {"growth": {"values": [0.02, 0.04, 0.06]}}
    >>> study = {"model": price, "vary": vary, "design": {"method": "grid"}}
    >>> store = montecarlo.run(study, "gordon.zarr", workers=0)
    >>> montecarlo.analysis.failures(store)["box"].item()
    'growth above 0.05'
    """
    sweep = Sweep(store)
    tried = ~sweep.pending
    rows = {}
    separation = []
    for code in np.unique(sweep.status[sweep.failed]):
        failed = sweep.status == code
        first = store["draw"].values[failed.argmax()]
        box = _box_row(box_of(sweep, failed, tried))
        rows[sweep.status_names[code]] = [failed.sum(), failed.sum() / tried.sum(), first, *box]
        separation.append([distance(v[failed], v[sweep.ok]) for v in sweep.factors.values()])
    result = _dataset(rows, "cause", ["count", "share", "first_draw", *_NO_BOX])
    shape = len(rows), len(sweep.factors)
    result["separation"] = ("cause", "factor"), np.reshape(separation, shape)
    counts = {"solved": sweep.ok, "failed": sweep.failed, "pending": sweep.pending}
    result.attrs = {name: int(draws.sum()) for name, draws in counts.items()}
    return result.assign_coords(factor=list(sweep.factors))


def claims(
    store: xr.Dataset,
    statements: Mapping[str, str | Mapping[str, str] | Claim] | None = None,
    *,
    by: str | None = None,
) -> xr.Dataset:
    """Find in what share of the solved draws each claim holds, and where it fails.

    Parameters
    ----------
    store : xarray.Dataset
        The results, from `montecarlo.run` or `montecarlo.open`.
    statements : dict, optional
        Comparisons by name, such as ``{"puzzle": "slope < 0.09"}``. By default the study's own.
        One may be ``{"holds": "slope < 0.09", "given": "rho > 0.5"}``, to judge only some draws.
    by : str, optional
        A factor with few values, for results at each. Crossed cases are always kept apart.

    Returns
    -------
    xarray.Dataset
        Along `claim`: the `share` of the `judged` draws in which it holds, with a 95% interval from
        `low` to `high` if the design is random. `unjudged` draws failed or lack the quantity. `box`
        is the region where it fails most: it fails in `box_rate` of the `box_draws` there, which is
        `box_coverage` of all its failures. `nearest_draw` fails nearest the baseline (-1: none).
        `excluded` draws do not meet its `given`.

    Examples
    --------
    >>> import montecarlo
    >>> study = {"model": lambda mpc: {"multiplier": 1 / (1 - mpc)}, "design": {"method": "grid"}}
    >>> study["vary"] = {"mpc": {"values": [0.2, 0.4, 0.6, 0.8]}}
    >>> store = montecarlo.run(study, "multiplier.zarr", workers=0)
    >>> claim = montecarlo.analysis.claims(store, {"large": "multiplier > 1.5"})
    >>> claim["share"].item(), claim["box"].item()
    (0.75, 'mpc below 0.3')
    """

    def analyse(part: xr.Dataset) -> xr.Dataset:
        sweep = Sweep(part)
        named = sweep.study.claims if statements is None else _as_claims(statements)
        rows = {name: _claim_row(sweep, name, claim) for name, claim in named.items()}
        columns = ["statement", "given", "judged", "unjudged", "excluded", "share", "low", "high"]
        return _dataset(rows, "claim", [*columns, *_NO_BOX, "nearest_draw"])

    return by_case(store, analyse, by)


def _as_claims(statements: Mapping[str, Any]) -> dict[str, Claim]:
    """Check claims as those of a study file are checked."""
    entries = {str(k): dict(v) if isinstance(v, Mapping) else v for k, v in statements.items()}
    checked = validate({"model": "", "claims": entries}).claims
    return {name: checked[str(name)] for name in statements}


def _claim_row(sweep: Sweep, name: str, claim: Claim) -> list[Any]:
    with at(f"claims.{name}"):
        holds = evaluate_claim(sweep.store, claim).values
    judged = np.isfinite(holds)
    excluded = 0
    if claim.given:
        excluded = (evaluate_condition(sweep.store, claim.given).values == 0).sum()
    estimate = _wilson_estimate(sweep, holds)
    if 0 < estimate[0] < 1 and (other := _control_variate_estimate(sweep, claim.holds, holds)):
        estimate = min(estimate, other, key=lambda share: share[2] - share[1])
    counts = judged.sum(), (~judged & ~sweep.pending).sum() - excluded, excluded
    box = _box_row(box_of(sweep, holds == 0, judged))
    return [claim.holds, claim.given, *counts, *estimate, *box, _nearest_draw(sweep, holds == 0)]


def _dataset(rows: dict[str, list[Any]], dim: str, columns: list[str]) -> xr.Dataset:
    arrays = {c: (dim, np.array([row[k] for row in rows.values()])) for k, c in enumerate(columns)}
    return xr.Dataset(arrays, {dim: pd.Index(list(rows), dtype=object)})


def box_of(sweep: Sweep, marked: Array, among: Array) -> Box | None:
    """Find the region in which the `marked` draws concentrate, looking only `among` some draws."""
    if not sweep.factors:
        return None
    factors = {name: values[among] for name, values in sweep.factors.items()}
    repeats = max(1.0, sweep.block_size / 2)  # within a block, each factor takes two values
    return find_box(factors, marked[among], sampled=sweep.design.is_sampled, repeats=repeats)


def telling_factors(sweep: Sweep, marked: Array, others: Array) -> list[str]:
    """Rank the factors by how well they tell two kinds of draws apart, those of the box first."""
    box = box_of(sweep, marked, marked | others)
    distances = {name: distance(x[marked], x[others]) for name, x in sweep.factors.items()}
    ranked = sorted(distances, key=lambda name: -distances[name])
    return list(dict.fromkeys([*(box.conditions if box else ()), *ranked]))


def separation_noise(sweep: Sweep, marked: int, others: int) -> float:
    """Return the separation of two kinds of draws that, 19 times in 20, no idle factor reaches.

    That is Smirnov's limit at the level 5% / factors. Draws that share a value count as one.
    """
    critical = np.sqrt(np.log(2 * len(sweep.factors) / 0.05) / 2)
    return min(1.0, critical * np.sqrt(max(1.0, sweep.block_size / 2) * (1 / marked + 1 / others)))


def _box_row(box: Box | None) -> list[Any]:
    return [box.words, box.draws, box.rate, box.coverage] if box else list(_NO_BOX.values())


def _wilson_estimate(sweep: Sweep, holds: Array) -> tuple[float, float, float]:
    """Return the share and its score interval (Wilson, 1927), at the clusters' effective size."""
    judged = np.isfinite(holds)
    p = holds[judged].mean() if judged.any() else np.nan
    if not (sweep.design.has_sampling_error and judged.any()):
        return p, np.nan, np.nan
    n = float(judged.sum())
    clusters = sweep.clusters[judged]
    if (count := len(np.unique(clusters))) < n:
        variance = (np.bincount(clusters, holds[judged] - p) ** 2).sum() / n**2
        n = min(n, p * (1 - p) / variance) if variance > 1e-20 else count
    centre = (p + Z_95**2 / (2 * n)) / (1 + Z_95**2 / n)
    half = Z_95 * np.sqrt(p * (1 - p) / n + Z_95**2 / (4 * n**2)) / (1 + Z_95**2 / n)
    return p, max(0.0, min(p, centre - half)), min(1.0, max(p, centre + half))


def _control_variate_estimate(
    sweep: Sweep, claim: str, holds: Array
) -> tuple[float, float, float] | None:
    """Return the share and its interval with a polynomial as control variate, to save rounds."""
    suitable = sweep.design.runs_in_rounds and np.isfinite(holds).all() and not sweep.is_dependent
    if not (suitable and (expression := slack(claim))):
        return None
    from montecarlo.analysis.polynomial.indices import cross_fit  # scipy.stats is slow to import

    y = quantity(sweep.store, expression).values
    if ((y > 0) != holds).any() or len(y) < 100 or not np.isfinite(y).all():
        return None
    with np.errstate(all="ignore"):
        share, margin = cross_fit(sweep, y[:, None], np.isfinite(y)).share_positive()
    return share, max(0.0, share - margin), min(1.0, share + margin)


def _nearest_draw(sweep: Sweep, among: Array) -> int:
    """Find the draw nearest the baseline, in units of factors' ranges; another category is 1."""
    if not among.any():
        return -1
    squared = np.zeros(among.sum())
    tried = ~sweep.pending
    for name, values in sweep.factors.items():
        baseline = sweep.baseline_of(name)
        if values.dtype == object or baseline is None:
            squared += (values[among] != baseline) & (values[among] == values[among])
        else:
            span = np.nanmax(values[tried]) - np.nanmin(values[tried]) or 1.0
            squared += np.nan_to_num((values[among] - baseline) / span, nan=1.0) ** 2
    return int(sweep.store["draw"].values[among][squared.argmin()])
