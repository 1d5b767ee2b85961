"""Trade-comovement regressions on a store."""

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np
import xarray as xr

from montecarlo.analysis.sweep import Sweep, by_case
from solvers.interface.arrays import Array
from solvers.interface.errors import InputError, unknown
from solvers.moments.comovement import NO_SPREAD, pairs

_ERRORS = ("classical", "robust", "dyadic")
_MAX_CELLS = 2_000_000  # read at once


def regress(
    store: xr.Dataset,
    observable: str | None = None,
    *,
    log: bool = True,
    countries: Sequence[str] | None = None,
    pooled: bool = False,
    country_effects: bool = False,
    errors: str = "classical",
    by: str | None = None,
) -> xr.Dataset:
    """Regress pairs' correlation on their trade intensity, in each draw or over all of them.

    Parameters
    ----------
    observable
        Whose correlation; by default the model's output.
    log
        Whether intensity is in logs. Pairs that do not trade are then left out.
    countries
        By default the core. A draw contributes the pairs that it has.
    country_effects
        Add a dummy for each country, one if it is either member of the pair.
    errors
        "classical", "robust" (HC1), or "dyadic": robust to any correlation between observations
        that share a country, with no small-sample correction.
    by
        A factor with few values, at each of which the draws are pooled. Crossed cases are never
        pooled with each other.

    Returns
    -------
    `slope`, `slope_se`, `intercept` and `observations`; NaN where they are not identified.
    """
    if by and not pooled:
        raise InputError("by is for a pooled regression")
    fit = partial(_regress, observable, log, countries, pooled, country_effects, errors)
    return by_case(store, fit, by) if pooled else fit(store)


def _regress(
    observable: str | None,
    log: bool,
    countries: Sequence[str] | None,
    pooled: bool,
    country_effects: bool,
    errors: str,
    store: xr.Dataset,
) -> xr.Dataset:
    sweep = Sweep(store)
    model = sweep.description.model
    if errors not in _ERRORS:
        raise InputError(unknown("kind of errors", errors, _ERRORS))
    name = f"corr_{observable or model.output}"
    for needed in ("intensity", name):
        if needed not in store:
            kept = [array for array in store if "partner" in store[array].dims]
            raise InputError(f"the store has no such array: {unknown('array', needed, kept)}")
    chosen = list(dict.fromkeys(model.core if countries is None else countries))
    known = store["country"].values.tolist()
    for country in chosen:
        if country not in known:
            raise InputError(unknown("country", country, known))
    if len(chosen) < 2:
        raise InputError("a regression needs at least two countries")

    first, second = np.triu_indices(len(chosen), 1)
    member = np.eye(len(chosen))[first] + np.eye(len(chosen))[second]
    blocks = _read(sweep, name, [known.index(country) for country in chosen], log=log)
    if pooled:
        fits = [
            _fit(np.concatenate(list(blocks), axis=1)[:, None], member, country_effects, errors)
        ]
    else:
        fits = [_fit(block[:, :, None], member, country_effects, errors) for block in blocks]
    found = xr.Dataset(
        {key: ("draw", np.concatenate([fit[key] for fit in fits])) for key in fits[0]}
    )
    found = found.squeeze("draw") if pooled else found.assign_coords(draw=store["draw"].values)
    return found.assign_attrs(correlation=name, intensity="log" if log else "level", errors=errors)


def _read(sweep: Sweep, name: str, index: list[int], *, log: bool) -> Iterator[Array]:
    """Blocks [(intensity, correlation), draw, pair], NaN where a draw has no such pair."""
    step = max(1, _MAX_CELLS // sweep.store.sizes["country"] ** 2)
    for first in range(0, len(sweep.status), step):
        rows = slice(first, first + step)
        x, y = (
            pairs(sweep.store[key][rows].values[:, index][:, :, index])
            for key in ("intensity", name)
        )
        x = np.log(np.where(x > 0, x, np.nan)) if log else x
        yield np.where(sweep.ok[rows, None] & np.isfinite(x + y), [x, y], np.nan)


@np.errstate(all="ignore")
def _fit(data: Array, member: Array, country_effects: bool, errors: str) -> dict[str, Array]:
    """One regression for each group of data[(x, y), group, draw, pair], by partialling out."""
    present = np.isfinite(data[0])
    data = np.nan_to_num(data)
    counts, n = present.sum(axis=1), present.sum(axis=(1, 2))
    dummies = member if country_effects else np.ones((len(member), 1))
    gram = (dummies.T * counts[:, None]) @ dummies
    inverse = np.linalg.pinv(gram, rtol=1e-10, hermitian=True)
    effects = (data.sum(axis=2) @ dummies)[:, :, None] @ inverse
    x, y = (data - effects @ dummies.T) * present
    spread = (x * x).sum(axis=(1, 2))
    scale = np.abs(data[0]).max(axis=(1, 2))
    spread[~(spread > n * (NO_SPREAD * scale) ** 2)] = np.nan
    slope = (x * y).sum(axis=(1, 2)) / spread

    residual = y - slope[:, None, None] * x
    freedom = n - 1 - np.linalg.matrix_rank(gram, rtol=1e-10, hermitian=True)
    score = x * residual
    if errors == "classical":
        meat = spread * (residual**2).sum(axis=(1, 2)) / freedom
    elif errors == "robust":
        meat = (score**2).sum(axis=(1, 2)) * n / freedom
    else:
        # Summing by country counts each pair's own products twice.
        by_pair = score.sum(axis=1)
        meat = ((by_pair @ member) ** 2).sum(axis=1) - (by_pair**2).sum(axis=1)
        meat[~(meat > 1e-12 * (score**2).sum(axis=(1, 2)))] = np.nan
    x_mean, y_mean = data.sum(axis=(2, 3)) / n
    return {
        "slope": slope,
        "slope_se": np.where(freedom > 0, np.sqrt(meat) / spread, np.nan),
        "intercept": y_mean - slope * x_mean,
        "observations": n,
    }
