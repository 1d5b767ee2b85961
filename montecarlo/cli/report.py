"""`montecarlo report`"""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option


def report(
    store: Annotated[str, Argument(help="A store, finished or not.")],
    out: Annotated[Path | None, Option(help="The report's folder [default: STORE-report].")] = None,
    drop_failed: Annotated[
        bool, Option("--drop-failed", help="Compute indices without the failed or pending draws.")
    ] = False,
) -> None:
    """Write a store's report: one page, with its figures and tables beside it."""
    from montecarlo.reporting.report import write_report

    page, findings = write_report(store, out, drop_failed=drop_failed)
    for finding in findings:
        print(f"- {finding}")
    print(f"Report: {page}")
