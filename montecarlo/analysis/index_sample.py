"""An output in the blocks of a design that an estimator can use, and its indices, labelled."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr

import montecarlo.analysis.estimators as estimators
from montecarlo.analysis.descriptive import Rounding
from montecarlo.analysis.stream import Totals
from montecarlo.analysis.sweep import Sweep
from solvers.interface.arrays import Array
from solvers.interface.errors import InputError, counted, listed
from sweeps.draws import derive_seed

OutputOf = Callable[[Sweep], xr.DataArray]  # an output's values in some draws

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
_EXTRAPOLATED = "The polynomial is extrapolated to the region where they lie."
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


def usable_blocks(sweep: Sweep, y: Array, present: Array, size: int) -> tuple[Array, Totals]:
    """Return which blocks have the `present` outputs in every draw, and count the others."""
    undefined = sweep.ok & ~np.isfinite(y[:, present]).all(axis=1)
    failed = np.asarray((sweep.failed | undefined).reshape(-1, size).any(axis=1))
    pending = sweep.pending.reshape(-1, size).any(axis=1) & ~failed
    counts = {"blocks": len(failed), "failed": failed.sum(), "pending": pending.sum()}
    counts |= {"failed_draws": sweep.failed.sum(), "undefined_draws": undefined.sum()}
    return ~(failed | pending), counts


def note_on_blocks(counts: Totals, method: str, size: int, drop_failed: bool) -> str:
    """Say which blocks are left out; raise `InputError` if they may not be, or too few remain."""
    failed, pending = counts["failed"], counts["pending"]
    kinds = {"failed_draws": "failed", "undefined_draws": "had no value of the output"}
    reason = listed(
        f"{counted(counts[k], 'draw')} {what}" for k, what in kinds.items() if counts[k]
    )
    total = f"{counts['blocks']:,} {'blocks' if size > 1 else 'draws'}"
    if method == "fast" and (failed or pending):
        raise InputError(f"FAST needs every draw, but {reason or 'the store is unfinished'}")
    if failed and not drop_failed:
        raise InputError(
            f"{reason}, and none is ever filled in. To leave out their {failed:,} of "
            f"{total}, ask for it with drop_failed (on the command line, --drop-failed)"
        )
    minimum, message = _MIN_BLOCKS.get(method, (0, ""))
    if counts["blocks"] - failed - pending < minimum:
        raise InputError(message)
    notes = []
    if failed:
        dropped = f"{failed:,} of {total} ({failed / counts['blocks']:.1%})"
        why = "they failed" if size == 1 and not counts["undefined_draws"] else reason
        notes.append(f"{dropped} were dropped because {why}.")
        notes.append(_EXTRAPOLATED if method == "polynomial" else _THE_REST)
    if pending:
        notes.append(f"{pending:,} of {total} are not solved yet and are left out.")
    return " ".join(notes)


def as_columns(sweep: Sweep, output: xr.DataArray, method: str) -> Array:
    """Return y[draw, output], unless the estimator needs blocks that are not whole."""
    if method != "polynomial" and not sweep.design.is_intact(sweep.design_draws, sweep.study.vary):
        raise InputError(f"this selection of draws breaks up the {sweep.design.method} design")
    y = np.asarray(output.transpose("draw", ...).values, dtype=float)
    return y.reshape(len(y), math.prod(y.shape[1:]))


def present_outputs(sweep: Sweep, y: Array, name: Any) -> Array:
    """Return which outputs some draw has. The others, as past a path's end, rule out no draw."""
    present = np.isfinite(y[sweep.ok]).any(axis=0)
    if sweep.ok.any() and not present.any():
        raise InputError(f"{name or 'the output'} is undefined in every draw")
    return np.asarray(present)


