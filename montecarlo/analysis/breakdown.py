"""Where things break: the draws that fail to solve, and those in which a claim does not hold."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from montecarlo.analysis.boxes import Box, find_box
from montecarlo.analysis.estimators import Z_95
from montecarlo.analysis.expressions import margin, quantity, truth
from montecarlo.analysis.sweep import Sweep, by_case
from montecarlo.store.layout import OK
from solvers.interface.arrays import Array
from sweeps.reading import at


def failures(store: xr.Dataset) -> xr.Dataset:
    """The failure map, along `cause`.

    `count` and `share` are of the draws tried. `separation`, along `factor` too, is the
    Kolmogorov-Smirnov distance between that factor in the failed and in the solved draws: 1 if it
    alone tells them apart. `box` is the region where the cause strikes most, in words.
    """
    sweep = Sweep(store)
    tried = ~sweep.pending
    rows, separation = {}, []
    for code in np.unique(sweep.status[sweep.status > OK]):
        struck = sweep.status == code
        rows[sweep.status_names[code]] = {
            "count": struck.sum(),
            "share": struck.sum() / tried.sum(),
            "first_draw": store["draw"].values[struck.argmax()],
            **_box_columns(box_of(sweep, struck, tried)),
        }
        separation.append([distance(v[struck], v[sweep.ok]) for v in sweep.factors.values()])
    found = _dataset(rows, "cause", ["count", "share", "first_draw", *_box_columns(None)])
    found["separation"] = (
        ("cause", "factor"),
        np.reshape(separation, (len(rows), len(sweep.factors))),
    )
    counts = {"solved": sweep.ok, "failed": sweep.failed, "pending": sweep.pending}
    return found.assign_coords(factor=list(sweep.factors)).assign_attrs(
        {k: int(v.sum()) for k, v in counts.items()}
    )


def claims(
    store: xr.Dataset, statements: Mapping[str, str] | None = None, *, by: str | None = None
) -> xr.Dataset:
    """Test the study's claims, or these `statements`, over the solved draws; along `claim`.

    `share` is the share of the `judged` draws in which a claim holds, and `low` and `high` its
    95% interval if the design is random. `unjudged` draws failed or lack the quantity. `box` is
    the region where the claim fails most, in words, and `nearest_draw` the failing draw closest
    to the baseline, or -1. Crossed cases, and the values of the factor `by`, are judged apart.
    """
    return by_case(store, lambda part: _claims(part, statements), by)


def _claims(store: xr.Dataset, statements: Mapping[str, str] | None) -> xr.Dataset:
    sweep, rows = Sweep(store), {}
    for name, statement in (
        sweep.description.study.claims if statements is None else statements
    ).items():
        with at(f"claims.{name}"):
            holds = truth(store, statement).values
        judged, fails = np.isfinite(holds), holds == 0
        share, (low, high) = (
            holds[judged].mean() if judged.any() else np.nan,
            _interval(sweep, holds),
        )
        if 0 < share < 1 and (helped := _with_polynomial(sweep, statement, holds)):
            share, low, high = min((share, low, high), helped, key=lambda each: each[2] - each[1])
        rows[name] = {
            "statement": statement,
            "judged": judged.sum(),
            "unjudged": (~judged & ~sweep.pending).sum(),
            "share": share,
            "low": low,
            "high": high,
            **_box_columns(box_of(sweep, fails, judged)),
            "nearest_draw": _nearest(sweep, fails),
        }
    columns = [
        "statement",
        "judged",
        "unjudged",
        "share",
        "low",
        "high",
        *_box_columns(None),
        "nearest_draw",
    ]
    return _dataset(rows, "claim", columns)


def _dataset(rows: dict[str, dict[str, Any]], dim: str, columns: list[str]) -> xr.Dataset:
    variables = {
        column: (dim, np.array([row[column] for row in rows.values()])) for column in columns
    }
    return xr.Dataset(variables, {dim: pd.Index(list(rows), dtype=object)})


def box_of(sweep: Sweep, marked: Array, among: Array) -> Box | None:
    """The region in which the `marked` draws concentrate, among some draws."""
    factors = {name: values[among] for name, values in sweep.factors.items()}
    sampled = sweep.design.is_sampled
    alike = max(1.0, sweep.block / 2)  # within a block, each factor takes two values
    return find_box(factors, marked[among], sampled=sampled, alike=alike) if factors else None


def _box_columns(box: Box | None) -> dict[str, Any]:
    if box is None:
        return {"box": "", "box_draws": 0, "box_rate": np.nan, "box_coverage": np.nan}
    return {
        "box": box.words,
        "box_draws": box.draws,
        "box_rate": box.rate,
        "box_coverage": box.coverage,
    }


def distance(first: Array, second: Array) -> float:
    """Between two samples' distributions: Kolmogorov-Smirnov, or total variation for text."""
    if not (len(first) and len(second)):
        return np.nan
    distinct, codes = np.unique(np.concatenate([first, second]), return_inverse=True)
    a, b = (
        np.bincount(part, minlength=len(distinct)) / len(part)
        for part in np.split(codes, [len(first)])
    )
    return float(
        np.abs(a - b).sum() / 2 if first.dtype == object else np.abs(np.cumsum(a - b)).max()
    )


def _interval(sweep: Sweep, holds: Array) -> tuple[float, float]:
    """Wilson's interval. Draws of one block are alike, so they count for fewer independent ones."""
    judged = np.isfinite(holds)
    if not sweep.design.has_sampling_error or not judged.any():
        return np.nan, np.nan
    p, n = holds[judged].mean(), float(judged.sum())
    if len(np.unique(block := sweep.clusters[judged])) < n:
        variance = (np.bincount(block, holds[judged] - p) ** 2).sum() / n**2
        n = min(n, p * (1 - p) / variance) if variance > 1e-20 else len(np.unique(block))
    centre = (p + Z_95**2 / (2 * n)) / (1 + Z_95**2 / n)
    half = Z_95 * np.sqrt(p * (1 - p) / n + Z_95**2 / (4 * n**2)) / (1 + Z_95**2 / n)
    return max(0.0, min(p, centre - half)), min(1.0, max(p, centre + half))


def _with_polynomial(sweep: Sweep, claim: str, holds: Array) -> tuple[float, float, float] | None:
    """In an adaptive design: the share and its interval, with a polynomial as control variate."""
    whole = sweep.design.runs_in_rounds and np.isfinite(holds).all()
    if not (whole and not sweep.is_dependent and (distance := margin(claim))):
        return None
    from montecarlo.analysis.polynomial.indices import cross_fit  # scipy.stats is slow to import

    y = quantity(sweep.store, distance).values
    if ((y > 0) != holds).any() or len(y) < 100 or not np.isfinite(y).all():
        return None
    with np.errstate(all="ignore"):
        share, reach = cross_fit(sweep, y[:, None], np.isfinite(y)).share_positive()
    return share, max(0.0, share - reach), min(1.0, share + reach)


def _nearest(sweep: Sweep, fails: Array) -> int:
    """Each factor counts in units of its range; another listed value counts as a whole range."""
    if not fails.any():
        return -1
    squared = np.zeros(fails.sum())
    for name, values in sweep.factors.items():
        baseline = sweep.baseline_of(name)
        if values.dtype == object or baseline is None:
            squared += (values[fails] != baseline) & (values[fails] == values[fails])
        else:
            span = np.nanmax(values) - np.nanmin(values) or 1.0
            squared += np.nan_to_num((values[fails] - baseline) / span, nan=1.0) ** 2
    return int(sweep.store["draw"].values[fails][squared.argmin()])
