"""The draws that an estimator may use, and its indices as a labelled data set."""

from typing import Any

import numpy as np
import xarray as xr

import montecarlo.analysis.estimators as estimators
from montecarlo.analysis.descriptive import Rounding
from montecarlo.analysis.sweep import Sweep
from solvers.interface.arrays import Array
from solvers.interface.errors import InputError, listed
from sweeps.draws import derive_seed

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
        counts = {"failed": self.sweep.failed.sum(), "have no value of the output": undefined.sum()}
        reason = listed(f"{count:,} draws {what}" for what, count in counts.items() if count)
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
