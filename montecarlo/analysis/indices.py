"""Sensitivity indices of a store, by the estimator that suits its design."""

from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np
import xarray as xr

import montecarlo.analysis.estimators as estimators
from montecarlo.analysis.descriptive import Rounding
from montecarlo.analysis.expressions import quantity
from montecarlo.analysis.sweep import Sweep, by_case
from solvers.interface.arrays import Array
from solvers.interface.errors import InputError, counted, listed
from sweeps.design import DESIGNS
from sweeps.draws import derive_seed

CONVERGING = ("sobol", "morris")  # the estimators that can use the first blocks alone
_MAX_CELLS = 2_000_000  # draws x outputs in one pass
_TWO_BLOCKS = 2, "fewer than two blocks of the design are whole"
_MIN_BLOCKS = {
    "sobol": _TWO_BLOCKS,
    "morris": _TWO_BLOCKS,
    "pawn": (20, "PAWN needs at least 20 solved draws"),  # two slices of ten
}
_THE_REST = (
    "The indices describe only the rest of the parameter space, where the factors may no longer be "
    "independent."
)
_EXTRAPOLATED = "The polynomial is carried on into where they lie."
_AXES = {"S2": ("factor", "other"), "effect": ("parameter", "quantile"), "error": ()}
_LONG_NAMES = {
    "S1": "First-order index",
    "ST": "Total index",
    "S2": "Second-order index",
    "mu_star": "Mean absolute elementary effect",
    "mu": "Mean elementary effect",
    "sigma": "Standard deviation of the elementary effects",
    "median": "PAWN index: median distance between distributions",
    "maximum": "Largest distance between distributions",
    "noise": "PAWN index that 95% of idle factors stay below",
    "threshold": "PAWN index that, 19 times in 20, no idle factor reaches",
    "own": "Own contribution: the share of variance that is left to a factor, given the others",
    "effect": "Mean of the output, with one factor held at a value",
    "error": "Share of the variance that is unexplained in draws that the fit did not see",
}


