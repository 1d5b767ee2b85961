"""Where things break: the draws that fail to solve, and those in which a claim does not hold."""

from collections.abc import Mapping
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from montecarlo.analysis.boxes import Box, find_box
from montecarlo.analysis.descriptive import distance, value_codes
from montecarlo.analysis.estimators import Z_95
from montecarlo.analysis.expressions import evaluate_claim, evaluate_condition, quantity, slack
from montecarlo.analysis.stream import Stream, Totals, streaming
from montecarlo.analysis.sweep import Sweep
from montecarlo.store.layout import OK, PENDING
from solvers.interface.arrays import Array
from sweeps.reading import at, validate
from sweeps.schema.claims import Claim

if TYPE_CHECKING:
    from distributed import Client

_Share = tuple[float, float, float]  # with the ends of its interval

_NO_BOX = {"box": "", "box_draws": 0, "box_rate": np.nan, "box_coverage": np.nan}


def failures(store: xr.Dataset, *, client: "Client | None" = None) -> xr.Dataset:
    """Count the draws that did not solve, by cause, and find where in parameter space they lie.

    Parameters
    ----------
    store : xarray.Dataset
        The results, from `montecarlo.run` or `montecarlo.open`.
    client : dask.distributed.Client, optional
        The cluster that reads the store; by default this process does.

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
    with streaming(store, client) as stream:
        return failures_in(stream)


def failures_in(stream: Stream) -> xr.Dataset:
    """Count the failures in all the draws, and find their regions in the first."""
    totals = stream.total(status_totals)
    counts = totals["count"]
    factors, regions = stream.on_head(_failure_regions)
    unseen = None, [np.nan] * len(factors)
    rows = {}
    separation = []
    for code, cause in enumerate(stream.unread.status_names):
        if code > OK and counts[code]:
            box, distances = regions.get(code, unseen)
            share, first = counts[code] / counts[OK:].sum(), int(totals["min_draw"][code])
            rows[cause] = [counts[code], share, first, *_box_row(box)]
            separation.append(distances)
    result = _dataset(rows, "cause", ["count", "share", "first_draw", *_NO_BOX])
    result["separation"] = ("cause", "factor"), np.reshape(separation, (len(rows), len(factors)))
    kinds = {"solved": counts[OK], "failed": counts[OK + 1 :].sum(), "pending": counts[PENDING]}
    result.attrs = {name: int(count) for name, count in kinds.items()}
    return result.assign_coords(factor=factors)


def status_totals(sweep: Sweep) -> Totals:
    """Return the number of draws with each status code, and the first of them."""
    count = np.bincount(sweep.status, minlength=len(sweep.status_names))
    first = np.full(len(count), np.nan)
    for code in np.flatnonzero(count):
        first[code] = sweep.store["draw"].values[np.argmax(sweep.status == code)]
    return {"count": count, "min_draw": first}


def _failure_regions(sweep: Sweep) -> tuple[list[str], dict[int, tuple[Box | None, list[float]]]]:
    """Return the factors' names, and for each cause its box and each factor's separation."""
    regions = {}
    for code in np.unique(sweep.status[sweep.failed]).tolist():
        failed = sweep.status == code
        distances = [distance(v[failed], v[sweep.ok]) for v in sweep.factors.values()]
        regions[code] = box_of(sweep, failed, ~sweep.pending), distances
    return list(sweep.factors), regions


def claims(
    store: xr.Dataset,
    statements: Mapping[str, str | Mapping[str, str] | Claim] | None = None,
    *,
    by: str | None = None,
    client: "Client | None" = None,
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
    client : dask.distributed.Client, optional
        The cluster that reads the store; by default this process does.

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
    with streaming(store, client) as stream:
        return claims_in(stream, None if statements is None else _as_claims(statements), by)


def claims_in(
    stream: Stream, named: Mapping[str, Claim] | None = None, by: str | None = None
) -> xr.Dataset:
    """Judge claims, by default the study's, in all the draws; find their regions in the first."""
    tested = stream.unread.study.claims if named is None else named
    columns = ["statement", "given", "judged", "unjudged", "excluded", "share", "low", "high"]

    def analyse(part: Stream) -> xr.Dataset:
        rows = {name: _claim_row(part, name, claim) for name, claim in tested.items()}
        return _dataset(rows, "claim", [*columns, *_NO_BOX, "nearest_draw"])

    return stream.by_case(analyse, by)


