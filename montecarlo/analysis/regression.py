"""Trade-comovement regressions on a store."""

from collections.abc import Iterable, Iterator, Sequence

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

    def analyse(part: xr.Dataset) -> xr.Dataset:
        blocks = _read_pairs(Sweep(part), name, index, log=log)
        if pooled:
            groups: Iterable[Array] = [np.concatenate(list(blocks), axis=1)[:, None]]
        else:
            groups = (block[:, :, None] for block in blocks)
        fits = [_ols(data, member, country_effects, errors) for data in groups]
        result = xr.Dataset({k: ("draw", np.concatenate([f[k] for f in fits])) for k in fits[0]})
        result.attrs = {
            "correlation": name,
            "intensity": "log" if log else "level",
            "errors": errors,
        }
        return result.squeeze("draw") if pooled else result.assign_coords(draw=part["draw"].values)

    return by_case(store, analyse, by) if pooled else analyse(store)


def _read_pairs(sweep: Sweep, name: str, index: list[int], *, log: bool) -> Iterator[Array]:
    """Yield blocks [(intensity, correlation), draw, pair], NaN where a draw has no such pair."""
    step = max(1, _MAX_CELLS // sweep.store.sizes["country"] ** 2)
    for first in range(0, len(sweep.status), step):
        rows = slice(first, first + step)
        matrices = (sweep.store[key][rows].values for key in ("intensity", name))
        x, y = (pairs(matrix[:, index][:, :, index]) for matrix in matrices)
        x = np.log(np.where(x > 0, x, np.nan)) if log else x
        yield np.where(sweep.ok[rows, None] & np.isfinite(x + y), [x, y], np.nan)


@np.errstate(all="ignore")
def _ols(data: Array, member: Array, country_effects: bool, errors: str) -> dict[str, Array]:
    """Fit y = slope x + dummies + e in each group of data[(x, y), group, draw, pair].

    The dummies are partialled out (Frisch-Waugh-Lovell); member[pair, country] is 1 or 0.
    """
    present = np.isfinite(data[0])
    data = np.nan_to_num(data)
    n = present.sum(axis=(1, 2))
    dummies = member if country_effects else np.ones((len(member), 1))
    gram = (dummies.T * present.sum(axis=1)[:, None]) @ dummies
    inverse = np.linalg.pinv(gram, rtol=1e-10, hermitian=True)
    effects = (data.sum(axis=2) @ dummies)[:, :, None] @ inverse
    x, y = (data - effects @ dummies.T) * present
    sxx = (x * x).sum(axis=(1, 2))
    scale = np.abs(data[0]).max(axis=(1, 2))
    sxx[~(sxx > n * (NO_SPREAD * scale) ** 2)] = np.nan
    slope = (x * y).sum(axis=(1, 2)) / sxx

    residual = y - slope[:, None, None] * x
    dof = n - 1 - np.linalg.matrix_rank(gram, rtol=1e-10, hermitian=True)
    score = x * residual
    if errors == "classical":
        meat = sxx * (residual**2).sum(axis=(1, 2)) / dof
    elif errors == "robust":
        meat = (score**2).sum(axis=(1, 2)) * n / dof
    else:
        # Summing by country counts each pair's own products twice.
        by_pair = score.sum(axis=1)
        meat = ((by_pair @ member) ** 2).sum(axis=1) - (by_pair**2).sum(axis=1)
        meat[~(meat > 1e-12 * (score**2).sum(axis=(1, 2)))] = np.nan
    x_mean, y_mean = data.sum(axis=(2, 3)) / n
    return {
        "slope": slope,
        "slope_se": np.where(dof > 0, np.sqrt(meat) / sxx, np.nan),
        "intercept": y_mean - slope * x_mean,
        "observations": n,
    }