def labelled(
    arrays: dict[str, Array],
    varies: Array,
    one_draw: xr.DataArray,
    factors: list[str],
    attrs: dict[str, Any],
) -> xr.Dataset:
    """Lay out indices [..., output] along the factors and the axes of the output."""
    variables = {"varies": xr.Variable(one_draw.dims, varies.reshape(one_draw.shape))}
    for name, values in arrays.items():
        index = name.removesuffix("_low").removesuffix("_high")
        long_name = _LONG_NAMES[index]
        if name != index:
            long_name += f": {name.rpartition('_')[2]} end of the 95% interval"
        values = np.where(varies, values, np.nan).reshape(values.shape[:-1] + one_draw.shape)
        dims = _AXES.get(index, ("factor",)) + one_draw.dims
        variables[name] = xr.Variable(dims, values, {"long_name": long_name})
    coords = dict.fromkeys(_AXES["S2"] if "S2" in arrays else ["factor"], factors)
    note = attrs["note"] if varies.any() else f"The output does not vary. {attrs['note']}"
    attrs = attrs | {"output": str(one_draw.name), "note": note.strip()}
    return xr.Dataset(variables, {**one_draw.coords, **coords}, attrs)


class IndexSample:
    """An output as y[block, row, output], in the blocks of the design that are `used`."""

    def __init__(self, sweep: Sweep, output: xr.DataArray, method: str, drop_failed: bool) -> None:
        y = as_columns(sweep, output, method)
        self.sweep = sweep
        self.method = method
        self.output = output
        self.rounding = Rounding.of(sweep.model, output)
        by_factor = method == "pawn" or sweep.is_dependent
        self.labels = list(sweep.factors if by_factor else sweep.groups)
        present = present_outputs(sweep, y, output.name)
        size = {"fast": len(y), "polynomial": 1}.get(method, sweep.block_size)
        self.used, counts = usable_blocks(sweep, y, present, size)
        self.note = note_on_blocks(counts, method, size, drop_failed)
        self.y = np.where(present, y, 0).reshape(len(self.used), size, -1)[self.used]

    @np.errstate(all="ignore")
    def indices(self, blocks: int | None = None) -> xr.Dataset:
        """Estimate the indices from the first `blocks`, by default from all."""
        y = self.y[:blocks]
        varies = self.rounding.exceeded_by(y.reshape(-1, y.shape[-1]))
        note = self.note
        is_fit = self.method == "polynomial"
        arrays, coords = self._fit(varies) if is_fit else (self._estimate(y), {})
        if "error" in arrays and (unfit := varies & np.isnan(next(iter(arrays.values()))[0])).any():
            note = f"No polynomial fits {unfit.sum()} of the outputs, so theirs are NaN. {note}"
        attrs = {
            "method": self.method,
            "note": note,
            "draws_used": y.shape[0] * y.shape[1],
            "blocks_dropped": int((~self.used).sum()),
        }
        one_draw = self.output.isel(draw=0, drop=True)
        return labelled(arrays, varies, one_draw, self.labels, attrs).assign_coords(coords)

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
                unit = _shares_of_range(sweep).reshape(len(self.used), sweep.block_size, -1)
                return estimators.morris(y, unit[self.used][: len(y)], groups, seed)
            case "fast":
                return estimators.fast(y.reshape(len(groups), -1, y.shape[-1]))
        y = y[:, 0]
        factors = [values[self.used] for values in sweep.factors.values()]
        ties = self.rounding.relative * np.median(np.abs(y), axis=0) + 1e-15 * np.ptp(y, axis=0)
        return estimators.pawn(y, factors, seed, ties)


def _shares_of_range(sweep: Sweep) -> Array:
    """How far along its range each factor of a Morris design is [draw, factor].

    A discrete factor does not move by the design's step, but to another of its values.
    """
    shares = sweep.store["unit_draw"].values.copy()
    for k, (name, vary) in enumerate(sweep.study.vary.items()):
        values = sweep.factors[name]
        if isinstance(values[0], bool):
            shares[:, k] = values
        elif values.dtype == object:  # a text has only its place in the list
            assert vary.values
            values = np.array([vary.values.index(value) for value in values])
            shares[:, k] = values / max(1, len(vary.values) - 1)
        elif vary.values or values.dtype.kind == "i":
            ends = [x for x in vary.values or (vary.low, vary.high) if x is not None]
            shares[:, k] = values / (np.ptp([*ends, values.min(), values.max()]) or 1)
    return shares
