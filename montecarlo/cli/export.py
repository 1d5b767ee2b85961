"""`montecarlo export`"""

from pathlib import Path
from typing import Annotated

from typer import Option

from montecarlo.cli.options import AnyStore


def export(
    store: AnyStore,
    out: Annotated[
        Path | None, Option(help="A .csv, .parquet or .dta file [default: STORE.csv].")
    ] = None,
    variables: Annotated[
        str,
        Option(help="Arrays to write in long form, separated by commas [default: all scalars]."),
    ] = "",
) -> None:
    """Write results as a table: CSV, Parquet or Stata."""
    from montecarlo.store.reading import open_store
    from montecarlo.tasks.export import export_table
    from solvers.interface.errors import InputError

    dataset = open_store(store)
    if out is None:
        out = Path(f"{Path(store).name.removesuffix('.zarr')}.csv")
        if out.exists():
            raise InputError(f"{out} exists already; name it with --out to replace it")
    names = [name.strip() for name in variables.split(",") if name.strip()]
    rows = export_table(dataset, out, names)
    print(f"Wrote {rows:,} rows to {out}")
