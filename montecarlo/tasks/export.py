"""A store's results as one table, for other software."""

import math
import os
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from montecarlo.analysis.sweep import Sweep
from montecarlo.display.tables import escape_formula
from montecarlo.store.layout import OK
from solvers.interface.errors import InputError, listed, unknown

_SUFFIXES = (".csv", ".parquet", ".dta")
_MAX_CELLS = 400_000_000
_MAX_STATA_NAME, _MAX_STATA_LABEL = 32, 80  # characters


def export_table(store: xr.Dataset, out: Path, variables: Sequence[str] = ()) -> int:
    """Write the scalars, one row a draw, or some arrays in long form; return the number of rows."""
    suffix = out.suffix.lower()
    if suffix not in _SUFFIXES:
        raise InputError(f"{out.name} must end in {listed(_SUFFIXES, last=' or ')}")
    if not out.parent.is_dir():
        raise InputError(f"the folder {out.parent} does not exist")
    frame = _to_frame(store, variables)
    partial = out.with_name(f".{out.name}.{os.getpid()}.partial")
    try:
        if suffix == ".csv":
            text = [name for name in frame if frame[name].dtype.kind not in "fiub"]
            safe = frame.assign(**{name: frame[name].map(escape_formula) for name in text})
            safe.rename(columns=escape_formula).to_csv(partial, index=False)
        elif suffix == ".parquet":
            frame.to_parquet(partial, index=False)
        else:
            _to_stata(frame, store, partial)
        partial.replace(out)
    finally:
        partial.unlink(missing_ok=True)
    return len(frame)


def _to_frame(store: xr.Dataset, variables: Sequence[str]) -> pd.DataFrame:
    sweep = Sweep(store)
    leading = [*sweep.description.factors, "status"]  # columns that every table has
    for name in variables:
        if name not in store.data_vars:
            raise InputError(unknown("variable", name, store.data_vars))
    chosen = variables or sorted(str(name) for name in store if store[name].dims == ("draw",))
    results = [name for name in dict.fromkeys(chosen) if name not in leading]
    dims = max((store[name].dims for name in results), key=len, default=("draw",))
    for name in results:
        if not set(store[name].dims) <= set(dims):
            raise InputError(f"{name} runs along other axes than the rest; export it on its own")
    cells = math.prod(store.sizes[dim] for dim in dims) * (len(results) + len(leading) + len(dims))
    if cells > _MAX_CELLS:
        raise InputError(
            f"the table would have {cells:,} cells, over the limit of {_MAX_CELLS:,}; choose "
            "fewer --variables"
        )

    status = store["status"].load()
    table = store[leading].assign({name: store[name].where(status == OK) for name in results})
    table["status"] = "draw", np.array(sweep.status_names, dtype=object)[status.values]
    texts = [name for name, array in table.variables.items() if array.dtype.kind in "TU"]
    table = table.assign({k: (table[k].dims, table[k].values.astype(object)) for k in texts})
    frame = table.to_dataframe(dim_order=dims).reset_index()
    labels = [name for name in frame if name not in [*dims, *leading, *results]]
    return frame[[*dims, *labels, *leading, *results]]


def _to_stata(frame: pd.DataFrame, store: xr.Dataset, path: Path) -> None:
    """Write a .dta file, with the columns' names made valid and distinct for Stata."""
    names: dict[str, str] = {}
    labels = {}
    for name in map(str, frame):
        valid = re.sub(r"\W|^(?=\d)", "_", name)[:_MAX_STATA_NAME]
        clash = valid in names.values()
        names[name] = f"{valid[: _MAX_STATA_NAME - 4]}_{len(names)}" if clash else valid
        labels[names[name]] = store[name].attrs.get("long_name", name)[:_MAX_STATA_LABEL]
    renamed = frame.rename(columns=names)
    renamed.to_stata(path, write_index=False, version=118, variable_labels=labels)
