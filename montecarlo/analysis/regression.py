"""Trade-comovement regressions on a store."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from montecarlo.analysis.stream import Stream, Totals, combined, streaming
from montecarlo.analysis.sweep import Sweep
from solvers.interface.arrays import Array
from solvers.interface.errors import InputError, unknown
from solvers.moments.comovement import NO_SPREAD, pairs

if TYPE_CHECKING:
    from distributed import Client

_Total = Callable[[Callable[[Array], Totals]], Totals]  # sums a function over blocks of data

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
    client: "Client | None" = None,
) -> xr.Dataset:
    """Regress country pairs' correlation on their trade intensity, by ordinary least squares.

    Parameters
    ----------
    store : xarray.Dataset
        The results, from `montecarlo.run` or `montecarlo.open`.
    observable : str, optional
        The series whose correlation is explained; by default the model's output.
    log : bool
        Whether intensity is in logs. Pairs that do not trade are then left out.
    countries : list of str, optional
        By default the core. A draw contributes the pairs that it has.
    pooled : bool
        Run one regression over all draws, instead of one in each. Crossed cases are kept apart.
    country_effects : bool
        Add a dummy for each country, one if it is either member of the pair.
    errors : {"classical", "robust", "dyadic"}
        "robust" is HC1. "dyadic" allows any correlation between observations that share a
        country, with no small-sample correction.
    by : str, optional
        A factor with few values, at each of which the draws are pooled.
    client : dask.distributed.Client, optional
        The cluster that reads the store; by default this process does.

    Returns
    -------
    xarray.Dataset
        `slope`, `slope_se`, `intercept` and `observations`; NaN where they are not identified.

    Examples
    --------
    >>> import montecarlo
    >>> store = montecarlo.run({"model": "ishise"}, "g7.zarr", workers=0)
    >>> montecarlo.analysis.regress(store, errors="robust")["observations"].item()
    21
    """
    if by and not pooled:
        raise InputError("by is for a pooled regression")
    model = Sweep(store).model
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
    index = [known.index(country) for country in chosen]

    read = partial(_read_pairs, name=name, index=index, log=log)
    ols = partial(_ols, member=member, country_effects=country_effects, errors=errors)

    def in_each_draw(sweep: Sweep) -> xr.Dataset:
        fits = [ols(partial(_of, block[:, :, None])) for block in read(sweep)]
        arrays = {k: ("draw", np.concatenate([fit[k] for fit in fits])) for k in fits[0]}
        return xr.Dataset(arrays, {"draw": sweep.store["draw"].values})

    def in_memory(sweep: Sweep) -> dict[str, Array]:
        return ols(partial(_of, np.concatenate(list(read(sweep)), axis=1)[:, None]))

    def over_draws(part: Stream) -> xr.Dataset:
        def total(sums: Callable[[Array], Totals]) -> Totals:
            return part.total(lambda span: combined(sums(block[:, None]) for block in read(span)))

        fit = ols(total) if part.is_long else part.on_all(in_memory)
        return xr.Dataset({key: values[0] for key, values in fit.items()})

    with streaming(store, client, only_sums=True) as stream:
        if pooled:
            result = stream.by_case(over_draws, by)
        else:
            result = xr.concat([*stream.map(in_each_draw)], "draw")
    return result.assign_attrs(correlation=name, intensity="log" if log else "level", errors=errors)


def _of(data: Array, sums: Callable[[Array], Totals]) -> Totals:
    return sums(data)


def _read_pairs(sweep: Sweep, name: str, index: list[int], *, log: bool) -> Iterator[Array]:
    """Yield blocks [(intensity, correlation), draw, pair], NaN where a draw has no such pair."""
    step = max(1, _MAX_CELLS // sweep.store.sizes["country"] ** 2)
    for first in range(0, len(sweep.status) or 1, step):
        rows = slice(first, first + step)
        matrices = (sweep.store[key][rows].values for key in ("intensity", name))
        x, y = (pairs(matrix[:, index][:, :, index]) for matrix in matrices)
        x = np.log(np.where(x > 0, x, np.nan)) if log else x
        yield np.where(sweep.ok[rows, None] & np.isfinite(x + y), [x, y], np.nan)


@np.errstate(all="ignore")
def _ols(total: _Total, member: Array, country_effects: bool, errors: str) -> dict[str, Array]:
    """Fit y = slope x + dummies + e in each group of data[(x, y), group, draw, pair].

    The dummies are partialled out (Frisch-Waugh-Lovell); member[pair, country] is 1 or 0. That
    takes three passes over the data: for the dummies, for the slope, and for the residuals.
    """
    dummies = member if country_effects else np.ones((len(member), 1))
    levels = total(_levels)
    n = levels["present"].sum(axis=1)
    gram = (dummies.T * levels["present"][:, None]) @ dummies
    inverse = np.linalg.pinv(gram, rtol=1e-10, hermitian=True)
    fitted = (levels["sums"] @ dummies)[:, :, None] @ inverse @ dummies.T

    products = total(partial(_products, fitted))
    sxx = np.where(products["xx"] > n * (NO_SPREAD * levels["max_x"]) ** 2, products["xx"], np.nan)
    slope = products["xy"] / sxx

    sums = total(partial(_residuals, fitted, slope))
    dof = n - 1 - np.linalg.matrix_rank(gram, rtol=1e-10, hermitian=True)
    if errors == "classical":
        meat = sxx * sums["squares"] / dof
    elif errors == "robust":
        meat = sums["squared_scores"] * n / dof
    else:
        # Summing by country counts each pair's own products twice.
        by_pair = sums["scores"]
        meat = ((by_pair @ member) ** 2).sum(axis=1) - (by_pair**2).sum(axis=1)
        meat[~(meat > 1e-12 * sums["squared_scores"])] = np.nan
    x_mean, y_mean = levels["sums"].sum(axis=2) / n
    return {
        "slope": slope,
        "slope_se": np.where(dof > 0, np.sqrt(meat) / sxx, np.nan),
        "intercept": y_mean - slope * x_mean,
        "observations": n,
    }


def _levels(data: Array) -> Totals:
    values = np.nan_to_num(data)
    largest = np.abs(values[0]).max(axis=(1, 2), initial=0)
    present = np.isfinite(data[0]).sum(axis=1)
    return {"present": present, "sums": values.sum(axis=2), "max_x": largest}


def _products(fitted: Array, data: Array) -> Totals:
    x, y = np.nan_to_num(data - fitted)
    return {"xx": (x * x).sum(axis=(1, 2)), "xy": (x * y).sum(axis=(1, 2))}


def _residuals(fitted: Array, slope: Array, data: Array) -> Totals:
    x, y = np.nan_to_num(data - fitted)
    residual = y - slope[:, None, None] * x
    score = x * residual
    return {
        "squares": (residual**2).sum(axis=(1, 2)),
        "squared_scores": (score**2).sum(axis=(1, 2)),
        "scores": score.sum(axis=1),
    }
