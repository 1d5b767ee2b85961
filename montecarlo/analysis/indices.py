"""Sensitivity indices of a store, by the estimator that suits its design."""

from collections.abc import Iterator
from contextlib import suppress
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from montecarlo.analysis.expressions import quantity
from montecarlo.analysis.index_sample import IndexSample, OutputOf
from montecarlo.analysis.stream import Stream, streaming
from montecarlo.analysis.streamed_sobol import streamed_sobol
from montecarlo.analysis.sweep import Sweep
from solvers.interface.errors import InputError
from sweeps.design import DESIGNS

if TYPE_CHECKING:
    from distributed import Client


CONVERGING = ("sobol", "morris")  # the estimators that can use the first blocks alone
_GIVEN = "the given output"  # its name among the store's arrays


def sensitivity(
    store: xr.Dataset,
    output: str | xr.DataArray,
    *,
    method: str | None = None,
    drop_failed: bool = False,
    by: str | None = None,
    client: "Client | None" = None,
) -> xr.Dataset:
    """Measure how much each varied parameter matters for an output.

    Parameters
    ----------
    store : xarray.Dataset
        The results, from `montecarlo.run` or `montecarlo.open`.
    output : str or xarray.DataArray
        A `quantity`, such as ``"slope"``; a path, such as ``'path_Y["boom", "USA"]'``, for indices
        over time; or any array along `draw`.
    method : {"sobol", "morris", "fast", "pawn", "polynomial"}, optional
        By default the design's own. Any random sample also suits "polynomial", which needs far
        fewer draws if the output is smooth.
    drop_failed : bool
        Leave out each block of the design in which a draw failed or the output is undefined. The
        indices then describe the rest of the parameter space.
    by : str, optional
        A factor with few values, for indices at each. Crossed cases are always kept apart.
    client : dask.distributed.Client, optional
        The cluster that reads the store; by default this process does.

    Returns
    -------
    xarray.Dataset
        Indices along `factor`, with 95% bounds as `*_low` and `*_high`. `S1` is the share of the
        variance that a factor explains alone, and `ST` adds its interactions; Morris gives
        `mu_star`, and PAWN `median`. They are NaN if the output is constant (`varies` is false).
        The attribute `note` says what was left out.

    Raises
    ------
    InputError
        If the method does not suit the design, or draws failed and `drop_failed` is not set.

    Examples
    --------
    >>> import montecarlo
    >>> vary = {"C": {"low": 0, "high": 3}, "G": {"low": 0, "high": 1}}
    >>> study = {"model": lambda C, G: {"Y": C + G}, "vary": vary}
    >>> study["design"] = {"method": "sobol", "n": 128}
    >>> store = montecarlo.run(study, "demand.zarr", workers=0)
    >>> montecarlo.analysis.sensitivity(store, "Y")["ST"].round(1).to_series().to_dict()
    {'C': 0.9, 'G': 0.1}
    """
    store, values = _with_output(store, output)
    with streaming(store, client) as stream:
        return indices_in(stream, values, method=method, drop_failed=drop_failed, by=by)


def indices_in(
    stream: Stream,
    values: OutputOf,
    *,
    method: str | None = None,
    drop_failed: bool = False,
    by: str | None = None,
) -> xr.Dataset:
    """Estimate an output's indices. PAWN and polynomials use only a long store's first draws."""

    def at_once(sweep: Sweep) -> xr.Dataset:
        if sweep.design.runs_in_rounds:
            return _best_of_phases(sweep, values(sweep), method, drop_failed)
        return IndexSample(sweep, values(sweep), _estimator(sweep, method), drop_failed).indices()

    def analyse(part: Stream) -> xr.Dataset:
        if not part.is_long or part.unread.design.runs_in_rounds:
            return part.on_all(at_once)
        match _estimator(part.unread, method):
            case "sobol":
                return streamed_sobol(part, values, drop_failed)
            case "morris":
                return part.on_all(at_once)
        result = part.on_head(at_once)
        note = f"Only the store's first {part.head.sizes['draw']:,} draws are used."
        return result.assign_attrs(note=f"{result.attrs['note']} {note}".strip())

    return stream.by_case(analyse, by, whole_blocks=True)


