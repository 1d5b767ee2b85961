"""`montecarlo compare`"""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option


def compare(
    stores: Annotated[list[str], Argument(help="Two or more stores.")],
    out: Annotated[Path, Option(help="The folder for the page.")] = Path("comparison"),
    drop_failed: Annotated[
        bool, Option("--drop-failed", help="Compute indices without the failed draws.")
    ] = False,
) -> None:
    """Set stores side by side: their settings, outputs, claims and drivers."""
    from montecarlo.reporting.comparison import write_comparison

    page, lines = write_comparison(stores, out, drop_failed=drop_failed)
    print(*lines, f"Report: {page}", sep="\n")
