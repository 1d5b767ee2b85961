"""Sensitivity indices of a store, guarded against everything that would make them nonsense."""

from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

import montecarlo.analysis.estimators as estimators
from montecarlo.analysis.descriptive import rounding_of
from montecarlo.analysis.expressions import quantity
from montecarlo.analysis.sweep import Sweep, by_case
from solvers.interface.arrays import Array
from solvers.interface.errors import InputError
from sweeps.design import DESIGNS
from sweeps.seeds import derive_seed

_MIN_DRAWS = 20  # for PAWN: two slices of ten
_MAX_CELLS = 2_000_000  # draws x outputs in one pass
_THE_REST = (
    "The indices describe only the rest of the parameter space, where the factors may no longer be "
    "independent."
)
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
    """Indices of `output` for each factor, by the method that suits the stored design.

    Parameters
    ----------
    output
        A quantity such as ``"slope"`` or ``'peak(path_Y["boom", "USA"])'``; a path such as
        ``'path_Y["boom", "USA"]'``, for indices over time; or any array along `draw`.
    method
        By default the design's: "sobol", "morris", "fast" or "pawn". Any random sample also
        suits "polynomial", which needs far fewer draws where the output is smooth.
    drop_failed
        Leave out each block of the design in which a draw failed or the output is undefined. The
        indices then describe the rest of the parameter space. Without it, such draws are an error.
    by
        A factor with few values, for indices at each. Crossed cases are always kept apart.

    Returns
    -------
    The indices along `factor`, with 95% bounds as `*_low` and `*_high`. Where the output
    does not vary, `varies` is false and they are NaN. The attribute `note` says what was left out.
    """
    return by_case(
        store,
        lambda part: _indices(part, _among(output, store, part), method, drop_failed),
        by,
        whole_blocks=True,
    )


def _indices(
    store: xr.Dataset, output: str | xr.DataArray, method: str | None, drop: bool
) -> xr.Dataset:
    """An adaptive store has a sample for the polynomial, and perhaps Saltelli's blocks too."""
    sweep = Sweep(store)
    if not sweep.design.runs_in_rounds:
        return _Sample.of(store, output, method, drop).indices()
    plain, *blocks = sweep.phases()

    def of(part: xr.Dataset, rows: slice, way: str) -> xr.Dataset:
        own = (
            output
            if isinstance(output, str)
            else output.isel(draw=rows).assign_coords(draw=part["draw"])
        )
        return _Sample.of(part, own, way, drop).indices()

    count, found = plain.sizes["draw"], []
    if not blocks or method not in (None, "sobol"):
        return of(plain, slice(count), method or "polynomial")
    with suppress(InputError):
        found += [] if method else [of(plain, slice(count), "polynomial")]
    return min([*found, of(blocks[0], slice(count, None), "sobol")], key=half_width)


def half_width(indices: xr.Dataset) -> float:
    """Of the widest interval of a first-order or total share; infinite if one is missing."""
    names = [name for name in ("S1", "ST", "own") if f"{name}_low" in indices]
    widths = [(indices[f"{name}_high"] - indices[f"{name}_low"]).fillna(np.inf) for name in names]
    return max((w.where(indices["varies"], 0).max().item() / 2 for w in widths), default=np.inf)


def _among(output: str | xr.DataArray, store: xr.Dataset, part: xr.Dataset) -> str | xr.DataArray:
    if isinstance(output, str):
        return output
    if "draw" not in output.dims or not np.array_equal(output["draw"], store["draw"]):
        raise InputError("the output must have one value for each of the store's draws")
    return output if part is store else output.sel(draw=part["draw"].values)


def convergence(
    store: xr.Dataset, output: str | xr.DataArray, *, drop_failed: bool = False
) -> xr.Dataset:
    """Sobol or Morris indices along `n`, as if the design had stopped at each power of two."""
    return by_case(store, lambda part: _convergence(part, _among(output, store, part), drop_failed))