def convergence(
    store: xr.Dataset,
    output: str | xr.DataArray,
    *,
    drop_failed: bool = False,
    client: "Client | None" = None,
) -> xr.Dataset:
    """Compute Sobol or Morris indices as if the design had stopped at each power of two.

    Parameters
    ----------
    store : xarray.Dataset
        The results of a "sobol" or "morris" design.
    output : str or xarray.DataArray
        A `quantity`, a path, or any array along `draw`.
    drop_failed : bool
        Leave out the blocks in which a draw failed, instead of raising `InputError`.
    client : dask.distributed.Client, optional
        The cluster that reads the store; by default this process does.

    Returns
    -------
    xarray.Dataset
        The indices of `sensitivity`, along `n` too. If they have not settled, run a larger n.

    Examples
    --------
    >>> import montecarlo
    >>> vary = {"price": {"low": 1, "high": 2}, "sales": {"low": 1, "high": 3}}
    >>> study = {"model": lambda price, sales: {"revenue": price * sales}, "vary": vary}
    >>> study["design"] = {"method": "sobol", "n": 32}
    >>> store = montecarlo.run(study, "revenue.zarr", workers=0)
    >>> montecarlo.analysis.convergence(store, "revenue")["ST"]["n"].values
    array([ 8, 16, 32])
    """
    store, values = _with_output(store, output)
    estimator = _estimator(Sweep(store), None)
    if estimator not in CONVERGING:
        raise InputError("convergence in n needs a sobol or morris design")

    def at_once(sweep: Sweep) -> dict[int, xr.Dataset]:
        sample = IndexSample(sweep, values(sweep), estimator, drop_failed)
        return {size: sample.indices(size) for size in _powers_up_to(len(sample.y))}

    def analyse(part: Stream) -> xr.Dataset:
        if part.is_long and estimator == "sobol":
            rows = part.unread.block_size
            draws = rows * (len(part.unread.study.crossed) or 1)
            starts = (part.first(n * draws) for n in _powers_up_to(store.sizes["draw"] // draws))
            found = (streamed_sobol(start, values, drop_failed) for start in starts)
            results = {result.attrs["draws_used"] // rows: result for result in found}
        else:
            results = part.on_all(at_once)
        stacked = xr.concat([*results.values()], xr.Variable("n", [*results]))
        return stacked.assign_attrs(results[max(results)].attrs)

    with streaming(store, client) as stream:
        return stream.by_case(analyse)


def _powers_up_to(n: int) -> list[int]:
    return [*(2**k for k in range(3, n.bit_length()) if 2**k < n), n][-9:]


def half_width(indices: xr.Dataset) -> float:
    """Return half the widest interval of any share of variance; infinity if one is missing."""
    names = [name for name in ("S1", "ST", "own") if f"{name}_low" in indices]
    widths = [(indices[f"{name}_high"] - indices[f"{name}_low"]).fillna(np.inf) for name in names]
    return max((w.where(indices["varies"], 0).max().item() / 2 for w in widths), default=np.inf)


def values_of(expression: str) -> OutputOf:
    """Return the function that evaluates a quantity or a path."""
    return lambda sweep: quantity(sweep.store, expression, over="period")


def _with_output(store: xr.Dataset, output: str | xr.DataArray) -> tuple[xr.Dataset, OutputOf]:
    """Put a given array among the store's, so that it is selected and sent along with them."""
    if isinstance(output, str):
        return store, values_of(output)
    draws = Sweep(store).store["draw"]
    if "draw" not in output.dims or not np.array_equal(output["draw"], draws):
        raise InputError("the output must have one value for each of the store's draws")
    output = output.transpose("draw", ...)
    like = output.isel(draw=0, drop=True).load().copy()
    own_dims = [f"{_GIVEN} {dim}" for dim in like.dims]  # its labels may not be the store's

    def values(sweep: Sweep) -> xr.DataArray:
        data = sweep.store[_GIVEN].values
        return xr.DataArray(data, like.coords, ("draw", *like.dims), like.name, like.attrs)

    return store.assign({_GIVEN: (("draw", *own_dims), output.values)}), values


def _estimator(sweep: Sweep, wanted: str | None) -> str:
    """Return the estimator to use, or refuse one that does not suit the design."""
    design = sweep.design
    default = design.default_estimator
    if default is None:
        methods = ", ".join(other.name for other in DESIGNS if other.default_estimator)
        raise InputError(
            f"a {design.method} design gives no sensitivity indices; run one of {methods}"
        )
    if wanted in (None, default) or (wanted == "polynomial" and design.is_random_sample):
        return wanted or default
    raise InputError(
        f"{wanted} does not suit this store: its {design.method} design calls for {default}"
    )


def _best_of_phases(
    sweep: Sweep, output: xr.DataArray, method: str | None, drop_failed: bool
) -> xr.Dataset:
    """Use a polynomial on the plain sample, or Saltelli's blocks if they are more precise."""

    def indices(phase: Sweep, values: xr.DataArray, wanted: str) -> xr.Dataset:
        return IndexSample(phase, values, _estimator(phase, wanted), drop_failed).indices()

    plain, *blocks = _phases(sweep, output)
    if not blocks or method not in (None, "sobol"):
        return indices(*plain, method or "polynomial")
    results = []
    if method is None:
        with suppress(InputError):
            results.append(indices(*plain, "polynomial"))
    return min([*results, indices(*blocks[0], "sobol")], key=half_width)


def _phases(sweep: Sweep, output: xr.DataArray) -> Iterator[tuple[Sweep, xr.DataArray]]:
    """Yield each phase's draws as if they were a store of that design, with their outputs."""
    start = 0
    for design in sweep.design.phases():
        stop = start + design.sample_size(sweep.study.vary)
        rows = np.flatnonzero((start <= sweep.design_draws) & (sweep.design_draws < stop))
        study = sweep.study.model_copy(update={"design": design})
        attrs = sweep.description.model_copy(update={"study": study}).to_attrs()
        store = sweep.store.isel(draw=rows).assign_attrs(attrs)
        renumbered = store["draw"] - start * (len(study.crossed) or 1)
        yield Sweep(store.assign_coords(draw=renumbered)), output.isel(draw=rows)
        start = stop
