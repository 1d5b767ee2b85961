"""Finding aggregates by their numbers: labels whose trade is the sum of some countries'."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from montecarlo.data.countries import could_be_aggregate, country_code, is_remainder
from solvers.interface.arrays import Array

_TOLERANCE = 0.005  # of each flow, for rounding
_MAX_UNKNOWN = 50  # with more, the labels are of another system than countries'


def find_sums(rows: pd.DataFrame, labels: Sequence[str]) -> dict[str, set[str]]:
    """For each unknown label, the countries whose flows add up to its own with every partner."""
    countries = [label for label in labels if country_code(label)]
    others = [label for label in labels if label not in countries]
    unknown = [
        label for label in others if not could_be_aggregate(label) and not is_remainder(label)
    ]
    if not 0 < len(unknown) <= _MAX_UNKNOWN or len(countries) < 3:
        return {}
    totals = rows.groupby(["exporter", "importer"], observed=True)["value"].sum().unstack()
    order = [*countries, *unknown]
    flows = totals.reindex(index=order, columns=order).fillna(0).to_numpy(copy=True)
    np.fill_diagonal(flows, 0)
    n = len(countries)
    trade = np.hstack([flows[:, :n], flows.T[:, :n]])  # exports to each country, then imports
    found = {
        label: _members(trade[:n], total) for label, total in zip(unknown, trade[n:], strict=True)
    }
    return {
        label: set(np.compress(inside, countries))
        for label, inside in found.items()
        if inside.sum() > 1
    }


def _members(parts: Array, total: Array) -> Array:
    """Which rows of `parts` add up to `total`, wherever that is positive; none, if no set does."""
    from scipy.optimize import lsq_linear

    given = total > 0
    shares = parts[:, given] / total[given]
    could_be = np.flatnonzero((shares <= 1 + _TOLERANCE).all(axis=1) & shares.any(axis=1))
    members = np.zeros(len(parts), dtype=bool)
    if given.sum() > 1 and len(could_be):
        fit = lsq_linear(shares[could_be].T, np.ones(given.sum()), bounds=(0, 1), method="bvls")
        members[could_be] = fit.x > 0.5
    return members & (np.abs(shares[members].sum(axis=0) - 1) < _TOLERANCE).all()