def _as_claims(statements: Mapping[str, Any]) -> dict[str, Claim]:
    """Check claims as those of a study file are checked."""
    entries = {str(k): dict(v) if isinstance(v, Mapping) else v for k, v in statements.items()}
    checked = validate({"model": "", "claims": entries}).claims
    return {name: checked[str(name)] for name in statements}


def _claim_row(stream: Stream, name: str, claim: Claim) -> list[Any]:
    with at(f"claims.{name}"):
        totals, refined, box, nearest = stream.on_head(partial(_examine, claim))
    if stream.is_long:
        totals = stream.total(lambda span: _tally(span, claim, evaluate_claim(span.store, claim)))
        if nearest < 0 and totals["holds"] < totals["judged"]:
            nearest = int(totals["min_failing"])
    estimate = _wilson_estimate(totals, has_interval=stream.unread.design.has_sampling_error)
    if refined and not stream.is_long:
        estimate = min(estimate, refined, key=lambda share: share[2] - share[1])
    counts = [totals[key] for key in ("judged", "unjudged", "excluded")]
    return [claim.holds, claim.given, *counts, *estimate, *_box_row(box), nearest]


def _examine(claim: Claim, sweep: Sweep) -> tuple[Totals, _Share | None, Box | None, int]:
    """Return a claim's tally, any control variate's estimate, its box and its nearest failure."""
    verdicts = evaluate_claim(sweep.store, claim)
    totals, holds = _tally(sweep, claim, verdicts), verdicts.values
    is_mixed = 0 < totals["holds"] < totals["judged"]
    refined = _control_variate_estimate(sweep, claim.holds, holds) if is_mixed else None
    box = box_of(sweep, holds == 0, np.isfinite(holds))
    return totals, refined, box, _nearest_draw(sweep, holds == 0)


def _tally(sweep: Sweep, claim: Claim, verdicts: xr.DataArray) -> Totals:
    """Count the verdicts. A cluster has n judged draws, and the claim holds in h of them."""
    holds = verdicts.values
    judged = np.isfinite(holds)
    excluded = 0
    if claim.given:
        excluded = int((evaluate_condition(sweep.store, claim.given).values == 0).sum())
    clusters = value_codes(sweep.clusters[judged])
    n, h = np.bincount(clusters), np.bincount(clusters, holds[judged]).astype(int)
    failing = sweep.store["draw"].values[holds == 0]
    return {
        "judged": n.sum(),
        "holds": h.sum(),
        "unjudged": (~judged & ~sweep.pending).sum() - excluded,
        "excluded": excluded,
        "clusters": len(n),
        "products": np.array([h @ h, h @ n, n @ n]),
        "min_failing": failing.min() if len(failing) else np.nan,
    }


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


def _wilson_estimate(totals: Totals, *, has_interval: bool) -> _Share:
    """Return the share and its score interval (Wilson, 1927), at the clusters' effective size."""
    judged, holds = int(totals["judged"]), int(totals["holds"])
    p = holds / judged if judged else np.nan
    if not (has_interval and judged):
        return p, np.nan, np.nan
    n = float(judged)
    if totals["clusters"] < judged:
        # The sum of (h - p n)^2 over the clusters, in whole numbers so that nothing cancels.
        hh, hn, nn = map(int, totals["products"])
        variance = (hh * judged**2 - 2 * hn * holds * judged + nn * holds**2) / judged**4
        n = min(n, p * (1 - p) / variance) if variance > 0 else float(totals["clusters"])
    centre = (p + Z_95**2 / (2 * n)) / (1 + Z_95**2 / n)
    half = Z_95 * np.sqrt(p * (1 - p) / n + Z_95**2 / (4 * n**2)) / (1 + Z_95**2 / n)
    return p, max(0.0, min(p, centre - half)), min(1.0, max(p, centre + half))


def _control_variate_estimate(sweep: Sweep, claim: str, holds: Array) -> _Share | None:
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
