"""`montecarlo export`"""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option


def export(
    store: Annotated[str, Argument(help="A store, finished or not.")],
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
    rows = export_table(
        dataset, out, [name.strip() for name in variables.split(",") if name.strip()]
    )
    print(f"Wrote {rows:,} rows to {out}")