def sensitivity(
    store: xr.Dataset,
    output: str | xr.DataArray,
    *,
    method: str | None = None,
    drop_failed: bool = False,
    by: str | None = None,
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

    def analyse(part: xr.Dataset) -> xr.Dataset:
        sweep = Sweep(part)
        values = _values_in(part, output, store)
        if sweep.design.runs_in_rounds:
            return _best_of_phases(sweep, values, method, drop_failed)
        return IndexSample(sweep, values, _estimator(sweep, method), drop_failed).indices()

    return by_case(store, analyse, by, whole_blocks=True)


def convergence(
    store: xr.Dataset, output: str | xr.DataArray, *, drop_failed: bool = False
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

    def analyse(part: xr.Dataset) -> xr.Dataset:
        sweep = Sweep(part)
        estimator = _estimator(sweep, None)
        if estimator not in CONVERGING:
            raise InputError("convergence in n needs a sobol or morris design")
        sample = IndexSample(sweep, _values_in(part, output, store), estimator, drop_failed)
        n = len(sample.y)
        sizes = [*(2**k for k in range(3, n.bit_length()) if 2**k < n), n][-9:]
        results = [sample.indices(size) for size in sizes]
        return xr.concat(results, xr.Variable("n", sizes)).assign_attrs(results[-1].attrs)

    return by_case(store, analyse)


def half_width(indices: xr.Dataset) -> float:
    """Return half the widest interval of any share of variance; infinity if one is missing."""
    names = [name for name in ("S1", "ST", "own") if f"{name}_low" in indices]
    widths = [(indices[f"{name}_high"] - indices[f"{name}_low"]).fillna(np.inf) for name in names]
    return max((w.where(indices["varies"], 0).max().item() / 2 for w in widths), default=np.inf)


def _values_in(part: xr.Dataset, output: str | xr.DataArray, store: xr.Dataset) -> xr.DataArray:
    """Return an output's values in a part of the store."""
    if isinstance(output, str):
        return quantity(part, output, over="period")
    if "draw" not in output.dims or not np.array_equal(output["draw"], store["draw"]):
        raise InputError("the output must have one value for each of the store's draws")
    return output if part is store else output.sel(draw=part["draw"].values)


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


class IndexSample:
    """An output as y[block, row, output], in the blocks of the design that are `used`."""

    def __init__(self, sweep: Sweep, output: xr.DataArray, method: str, drop_failed: bool) -> None:
        intact = sweep.design.is_intact(sweep.design_draws, sweep.study.vary)
        if not intact and method != "polynomial":
            raise InputError(f"this selection of draws breaks up the {sweep.design.method} design")
        self.sweep = sweep
        self.method = method
        self.output = output.transpose("draw", ...)
        self.rounding = Rounding.of(sweep.model, output)
        by_factor = method == "pawn" or sweep.is_dependent
        self.labels = list(sweep.factors if by_factor else sweep.groups)
        y = np.asarray(self.output.values, dtype=float).reshape(len(self.output), -1)
        # An output that no draw has, such as a period past a path's end, rules out no draw.
        present = np.isfinite(y[sweep.ok]).any(axis=0)
        if sweep.ok.any() and not present.any():
            raise InputError(f"{output.name or 'the output'} is undefined in every draw")
        undefined = sweep.ok & ~np.isfinite(y[:, present]).all(axis=1)
        size = {"fast": len(y), "polynomial": 1}.get(method, sweep.block_size)
        self.used, self.note = self._usable_blocks(undefined, size, drop_failed)
        minimum, message = _MIN_BLOCKS.get(method, (0, ""))
        if self.used.sum() < minimum:
            raise InputError(message)
        self.y = np.where(present, y, 0).reshape(len(self.used), size, -1)[self.used]

    def _usable_blocks(self, undefined: Array, size: int, drop_failed: bool) -> tuple[Array, str]:
        """Return which blocks have a value in every draw, and a note about the others."""
        failed = np.asarray((self.sweep.failed | undefined).reshape(-1, size).any(axis=1))
        pending = self.sweep.pending.reshape(-1, size).any(axis=1) & ~failed
        counts = {"failed": self.sweep.failed.sum(), "had no value of the output": undefined.sum()}
        reason = listed(f"{counted(n, 'draw')} {what}" for what, n in counts.items() if n)
        total = f"{len(failed):,} {'blocks' if size > 1 else 'draws'}"
        if self.method == "fast" and (failed | pending).any():
            raise InputError(f"FAST needs every draw, but {reason or 'the store is unfinished'}")
        if failed.any() and not drop_failed:
            raise InputError(
                f"{reason}, and none is ever filled in. To leave out their {failed.sum():,} of "
                f"{total}, ask for it with drop_failed (on the command line, --drop-failed)"
            )
        notes = []
        if failed.any():
            dropped = f"{failed.sum():,} of {total} ({failed.mean():.1%})"
            notes.append(f"{dropped} were dropped because {reason}.")
            notes.append(_EXTRAPOLATED if self.method == "polynomial" else _THE_REST)
        if pending.any():
            notes.append(f"{pending.sum():,} of {total} are not solved yet and are left out.")
        return ~(failed | pending), " ".join(notes)

    @np.errstate(all="ignore")
    def indices(self, blocks: int | None = None) -> xr.Dataset:
        """Estimate the indices from the first `blocks`, by default from all."""
        y = self.y[:blocks]
        varies = self.rounding.exceeded_by(y.reshape(-1, y.shape[-1]))
        note = self.note if varies.any() else f"The output does not vary. {self.note}"
        is_fit = self.method == "polynomial"
        arrays, coords = self._fit(varies) if is_fit else (self._estimate(y), {})
        if "error" in arrays and (unfit := varies & np.isnan(next(iter(arrays.values()))[0])).any():
            note = f"No polynomial fits {unfit.sum()} of the outputs, so theirs are NaN. {note}"
        one_draw = self.output.isel(draw=0, drop=True)
        variables = {"varies": xr.Variable(one_draw.dims, varies.reshape(one_draw.shape))}
        for name, values in arrays.items():
            index = name.removesuffix("_low").removesuffix("_high")
            long_name = _LONG_NAMES[index]
            if name != index:
                long_name += f": {name.rpartition('_')[2]} end of the 95% interval"
            values = np.where(varies, values, np.nan).reshape(values.shape[:-1] + one_draw.shape)
            dims = _AXES.get(index, ("factor",)) + one_draw.dims
            variables[name] = xr.Variable(dims, values, {"long_name": long_name})
        coords |= dict.fromkeys(_AXES["S2"] if "S2" in arrays else ["factor"], self.labels)
        attrs = {
            "method": self.method,
            "output": str(self.output.name),
            "note": note.strip(),
            "draws_used": y.shape[0] * y.shape[1],
            "blocks_dropped": int((~self.used).sum()),
        }
        return xr.Dataset(variables, {**one_draw.coords, **coords}, attrs)

    def _fit(self, varies: Array) -> tuple[dict[str, Array], dict[str, Any]]:
        """Return a polynomial's indices, and the coordinates of its effects."""
        from montecarlo.analysis.polynomial.indices import estimate  # scipy.stats is slow to import

        if not varies.any():
            names = ["own"] if self.sweep.is_dependent else ["S1", "ST"]
            blank = np.full((len(self.labels), len(varies)), np.nan)
            return {name + end: blank for name in names for end in ("", "_low", "_high")}, {}
        return estimate(self.sweep, self.y[:, 0], self.used, varies)

    def _estimate(self, y: Array) -> dict[str, Array]:
        """Run the estimator on as many outputs at a time as fit in memory."""
        step = max(1, _MAX_CELLS // (y.shape[0] * y.shape[1]))
        parts = [self._run_estimator(y[..., k : k + step]) for k in range(0, y.shape[-1], step)]
        return {name: np.concatenate([p[name] for p in parts], axis=-1) for name in parts[0]}

    def _run_estimator(self, y: Array) -> dict[str, Array]:
        sweep = self.sweep
        groups = list(sweep.groups.values())
        seed = derive_seed(sweep.study.seed, "bootstrap")
        match self.method:
            case "sobol":
                blocks = sweep.clusters[:: sweep.block_size][self.used][: len(y)]
                return estimators.sobol(y, len(groups), seed, blocks % sweep.design.scrambles)
            case "morris":
                unit = sweep.store["unit_draw"].values.reshape(len(self.used), sweep.block_size, -1)
                return estimators.morris(y, unit[self.used][: len(y)], groups, seed)
            case "fast":
                return estimators.fast(y.reshape(len(groups), -1, y.shape[-1]))
        y = y[:, 0]
        factors = [values[self.used] for values in sweep.factors.values()]
        ties = self.rounding.relative * np.median(np.abs(y), axis=0) + 1e-15 * np.ptp(y, axis=0)
        return estimators.pawn(y, factors, seed, ties)