def _convergence(store: xr.Dataset, output: str | xr.DataArray, drop_failed: bool) -> xr.Dataset:
    if Sweep(store).design.runs_in_rounds:
        raise InputError("convergence in n needs a sobol or morris design")
    sample = _Sample.of(store, output, None, drop_failed)
    if sample.method not in ("sobol", "morris"):
        raise InputError("convergence in n needs a sobol or morris design")
    blocks = len(sample.y)
    sizes = [*(2**k for k in range(3, blocks.bit_length()) if 2**k < blocks), blocks][-9:]
    parts = [sample.indices(size) for size in sizes]
    return xr.concat(parts, xr.Variable("n", sizes)).assign_attrs(parts[-1].attrs)


@dataclass(frozen=True)
class _Sample:
    """The blocks that can be used, as y[block, row, output]."""

    sweep: Sweep
    method: str
    output: xr.DataArray
    y: Array
    used: Array
    note: str

    @classmethod
    def of(
        cls, store: xr.Dataset, output: str | xr.DataArray, wanted: str | None, drop: bool
    ) -> "_Sample":
        sweep = Sweep(store)
        method = _method(sweep, wanted)
        if method != "polynomial":
            sweep.require_whole_blocks()
        if isinstance(output, str):
            output = quantity(store, output, over="period")
        output = output.transpose("draw", ...)
        y = np.asarray(output.values, dtype=float).reshape(len(output), -1)
        # An output that no draw has, such as a period past a path's end, spoils no draw.
        present = np.isfinite(y[sweep.ok]).any(axis=0)
        if sweep.ok.any() and not present.any():
            raise InputError(f"{output.name or 'the output'} is undefined in every draw")
        undefined = sweep.ok & ~np.isfinite(y[:, present]).all(axis=1)
        size = {"fast": len(y), "polynomial": 1}.get(method, sweep.block)
        used, note = _usable(sweep, undefined, size, drop)
        if method == "pawn" and used.sum() < _MIN_DRAWS:
            raise InputError(f"PAWN needs at least {_MIN_DRAWS} solved draws")
        if method == "polynomial" and (sweep.failed | undefined).any():
            note = note.replace(_THE_REST, "The polynomial is carried on into where they lie.")
        if method in ("sobol", "morris") and used.sum() < 2:
            raise InputError("fewer than two blocks of the design are whole")
        return cls(
            sweep,
            method,
            output,
            np.where(present, y, 0).reshape(len(used), size, -1)[used],
            used,
            note,
        )

    def indices(self, blocks: int | None = None) -> xr.Dataset:
        y = self.y[:blocks]
        varies = rounding_of(self.sweep, self.output).exceeded_by(y.reshape(-1, y.shape[-1]))
        with np.errstate(all="ignore"):
            found, coords = (
                self._by_polynomial(varies) if self.method == "polynomial" else self._in_parts(y)
            )
        others = self.output.isel(draw=0, drop=True)
        variables = {"varies": xr.Variable(others.dims, varies.reshape(others.shape))}
        for name, values in found.items():
            base, _, end = (
                name.rpartition("_") if name.endswith(("_low", "_high")) else (name, "", "")
            )
            words = _LONG_NAMES[base] + (f": {end} end of the 95% interval" if end else "")
            values = np.where(varies, values, np.nan).reshape(values.shape[:-1] + others.shape)
            dims = _AXES.get(base, ("factor",)) + others.dims
            variables[name] = xr.Variable(dims, values, {"long_name": words})
        by_factor = self.method == "pawn" or self.sweep.is_dependent
        labels = list(self.sweep.factors if by_factor else self.sweep.groups)
        coords |= {"factor": labels} | ({"other": labels} if "S2" in variables else {})
        note = self.note if varies.any() else f"The output does not vary. {self.note}".strip()
        if unfit := "error" in found and int(
            (varies & np.isnan(next(iter(found.values()))[0])).sum()
        ):
            note = f"No polynomial fits {unfit} of the outputs, so theirs are NaN. {note}".strip()
        attrs = {
            "method": self.method,
            "output": str(self.output.name),
            "note": note,
            "draws_used": y.shape[0] * y.shape[1],
            "blocks_dropped": int((~self.used).sum()),
        }
        return xr.Dataset(variables, {**others.coords, **coords}, attrs)

    def _in_parts(self, y: Array) -> tuple[dict[str, Array], dict[str, Any]]:
        step = max(1, _MAX_CELLS // (y.shape[0] * y.shape[1]))
        parts = [self._estimate(y[..., k : k + step]) for k in range(0, y.shape[-1], step)]
        return {name: np.concatenate([p[name] for p in parts], axis=-1) for name in parts[0]}, {}

    def _by_polynomial(self, varies: Array) -> tuple[dict[str, Array], dict[str, Any]]:
        from montecarlo.analysis.polynomial.fitting import (
            QUANTILES,  # scipy.stats is slow to import
        )
        from montecarlo.analysis.polynomial.indices import estimate

        if not varies.any():
            count = len(self.sweep.factors if self.sweep.is_dependent else self.sweep.groups)
            names = ["own"] if self.sweep.is_dependent else ["S1", "ST"]
            blank = np.full((count, len(varies)), np.nan)
            return {name + end: blank for name in names for end in ("", "_low", "_high")}, {}
        found, values = estimate(self.sweep, self.y[:, 0], self.used, varies)
        if "effect" not in found:
            return found, {}
        along = {"parameter": [*self.sweep.factors], "quantile": QUANTILES}
        return found, along | {"value": (_AXES["effect"], values)}

    def _estimate(self, y: Array) -> dict[str, Array]:
        sweep = self.sweep
        groups, seed = (
            list(sweep.groups.values()),
            derive_seed(sweep.description.study.seed, "bootstrap"),
        )
        match self.method:
            case "sobol":
                turns = sweep.clusters[:: sweep.block][self.used][: len(y)] % sweep.design.scrambles
                return estimators.sobol(y, len(groups), seed, turns if np.ptp(turns) else None)
            case "morris":
                unit = sweep.store["unit_draw"].values.reshape(len(self.used), sweep.block, -1)
                return estimators.morris(y, unit[self.used][: len(y)], groups, seed)
            case "fast":
                return estimators.fast(y.reshape(len(groups), -1, y.shape[-1]))
        factors = [values[self.used] for values in sweep.factors.values()]
        rounding = rounding_of(sweep, self.output)
        ties = rounding.relative * np.median(np.abs(y[:, 0]), axis=0) + 1e-15 * np.ptp(
            y[:, 0], axis=0
        )
        return estimators.pawn(y[:, 0], factors, seed, ties)


def _method(sweep: Sweep, wanted: str | None) -> str:
    design = sweep.design
    default = design.default_estimator
    if default is None:
        methods = ", ".join(other.name for other in DESIGNS if other.default_estimator)
        raise InputError(
            f"a {design.method} design gives no sensitivity indices; run one of {methods}"
        )
    if wanted == "polynomial" and design.is_random_sample:
        return wanted
    if wanted not in (None, default):
        raise InputError(
            f"{wanted} does not suit this store: its {design.method} design calls for {default}"
        )
    return default


def _usable(sweep: Sweep, undefined: Array, size: int, drop: bool) -> tuple[Array, str]:
    """Which blocks are whole, and the disclosure of the others."""
    unusable = (sweep.failed | undefined).reshape(-1, size).sum(axis=1) > 0
    waiting = (sweep.pending.reshape(-1, size).sum(axis=1) > 0) & ~unusable
    counts = {"failed": sweep.failed.sum(), "have no value of the output": undefined.sum()}
    trouble = " and ".join(f"{count:,} draws {what}" for what, count in counts.items() if count)
    unit = "blocks" if size > 1 else "draws"
    if sweep.design.default_estimator == "fast" and (unusable | waiting).any():
        raise InputError(f"FAST needs every draw, but {trouble or 'the store is unfinished'}")
    if unusable.any() and not drop:
        raise InputError(
            f"{trouble}, and none is ever filled in. To leave out their {unusable.sum():,} of "
            f"{len(unusable):,} "
            f"{unit}, ask for it with drop_failed (on the command line, --drop-failed)"
        )
    notes = []
    if unusable.any():
        notes.append(
            f"{unusable.sum():,} of {len(unusable):,} {unit} ({unusable.mean():.1%}) were dropped "
            f"because {trouble}. " + _THE_REST
        )
    if waiting.any():
        notes.append(
            f"{waiting.sum():,} of {len(waiting):,} {unit} are not solved yet and are left out."
        )
    return ~(unusable | waiting), " ".join(notes)
